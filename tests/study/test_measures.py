import functools
import itertools
import json

import numpy as np
import pytest

from bsjax import Caution, Status
from bsjax.methods.summary import Summary
from bsjax.runtime.placement import OnHost
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine.chunks import Result
from bsjax.study.engine.tally import Tally, tally
from bsjax.study.storage.store import Span, Store
from bsjax.study.storage.summary import rows_of

TRUTH = np.array([2.0])


def summary_of(estimates, **details):
    x = np.asarray(estimates, float)[:, None]
    status = np.where(np.isnan(x), Status.NO_MAXIMUM, Status.OK)
    cautions = np.where(x > 4, Caution.INACCURATE, 0)
    details = {name: values[:, None] for name, values in details.items()}
    return Summary(status, x, x / 4, {"log": np.stack([x / 2, 2 * x], -1)}, cautions, details, {})


def tally_of(summary, truth, exact, start=0):
    replicates = range(start, start + len(summary.estimate))
    return tally(summary, truth, exact, replicates, OnHost(None))


@pytest.fixture
def row_of(spec):
    cell = expand(read_spec(spec)).cells[0]
    return lambda total, truth=TRUTH: next(rows_of(0, cell, cell.arms[0], total, truth))


@pytest.fixture
def estimates():
    values = np.random.default_rng(0).gamma(3.0, 0.8, 1000)
    values[[17, 300, 301, 302]] = np.nan
    return values


def test_measures_and_their_errors_match_numpy(row_of, estimates):
    exact = summary_of(1.1 * estimates)
    row = row_of(tally_of(summary_of(estimates, risk=estimates**2), TRUTH, exact))
    x = estimates[~np.isnan(estimates)]
    averages = {
        "mean": x,
        "bias": x - 2,
        "arab": abs(x - 2) / 2,
        "length": 1.5 * x,
        "coverage": (x >= 1) & (x <= 4),
        "risk": x**2,
        "approximation_error": np.full_like(x, 0.4 / 1.1),
    }
    for name, values in averages.items():
        assert row[name] == pytest.approx(values.mean())
        assert row[f"{name}_mcse"] == pytest.approx(values.std(ddof=1) / np.sqrt(996))
    squares = (x - 2) ** 2
    assert row["rmse"] == pytest.approx(np.sqrt(squares.mean()))
    assert row["rmse_mcse"] == pytest.approx(squares.std(ddof=1) / np.sqrt(996) / (2 * row["rmse"]))
    assert row["sd"] == pytest.approx(x.std(ddof=1))
    jackknife = np.std([np.delete(x, i).std(ddof=1) for i in range(996)]) * np.sqrt(995)
    assert row["sd_mcse"] == pytest.approx(jackknife, rel=0.02)
    counts = [row[name] for name in ("replicates", "failed", "first_failed", "warned")]
    assert counts == [1000, 4, 17, (x > 4).sum()]


@pytest.mark.parametrize("offset", [0, 1e6])
def test_merged_tallies_equal_one_tally(row_of, estimates, offset):
    values, edges = estimates + offset, [0, 1, 10, 300, 303, 1000]
    spans = itertools.pairwise(edges)
    parts = (tally_of(summary_of(values[a:b]), TRUTH, None, a) for a, b in spans)
    whole = row_of(tally_of(summary_of(values), TRUTH, None))
    merged = row_of(functools.reduce(Tally.merged, parts))
    assert merged == {
        name: pytest.approx(x, rel=1e-8) if isinstance(x, float) else x for name, x in whole.items()
    }


def test_a_truth_for_each_replicate_replaces_the_cells(row_of, estimates):
    unknown = np.array([np.nan])
    row = row_of(tally_of(summary_of(estimates, truth=estimates + 0.25), unknown, None), unknown)
    assert row["truth"] == pytest.approx(np.nanmean(estimates) + 0.25)
    assert (row["bias"], row["rmse"]) == pytest.approx((-0.25, 0.25))
    row = row_of(tally_of(summary_of(estimates, truth=estimates * np.nan), TRUTH, None))
    assert (row["truth"], row["bias"]) == pytest.approx((2, np.nanmean(estimates) - 2))


@pytest.mark.parametrize("values", [[0.1, 1 / 3, np.nan], [1e-300, np.inf, 2], [np.nan] * 3])
def test_a_stored_tally_is_strict_json_and_comes_back_exactly(tmp_path, values):
    store, total = Store(tmp_path), tally_of(summary_of(values), TRUTH, None)
    store.save("arm", Span(0, 3), Result(total))
    json.loads((tmp_path / "arm" / "0-3.json").read_text(), parse_constant=pytest.fail)
    np.testing.assert_equal(store.tally("arm", Span(0, 3)), total)
