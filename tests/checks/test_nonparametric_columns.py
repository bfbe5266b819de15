"""The nonparametric estimate with case weights and under right truncation."""

import numpy as np
import pytest
from scipy import optimize, special, stats

from bsjax import DataError, Lifetimes, nonparametric
from bsjax.empirical.distances import LogTails, distances
from bsjax.empirical.nonparametric import Sample


@pytest.mark.parametrize("width", [0, 2], ids=["kaplan-meier", "turnbull"])
@pytest.mark.parametrize("unit", [0.1, 1e-7])
def test_weights_act_as_repeated_rows(width, unit):
    rng = np.random.default_rng(1)
    lower, repeats = rng.integers(2, 30, 60).astype(float), rng.integers(1, 9, 60)
    upper = np.where((rng.random(60) < 0.3) & (lower < 25), np.inf, lower + width)
    found = nonparametric(Lifetimes.from_intervals(lower, upper, weight=unit * repeats))
    plain = nonparametric(Lifetimes.from_intervals(lower.repeat(repeats), upper.repeat(repeats)))
    np.testing.assert_allclose(found(np.arange(32)), plain(np.arange(32)), atol=1e-6)
    assert found.reliability[-1] == 0
    assert np.isnan(found.lower).all()
    assert width or "no band" in found.warnings[0]


def test_a_covariate_called_weight_is_not_a_case_weight():
    found = nonparametric(Lifetimes.from_events([1, 2], covariates={"weight": [60, 90]}))
    assert found.reliability.tolist() == [0.5, 0]


@pytest.mark.parametrize(("window", "method"), [(99, "lynden-bell"), (8, "efron-petrosian")])
def test_right_truncation_maximises_the_conditional_likelihood(window, method):
    rng = np.random.default_rng(2)
    time, limit = rng.integers(1, 10, 90), rng.integers(3, 13, 90)
    entry = np.maximum(limit - window, 0)
    seen = (entry < time) & (time <= limit)
    time, limit, entry, weight = time[seen], limit[seen], entry[seen], rng.random(seen.sum()) + 0.5
    data = Lifetimes.from_events(time, entry=entry, truncated_at=limit, weight=weight)
    found = nonparametric(data)

    support, own = np.unique(time, return_inverse=True)
    visible = (entry[:, None] < support) & (support <= limit[:, None])
    best = optimize.minimize(
        lambda x: weight @ (np.log(visible @ np.exp(x)) - x[own]), np.zeros(len(support)), tol=1e-9
    )
    np.testing.assert_allclose(found.reliability, 1 - special.softmax(best.x).cumsum(), atol=1e-5)
    assert (found.method, found.limit, found.converged) == (method, 12, True)
    assert "given failure by 12" in repr(found)
    assert len(found.warnings) == 1


def test_rescaled_rows_keep_their_limits():
    sample = Sample.of(Lifetimes.from_events([2, 3], truncated_at=[4, 9]))
    scaled = sample.rescaled(np.array([1, 3]))
    assert (scaled.lower.tolist(), scaled.limit.tolist()) == ([1, 2], [3, 4])


def test_limits_that_do_not_overlap_are_a_warning():
    found = nonparametric(Lifetimes.from_events([1, 2, 6, 7], truncated_at=[3, 3, 9, 9]))
    assert "cannot weigh the failures up to 2" in found.warnings[-1]


def test_censoring_with_right_truncation_is_refused():
    with pytest.raises(DataError, match="exact time"):
        nonparametric(Lifetimes.from_intervals([1, 2], [1, 3], truncated_at=5))


def test_distances_are_from_the_truncated_law():
    time, law = np.array([0.2, 0.5, 0.6, 1.4]), stats.expon()
    steps = nonparametric(Lifetimes.from_events(time, truncated_at=2))
    knots = np.append(time, 2)
    found = distances(steps, LogTails(knots, law.logsf(knots), law.logcdf(knots)), 4)
    expected = stats.kstest(time, stats.truncexpon(2).cdf).statistic
    assert found.kolmogorov_smirnov == pytest.approx(expected)
