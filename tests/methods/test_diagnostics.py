"""Diagnostics against ArviZ, and the NumPyro exports."""

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from scipy import signal, stats

import bsjax
from bsjax.numerics import chain_diagnostics


def autoregressive(correlation, offset=0.0):
    noise = np.random.default_rng(1).standard_normal((4, 2000))
    return signal.lfilter([1], [1, -correlation], noise) + offset * np.arange(4)[:, None]


@pytest.mark.parametrize(
    "draws",
    [
        autoregressive(0.8),
        autoregressive(-0.5),
        autoregressive(0.9, 1.0),
        np.exp(autoregressive(0.7)).round(1),
    ],
    ids=["sticky", "antithetic", "unmixed", "skewed-with-ties"],
)
def test_diagnostics_match_arviz(draws):
    found = jax.jit(chain_diagnostics.diagnose)(draws)
    np.testing.assert_allclose(chain_diagnostics.diagnose(np.asarray(draws)), found, rtol=1e-9)
    expected = (
        arviz.rhat(draws),
        arviz.ess(draws),
        arviz.ess(draws, method="tail", prob=(0.05, 0.95)),
        arviz.mcse(draws),
    )
    np.testing.assert_allclose(found, np.array(expected, float).ravel(), rtol=1e-3)


def test_the_quick_diagnostics_follow_the_exact_ones():
    for draws in (autoregressive(0.7), autoregressive(0.7, 0.5)):
        exact = jax.jit(chain_diagnostics.diagnose)(draws)
        quick = jax.jit(chain_diagnostics.diagnose_quickly)(
            draws, (draws - draws.mean()) / draws.std()
        )
        assert quick.r_hat - 1 == pytest.approx(float(exact.r_hat) - 1, rel=0.1, abs=1e-3)
        assert (quick.ess > 400) == (exact.ess > 400)
    assert exact.ess < 400


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_the_pareto_tail_index_recovers_a_known_shape(shape):
    weights = stats.genpareto(shape).ppf((np.arange(40_000) + 0.5) / 40_000)
    assert jax.jit(chain_diagnostics.pareto_tail_index)(weights) == pytest.approx(shape, abs=0.02)


def test_chains_export_to_arviz():
    result = bsjax.fit(np.linspace(0.1, 4.0, 120), "exponential", "metropolis", loss="entropy(2)")
    exported = result.to_arviz()
    assert float(arviz.ess(exported)["scale"]) == pytest.approx(
        result.estimates["scale"]["ess"], rel=1e-3
    )


def test_a_law_is_a_numpyro_distribution():
    distribution = bsjax.numpyro.Lifetime(bsjax.Weibull(2.0, jnp.array([1.0, 3.0])))
    draws, log_prob = jax.jit(lambda d: (d.sample(jax.random.key(0), (2000,)), d.log_prob(2.0)))(
        distribution
    )
    np.testing.assert_allclose(log_prob, stats.weibull_min(2, scale=[1, 3]).logpdf(2.0))
    assert stats.kstest(draws[:, 1], stats.weibull_min(2, scale=3).cdf).pvalue > 0.01


def test_the_likelihood_is_a_factor_in_a_hierarchical_model():
    data, scales = bsjax.datasets.load("aircraft"), np.array([60.0, 80.0])

    def model():
        with numpyro.plate("plane", 2):
            scale = numpyro.sample("scale", bsjax.numpyro.Lifetime(bsjax.LogNormal(4.0, 1.0)))
        bsjax.numpyro.observe("lifetimes", bsjax.Exponential(scale), data)

    found = jax.jit(lambda s: numpyro.infer.util.log_density(model, (), {}, {"scale": s})[0])(
        scales
    )
    table = data.to_dict()
    own = np.where(table["group"] == data.groups[0], *scales)
    prior = stats.lognorm(1.0, scale=np.exp(4)).logpdf(scales).sum()
    assert found == pytest.approx(prior + stats.expon(scale=own).logpdf(table["lower"]).sum())
