"""Paths, streams and objects in memory, and the limits on their size."""

import io
import subprocess
import sys
from math import inf, nan
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading import rows
from scipy.stats import CensoredData

from bsjax import DataError, Lifetimes
from bsjax.io import limits, read

CLEAN = "time,event\n5,1\n6,0\n"
ROWS = [(5, 5, 1), (6, inf, 1)]
PUBLIC = Path(__file__).parents[3] / "shared" / "data" / "public"


def test_a_path_names_the_source_and_its_faults(tmp_path):
    path = tmp_path / "run [1].CSV"
    path.write_text(CLEAN)
    assert rows(path) == rows(read(str(path))) == ROWS
    assert read(path).source.name == str(path)
    path.write_text(CLEAN + "x,1\n")
    with pytest.raises(DataError) as caught:
        read(path)
    assert str(caught.value) == f"{path}: line 4: 'x' in 'time' is not a number."


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.csv", "no such file"),
        ("", "directory"),
        ("a\0b", "cannot read"),
        ("x" * 999, "cannot read"),
    ],
    ids=["absent", "directory", "null", "long"],
)
def test_unreadable_paths(tmp_path, name, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path / name)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    data = read("-")
    assert (data.units, data.failures, data.source.name) == (2, 1, "standard input")


@pytest.mark.parametrize(
    "source",
    [
        {"time": [5, 6], "event": [1, 0]},
        {"Hours": np.array([5, 6]), "censored": np.array([False, True])},
        {"lower": (5.0, 6.0), "upper": (5.0, None)},
        ["5", "6+"],
        np.array([(5.0, 1), (6.0, 0)], [("time", float), ("event", int)]),
        pd.DataFrame({"time": [5, nan, 6], "status": ["F", None, "S"]}),
        pd.DataFrame({"time": [5, 6], "event": [True, False]}).convert_dtypes(),
        pd.DataFrame({"time": [5, 6], "event": [1, 0]}).set_index("time"),
        pd.DataFrame({"left": [5, 6], "right": pd.array([5, None], "Int64")}),
        pd.Series(["5", "6+"], name="id"),
        CensoredData.right_censored([5, 6], [False, True]),
    ],
    ids=lambda source: type(source).__name__,
)
def test_objects(source):
    assert rows(source) == ROWS


def test_every_kind_of_row_in_censored_data():
    data = CensoredData([3], left=[1], right=[9], interval=[[4, 5]])
    assert rows(data) == [(0, 1, 1), (3, 3, 1), (4, 5, 1), (9, inf, 1)]


def test_lifetimes_are_returned_as_they_are():
    data = Lifetimes.from_events([1, 2])
    assert read(data) is data


def test_numbers_in_memory_are_never_ambiguous():
    assert not read([1.125, 980]).source.warnings
    assert rows(np.array([1.125]), decimal=",") == [(1.125, 1.125, 1)]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "no rows"),
        ({}, "no columns"),
        (None, "NoneType"),
        (b"1 2", "bytes"),
        ([1, nan], "row 2: a value is missing"),
        (pd.Series([1, nan]), "row 2: a value is missing"),
        (np.ma.array([1, 2], mask=[0, 1]), "row 2: a value is missing"),
        ([True], "'True'"),
        ([1j], "not a number"),
        (np.ones((2, 2)), "flat list"),
        ([[1, 2]], "flat list"),
        ({"time": 5}, "must be a list"),
        ({"time": [1, 2], "event": [1]}, "'event' has 1 values"),
        ({"time": [1, 2], "group": ["a", pd.NA]}, "row 2: the group is missing"),
        (np.array([1], "timedelta64[M]"), "no fixed length"),
        (pd.Series(pd.to_datetime(["2024-01-02"])), "date"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_objects(source, message):
    with pytest.raises(DataError, match=message):
        read(source)


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(DataError, match="1 GiB"):
        read(file.name)


def test_an_endless_stream_is_refused(monkeypatch):
    class Endless:
        def read(self, size):
            return b"1\n" * 100

    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match="limit"):
        read(Endless())


@pytest.mark.parametrize("value", [b"1\n", b"1 "])
def test_too_many_rows_are_refused(value):
    with pytest.raises(DataError, match="more than 10,000,000 rows"):
        read(io.BytesIO(value * 10_000_200))


def test_a_small_file_loads_no_large_library():
    script = (
        "import sys; from bsjax import datasets; datasets.load('cancer');"
        "large = {'pandas', 'pyarrow', 'charset_normalizer', 'python_calamine', 'xlrd'};"
        "print(large & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public data sets are not here")
def test_a_real_file_with_bad_rows():
    path = PUBLIC / "channing_raw.csv"
    with pytest.raises(
        DataError, match=r"line 420: the unit failed by 912, before its entry at 959"
    ):
        read(path)
    lines = path.read_text().splitlines()
    data = read(io.StringIO("\n".join(lines[:419] + lines[420:])), group="sex")
    assert data.groups == ("Male", "Female")
    assert data.source.warnings[0].startswith("4 rows censored at the time of entry")
