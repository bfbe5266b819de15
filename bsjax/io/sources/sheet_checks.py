"""Checking a sheet's size and finding its failed formulas, before calamine reads it.

Calamine allocates the whole rectangle of a sheet, however few cells it stores. It gives a failed
formula as an empty cell, which would pass for an open end or a survivor.
"""

import io
import re
import zipfile
from collections.abc import Callable
from xml.etree import ElementTree

from bsjax.errors import DataError
from bsjax.io import limits

Faults = dict[tuple[int, int], str]
"""The text to show for each failed formula, by its cell's row and column from 0."""
Check = Callable[[str], Faults]
"""A function of a sheet's name that refuses it if too large, and else returns its `Faults`."""

_ERROR, _UNCOMPUTED = "#ERROR", "#UNCOMPUTED FORMULA"
_ADDRESS = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)([0-9]+)["']""")
_CELL = rb'<c r="([A-Z]+)([0-9]+)"'
_XLSX_FAULTS = (
    (b't="e"', re.compile(_CELL + rb'[^<>]*\bt="e"'), _ERROR),
    (
        b"<f",
        re.compile(_CELL + rb'(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'),
        _UNCOMPUTED,
    ),
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"


def check_for(raw: bytes) -> Check:
    if not raw.startswith(b"PK"):
        return _xls(raw)
    archive = zipfile.ZipFile(io.BytesIO(raw))
    limits.check_bytes(sum(part.file_size for part in archive.infolist()), "the unpacked workbook")
    if "xl/workbook.bin" in archive.namelist():
        raise DataError("this is an xlsb workbook. Save it as xlsx or CSV.")
    return _ods(archive) if "content.xml" in archive.namelist() else _xlsx(archive)


def _check_extent(height: int, width: int, stored: int) -> None:
    limits.check_rows(height - limits.HEAD_ROWS)
    limits.check_shape(width, width * height - stored)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters.upper()[:8])))


def _xlsx(archive: zipfile.ZipFile) -> Check:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
        target = targets.get(link, "")
        parts[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"

    def check(name: str) -> Faults:
        xml = archive.read(parts[name])
        letters, height = set(), 0
        for address in _ADDRESS.finditer(xml):
            letters.add(address[1])
            height = max(height, int(address[2]))
        width = max(map(_column_number, letters), default=0)
        _check_extent(max(height, xml.count(b"</row>")), width, xml.count(b"</c>"))
        return {
            (int(number) - 1, _column_number(column) - 1): text
            for sign, pattern, text in _XLSX_FAULTS
            for column, number in (pattern.findall(xml) if sign in xml else [])
        }

    return check


def _xls(raw: bytes) -> Check:
    """The check of an xls file. Its 65,536 rows of 256 cells are within every limit on size."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=raw, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    )

    def check(name: str) -> Faults:
        sheet = book.sheet_by_name(name)
        return {
            (row, column): _ERROR
            for row in range(sheet.nrows)
            for column, kind in enumerate(sheet.row_types(row))
            if kind == xlrd.XL_CELL_ERROR
        }

    return check


def _ods(archive: zipfile.ZipFile) -> Check:
    """The check of an ods file. Calamine loads all its sheets at once, so all are checked here."""
    sheets: dict[str, Faults] = {}
    faults: Faults = {}
    row = height = width = stored = cells = size = 0
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        if element.tag == f"{_TABLE}table":
            sheets[element.get(f"{_TABLE}name", "")], faults = faults, {}
            cells, row, height, width = cells + height * width, 0, 0, 0
        elif element.tag == f"{_TABLE}table-row":
            repeats, column = int(element.get(f"{_TABLE}number-rows-repeated", 1)), 0
            for cell in element:
                copies = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                fault = _ods_fault(cell)
                if fault or f"{_OFFICE}value-type" in cell.attrib:
                    height, width = row + repeats, max(width, column + copies)
                    stored += 1
                    size += repeats * copies * sum(map(len, cell.itertext()))
                    _check_extent(height, width, stored - cells)
                    limits.check_bytes(size, "the unpacked workbook")
                    if fault:
                        faults[row, column] = fault
                column += copies
            row += repeats
            element.clear()
    return lambda name: sheets.get(name, {})


def _ods_fault(cell: ElementTree.Element) -> str | None:
    if f"{_TABLE}formula" not in cell.attrib:
        return None
    text = "".join(cell.itertext())
    if text.startswith(("#", "Err:")):
        return _ERROR
    is_computed = f"{_OFFICE}value-type" in cell.attrib or len(cell)
    return None if is_computed else _UNCOMPUTED
