"""Start-and-stop rows joined by an id, and the arguments that `read` shares with `fit`."""

from io import StringIO
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bsjax
from bsjax import DataError, read
from bsjax.data.lifetimes import factor_levels

HEADER = "id,start,stop,event,load\n"


def joined(rows, header=HEADER, **options):
    text = header + "\n".join(rows.split())
    return read(StringIO(text), **{"id": "id", "covariates": "load"} | options)


def columns(data):
    return {name: values.tolist() for name, values in data.to_dict().items()}


def test_rows_in_any_order_become_one_history_for_each_unit():
    data = joined(
        "a,5,9,1,3,x b,0,12,0,1,y a,0,2,0,1,x a,4,5,0,2,x a,2,4,0,1,x",
        "id,start,stop,event,load,lot\n",
        covariates=["load", "lot"],
    )
    assert columns(data) == {
        "lower": [9, 12],
        "upper": [9, np.inf],
        "count": [1, 1],
        "load (period 1)": [1, 1],
        "load (period 2)": [2, 1],
        "load (period 3)": [3, 1],
        "lot": ["x", "y"],
        "period 2 begins": [4, 0],
        "period 3 begins": [5, 0],
    }
    assert "joined 5 rows into 2 units, with up to 3 periods of 'load'" in data.source.description
    assert not data.source.warnings


@pytest.mark.parametrize("options", [{}, {"start": "start", "end": "stop"}])
def test_rows_in_which_nothing_changes_are_plain(options):
    data = joined("a,1,2,0,7 a,2,5,1,7 b,0,6,0,8", **options)
    expected = {"lower": [5, 6], "upper": [5, np.inf], "count": [1, 1], "entry": [1, 0]}
    assert columns(data) == expected | {"load": [7, 8]}
    assert not data.source.warnings


def test_late_entry_into_a_history_earns_a_warning():
    (warning,) = joined("a,1,2,0,7 a,2,5,1,8").source.warnings
    assert "since age zero" in warning


def test_each_group_may_number_its_units_from_one():
    data = joined("1,0,2,0,1,p 1,0,3,1,1,q 1,2,4,1,2,p", "id,start,stop,event,load,group\n")
    assert columns(data)["group"] == ["q", "p"]


@pytest.mark.parametrize("second_start", ["2024-01-11", "2024-01-12"])
def test_with_dates_age_runs_from_the_first_start(second_start):
    rows = f"a,2024-01-01,2024-01-11,0,1,2024-03-01 a,{second_start},2024-01-31,1,2,2024-03-01"
    data = joined(rows, HEADER[:-1] + ",limit\n", truncated_at="limit", unit="hours")
    table = columns(data)
    assert (table["upper"], table["period 2 begins"]) == ([30 * 24], [10 * 24])
    assert table["truncated_at"] == [60 * 24]
    assert not data.source.warnings


def test_a_factor_has_the_same_levels_in_every_period():
    data = joined("a,0,2,0,low a,2,5,1,high b,0,3,0,low b,3,6,1,mid")
    assert set(factor_levels(data).values()) == {("high", "low", "mid")}
    assert columns(data)["load (period 2)"] == ["high", "mid"]
    table = data.to_dict()
    covariates = {name: table[name] for name in data.covariate_names}
    rebuilt = bsjax.Lifetimes.from_intervals(table["lower"], table["upper"], covariates=covariates)
    assert factor_levels(rebuilt) == factor_levels(data)


def test_a_failure_at_an_unknown_time_lies_within_the_last_row():
    table = columns(joined("a,0,2,right,1 a,2,5,left,2"))
    assert (table["lower"], table["upper"]) == ([2], [5])


def test_a_missing_value_drops_the_whole_unit():
    data = joined("a,0,2,0,1 a,2,5,1,NA b,0,3,1,1", drop_missing=True)
    assert (int(data.units), data.source.dropped_rows) == (1, 2)
    assert "1 whole unit (2 rows) with a missing value, from line 3" in data.source.warnings[0]


