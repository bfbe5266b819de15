"""Causes, factors, case weights and truncation limits."""

from math import inf

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from reading import load, readings

from bsjax import DataError
from bsjax.cli.options import Reading
from bsjax.data.lifetimes import factor_levels

SURVIVOR = "survivor"


def outcomes(source, **options):
    table = load(source, **options).to_dict()
    return np.where(np.isinf(table["upper"]), SURVIVOR, table["cause"]).tolist()


@pytest.mark.parametrize("event", [None, "k"])
@pytest.mark.parametrize("unknown", ["unknown", "Masked", "?", "not known"])
@pytest.mark.parametrize("survivor", ["", "0", "censored", "None", "NA", "-", "Suspension"])
def test_causes_that_also_mark_survivors(survivor, unknown, event):
    lines = f"time,k / 1,wear / 2,{survivor} / 3,{unknown} / 4,seal"
    assert outcomes(lines, cause="k", event=event) == ["wear", SURVIVOR, None, "seal"]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("time,event,k / 1,1,2 / 2,0,3 / 3,1, / 4,1,1", ["2", SURVIVOR, None, "1"]),
        ("time,censored,k / 1,0,C / 2,1,0 / 3,0,suspension", ["C", SURVIVOR, "suspension"]),
        ("time,k / 1,a / 2+, / 3,", ["a", SURVIVOR, None]),
        ("lower,upper,k / 1,2,a / 2,,none / 3,4,", ["a", SURVIVOR, None]),
        ("time,removed,k / 1,2,a / 3,0,", ["a", SURVIVOR, None]),
        ("start,end,k / 2024-01-01,2024-01-02,a / 2024-01-01,2024-01-05,", ["a", SURVIVOR]),
        ("time,k / 1,A / 2,B / 3,C / 4,", ["A", "B", "C", SURVIVOR]),
        ("time,k / 1,1.0 / 2,2.0 / 3,3.0 / 4,0.0", ["1", "2", "3", SURVIVOR]),
        ("time,k / 1,no\u0308x / 2,n\xf6x / 3,", ["n\xf6x", "n\xf6x", SURVIVOR]),
        ("time,k / 1,Seal / 2,seal", ["Seal", "Seal"]),
    ],
)
def test_causes_in_each_layout(lines, expected):
    assert outcomes(lines, cause="k") == expected


def test_some_causes_can_be_picked():
    lines = "time,k / 1,a / 2,b / 3, / 4,d"
    assert outcomes(lines, cause="k", failure_value=["a", "d"]) == ["a", SURVIVOR, SURVIVOR, "d"]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("time,k / 1,A / 2,C / 3,?", [["A", "C", None], ["A", SURVIVOR, None]]),
        ("time,k / 1,a / 2,replaced", [["a", "replaced"], ["a", SURVIVOR]]),
        ("time,z,k / 1,1,a / 2,1, / 3,0,", [["a", None, SURVIVOR], ["a", SURVIVOR, SURVIVOR]]),
    ],
)
def test_a_doubt_about_who_failed_is_a_question(lines, expected):
    offered = readings(lines, cause="k")
    assert [outcomes(lines, cause="k", **keywords) for keywords in offered] == expected


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ("time,event,k / 1,1,a / 2,1,censored", {"cause": "k"}, "line 3: 'event' says.*survivor"),
        ("time,event,k / 1,1,1 / 2,1,0", {"cause": "k"}, "line 3.*'0' in 'k' marks a survivor"),
        ("time,event,k / 1,1, / 2,0,a", {"cause": "k"}, "gives no failure a cause"),
        ("time,w / 1,0.5 / 2,", {"weight": "w"}, "line 3.*--drop-missing"),
        ("time,w / 1,0.5 / 2,-1", {"weight": "w"}, "line 3.*negative"),
        ("time,w / 1,2", {"weight": "w", "count": "w"}, "both name 'w'"),
        ("time,v / 1,5 / 7,6", {"truncated_at": "v"}, "line 3.*limit, 6"),
        ("time,x / 1,1 / 2,1 / 3,1 / 4,hot / 5,cold", {"covariates": "x"}, "line 5.*not a number"),
        ("time,x / 1,A / 2,NA / 3,B", {"covariates": "x"}, "line 3.*--drop-missing"),
    ],
)
def test_refusals(lines, options, message):
    with pytest.raises(DataError, match=message):
        load(lines, **options)


