"""Which units failed, from a column of codes or words."""

import numpy as np

from bsjax.data.records import refuse
from bsjax.errors import DataError, RowError
from bsjax.io.numerals import folded, is_missing, parse
from bsjax.io.options import flag, listed, quoted
from bsjax.io.table import Cells, text_of

# These answer the question that the column's name asks.
_YES = frozenset({"1", "true", "t", "yes", "y"})
_NO = frozenset({"0", "false", "f", "no", "n"})
# These say what happened, whatever the column is called.
_FAILED = frozenset({"f", "fail", "failed", "failure", "dead", "death", "died", "event", "exact"})
_SURVIVED = frozenset(
    {"s", "c", "suspended", "suspension", "censored", "right censored", "right-censored"}
    | {"alive", "survived", "running", "runout", "run-out", "+"}
)


def _code(text: str) -> str:
    """One spelling for `1`, `1.0` and `1,0`, and for `Yes` and `yes.`."""
    if is_missing(text):
        return ""
    for decimal in ".,":
        if (number := parse(text, decimal)) is not None:
            return text_of(number + 0.0)
    return folded(text).removesuffix(".")


def looks_like_events(cells: Cells) -> bool:
    """Whether a column tells two kinds of unit apart in the way that an event column does."""
    texts = cells.distinct()[0]
    if len(texts) > 10:
        return False
    codes = set(map(_code, texts))
    return len(codes) > 1 and (codes <= _YES | _NO or codes <= _FAILED | _SURVIVED)


def failures(cells: Cells, label: str, role: str, failure_value: object) -> tuple[np.ndarray, str]:
    """Which rows are failures, and the rule in words.

    `role` is `event` if yes means a failure, `censored` if it means the opposite, and `indicator`
    if the column's name leaves that open.
    """
    texts, index = cells.distinct()
    codes = [_code(text) for text in texts]
    refuse(
        np.array([not code for code in codes])[index],
        lambda row: f"{label} does not say whether the unit failed.",
    )
    if failure_value is None:
        failing = _failing_codes(codes, index, label, role)
    else:
        failing = _named_code(codes, label, failure_value)
    spellings = dict(zip(codes, texts, strict=True))
    failed = sorted(text for code, text in spellings.items() if code in failing)
    others = sorted(text for code, text in spellings.items() if code not in failing)
    meanings = {"failed": failed, "censored": others}
    rule = "; ".join(f"{word}: {listed(values)}" for word, values in meanings.items() if values)
    return np.array([code in failing for code in codes])[index], rule


def _named_code(codes: list[str], label: str, failure_value: object) -> frozenset[str]:
    code = _code(text_of(failure_value))
    if code not in codes:
        raise DataError(
            f"--failure-value is {quoted(str(failure_value))}, but {label} has only "
            f"{listed(sorted(set(codes)))}."
        )
    return frozenset({code})


def _failing_codes(codes: list[str], index: np.ndarray, label: str, role: str) -> frozenset[str]:
    present = set(codes)
    advice = f"Name the value that means a failure with {flag('failure_value')}"
    if present == {"f"} and role == "event":
        raise DataError(f"every value of {label} is F, which could be failed or false. {advice}.")
    if present <= _FAILED | _SURVIVED:
        return _FAILED
    if present <= _YES | _NO:
        if role == "indicator":
            raise DataError(
                f"{label} could mark either failures or censored units. {advice}, or name the "
                "column with --event if 1 is a failure or with --censored if 1 is censored."
            )
        return _YES if role == "event" else _NO
    cause = (
        f"{label} has the values {listed(sorted(present))}, and it is unclear which of them is a "
        f"failure. {advice}; all others then count as right-censored."
    )
    known = max(_YES | _NO, _FAILED | _SURVIVED, key=lambda words: len(present & words))
    first = int(np.argmax(np.array([code not in known for code in codes])[index]))
    raise RowError(first, cause)
