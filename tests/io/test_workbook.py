"""Excel workbooks."""

import datetime
import io
import re
import zipfile
from math import inf

import openpyxl
import pytest
import xlwt
from support import ROOT

from bsjax import DataError
from bsjax.io import limits, read

DATA = [["time", "event"], [1.125, 1], [980, 0]]
ROWS = [(1.125, 1.125, 1), (980, inf, 1)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in content:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def rows(source, **options):
    return list(zip(*read(source, **options).to_dict().values(), strict=True))


@pytest.mark.parametrize(
    "sheets",
    [
        {"a": DATA},
        {"a": [[], [None, "Rig 3"], [], *([None, *row] for row in DATA)]},
        {"a": [["Hours", "Censored"], [1.125, False], [], [" 980 ", True]]},
        {"a": [["lower", "upper"], [1.125, 1.125], [980]]},
        {"a": [[1.125], ["980+"]]},
        {"empty": [], "notes": [["Tested in May"]], "a": DATA, "hidden": DATA},
    ],
)
def test_every_form_gives_the_same_lifetimes(sheets):
    assert rows(workbook(**sheets)) == ROWS


def test_group_names_are_as_the_sheet_shows_them():
    assert read(workbook(a=[["time", "group"], [1, 7914], [2, "007"]])).groups == ("7914", "007")


@pytest.mark.parametrize(
    ("sheet", "message"),
    [(None, "(?s)'a', 'b'.*--sheet"), ("c", "no sheet 'c'"), (3, "no sheet '3'")],
)
def test_several_sheets_need_a_choice(sheet, message):
    with pytest.raises(DataError, match=message):
        read(workbook(a=DATA, b=DATA[:2]), sheet=sheet)


@pytest.mark.parametrize("sheet", ["b", "B", 2])
def test_a_sheet_is_chosen_by_name_or_number(sheet):
    assert rows(workbook(a=[["time"], [1]], b=DATA), sheet=sheet) == ROWS


@pytest.mark.parametrize(
    ("cell", "message"),
    [("#DIV/0!", "#ERROR"), ("=A3+1", "UNCOMPUTED"), (datetime.date(2024, 1, 2), "date")],
)
def test_a_bad_cell_is_not_an_open_end(cell, message):
    with pytest.raises(DataError, match=f"row 3: .*{message}"):
        read(workbook(a=[[], ["lower", "upper"], [1, cell]]))


def test_a_far_cell_is_refused_before_its_rectangle_is_allocated():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD4000"] = 1
    book.save(file := io.BytesIO())
    with pytest.raises(DataError, match="empty cells"):
        read(io.BytesIO(file.getvalue()))


def test_the_limit_holds_for_the_unpacked_size(monkeypatch):
    file = workbook(a=DATA)
    with zipfile.ZipFile(file, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 10**6)
    monkeypatch.setattr(limits, "MAX_BYTES", 10**5)
    with pytest.raises(DataError, match="unpacked workbook"):
        read(io.BytesIO(file.getvalue()))


def test_a_damaged_workbook():
    with pytest.raises(DataError, match="not a readable xlsx"):
        read(io.BytesIO(workbook(a=DATA).read(2000)))


def xls(*cells):
    """One row under a header. A cell is a value, or a value and its format."""
    book = xlwt.Workbook()
    sheet = book.add_sheet("a")
    for column, (name, cell) in enumerate(zip(("lower", "upper"), cells, strict=True)):
        sheet.write(0, column, name)
        if cell == "#DIV/0!":
            sheet.row(1).set_cell_error(column, cell)
        else:
            value, form = cell if isinstance(cell, tuple) else (cell, "General")
            sheet.write(1, column, value, xlwt.easyxf(num_format_str=form))
    book.save(file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def ods(*cells, repeats=1):
    """One row under a header. A cell is its attributes and content in XML."""
    names = [f'office:value-type="string"><text:p>{name}</text:p>' for name in ("lower", "upper")]
    table = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">'
        + "".join(f"<table:table-cell {cell}</table:table-cell>" for cell in row)
        + "</table:table-row>"
        for row, times in ((names, 1), (cells, repeats), ([">"], 10**6))
    )
    with (
        zipfile.ZipFile(ROOT / "tests" / "data" / "files" / "test.ods") as model,
        zipfile.ZipFile(file := io.BytesIO(), "w") as archive,
    ):
        for name in model.namelist():
            text = re.sub("<table:table-row>.*</table:table-row>", table, model.read(name).decode())
            archive.writestr(name, text)
    return io.BytesIO(file.getvalue())


ONE = 'office:value-type="float" office:value="1">'


def test_duration_cells():
    hours = [datetime.timedelta(hours=6), datetime.timedelta(hours=36)]
    for book in (
        workbook(a=[["lower", "upper"], hours]),
        xls((0.25, "h:mm"), (1.5, "[h]:mm:ss")),
        ods(*(f'office:value-type="time" office:time-value="PT{h}H00M00S">' for h in ("06", "36"))),
    ):
        assert rows(book, unit="hours") == [(6, 36, 1)]


def test_date_cells():
    start, end = datetime.date(2024, 1, 1), datetime.datetime(2024, 1, 3, 12)
    book = workbook(a=[["unit", "installed", "failed"], ["A", start, end], ["B", start]])
    assert rows(book, as_of="2024-01-11") == [(2.5, 2.5, 1), (10, inf, 1)]


def test_a_failed_formula_is_not_an_open_end_in_xls_or_ods():
    failed = 'table:formula="of:=1/0" office:value-type="string" office:string-value="">'
    for book in (xls(1, "#DIV/0!"), ods(ONE, failed + "<text:p>#DIV/0!</text:p>")):
        with pytest.raises(DataError, match="row 2: '#ERROR'"):
            read(book)


def test_repeated_rows_of_ods_count_towards_the_limit():
    assert read(ods(ONE, ONE, repeats=3)).units == 3
    with pytest.raises(DataError, match="10,000,000 rows"):
        read(ods(ONE, ONE, repeats=10**8))
