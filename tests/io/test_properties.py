"""What holds for any input."""

import contextlib
import csv
import io
from math import inf
from unittest import mock

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bsjax import DataError, Lifetimes
from bsjax.io import read
from bsjax.io.sources import delimited

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=200)

NAMES = ["time", "event", "censored", "lower", "upper", "removed", "count", "n", "entry", "group"]
CELLS = [
    *("0", "1", "2", "980", "2.5", "2,5", "1,250", "1.250", "1e3", "1e999", "-1", "+3", ".5", "5."),
    *(">7", "<2,5", "7-", "7++", "[1;2]", "(1;2+]", "*", "right", "3 days", "2020-01-02"),
    *("7+", "", " ", " 4 ", "NA", "nan", "inf", "F", "S", "yes", "0x1", "1_0", "１", "é", "\0"),
    *('"', '"3"', ' "3"', '"1,5"', '"a\nb"', "#", "# c", "(h)", "-", "[", "]", "total"),
]
HEADERS = ["time,event", "lower,upper", "time,group", "time,removed", "hours,note"]
HEADERS += ["start,end", "failures,suspensions", "time,cause", "time,k", "a,b"]

soup = st.lists(st.sampled_from([*NAMES, *CELLS, *",,,;\t |\n\n\n\r"]), max_size=30).map("".join)
options = st.fixed_dictionaries(
    {},
    optional={
        "time": st.sampled_from([1, "time", "all", "none"]),
        "event": st.sampled_from([2, "none"]),
        "covariates": st.just([2]),
        "failure_value": st.just(1),
        "drop_missing": st.just(True),
        "decimal": st.sampled_from(".,"),
        "separator": st.sampled_from(",; ]^\\"),
    },
)


@st.composite
def tables(draw):
    cell = st.sampled_from(["1", "0", "3"]) | st.sampled_from(CELLS)
    row = st.lists(cell, min_size=2, max_size=2) | st.just([])
    rows = [draw(st.sampled_from(HEADERS)).split(","), *draw(st.lists(row, max_size=4))]
    return "\n".join(map(draw(st.sampled_from(",;\t ")).join, rows))


def outcome(content, **options):
    try:
        data = read(io.BytesIO(content), **options)
    except DataError as error:
        return str(error)
    return {name: values.tolist() for name, values in data.to_dict().items()}, data.source


@repeatable
@given(st.sampled_from([b"", b"time\n", b"\xff\xfe", b"PK\x03\x04"]), st.binary())
def test_any_bytes_give_lifetimes_or_a_data_error(start, content):
    with contextlib.suppress(DataError):
        assert read(io.BytesIO(start + content)).units > 0


@repeatable
@given(soup | tables(), options)
def test_any_text_and_options_give_lifetimes_or_a_data_error(text, options):
    with contextlib.suppress(DataError):
        assert read(io.StringIO(text), **options).units > 0


@repeatable
@given(tables())
def test_large_and_small_files_are_read_alike(text):
    small = outcome(text.encode())
    with mock.patch.object(delimited, "_ARROW_FROM_BYTES", 0):
        assert outcome(text.encode()) == small


times = st.floats(1e-300, 1e300)
ends = st.tuples(times | st.just(0.0), times).map(sorted) | times.map(lambda time: [time, inf])
groups = st.text('ab07=+<>,;"é', min_size=1, max_size=4)


@repeatable
@given(
    st.lists(st.tuples(ends, st.integers(1, 10**6), groups), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_written_lifetimes_are_read_back_exactly(rows, separator, decimal, encoding):
    ends, count, group = zip(*rows, strict=True)
    table = Lifetimes.from_intervals(*zip(*ends, strict=True), count=count, group=group).to_dict()
    writer = csv.writer(text := io.StringIO(), delimiter=separator)
    writer.writerow(table)
    for row in zip(*table.values(), strict=True):
        writer.writerow(str(cell).replace(".", decimal) for cell in row)
    found, _ = outcome(text.getvalue().encode(encoding), decimal=decimal)
    assert found == {name: values.tolist() for name, values in table.items()}


def test_a_large_file_keeps_its_values_and_line_numbers():
    time = np.random.default_rng(0).weibull(1.5, 40_000).tolist()
    lines = ["Rig 3", "time;state", "", *(f"{t!r};{'FS'[i % 2]}" for i, t in enumerate(time))]
    text = "\r\n".join(lines).replace(".", ",")
    data = read(io.StringIO(text))
    assert (data.exact.time.tolist(), data.right.time.tolist()) == (time[::2], time[1::2])
    assert outcome(f"{text}\r\n1.5;F".encode()).startswith("line 40004: '1.5' in 'time'")
