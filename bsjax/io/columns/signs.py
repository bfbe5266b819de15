"""Signs such as the `<` of `<0.013`, in a column other than that of the times."""

import numpy as np

from bsjax.io.cells import marks, numerals
from bsjax.io.cells.marks import EXACT, LEFT, MISSING, RIGHT
from bsjax.io.columns.column import Column

_BARE_SIGNS = dict.fromkeys("<＜≤", LEFT) | dict.fromkeys(">＞≥", RIGHT)
RULE = "< is left-censored, > is right-censored, and no sign is a failure"


def bare_sign(text: str) -> int | None:
    """The state of a cell that holds a sign and nothing else."""
    return _BARE_SIGNS.get(text.removesuffix("="))


def may_be_signed(text: str) -> bool:
    return text[:1] in _BARE_SIGNS or text.endswith(("+", "＋", "-"))


def state_of(text: str) -> int:
    """What a cell's sign says. A number or a blank is exact, and a word says nothing.

    >>> [state_of(text) for text in ("<LOD", "500+", "0.02", "ND")] == [LEFT, RIGHT, EXACT, MISSING]
    True
    """
    if text == "=" or numerals.is_missing(text):
        return EXACT
    if (state := bare_sign(text)) is not None:
        return state
    state = marks.split(text).state
    if numerals.is_numeral(text):
        return state if state in (EXACT, LEFT, RIGHT) else MISSING
    # `<LOD` is a limit, but `<empty>` is not.
    return LEFT if state == LEFT and text[0] in _BARE_SIGNS and text[-1] != ">" else MISSING


def states_of(texts: list[str], index: np.ndarray) -> np.ndarray:
    """Each row's state, from a column's distinct texts and each row's index among them."""
    return np.array([state_of(text) for text in texts], np.int8)[index]


def has_signed_values(column: Column) -> bool:
    """Whether some cells are like `<0.013`, and all the others are numbers or blank."""
    texts = column.distinct[0]
    if any(state_of(text) == MISSING for text in texts):
        return False
    return any(state_of(text) != EXACT and bare_sign(text) is None for text in texts)
