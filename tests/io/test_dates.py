"""Dates, time stamps and durations."""

import datetime
from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import load, readings, rows

from bsjax import DataError

# From 13 January 2024 to 1 March, and from 2 February to 30 June, in a leap year.
DAYS = [(48, 48, 1), (149, inf, 1)]
AS_OF = "2024-06-30"


@pytest.mark.parametrize(
    "lines",
    [
        "installed,failed / 2024-01-13,2024-03-01 / 2024-02-02,",
        "installed,failed / 2024/1/13,2024/3/1 / 2024/2/2,NA",
        "installed;failed / 13.01.2024;01.03.2024 / 02.02.2024;",
        "installed,failed / 1/13/2024,3/1/2024 / 2/2/2024,running",
        "installed,failed / 1/13/24 9:00 PM,3/1/24 21:00 / 2/2/24 0:00,",
        'installed,failed / 13 Jan 2024,"March 1, 2024" / 02-Feb-24,',
        "install date,failure date / 45304,45352 / 45324,",
        "install date,failure date / 20240113,20240301 / 20240202,",
        "installed,failed,cause / 2024-01-13,2024-03-01, / 2024-02-02,,see log",
        "unit,b,a / A,2024-03-01,2024-01-13 / B,,2024-02-02",
        "in,out,status / 2024-01-13,2024-03-01,F / 2024-02-02,2024-06-30,S",
    ],
)
def test_every_spelling_gives_the_same_days(lines):
    data = load(lines, as_of=AS_OF)
    assert rows(data) == DAYS
    assert data.source.unit == "days" and "in days" in data.source.description


def test_eight_digits_are_a_date_in_a_column_named_as_dates():
    assert rows("a,b / 20240113,20240301 / 20240202,", start="a", end="b", as_of=AS_OF) == DAYS


def test_a_third_date_censors_each_unit_at_its_own_time():
    lines = "installed,failed,last seen / 2024-01-13,2024-03-01, / 2024-02-02,,2024-06-30"
    assert rows(lines, **readings(lines)[0]) == DAYS
    assert {"censored_time": "last seen"} in readings(lines, start=1, end=2, as_of="2024-12-31")


@pytest.mark.parametrize(
    ("unit", "length"),
    [("seconds", 48 * 86400), ("hour", 48 * 24), ("weeks", 48 / 7), ("years", 48 / 365.25)],
)
def test_units(unit, length):
    ((time, _, _),) = rows("start,end / 2024-01-13,2024-03-01", unit=unit)
    assert time == pytest.approx(length)


def test_day_first_or_month_first_is_asked():
    lines = "start,end / 01/02/2023,01/03/2023"
    assert readings(lines) == [{"date_order": "dmy"}, {"date_order": "mdy"}]
    assert [rows(lines, date_order=order)[0][0] for order in ("dmy", "mdy")] == [28, 1]


def test_an_order_that_ends_a_life_before_its_start_is_ruled_out():
    assert rows("start,end / 05/01/2023,01/02/2023") == [(27, 27, 1)]


@pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pl.from_pandas, pa.table, lambda f: f.convert_dtypes(dtype_backend="pyarrow")],
    ids=["pandas", "polars", "arrow", "pandas-arrow"],
)
def test_a_time_zone_counts_the_hour_that_summer_time_skips(convert):
    start, end = (
        pd.to_datetime(x).tz_localize("Europe/Paris")
        for x in (["2024-03-30"] * 2, ["2024-04-01", None])
    )
    frame = convert(pd.DataFrame({"start": start, "end": end}))
    found = rows(frame, as_of=datetime.date(2024, 4, 2), unit="hours")
    assert found == [(47, 47, 1), (71, inf, 1)]


def test_arrow_reads_the_same_dates():
    frame = pa.table({"start": ["2024-01-13", "2024-02-02 00:00"], "end": ["2024-03-01", None]})
    assert rows(frame, as_of=AS_OF) == DAYS


def test_offsets_in_text():
    lines = "start,end / 2024-01-01T10:00:00+02:00,2024-01-01T10:00:00Z"
    assert rows(lines, unit="hours") == [(2, 2, 1)]


@pytest.mark.parametrize(
    "source",
    [
        "time / 36:00:00 / 6:00:00",
        "Test duration / 1 days 12:00:00 / 0 days 06:00:00",
        "time / P1DT12H / PT6H",
        "1.5 days / 360 min",
        [datetime.timedelta(1.5), datetime.timedelta(hours=6)],
        np.array([36, 6], "timedelta64[h]"),
        pd.Series(pd.to_timedelta([36, 6], "h")),
        pl.Series([datetime.timedelta(1.5), datetime.timedelta(hours=6)]),
    ],
    ids=lambda source: source if isinstance(source, str) else type(source).__module__,
)
def test_durations(source):
    assert rows(source) == [(0.25, 0.25, 1), (1.5, 1.5, 1)]
    assert rows(source, unit="hours") == [(6, 6, 1), (36, 36, 1)]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("start,end / 2024-01-01,2024-02-01 / 2024-01-01,", {}, "line 3.*--as-of"),
        ("start,end / 2024-01-01,2024-02-01 / 2024-01-01,", {"drop_missing": True}, "--as-of"),
        ("start,end / 2024-01-01,2024-02-01 / ,2024-01-01", {}, "line 3.*--drop-missing"),
        ("start,end / 2024-01-01,2023-02-01", {}, "line 2: 'end' is before 'start'"),
        ("start,end / 2024-01-01,2024-02-30", {}, "'2024-02-30' in 'end' is not a date"),
        ("start,end / 13/01/2024,02/14/2024", {}, "not a date in the order"),
        ("start,end / 2024-01-01,2024-02-01T00:00Z", {}, "time zone"),
        ("a,b / 2025-01-01,", {"start": 1, "end": 2, "as_of": AS_OF}, "after observation ended"),
        ("start,end / 2024-01-01,2024-02-01", {"as_of": "June"}, "--as-of is 'June'"),
        ("start,end,event / 2024-01-01,2024-02-01,0 / 2024-01-01,,1", {"as_of": AS_OF}, "failed"),
        ("time / 5", {"as_of": AS_OF}, "--as-of needs"),
        ("time / 5", {"unit": "fortnights"}, "unknown unit"),
        ("time / 12:30", {}, "hours and minutes, or minutes and seconds"),
        ("time / 3 days / 4 days / 5", {}, "line 4: '5' in 'time' has no unit"),
        ("time,hours / 10:35:00,5", {}, "any of 'time', 'hours'"),
    ],
)
def test_faults(lines, options, message):
    with pytest.raises(DataError, match=message):
        load(lines, **options)


@pytest.mark.parametrize(
    ("lines", "options", "warning"),
    [
        ("time / 5", {"unit": "hours"}, "--unit had no effect"),
        ("time,entry / 5 days,2", {}, "'entry' were taken to be in days"),
        ("start,end / 2024-01-01,2024-08-01", {"as_of": AS_OF}, "after the --as-of date"),
        ("a,b / 2,5", {"start": "a", "end": "b"}, "use --entry and --time"),
    ],
)
def test_doubts(lines, options, warning):
    (found,) = load(lines, **options).source.warnings
    assert warning in found
