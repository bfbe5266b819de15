"""Whether a column of states says something that the intervals beside it do not."""

import numpy as np

from bsjax.io.ambiguity import Reading
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import RIGHT
from bsjax.io.cells.state_words import BLANKS, NO
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles


def readings(roles: Roles, column: Column) -> list[Reading | None]:
    """The readings that use the column, or none if the intervals alone are enough."""
    codes = column.sample_codes
    is_named = column.role in STATE_ROLES or bool(column.hints & {"state", "censored"})
    is_coded = (column.is_binary or column.is_small_codes) and (is_named or {"0", "3"} <= codes)
    if column.is_descriptive or not (state_words.are_states(codes) or is_coded):
        return []
    first, second = (roles.columns.get(role) or roles["time"] for role in ("lower", "upper"))
    texts, index = column.sample
    row_codes = np.array([state_words.code(text) for text in texts], object)[index]
    is_open = ~np.isfinite(second.values)
    of_open, of_closed = set(row_codes[is_open]), set(row_codes[~is_open])
    # In R's codes 3 is an interval. A column without a telling name must fit that to count.
    if not is_named and is_coded and (not of_open or "3" in of_open):
        return []
    if len(codes) == 1 and "lower" in roles.named:
        return []
    if _agrees_with_intervals(column, of_open - BLANKS, of_closed - BLANKS):
        return []
    ends = {role: roles[role] for role in ("lower", "upper") if role in roles}
    keyword = "censored" if column.role == "censored" else "event"
    return [
        roles.reading(
            f"{column.label} says which intervals are censored", **ends, **{keyword: column}
        ),
        roles.reading(
            f"units came under observation at the age {first.label} and left at {second.label}",
            entry=first,
            time=second,
        ),
    ]


def _agrees_with_intervals(column: Column, of_open: set[str], of_closed: set[str]) -> bool:
    """Whether rows with an upper end have the codes of failures, and others those of survivors."""
    codes = of_open | of_closed
    if state_words.are_states(codes):
        meanings = state_words.meanings(codes)
        is_right = {value: meanings.get(value) == RIGHT for value in codes}
        # Plain `censored` is also true of a unit that failed in an interval.
        return all(is_right[v] for v in of_open) and not any(
            is_right[v] and not (v == "censored" and of_open) for v in of_closed
        )
    if not of_open:
        return len(codes) == 1 and not (column.role == "event" and codes <= NO)
    if len(of_open) > 1 or ("3" in codes and of_open == {"1"}):
        return False
    return not of_open & of_closed or column.role in ("censored", "indicator")
