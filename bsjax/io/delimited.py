"""From text to a table: the separator, the header, and the cells below it."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from bsjax.errors import DataError
from bsjax.io import header, limits, plain
from bsjax.io.header import Header, Row, filled_width
from bsjax.io.numerals import is_numeral
from bsjax.io.options import Options, counted, flag
from bsjax.io.table import Cells, Notes, ObjectCells, Table, text_of

_SEPARATORS = "\t;,| "
_ONE_COLUMN = "\x1f"
"""A separator that text does not contain."""
_HEAD_BYTES = 2**18
_ARROW_FROM_BYTES = 2**18
"""Below this size the csv module is done before Arrow is imported."""


@dataclass(frozen=True)
class _Head:
    """The first rows of a text, as one separator splits them."""

    separator: str
    rows: list[Row]
    lines: list[int]
    """The line on which each row starts, and then the line after the last row."""
    header: Header

    @property
    def names(self) -> Row:
        if self.header.row is None:
            return [""] * max(map(len, self.rows), default=1)
        names = self.rows[self.header.row]
        # NumPy writes a header as a comment.
        return names[1:] if self.separator == " " and names[0] == "#" else names

    @property
    def body(self) -> list[Row]:
        return [row for row in self.rows[self.header.start :] if any(row)]

    @property
    def merit(self) -> tuple[int, int, int, int]:
        """Higher for a separator that reveals known names, equal rows and numbers."""
        width, sample = filled_width(self.names) or len(self.names), self.body[:10]
        fitting = sum(filled_width(row) <= width <= len(row) for row in sample)
        if self.separator != _ONE_COLUMN and width < 2:
            return (-1, 0, 0, 0)
        if self.separator == " " and 2 * fitting <= len(sample):
            return (-1, 0, 0, 0)  # Spaces also occur inside names.
        numeric = sum(any(map(is_numeral, row)) for row in sample)
        return (self.header.known, min(fitting, numeric), numeric, width > 1)


def table_of_text(data: bytes, options: Options, notes: Notes) -> Table:
    """The table or list in UTF-8 text whose lines end in line feeds."""
    limits.check_rows(_count_lines(data) - limits.HEAD_ROWS)
    data, declared = _without_wrapping(data)
    if not re.search(rb'[^\s,;"]', data):
        raise DataError("the input is empty.")
    separator = options.separator or declared
    separators = separator or _SEPARATORS + _ONE_COLUMN
    head = max((_head(data, mark, options) for mark in separators), key=lambda head: head.merit)
    header.report(head.header, head.rows, notes)
    first_line = head.lines[head.header.start]
    body = _without_comments(data.split(b"\n", first_line - 1)[-1], head.separator, notes)
    # One value a line is a table like any other, and Arrow can read it.
    if _is_list(head, options) and re.search(rb"[ \t,;]", body):
        text = "\n" * (first_line - 1) + body.decode()
        return plain.table_of_list(text, head.names[0] if head.names else "", options)
    limits.check_shape(len(head.names))
    if head.separator == _ONE_COLUMN and options.decimal is None:
        _check_one_column(head)
    columns, lines = _split(body, head.separator, head.names, first_line, notes)
    return Table(head.names, columns, lines, "line", head.separator).without_empty_rows(notes)


def _count_lines(data: bytes) -> int:
    """Several times faster than `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[start : start + 2**18] for start in range(0, len(codes), 2**18))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _is_list(head: _Head, options: Options) -> bool:
    """Whether the text is values under at most a title, whose columns the user has not numbered."""
    if options.covariates or any(map(str.isdigit, options.columns.values())):
        return False
    if head.header.row is None:
        return True
    if head.separator != _ONE_COLUMN or not head.body:
        return False
    values = re.split(r"[\s,;]+", first := head.body[0][0].rstrip(",;"))
    return not is_numeral(first) and all(map(is_numeral, values))


def _without_wrapping(data: bytes) -> tuple[bytes, str | None]:
    """Empty the lines of a Markdown fence and of Excel's `sep=;`, and return that separator."""
    if data.startswith(b"```"):
        data = re.sub(rb"(?m)^```\w*$", b"", data)
    if match := re.match(rb'"?sep=([,;|\t ])"?(?=\n)', data, re.IGNORECASE):
        return data[match.end() :], match[1].decode()
    return data, None


