"""From an xlsx, xls or ods workbook to a table."""

import datetime
import io
from typing import NamedTuple

import numpy as np
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.options import Options
from bsjax.io.sources import header, sheet_checks
from bsjax.io.table import Cells, Notes, ObjectCells, Table, text_of
from bsjax.io.wording import listed, quoted

_Cell = (
    int
    | float
    | str
    | bool
    | datetime.time
    | datetime.date
    | datetime.datetime
    | datetime.timedelta
)


class _Sheet(NamedTuple):
    name: str
    rows: list[list[_Cell]]
    head: list[header.Row]
    header: header.Header


def table_of_workbook(raw: bytes, options: Options, notes: Notes) -> Table:
    try:
        sheets = _sheets(raw, options)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise DataError(
            f"this is not a readable xlsx, xls or ods workbook ({quoted(str(error))}). If it has "
            "a password, save it without one."
        ) from None
    if not sheets:
        raise DataError("the input is empty.")
    candidates = [sheet for sheet in sheets if sheet.header.known] or sheets
    if len(candidates) > 1:
        raise AmbiguousDataError(
            f"any of the sheets {listed(sheet.name for sheet in candidates)} could hold the data.",
            [
                Reading(f"the data are in the sheet {quoted(sheet.name)}", {"sheet": sheet.name})
                for sheet in candidates[:20]
            ],
        )
    name, rows, head, position = candidates[0]
    if len(sheets) > 1 or options.sheet is not None:
        notes.remarks.append(f"used the sheet {quoted(name)}")
    header.report(position, head, notes)
    names = [""] * len(rows[0]) if position.row is None else head[position.row]
    body = rows[position.start :]
    columns: list[Cells] = [ObjectCells([row[i] for row in body]) for i in range(len(names))]
    lines = position.start + 1 + np.arange(len(body))
    return Table(names, columns, lines, "row").without_empty_rows(notes)


def _sheets(raw: bytes, options: Options) -> list[_Sheet]:
    """The sheet that the user named, or all that are visible, leaving out empty ones."""
    check = sheet_checks.check_for(raw)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    worksheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if options.sheet is None:
        names = [sheet.name for sheet in worksheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [_find([sheet.name for sheet in worksheets], options.sheet)]
    sheets = []
    for name in names:
        faults = check(name)
        if rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            _show_faults(rows, faults)
            head = [[text_of(cell) for cell in row] for row in rows[: limits.HEAD_ROWS]]
            sheets.append(_Sheet(name, rows, head, header.locate(head, options)))
    return sheets


def _show_faults(rows: list[list[_Cell]], faults: sheet_checks.Faults) -> None:
    for (row, column), text in faults.items():
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text


def _find(names: list[str], wanted: str) -> str:
    by_number = {str(i): name for i, name in enumerate(names, 1)}
    choices = by_number | {name.casefold(): name for name in names}
    if wanted.casefold() not in choices:
        raise DataError(f"there is no sheet {quoted(wanted)}. Give --sheet one of {listed(names)}.")
    return choices[wanted.casefold()]
