"""From text to a table: the separator, the header, and the cells below it."""

import csv
import re

import numpy as np

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.cells import durations
from bsjax.io.cells.numerals import is_numeral, is_value
from bsjax.io.cells.vocabulary import names_shipments
from bsjax.io.options import Options
from bsjax.io.sources import header, plain, r_output
from bsjax.io.sources.header import Row, filled_width
from bsjax.io.sources.separators import ONE_COLUMN, Head, best_head, split_rows
from bsjax.io.table import Cells, Notes, ObjectCells, Table, text_of
from bsjax.io.wording import counted, flag

_ARROW_FROM_BYTES = 2**18
"""Below this size, the csv module splits a file in less time than Arrow takes to import."""


def table_of_text(data: bytes, options: Options, notes: Notes) -> Table:
    """The table or list in UTF-8 text whose lines end in line feeds."""
    limits.check_rows(_count_lines(data) - limits.HEAD_ROWS)
    data, declared = _without_preamble(data)
    if not re.search(rb'[^\s,;"]', data):
        raise DataError("the input is empty.")
    if r_output.is_r_output(data):
        return r_output.table_of_r_output(data.decode(), notes)
    head = best_head(data, options.separator or declared, options)
    _check_not_triangle(head, options)
    header.report(head.header, head.rows, notes)
    first_line = head.lines[head.header.start]
    body = _without_comments(data.split(b"\n", first_line - 1)[-1], head.separator, notes)
    # One value a line is a table like any other, and Arrow can read it.
    if _is_list(head, options) and re.search(rb"[ \t,;]", body) and not _has_durations(head):
        text = "\n" * (first_line - 1) + body.decode()
        return plain.table_of_list(text, head.names[0] if head.names else "", options)
    limits.check_shape(len(head.names))
    if head.separator == ONE_COLUMN and options.decimal is None:
        _check_one_column(head)
    columns, lines = _split(body, head.separator, head.names, first_line, notes)
    return Table(head.names, columns, lines, "line", head.separator).without_empty_rows(notes)


def _count_lines(data: bytes) -> int:
    """The number of line feeds, counted several times faster than by `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[start : start + 2**18] for start in range(0, len(codes), 2**18))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks)


def _is_list(head: Head, options: Options) -> bool:
    """Whether the text is a list of values, perhaps under a title, and not a table."""
    if options.covariates or any(map(str.isdigit, options.columns.values())):
        return False
    if head.header.row is None:
        return True
    if head.separator != ONE_COLUMN or not head.body:
        return False
    values = re.split(r"[\s,;]+", first := head.body[0][0].rstrip(",;"))
    return not is_numeral(first) and all(map(is_numeral, values))


def _check_not_triangle(head: Head, options: Options) -> None:
    """Refuse a warranty triangle whose headings are numbers or dates, and so pass for data."""
    if "shipped" in options.columns or head.header.row is not None:
        return
    for row in head.rows[head.header.start :][:2]:
        names = [cell for cell in row[:-2] if names_shipments(cell)]
        if names and all(map(is_value, row[-2:])):
            raise DataError(
                "no row names every column. If this is a warranty triangle, name its column of "
                f"units shipped, as in {flag('shipped', names[-1])}."
            )


def _has_durations(head: Head) -> bool:
    """Whether a single column holds values such as `3 days`, whose spaces separate nothing."""
    return bool(head.body) and durations.seconds(" ".join(head.body[0])) is not None


def _without_preamble(data: bytes) -> tuple[bytes, str | None]:
    """The text without a Markdown fence or Excel's `sep=;`, and the separator that this gave.

    Lines are emptied and not removed, so that line numbers stay right.
    """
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


def _check_one_column(head: Head) -> None:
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
        from bsjax.io.sources import arrow

        rows = _count_lines(body)
        if columns := arrow.split(body, separator, len(names), rows):
            return columns, np.arange(first_line, first_line + rows)

    width, needed = len(names), filled_width(names) or len(names)
    cells: list[str] = []
    lines, short, line = [], [], first_line
    try:
        for row, end in split_rows(body, separator, strict=True):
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
    """Refuse a cell that holds whole rows, as two stray quotes such as ditto marks make it do."""
    for cell in row:
        for inner_line in cell.split("\n")[1:]:
            inner_cells = [text_of(text) for text in inner_line.split(separator)]
            if len(inner_cells) >= len(row) and any(map(is_numeral, inner_cells)):
                raise DataError(f"line {line}: a quote opens here and takes in the rows below it.")