def _without_comments(body: bytes, separator: str, notes: Notes) -> bytes:
    """Empty the lines that start with `# ` and are not rows of cells."""
    if b"#" not in body:
        return body
    other = b"." if separator == " " else b"[^\n%b]" % re.escape(separator.encode())
    body, comments = re.subn(rb"(?m)^# %b*$" % other, b"", body)
    if comments:
        notes.warnings.append(f"Skipped {counted(comments, 'line')} starting with '# '.")
    return body


def _reader(data: bytes, separator: str, *, strict: bool) -> Iterator[tuple[Row, int]]:
    """Each row, and the number of lines read up to its end."""
    if separator == " ":
        data = data.replace(b"\t", b" ")
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="\n")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
    return ((row, reader.line_num) for row in reader)


def _head(data: bytes, separator: str, options: Options) -> _Head:
    rows, lines = [], [1]
    with contextlib.suppress(csv.Error):  # Reported if this separator is chosen.
        for row, end in islice(
            _reader(data[:_HEAD_BYTES], separator, strict=False), limits.HEAD_ROWS
        ):
            rows.append([text_of(cell) for cell in row])
            lines.append(end + 1)
    return _Head(separator, rows, lines, header.locate(rows, options))


def _check_one_column(head: _Head) -> None:
    if head.body and all(re.fullmatch(r"\d+,[01]", row[0]) for row in head.body):
        raise DataError(
            f"{head.body[0][0]!r} could be one number or a time and an event, since the header has "
            f"one name. Add the second name, or use {flag('decimal', ',')}."
        )


def _split(
    body: bytes, separator: str, names: Row, first_line: int, notes: Notes
) -> tuple[list[Cells], np.ndarray]:
    """The columns, and each row's line. Arrow takes large, regular bodies and csv all others."""
    if len(body) >= _ARROW_FROM_BYTES and not (separator == " " and _is_aligned(body)):
        from bsjax.io import arrow

        rows = _count_lines(body)
        if columns := arrow.split(body, separator, len(names), rows):
            return columns, np.arange(first_line, first_line + rows)

    width, needed = len(names), filled_width(names) or len(names)
    cells: list[str] = []
    lines, short, line = [], [], first_line
    try:
        for row, end in _reader(body, separator, strict=True):
            if len(row) != width:
                _check_extra_cells(row, width, line)
                limits.check_shape(width, len(cells) - len(body))
                if len(row) < needed and any(map(text_of, row)):
                    short.append(line)
                row = row[:width] + [""] * (width - len(row))
            if first_line + end > line + 1:
                _check_long_cell(row, separator, line)
            cells += row
            lines.append(line)
            line = first_line + end
    except csv.Error as error:
        raise DataError(
            f"line {line}: cannot split it into cells ({error}). Check its quotes."
        ) from None
    if short:
        notes.warnings.append(
            f"{counted(len(short), 'row')} with too few cells, from line {short[0]}: the last "
            "columns were taken as empty."
        )
    return [ObjectCells(cells[i::width]) for i in range(width)], np.array(lines, int)


def _is_aligned(body: bytes) -> bool:
    """Whether cells are set apart by more than single spaces, which Arrow would count."""
    return body.startswith(b" ") or any(gap in body for gap in (b"  ", b"\t", b"\n ", b" \n"))


def _check_extra_cells(row: Row, width: int, line: int) -> None:
    if any(map(text_of, row[width:])):
        raise DataError(
            f"line {line}: there are {len(row):,} cells for {counted(width, 'column')}. Name "
            "every column, put quotes round a cell that contains the separator, or set "
            f"{flag('separator')}."
        )


def _check_long_cell(row: Row, separator: str, line: int) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    for cell in row:
        for part in cell.split("\n")[1:]:
            parts = [text_of(text) for text in part.split(separator)]
            if len(parts) >= len(row) and any(map(is_numeral, parts)):
                raise DataError(f"line {line}: a quote opens here and takes in the rows below it.")
