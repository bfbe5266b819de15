"""Numbers as people write them."""

import math
import re
from collections.abc import Iterable

import numpy as np

from bsjax.data.records import refuse
from bsjax.errors import RowError
from bsjax.io.options import flag, quoted
from bsjax.io.table import Cells, Notes

_MISSING = frozenset({"", "na", "n/a", "n.a", "nan", "null", "none", "<na>", "-"})
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)")
_HUNDREDS = re.compile(r"[0-9]{3}\+?")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d+:\d\d")

# Full-width forms, and typographic spaces and signs. Unicode's own folding would make 10³ be 103.
_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\xa0\u2009\u202f’−–—", "   '---"
)


def _grammar(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9][0-9]{{0,2}}(?P<mark>[{thousands} '])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*"
    digits = rf"(?:[0-9]+|{grouped})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return re.compile(rf"[+-]?(?:{digits})(?:e[+-]?[0-9]+)?")


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def folded(text: str) -> str:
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


def without_plus(text: str) -> str:
    """A time without the `+` that marks it as right-censored."""
    return text[:-1].rstrip() if len(text) > 1 and text[-1] in "+＋" else text


def is_numeral(text: str) -> bool:
    """Whether a text is a finite number with either decimal mark."""
    text = folded(without_plus(text))
    return any(grammar.fullmatch(text) for grammar in _NUMBER.values())


def find_decimal(columns: Iterable[Cells], separator: str | None, notes: Notes) -> str:
    """The decimal mark, from the first number that can be read in only one way."""
    doubts: dict[str, tuple[int, str, Cells]] = {}
    for cells in columns:
        for row, text in cells.punctuated():
            marks = [mark for mark in ".," if parse(without_plus(text), mark) is not None]
            if len(marks) == 1:
                return marks[0]
            if marks and is_numeral(text):
                doubts.setdefault("," if "," in text else ".", (row, text, cells))
    if not doubts or ("," not in doubts and separator == ","):
        return "."
    row, text, cells = doubts.get(",") or doubts["."]
    # Semicolons, or 980 beside 1.250, are signs of a country where that is over a thousand.
    if "," in doubts or separator == ";" or any(map(_HUNDREDS.fullmatch, cells.distinct()[0])):
        point, comma = (parse(without_plus(text), mark) for mark in ".,")
        raise RowError(
            row,
            f"{quoted(text)} could be {point:g} or {comma:g}. Use {flag('decimal', '.')} for the "
            f"first, or {flag('decimal', ',')} for the second.",
        )
    notes.warnings.append(
        f"The point in numbers such as {quoted(text)} was read as a decimal mark. "
        f"If it separates thousands, use {flag('decimal', ',')}."
    )
    return "."


def numbers(cells: Cells, label: str, decimal: str) -> np.ndarray:
    """A column as floats, with NaN for missing values."""
    return _convert(cells, label, decimal, allow_plus=False)[0]


def marked_times(cells: Cells, label: str, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """A column of times such as `10` and `12+`, and which of them have the `+`."""
    return _convert(cells, label, decimal, allow_plus=True)


def _convert(
    cells: Cells, label: str, decimal: str, *, allow_plus: bool
) -> tuple[np.ndarray, np.ndarray]:
    values = cells.floats(decimal)
    marked = np.zeros(len(values), bool)
    rows = np.flatnonzero(~np.isfinite(values))
    if not len(rows):
        return values, marked
    texts, codes = cells.take(rows).distinct()
    bare = [without_plus(text) for text in texts] if allow_plus else texts
    parsed = [parse(text, decimal) for text in bare]
    bad = np.zeros(len(values), bool)
    bad[rows] = np.array([value is None for value in parsed])[codes]
    refuse(bad, lambda row: _complaint(texts[codes[np.searchsorted(rows, row)]], label, decimal))
    values[rows] = np.array(parsed, float)[codes]
    marked[rows] = np.array([a != b for a, b in zip(texts, bare, strict=True)])[codes]
    return values, marked


def _complaint(text: str, label: str, decimal: str) -> str:
    cell = f"{quoted(text)} in {label}"
    if is_numeral(text) and without_plus(text) != text:
        return f"{cell} has a +, which marks censoring only in times that have no event column."
    if is_numeral(text):
        return (
            f"{cell} is not a number with the decimal mark {decimal!r}. Use one mark throughout, "
            f"and name it with {flag('decimal')}."
        )
    if _DATE.search(text[:40]):
        return f"{cell} is a date or a clock time. Give each duration as a number, in one unit."
    return f"{cell} is not a number."