@pytest.mark.parametrize(
    ("lines", "keywords"),
    [
        ("time,event,iptw / 5,1,2.5 / 7,0,0.6", {"weight": "iptw"}),
        ("time,event,sampling weight / 5,1,200 / 7,0,200", {"weight": "sampling weight"}),
        ("time,weight / 5,2.5 / 7,0.6", {"weight": "weight"}),
        ("time,rtrunc / 5,13 / 7,", {"truncated_at": "rtrunc"}),
        ("time,truncation / 5,13 / 7,9", {"truncated_at": "truncation"}),
        ("time,truncated_at / 5,13 / 7,9", {"truncated_at": "truncated_at"}),
        ("t,v / 5,9 / 21,27 / 16,17 / 9,10 / 11,19 / 2,4.5", {"truncated_at": "v"}),
    ],
)
def test_weights_and_limits_are_offered_and_never_passed_over(lines, keywords):
    assert readings(lines)[0] == keywords


def test_the_flags_are_read_and_reported(tmp_path):
    path = tmp_path / "units.csv"
    path.write_text("time;qty;w;v;k\n1;2;0,5;4,5;b\n2;1;1,5;;a\n3;1;2;;\n")
    data = Reading(weight="w", truncated_at="v", cause="k").read(str(path))
    table = {name: column.tolist() for name, column in data.to_dict().items()}
    assert table["count"] == [2, 1, 1]
    assert table["weight"] == [0.5, 1.5, 2]
    assert table["truncated_at"] == [4.5, inf, inf]
    assert data.causes == ("a", "b")
    roles = list(data.source.summary()["columns"].values())
    assert roles == ["time", "count", "weight", "truncated_at", "cause"]
    for words in ("case weights from 'w'", "limits from 'v'", "causes from 'k' ('a', 'b')"):
        assert words in data.source.description


def test_a_limit_may_be_a_date():
    lines = "start,end,v / 2024-01-01,2024-01-03,2024-01-11 / 2024-01-05,2024-01-08,2024-01-11"
    assert load(lines, truncated_at="v").to_dict()["truncated_at"].tolist() == [10, 6]


NAMES, ORDER = ["mid", "low", "high"], ("low", "mid", "high")
ORDERED = pd.DataFrame({"time": [1, 2, 3], "k": pd.Categorical(NAMES, [*ORDER, "unused"])})


@pytest.mark.parametrize(
    ("source", "order"),
    [
        (ORDERED, ORDER),
        (pa.table(ORDERED), ORDER),
        (ORDERED.to_parquet(), ORDER),
        (pl.DataFrame({"time": [1, 2, 3], "k": pl.Series(NAMES, dtype=pl.Enum(ORDER))}), ORDER),
        ({"time": [1, 2, 3], "k": pl.Series(NAMES, dtype=pl.Enum(ORDER))}, ORDER),
        (pl.DataFrame({"time": [1, 2, 3], "k": pl.Series(NAMES, dtype=pl.Categorical)}), None),
        ({"time": [1, 2, 3], "k": pl.Series(NAMES, dtype=pl.Categorical)}, None),
        ("time,k / 1,mid / 2,low / 3,high", None),
    ],
    ids=range(8),
)
def test_levels_and_causes_keep_their_own_order(source, order):
    order = order or tuple(sorted(NAMES))
    data = load(source, covariates="k")
    assert factor_levels(data) == {"k": order}
    assert data.to_dict()["k"].tolist() == NAMES
    assert load(source, cause="k").causes == order


@pytest.mark.parametrize(
    ("source", "levels"),
    [
        ({"time": [1, 2], "k": np.array([True, False])}, ("False", "True")),
        ("time,k / 1,TRUE / 2,FALSE", ("FALSE", "TRUE")),
        ("time,k / 1,none / 2,drug", ("drug", "none")),
        ("time,k / 1,+ / 2,-", ("+", "-")),
        ("time,k / ,A / 2,B / 3, / 4,C", ("B", "C")),
    ],
)
def test_factors(source, levels):
    assert factor_levels(load(source, covariates="k", drop_missing=True)) == {"k": levels}
