"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from bsjax.data.records import refuse
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import dates, durations, marks
from bsjax.io.table import Cells, Notes
from bsjax.io.wording import flag, quoted

_MISSING = frozenset({"", "na", "n/a", "n.a", "nan", "nat", "null", "none", "<na>", "-", "*"})
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)")
_HUNDREDS = re.compile(r"[0-9]{3}\+?")

# Full-width forms, and typographic spaces and signs. Unicode's own folding would make 10³ be 103.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u2009\u202f’−–—", "   '---"
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark, and perhaps separators of thousands."""
    grouped = rf"[1-9][0-9]{{0,2}}(?P<mark>[{thousands} '])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
    digits = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits})(?:e[+-]?[0-9]+)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def folded(text: str) -> str:
    """A text in lower case, with ASCII in place of typographic digits, spaces and signs."""
    return (text if text.isascii() else text.translate(_ASCII)).lower()


def is_missing(text: str) -> bool:
    return folded(text).removesuffix(".") in _MISSING


def parse(text: str, decimal: str) -> float | None:
    """The number that a text spells: NaN for a missing value, and `None` for anything else.

    >>> parse("1.234,5", ","), parse("Inf", "."), parse("n/a", "."), parse("1,5", ".")
    (1234.5, inf, nan, None)
    """
    text = folded(text)
    if match := _NUMBER[decimal].fullmatch(text):
        return float(text.replace(match["mark"] or " ", "").replace(decimal, "."))
    if _INFINITY.fullmatch(text.removesuffix(".")):
        return -math.inf if text.startswith("-") else math.inf
    return math.nan if is_missing(text) else None


def is_numeral(text: str) -> bool:
    """Whether a text is a finite number with either decimal mark, and perhaps a censoring mark."""
    text = folded(marks.split(text).time)
    return any(grammar.fullmatch(text) for grammar in _NUMBER.values())


def is_value(text: str) -> bool:
    """Whether a text is a number, a date or a duration, and so is not a column's name."""
    return is_numeral(text) or dates.is_date(text) or durations.seconds(text) is not None


def find_decimal(columns: Iterable[Cells], separator: str | None, notes: Notes) -> str:
    """Infer the decimal mark from the first number that can be read in only one way.

    If every number is like 1.250 or 1,250, ask the user, unless a point is much the likelier.
    """
    unclear: dict[str, tuple[int, str, Cells]] = {}
    for cells in columns:
        for row, cell in cells.punctuated():
            text = marks.split(cell).time
            if "." not in text and "," not in text:
                continue
            possible = [mark for mark in ".," if parse(text, mark) is not None]
            if len(possible) == 1:
                return possible[0]
            if possible and is_numeral(text):
                unclear.setdefault("," if "," in text else ".", (row, text, cells))
    if not unclear or ("," not in unclear and separator == ","):
        return "."
    row, text, cells = unclear.get(",") or unclear["."]
    # With semicolons between cells, or with 980 beside it, 1.250 may well mean 1250.
    if "," in unclear or separator == ";" or any(map(_HUNDREDS.fullmatch, cells.distinct()[0])):
        point, comma = (f"{parse(text, mark):g}" for mark in ".,")
        raise AmbiguousDataError(
            f"{quoted(text)} could be {point} or {comma}.",
            [
                Reading(f"the decimal mark is a point, so {text} is {point}", {"decimal": "."}),
                Reading(f"the decimal mark is a comma, so {text} is {comma}", {"decimal": ","}),
            ],
            row,
        )
    notes.warnings.append(
        f"The point in numbers such as {quoted(text)} was read as a decimal mark. "
        f"If it separates thousands, use {flag('decimal', ',')}."
    )
    return "."


def numbers(cells: Cells, label: str, decimal: str) -> np.ndarray:
    """A column as floats, with NaN for missing values."""
    values = cells.floats(decimal)
    rows = np.flatnonzero(~np.isfinite(values))
    if len(rows):
        texts, index = cells.take(rows).distinct()
        parsed = [parse(text, decimal) for text in texts]
        refuse_cells(
            [value is None for value in parsed], texts, rows, index, label=label, decimal=decimal
        )
        values[rows] = np.array(parsed, float)[index]
    return values


def refuse_cells(
    bad: list[bool],
    texts: list[str],
    rows: np.ndarray,
    index: np.ndarray,
    *,
    label: str,
    decimal: str,
) -> None:
    """Raise for the first of `rows` whose text, `texts[index]`, is not a number."""
    if any(bad):
        mask = np.zeros(rows[-1] + 1, bool)
        mask[rows] = np.array(bad)[index]
        refuse(
            mask,
            lambda row: _why_not_a_number(texts[index[np.searchsorted(rows, row)]], label, decimal),
        )


def _why_not_a_number(text: str, label: str, decimal: str) -> str:
    cell, marked = f"{quoted(text)} in {label}", marks.split(text)
    if marked.state == marks.LATE_ENTRY:
        return (
            f"{cell} could be an interval, or ages at entry and exit as R prints them. Give the "
            "columns lower,upper for the first, or start,stop,event for the second."
        )
    if is_numeral(text) and parse(marked.time, decimal) is None:
        return (
            f"{cell} is not a number with the decimal mark {decimal!r}. Use one mark throughout, "
            f"and name it with {flag('decimal')}."
        )
    if is_numeral(text) and marked.state != marks.INTERVAL:
        return f"{cell} has a censoring mark, which only a single column of times may have."
    if dates.is_date(text):
        return (
            f"{cell} is a date. To read lifetimes from dates, name two columns with "
            f"{flag('start')} and {flag('end')}."
        )
    if durations.seconds(text) is not None:
        return f"{cell} is a duration, among plain numbers whose unit is not known."
    if re.fullmatch(r"\d+:\d\d", text):
        return f"{cell} could be hours and minutes, or minutes and seconds. Write it as h:mm:ss."
    return f"{cell} is not a number."
