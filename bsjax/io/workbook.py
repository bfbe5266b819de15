"""From an xlsx workbook to a table."""

import io
import re
import zipfile
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from python_calamine import CalamineWorkbook

from bsjax.errors import DataError
from bsjax.io import header, limits
from bsjax.io.options import Options, flag, listed, quoted
from bsjax.io.table import Cells, Notes, ObjectCells, Table, text_of

_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]+)["']""")
_CELL = rb'<c r="([A-Z]+)([0-9]+)"'
_ERROR = re.compile(_CELL + rb'[^<>]*\bt="e"')
_UNCOMPUTED = re.compile(
    _CELL + rb'(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
)


class _Sheet(NamedTuple):
    name: str
    rows: list[list[Any]]
    head: list[header.Row]
    header: header.Header


def table_of_workbook(raw: bytes, options: Options, notes: Notes) -> Table:
    try:
        sheets = _sheets(raw, options)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is not an Exception.
        raise DataError(
            f"this is not a readable xlsx workbook ({quoted(str(error))}). Save the table as CSV "
            "or xlsx."
        ) from None
    if not sheets:
        raise DataError("the input is empty.")
    candidates = [sheet for sheet in sheets if sheet.header.known] or sheets
    if len(candidates) > 1:
        raise DataError(
            f"any of the sheets {listed(sheet.name for sheet in candidates)} could hold the data. "
            f"Choose one with {flag('sheet')}."
        )
    name, rows, head, found = candidates[0]
    if len(sheets) > 1 or options.sheet is not None:
        notes.remarks.append(f"used the sheet {quoted(name)}")
    header.report(found, head, notes)
    names = [""] * len(rows[0]) if found.row is None else head[found.row]
    body = rows[found.start :]
    columns: list[Cells] = [ObjectCells([row[i] for row in body]) for i in range(len(names))]
    lines = found.start + 1 + np.arange(len(body))
    return Table(names, columns, lines, "row").without_empty_rows(notes)


def _sheets(raw: bytes, options: Options) -> list[_Sheet]:
    """The sheet that the user named, or all that are visible, leaving out empty ones."""
    archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.check_bytes(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
    parts, visible = _contents(archive)
    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = []
    for name in visible if options.sheet is None else [_find(list(parts), options.sheet)]:
        xml = archive.read(parts[name])
        _check_extent(xml)
        if rows := book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            _restore_errors(rows, xml)
            head = [[text_of(cell) for cell in row] for row in rows[: limits.HEAD_ROWS]]
            sheets.append(_Sheet(name, rows, head, header.locate(head, options)))
    return sheets


def _contents(archive: zipfile.ZipFile) -> tuple[dict[str, str], list[str]]:
    """The part of the archive that holds each worksheet, and the sheets that are visible."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {
        link.attrib["Id"]: link.attrib["Target"]
        for link in links
        if link.attrib["Type"].endswith("/worksheet")
    }
    parts, visible = {}, []
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        if target := targets.get(link):
            parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
            if sheet.get("state", "visible") == "visible":
                visible.append(sheet.attrib["name"])
    return parts, visible


def _find(names: list[str], wanted: str) -> str:
    by_number = {str(i): name for i, name in enumerate(names, 1)}
    choices = by_number | {name.casefold(): name for name in names}
    if wanted.casefold() not in choices:
        raise DataError(f"there is no sheet {quoted(wanted)}. Give --sheet one of {listed(names)}.")
    return choices[wanted.casefold()]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper()[:8])))


def _check_extent(xml: bytes) -> None:
    """Calamine allocates the whole rectangle of a sheet, however few cells it stores."""
    letters, height = set(), 0
    for address in _ADDRESS.finditer(xml):
        letters.add(address[1])
        height = max(height, int(address[2]))
    width = max(map(_column_number, letters), default=0)
    stored = xml.count(b"</c>")
    limits.check_rows(max(height, xml.count(b"</row>")) - limits.HEAD_ROWS)
    limits.check_shape(width, width * height - stored)


def _restore_errors(rows: list[list[Any]], xml: bytes) -> None:
    """Calamine gives a failed formula as an empty cell, which would pass for an open end."""
    faults = [(b't="e"', _ERROR, "#ERROR"), (b"<f", _UNCOMPUTED, "#UNCOMPUTED FORMULA")]
    for sign, pattern, text in faults:
        for letters, number in pattern.findall(xml) if sign in xml else []:
            row, column = int(number) - 1, _column_number(letters) - 1
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text
