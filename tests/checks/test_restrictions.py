"""Tests of a null hypothesis, against SciPy and closed forms."""

import json

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax.empirical.distances import LogTails, distances
from bsjax.methods.tests import of_fit

RANDOM = np.random.default_rng(3)
LIVES = 2 * RANDOM.weibull(1.4, 90)
TIME, FAILED, GROUP = np.minimum(LIVES, 3), LIVES < 3, np.tile(["a", "b", "c"], 30)
DATA = bsjax.Lifetimes.from_events(TIME, FAILED)
GROUPED = bsjax.Lifetimes.from_events(TIME, FAILED, group=GROUP)
slow = pytest.mark.slow


def log_likelihood(shape, scale, rows=slice(None)):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(FAILED, law.logpdf(TIME), law.logsf(TIME))[rows].sum()


def highest(function, start):
    found = optimize.minimize(
        lambda x: -function(*np.exp(x)), start, method="Nelder-Mead", tol=1e-11
    )
    return -found.fun


def statistics(*arguments, **keywords):
    tests = bsjax.hypothesis_test(*arguments, **keywords).tests
    return {name: test["statistic"] for name, test in tests.items()}


def test_the_three_statistics_for_a_weibull_shape():
    result = bsjax.hypothesis_test(DATA, "weibull", "shape = 1")
    failures, scale = FAILED.sum(), TIME.sum() / FAILED.sum()
    z = np.log(TIME / scale)
    score = failures + z @ FAILED - z @ np.exp(z)
    information = failures + z**2 @ np.exp(z) - score - (z @ np.exp(z)) ** 2 / failures
    shape = bsjax.fit(DATA, "weibull").estimates["shape"]
    expected = {
        "likelihood-ratio": 2 * (highest(log_likelihood, [0, 0]) - log_likelihood(1, scale)),
        "wald": ((shape["estimate"] - 1) / shape["se"]) ** 2,
        "score": score**2 / information,
    }
    for name, statistic in expected.items():
        test = result.tests[name]
        assert test["statistic"] == pytest.approx(statistic, rel=1e-5)
        assert test["p_value"] == pytest.approx(stats.chi2.sf(statistic, 1), rel=1e-4)
    assert json.dumps(result.to_dict(), allow_nan=False) and "shape = 1" in str(result)


@pytest.mark.parametrize("median", [1.3, pytest.param(40.0, marks=slow)])
def test_a_restriction_on_a_quantity(median):
    null = highest(lambda shape: log_likelihood(shape, median / np.log(2) ** (1 / shape)), [0])
    found = statistics(DATA, "weibull", f"quantile(0.5) = {median}")["likelihood-ratio"]
    assert found == pytest.approx(2 * (highest(log_likelihood, [0, 0]) - null), rel=1e-5)


@slow
def test_equal_shapes_are_a_shared_shape_and_a_whole_law_can_be_the_null():
    shared, apart = (bsjax.fit(GROUPED, "weibull", share=s) for s in ("shape", ()))
    result = bsjax.hypothesis_test(GROUPED, "weibull", "shape[a] = shape[b] = shape[c]")
    expected = bsjax.likelihood_ratio(shared, apart)
    assert result.tests["likelihood-ratio"]["p_value"] == pytest.approx(expected.p_value, rel=1e-5)
    assert (
        bsjax.hypothesis_test(GROUPED, "weibull", "shape = 1").to_dict()["degrees_of_freedom"] == 3
    )
    simple = statistics(DATA, "weibull", "shape = 1.2, scale = 2")["likelihood-ratio"]
    assert simple == pytest.approx(2 * (highest(log_likelihood, [0, 0]) - log_likelihood(1.2, 2)))
    means = statistics(GROUPED, "exponential", "mean[a] = mean[b]")
    assert means == pytest.approx(statistics(GROUPED, "exponential", "scale[a] = scale[b]"))
    with pytest.raises(bsjax.NoEstimateError, match="follows from"):
        bsjax.hypothesis_test(GROUPED, "weibull", "shape[a] = shape[b]; shape[b] = shape[a]")


@slow
def test_a_null_on_the_boundary_gets_a_bootstrap_near_the_mixture_law():
    lives = np.where(np.arange(300) < 25, np.inf, np.random.default_rng(1).exponential(size=300))
    data = bsjax.Lifetimes.from_events(np.minimum(lives, 2), lives < 2)
    (test,) = bsjax.hypothesis_test(data, "cure(exponential)", "cured = 0").tests.values()
    assert test["statistic"] > 0.1
    assert abs(test["p_value"] - stats.chi2.sf(test["statistic"], 1) / 2) < 0.02 + 3 * test["mcse"]


@pytest.mark.parametrize(
    ("null", "message"),
    [
        ("shape", "Write equations"),
        ("shape >= 1", "Write equations"),
        ("shap = 1", "shap"),
        ("shape = 0", "limiting family"),
        ("shape = -1", "shape"),
        ("reliability(1) = 1", "reliability"),
        ("1 = 1", "two numbers"),
        ("shape = 1; scale = 1; mean = 1", "3 equations"),
    ],
)
def test_a_bad_null_is_refused(null, message):
    with pytest.raises(bsjax.DataError, match=message):
        bsjax.hypothesis_test(DATA, "weibull", null)


def test_the_compiled_distances_are_scipys_and_those_of_check():
    law = bsjax.Weibull(1.3, 2.0)
    tests = of_fit.KolmogorovSmirnov(), of_fit.CramerVonMises(), of_fit.AndersonDarling()

    @jax.jit
    def compiled(data):
        return [test.distance(of_fit.Stretches.of(law, data)) for test in tests]

    cdf = stats.weibull_min(1.3, scale=2).cdf
    u, i = cdf(np.sort(LIVES)), np.arange(1, 91)
    expected = [
        stats.kstest(LIVES, cdf).statistic,
        stats.cramervonmises(LIVES, cdf).statistic,
        -90 - np.mean((2 * i - 1) * (np.log(u) + np.log1p(-u[::-1]))),
    ]
    np.testing.assert_allclose(compiled(bsjax.Lifetimes.from_events(LIVES)), expected)
    data = bsjax.Lifetimes.from_removals(np.sort(LIVES)[:30], [2] * 30)
    tails = LogTails(LIVES, np.log1p(-cdf(LIVES)), np.log(cdf(LIVES)))
    plain = distances(bsjax.nonparametric(data), tails, 90)
    np.testing.assert_allclose(
        compiled(data)[::2], [plain.kolmogorov_smirnov, plain.anderson_darling]
    )
