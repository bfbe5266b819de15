"""Kaplan-Meier and Turnbull, against SciPy, R and the likelihood itself."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bsjax import DataError, Lifetimes
from bsjax.empirical import turnbull
from bsjax.empirical.nonparametric import nonparametric

INF = np.inf
COUNT = [1, 2, 1, 3, 1, 1, 2, 1, 1, 2, 1, 2]
LATE = {
    "entry": [0, 0, 1, 2, 2, 0, 3, 5, 4, 0, 6, 1],
    "time": [2, 3, 3, 5, 5, 5, 7, 8, 9, 9, 11, 12],
    "event": [1, 0, 1, 1, 1, 0, 1, 0, 1, 1, 1, 0],
    "count": COUNT,
}
INTERVALS = Lifetimes.from_intervals(
    [0, 0, 1, 2, 2, 3, 4, 5, 6, 6, 8, 3], [2, 4, 3, 2, 6, 5, INF, 7, 9, INF, 10, INF], count=COUNT
)


def test_kaplan_meier_and_its_band_match_scipy():
    rng = np.random.default_rng(0)
    time, event = np.ceil(20 * rng.weibull(1.5, 300)), rng.random(300) < 0.7
    event[time == time.max()] = False
    found = nonparametric(Lifetimes.from_events(time, event), level=0.8)
    theirs = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf
    band = theirs.confidence_interval(0.8, method="log-log")
    assert_allclose(found(time), theirs.evaluate(time), rtol=1e-12)
    assert_allclose(found.lower, band.low.evaluate(found.time), rtol=1e-10)
    assert_allclose(found.upper, band.high.evaluate(found.time), rtol=1e-10)


def test_counts_and_late_entry_match_r():
    # survfit(Surv(entry, time, event) ~ 1, conf.type = "log-log", conf.int = 0.9), rows repeated.
    found = nonparametric(LATE, level=0.9)
    assert found.time.tolist() == [2, 3, 5, 7, 9, 11]
    expected = [
        [0.888888889, 0.814814815, 0.543209877, 0.422496571, 0.211248285, 0.140832190],
        [0.542956403, 0.514638078, 0.300819884, 0.211983862, 0.069200490, 0.033558223],
        [0.977540728, 0.938815715, 0.733427924, 0.619696734, 0.404521974, 0.322408136],
    ]
    assert_allclose([found.reliability, found.lower, found.upper], expected, atol=1e-9)


def test_turnbull_matches_r():
    # survfit(Surv(lower, upper, type = "interval2") ~ 1), whose EM stops at changes of 5e-5.
    found = nonparametric(INTERVALS)
    assert (found.method, found.converged) == ("turnbull", True)
    assert ((found.earliest + found.time) / 2).tolist() == [2, 3.5, 4.5, 6.5, 8.5]
    assert_allclose(found.reliability, [0.642815, 0.500184, 0.459132, 0.229565, 0], atol=3e-4)


def test_turnbull_is_kaplan_meier_on_right_censored_rows():
    time, event, count, entry = (
        np.array(LATE[k], float) for k in ("time", "event", "count", "entry")
    )
    found = turnbull.turnbull(time, np.where(event, time, INF), count, entry)
    assert_allclose(np.exp(-np.cumsum(found.hazard)), nonparametric(LATE).reliability, rtol=1e-7)


def test_current_status_is_isotonic_regression():
    rng = np.random.default_rng(1)
    time = np.sort(rng.uniform(0, 2, 500))
    failed = rng.exponential(size=500) < time
    data = Lifetimes.from_intervals(np.where(failed, 0, time), np.where(failed, time, INF))
    expected = optimize.isotonic_regression(failed.astype(float)).x
    assert_allclose(1 - nonparametric(data)(time), expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_no_step_function_beats_turnbull_with_late_entry(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 5, 40) * (rng.random(40) < 0.6)
    lower = entry + rng.integers(0, 5, 40)
    upper = lower + rng.choice([1, 2, 4, INF], 40)
    lower, upper, entry = np.append(lower, 13), np.append(upper, INF), np.append(entry, 0)
    cells = np.arange(1, 14)[None]
    lived = (cells > entry[:, None]) & (cells <= lower[:, None])
    inside = ((cells > lower[:, None]) & (cells <= upper[:, None]))[upper < INF]

    def loss(hazard):
        return (lived @ hazard).sum() - np.log(-np.expm1(-(inside @ hazard))).sum()

    def slope(hazard):
        return lived.sum(axis=0) - (1 / np.expm1(inside @ hazard)) @ inside

    best = optimize.minimize(loss, np.full(13, 0.2), jac=slope, bounds=[(1e-9, 30)] * 13, tol=1e-14)
    found = nonparametric(Lifetimes.from_intervals(lower, upper, entry=entry))
    hazard = np.zeros(13)
    hazard[found.time.astype(int) - 1] = -np.diff(np.log(found.reliability), prepend=0)
    assert found.converged
    assert loss(hazard) == pytest.approx(best.fun, abs=1e-6)


def test_it_is_unknown_inside_a_step_and_outside_the_data():
    assert_allclose(nonparametric(INTERVALS)([1, 3, 3.5, 4, 99]), [1, 9 / 14, np.nan, 0.5, 0], 1e-6)
    late = nonparametric({"time": [3, 5], "event": [1, 0], "entry": [2, 2]})
    assert_allclose(late([1, 2, 5, 6, np.nan]), [np.nan, 1, 0.5, np.nan, np.nan])


def test_a_unit_that_fails_as_it_enters_is_at_risk():
    assert nonparametric({"time": [3, 5], "entry": [3, 0]}).reliability.tolist() == [0.5, 0]


def test_it_says_when_it_cannot_be_trusted(monkeypatch):
    assert nonparametric(LATE).warnings == []
    assert "falls to zero at 2" in str(nonparametric({"time": [2, 5], "entry": [0, 3]}))
    gap = nonparametric({"time": [2, 5], "event": [0, 1], "entry": [0, 3]})
    assert "No unit was at risk from 2 to 3" in gap.warnings[0]
    monkeypatch.setattr(turnbull, "MAX_STEPS", 1)
    stopped = nonparametric(INTERVALS)
    assert not stopped.converged
    assert "did not converge" in stopped.warnings[0]


def test_groups_are_never_pooled():
    data = Lifetimes.from_events([1, 2, 3], group=["a", "b", "b"])
    with pytest.raises(DataError, match=r"data\.select\('a'\)"):
        nonparametric(data)
    assert nonparametric(data.select("b")).reliability.tolist() == [0.5, 0]


def test_outputs():
    found = nonparametric([1.0, 2.0])
    record = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (record["reliability"], record["lower"][1]) == ([0.5, 0], None)
    assert found.to_frame()["time"].tolist() == [1, 2]
    assert "0 steps" in str(nonparametric({"time": [1], "event": [0]}))
