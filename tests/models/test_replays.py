"""The bootstrap and the fit tests, with covariates and with shared parameters."""

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import Lifetimes


def test_the_bootstrap_of_two_exponential_levels_has_the_f_law():
    """With one slope, exp(slope) is a ratio of two gamma means."""
    x = np.repeat([0.0, 1.0], 8)
    time = np.random.default_rng(0).exponential(np.exp(1 - x))
    data = Lifetimes.from_events(time, covariates={"x": x})
    found = bsjax.fit(data, "exponential", covariates="x", intervals="bootstrap", resamples=8000)
    slope = found.estimates["x"]
    exact = slope["estimate"] + np.log(stats.f(16, 16).ppf([0.025, 0.975]))
    assert slope["intervals"]["bootstrap"] == pytest.approx(exact, abs=0.06)
    assert "complete sample of 8" in found.to_dict()["replayed"]["scheme"]


def test_the_fit_tests_use_each_units_own_law():
    rng = np.random.default_rng(2)
    x = rng.uniform(0, 4, 120)

    def tests(errors):
        data = Lifetimes.from_events(np.exp(2 * x) * errors, covariates={"x": x})
        return data, bsjax.goodness_of_fit(data, "exponential", covariates="x", resamples=99).tests

    data, right = tests(rng.exponential(size=120))
    law = bsjax.fit(data, "exponential", covariates="x").law
    residuals = data.exact.time / np.exp(law.intercept + law.x * x)
    assert right["kolmogorov-smirnov"]["statistic"] == pytest.approx(
        stats.kstest(residuals, "expon").statistic
    )
    assert right["anderson-darling"]["p_value"] > 0.05
    assert tests(rng.weibull(2, 120))[1]["anderson-darling"]["p_value"] == 0.01


def test_groups_that_share_a_parameter_are_tested_and_ranked():
    data = bsjax.datasets.load("aircraft")
    found = bsjax.goodness_of_fit(data, "exponential", share="scale", resamples=19).tests
    pooled = stats.expon(scale=data.exact.time.mean())
    for group in data.groups:
        exact = stats.kstest(data.select(group).exact.time, pooled.cdf).statistic
        assert found[f"kolmogorov-smirnov[{group}]"]["statistic"] == pytest.approx(exact)
    ranking = bsjax.compare(data, ["exponential", "lognormal"], share="scale")
    (row,) = ranking.to_dict()["families"]
    assert row["aic"] == pytest.approx(2 - 2 * pooled.logpdf(data.exact.time).sum())
    assert "lognormal is left out" in ranking.warnings[0]
