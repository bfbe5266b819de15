"""Least squares, against SciPy's minimiser and the moments of uniform order statistics."""

import numpy as np
import pytest
from scipy import optimize, stats
from support import estimates

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError

TIMES = np.sort(stats.weibull_min(1.6, scale=3.0).rvs(12, random_state=3))
REMOVALS = np.array([2, 0, 0, 3, 0, 0, 0, 1, 0, 0, 0, 4])
BOTH = pytest.mark.parametrize("method", ["least-squares", "weighted-least-squares"])


def solved(method, shares, start, means, covariance):
    """The estimates and their sandwich errors, with whole matrices."""
    weights = 1 / np.diag(covariance) if "weighted" in method else np.ones(len(means))
    roots = np.sqrt(weights)
    found = optimize.least_squares(
        lambda x: roots * (shares(*x) - means), start, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14
    )
    spread = np.linalg.pinv(found.jac) * roots
    return [*found.x, *np.sqrt(np.diag(spread @ covariance @ spread.T))]


def numbers(data, method, **settings):
    result = bsjax.fit(data, "weibull", method, **settings)
    assert result.log_likelihood is None
    return [*estimates(result).values(), *estimates(result, "se").values()]


def weibull_at(times):
    return lambda shape, scale: stats.weibull_min.cdf(times, shape, scale=scale)


def complete_moments(n):
    p = np.arange(1, n + 1) / (n + 1)
    return p, (np.minimum.outer(p, p) - np.outer(p, p)) / (n + 2)


@BOTH
def test_a_complete_sample_has_the_form_of_swain_with_or_without_counts(method):
    times = np.ceil(2 * TIMES) / 2
    wanted = solved(method, weibull_at(times), [1.5, 3.0], *complete_moments(12))
    distinct, count = np.unique(times, return_counts=True)
    for data in (Lifetimes.from_events(times[::-1]), Lifetimes.from_events(distinct, count=count)):
        assert numbers(data, method) == pytest.approx(wanted, rel=1e-5)


@BOTH
def test_progressive_censoring_uses_the_moments_of_simulated_uniform_tests(method):
    at_risk = np.cumsum((REMOVALS + 1)[::-1])[::-1]
    gaps = np.random.default_rng(1).exponential(size=(400_000, 12)) / at_risk
    uniform = 1 - np.exp(-np.cumsum(gaps, axis=1))
    wanted = solved(method, weibull_at(TIMES), [1.5, 3.0], uniform.mean(0), np.cov(uniform.T))
    assert numbers(Lifetimes.from_removals(TIMES, REMOVALS), method) == pytest.approx(
        wanted, rel=0.006
    )


@pytest.mark.slow
@BOTH
def test_groups_that_share_a_parameter_are_ranked_apart(method):
    a, b = TIMES[::2], 2 * TIMES[1::2]
    means, covariance = complete_moments(6)
    wanted = solved(
        method,
        lambda shape, s, t: np.concatenate([weibull_at(a)(shape, s), weibull_at(b)(shape, t)]),
        [1.5, 3.0, 6.0],
        np.tile(means, 2),
        np.kron(np.eye(2), covariance),
    )
    data = Lifetimes.from_events([*a, *b], group=np.repeat([0, 1], 6))
    assert numbers(data, method, share="shape") == pytest.approx(wanted, rel=1e-5)


def test_data_without_ranks_are_refused_or_give_no_estimate():
    for data in (
        Lifetimes.from_intervals([1.0, 2.0, 3.0], [1.0, 2.5, 3.0]),
        Lifetimes.from_events(TIMES, entry=TIMES / 2),
    ):
        with pytest.raises(DataError, match=r"cannot allow for .* Use the likelihood"):
            bsjax.fit(data, "weibull", "least-squares")
    for events in ([0, 0, 0], [1, 0, 0]):
        with pytest.raises(NoEstimateError, match="finds no best weibull law"):
            bsjax.fit(Lifetimes.from_events([1.0, 2.0, 3.0], events), "weibull", "least-squares")
    spec = {
        "truth": {"family": "exponential", "scale": 1.0},
        "scheme": {"kind": "multiply-type2", "n": 9, "ranks": [2, 5]},
        "method": {"kind": "least-squares"},
    }
    with pytest.raises(DataError, match="with the scheme multiply-type2: least-squares cannot"):
        bsjax.study.run(spec)


@pytest.mark.slow
def test_the_intervals_cover_in_a_study():
    table = bsjax.study.run(
        {
            "replicates": 1000,
            "truth": {"family": "weibull", "shape": 1.5, "scale": 2.0},
            "scheme": {"kind": "random", "n": 100, "censored_share": 0.3},
            "method": {"kind": ["spacings", "least-squares", "weighted-least-squares"]},
        }
    )
    assert not table.failed.any()
    np.testing.assert_allclose(table[table.interval == "log"].coverage, 0.945, atol=0.025)
