"""Plain lists of times, such as `10 12+ 15`."""

import re
from itertools import pairwise

import numpy as np

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import marks
from bsjax.io.cells.numerals import is_numeral, parse
from bsjax.io.options import EVERY_VALUE, Options
from bsjax.io.table import ObjectCells, Table
from bsjax.io.wording import quoted

_DIGITS_ROUND_COMMA = re.compile(r"\d,\d")
_PAIR = re.compile(r"([\[(]) *([^\s\[\](),;]+) *[,;] *([^\s\[\](),;]+) *([\])])")
_INSIDE_PAIR = "\x1f"
"""Stands for the comma in `[11, 21]` while the list is split."""
_HEADER_ADVICE = (
    "If these are columns, add a header such as time,event or number them: --time 1 --event 2."
)


def table_of_list(text: str, title: str, options: Options) -> Table:
    """One column of all the values in a text, in reading order."""
    text = re.sub(r"\A(\s*)\[([^\[\]]*)\]\s*\Z", r"\1\2", text)
    # A + that stands alone belongs to the time before it, and a > or < to the time after it.
    text = re.sub(r" \+(?!\d)", "+", text)
    text = re.sub(r"(?<=[<>=≤≥]) +(?=\d)", "", text)
    text = _PAIR.sub(rf"\1\2{_INSIDE_PAIR}\3\4", text)
    if gap := re.search(r"[,;] ?[,;]", text.rstrip(",; \n")):
        line = text.count("\n", 0, gap.start()) + 1
        raise DataError(f"line {line}: a value is missing between two separators. {_HEADER_ADVICE}")
    gaps = " \t\n;" + (options.separator or "")
    if options.separator is None and _commas_separate(text, options.decimal):
        gaps += ","
    limits.check_rows(_count_values(text, gaps))
    value = re.compile(f"[^{re.escape(gaps)}]+")
    rows = [
        [cell for match in value.findall(line) if (cell := match.removesuffix(","))]
        for line in text.split("\n")
    ]
    if _INSIDE_PAIR in text:
        rows = [[cell.replace(_INSIDE_PAIR, ", ") for cell in row] for row in rows]
    if options.columns.get("time") != EVERY_VALUE:
        _check_not_columns([row for row in rows if row], options)
    lines = np.repeat(np.arange(1, len(rows) + 1), [len(row) for row in rows])
    cells = ObjectCells([cell for row in rows for cell in row])
    return Table([title], [cells], lines, separator="," if "," in gaps else None)


def _count_values(text: str, gaps: str) -> int:
    """The number of values, counted without splitting the text."""
    is_gap = np.isin(np.arange(256), list(gaps.encode()))[np.frombuffer(text.encode(), np.uint8)]
    return int(np.count_nonzero(is_gap[1:] > is_gap[:-1]))


def _commas_separate(text: str, decimal: str | None) -> bool:
    """Whether commas stand between values, and not inside them."""
    if "," not in text or not _DIGITS_ROUND_COMMA.search(text):
        return "," in text
    if re.search(r"[^\s;][ \t;]+[^\s;]", text):
        if decimal is None and re.search(r",[ \t]", text):
            raise _unclear_commas(text)
        return False
    values = text.split()
    if decimal is not None:
        return any(parse(marks.split(value).time, decimal) is None for value in values)
    # One line such as 100,200,300 is a list, though it would also pass for one number.
    if all(map(is_numeral, values)) and (len(values) > 1 or text.count(",") == 1):
        raise _unclear_commas(text)
    return True


def _unclear_commas(text: str) -> DataError:
    line, example = next(
        (number, value)
        for number, content in enumerate(text.split("\n"), 1)
        for value in content.split()
        if _DIGITS_ROUND_COMMA.search(value)
    )
    return AmbiguousDataError(
        f"line {line}: the comma in {quoted(example)} could be inside a number or between two.",
        [
            Reading("the comma is the decimal mark", {"decimal": ","}),
            Reading("the comma separates thousands", {"decimal": "."}),
            Reading("the comma separates values", {"separator": ","}),
        ],
    )


def _check_not_columns(rows: list[list[str]], options: Options) -> None:
    """Refuse lines of several values that could be columns, and not one list over many lines."""
    width = max(map(len, rows), default=0)
    if len(rows) < 2 or width < 2:
        return
    has_marks = any(marks.split(cell).state != marks.EXACT for row in rows for cell in row[1:])
    is_ragged = len(rows[-1]) < width
    if has_marks or (width > 4 and is_ragged) or (width > 2 and _ascends(rows)):
        return
    question = f"lines have up to {width} values, and no header names each."
    if options.columns:
        raise DataError(f"{question} {_HEADER_ADVICE}")
    raise AmbiguousDataError(
        f"{question} {_HEADER_ADVICE}",
        [
            Reading("these are columns, with the times in the first", {"time": "1"}),
            Reading("every value is a time", {"time": EVERY_VALUE}),
        ],
    )


def _ascends(rows: list[list[str]]) -> bool:
    values = (parse(marks.split(cell).time, ".") for row in rows for cell in row)
    return all(a is not None and b is not None and a <= b for a, b in pairwise(values))
