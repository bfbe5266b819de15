"""Priors given by parameter, and the quantities that are integrals or formulas."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats
from support import estimates

import bsjax
from bsjax import DataError
from bsjax.models.build import build_model
from bsjax.priors import as_prior
from bsjax.quantities import as_quantity

TIMES = [1.0, 2.0, 4.0, 7.0, 11.0]
DENSITIES = {
    "gamma(2, 0.5)": stats.gamma(2, scale=2),
    "inverse-gamma(3, 2)": stats.invgamma(3, scale=2),
    "normal(1, 2)": stats.truncnorm(-0.5, np.inf, 1, 2),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
    "half-normal(3)": stats.halfnorm(0, 3),
    "exponential(0.2)": stats.expon(0, 5),
    "beta(2, 3)": stats.beta(2, 3),
    "uniform(0.5, 6)": stats.uniform(0.5, 5.5),
}


@pytest.mark.parametrize("text", DENSITIES)
def test_each_density_is_scipys_and_the_rest_keep_their_default(text):
    prior = as_prior(f"scale ~ {text}", build_model("weibull"))
    assert prior(bsjax.Weibull(2.0, 0.7)) == pytest.approx(DENSITIES[text].logpdf(0.7) - np.log(2))


@pytest.mark.parametrize("text", ["inverse-gamma(3, 2)", "uniform(0.5, 6)"])
def test_the_posterior_and_the_marginal_likelihood_match_an_integral(text):
    found = bsjax.fit(TIMES, "exponential", "quadrature", f"scale ~ {text}")
    ends = DENSITIES[text].support()

    def moment(k):
        return integrate.quad(
            lambda s: s ** (k - 5) * np.exp(-25 / s) * DENSITIES[text].pdf(s), *ends, epsabs=0
        )[0]

    assert found.law.scale == pytest.approx(moment(1) / moment(0), rel=1e-5)
    assert found.to_dict()["log_marginal_likelihood"] == pytest.approx(np.log(moment(0)), abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shap ~ gamma(2, 1)", "Did you mean 'shape'"),
        ("shape ~ gama(2, 1)", "Did you mean 'gamma'"),
        ("shape ~ gamma(2)", r"gamma\(shape, rate\)"),
        ("shape ~ gamma(2, 1), scale ~ flat", "semicolon"),
        ("shape ~ uniform(-2, -1)", "outside the range"),
        ("shape ~ flat; shape ~ flat", "twice"),
    ],
)
def test_a_mistake_in_a_prior_is_named(text, message):
    with pytest.raises(DataError, match=message):
        as_prior(text, build_model("weibull"))


def test_integrated_quantities_match_closed_forms():
    k, s, theirs = 1.7, 3.0, stats.weibull_min(1.7, scale=3)
    power = integrate.quad(lambda t: theirs.pdf(t) ** 2, 0, np.inf)[0]
    expected = {
        "sd": theirs.std(),
        "cv": theirs.std() / theirs.mean(),
        "entropy": theirs.entropy(),
        "renyi-entropy(2)": -np.log(power),
        "tsallis-entropy(2)": 1 - power,
        "performance-index(1)": (theirs.mean() - 1) / theirs.std(),
        "mean-residual-life(4)": theirs.mean()
        * special.gammaincc(1 / k, (4 / s) ** k)
        / theirs.sf(4),
    }
    quantities = {text: as_quantity(text, build_model("weibull")) for text in expected}
    values = jax.jit(lambda law: {text: q(law) for text, q in quantities.items()})
    assert values(bsjax.Weibull(k, s)) == pytest.approx(expected, rel=1e-7)
    assert np.isneginf(values(bsjax.Weibull(0.4, s))["renyi-entropy(2)"])
    assert np.isinf(jax.jit(quantities["sd"].__call__)(bsjax.LogLogistic(1.8, 1.0)))


def test_a_formula_may_use_parameters_quantities_and_earlier_formulas(tmp_path):
    formulas = [
        "spread = quantile(0.9) / scale",
        "rate = 1/scale",
        "gap = rate - mean-residual-life(2)",
    ]
    found = bsjax.fit(TIMES, "exponential", quantities=formulas)
    assert estimates(found) == pytest.approx(
        {"scale": 5, "spread": np.log(10), "rate": 0.2, "gap": -4.8}
    )
    assert (
        "log" in found.estimates["rate"]["intervals"]
        and "log" not in found.estimates["gap"]["intervals"]
    )
    with pytest.raises(DataError, match="position 3: unknown symbol 'scal'"):
        bsjax.fit(TIMES, "exponential", quantities="rate = 1/scal")