MANY = " ".join(f"a,{i},{i + 1},0,{i}" for i in range(52))


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("a,0,2,0,1 a,3,5,1,2", {}, "line 3: unit 'a' has a gap.* line 2 stops at 2"),
        ("a,2024-01-01,2024-01-05,0,1 a,2024-01-07,2024-01-09,1,2", {}, "line 3: .* a gap"),
        ("a,1,5,1,2 a,0,2,0,1", {}, "line 2: unit 'a' has an overlap"),
        ("a,0,2,1,1 a,2,5,0,2", {}, "line 2: unit 'a' fails in this row"),
        ("a,0,2,0,1 a,2,1,1,2", {}, "line 3: unit 'a' stops at 1"),
        ("a,0,2,0,1 ,2,5,1,2", {"drop_missing": True}, "line 3: the id is missing"),
        ("a,0,2,0,1 a,2,5,1,2", {"count": "load"}, "line 3: unit 'a' has the count 2"),
        ("a,0,2,0,1 a,2,5,1,2", {"weight": "load"}, "line 3: unit 'a' has the case weight 2"),
        ("a,0,2,0,8 a,2,5,1,9", {"truncated_at": "load"}, "line 3: .* the truncation limit 9"),
        (MANY, {}, "line 52: unit 'a' has 52 periods"),
    ],
    ids=range(10),
)
def test_rows_that_do_not_fit_together_are_refused(rows, options, message):
    covariates = () if "load" in options.values() else "load"
    with pytest.raises(DataError, match=message):
        joined(rows, covariates=covariates, **options)


def histories(units=60):
    generator = np.random.default_rng(3)
    rows = []
    for unit in range(units):
        edges = np.cumsum([0, *generator.uniform(1, 6, generator.integers(1, 4))])
        for start, stop in pairwise(edges):
            failed = stop == edges[-1] and generator.random() < 0.8
            rows.append((unit, start, stop, int(failed), generator.uniform(0, 2)))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "event", "load"])


def weibull_log_likelihood(frame, log_shape, shape_slope, intercept, slope):
    """Cumulative exposure: each period starts at the age with the same cumulative hazard."""
    total = 0.0
    for _, rows in frame.groupby("id"):
        cumulative = 0.0
        for _, start, stop, event, load in rows.to_numpy():
            shape, scale = np.exp([log_shape + shape_slope * load, intercept + slope * load])
            age = cumulative ** (1 / shape) + (stop - start) / scale
            cumulative = age**shape
            total += event * np.log(shape / scale * age ** (shape - 1))
        total -= cumulative
    return total


def test_a_fit_agrees_with_a_likelihood_written_by_hand():
    frame = histories(30)
    fit = bsjax.fit(frame.sample(frac=1, random_state=0), "weibull", covariates="load", id="id")
    best = optimize.minimize(lambda x: -weibull_log_likelihood(frame, x[0], 0, *x[1:]), [0, 2, 0])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_read_takes_the_covariates_and_formulas_of_fit():
    frame = {"time": [3, 5], "celsius": [80, 90], "a:log": [1, 2], "a": [3, 4], "status": [0, 1]}
    data = read(frame, covariates=["celsius:arrhenius", "a:log"], regress="shape ~ status + log(a)")
    assert data.covariate_names == ("celsius", "a:log", "status", "a")
    assert int(data.failures) == 2


@pytest.mark.slow
def test_a_changing_shape_agrees_with_a_likelihood_written_by_hand():
    frame = histories()
    fit = bsjax.fit(frame, "weibull", covariates="load", regress="shape ~ load", id="id")
    best = optimize.minimize(lambda x: -weibull_log_likelihood(frame, *x), [0, 0, 2, 0])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


@pytest.mark.slow
def test_units_with_the_same_history_are_a_step_test():
    time = np.random.default_rng(0).uniform(1, 20, 40)
    rows = [
        (unit, start, min(stop, life), int(life <= stop), stress)
        for unit, life in enumerate(time)
        for start, stop, stress in [(0, 8, 1), (8, 14, 2), (14, 99, 4)]
        if life > start
    ]
    frame = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "stress"])
    own = bsjax.fit(frame, "weibull", covariates="stress", id="id")
    common = bsjax.fit(time, "weibull", steps="0:1, 8:2, 14:4")
    assert own.log_likelihood == pytest.approx(common.log_likelihood, abs=1e-7)


@pytest.mark.slow
def test_a_saved_fit_keeps_a_level_that_the_first_period_lacks(tmp_path):
    frame = histories()
    names = np.where(frame["start"] > 0, "worn", np.where(frame["load"] > 1, "high", "low"))
    frame["load"] = pd.Categorical(names, ["worn", "low", "high"])
    fit = bsjax.fit(frame, "weibull", covariates="load", id="id")
    fit.save(tmp_path / "fit.json")
    data = bsjax.load(tmp_path / "fit.json").data
    assert set(factor_levels(data).values()) == {("worn", "low", "high")}
    again = bsjax.fit(data, "weibull", covariates="load")
    assert again.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-8)
