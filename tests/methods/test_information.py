"""Fisher information, Cox-Snell bias and the exact Jeffreys prior."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import bsjax
from bsjax import BirnbaumSaunders, Exponential, Weibull, priors, schemes
from bsjax.information import Expectation, _bias, _information


def bs_information(alpha, beta, n):
    """Lemonte et al. (2007), for a complete sample."""
    h = alpha * np.sqrt(np.pi / 2) - np.pi * special.erfcx(np.sqrt(2) / alpha) / 2
    return n * np.diag([2 / alpha**2, (1 + alpha * h / np.sqrt(2 * np.pi)) / (alpha * beta) ** 2])


@pytest.mark.parametrize("alpha", [0.1, 0.5, 2.0])
def test_the_complete_birnbaum_saunders_information(alpha):
    found = bsjax.expected_information(BirnbaumSaunders(alpha, 3.0), schemes.Complete(25))
    np.testing.assert_allclose(found.matrix, bs_information(alpha, 3.0, 25), rtol=1e-6, atol=1e-6)
    assert not found.error.any()


@pytest.mark.parametrize(
    ("scheme", "failures"),
    [
        (schemes.TypeII(200, 120), 120),
        (schemes.Progressive("9, 0*10"), 11),
        (schemes.TypeI(20, 1.0), 20 * (1 - np.exp(-0.5))),
        (schemes.RandomCensoring(20, 0.3), 14),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_the_exponential_information_counts_the_failures(scheme, failures):
    assert bsjax.expected_information(Exponential(2.0), scheme).matrix[0, 0] == pytest.approx(
        failures / 4, rel=1e-8
    )


@pytest.mark.parametrize(
    "scheme", [schemes.Progressive("3, 0*4, 2, 5"), schemes.TypeI(20, 1.5)], ids=lambda s: s.kind
)
def test_integration_agrees_with_simulation(scheme):
    law, by_simulation = Weibull(1.5, 2.0), Expectation(scheme, None)
    simulated = _information(law, by_simulation, jax.random.key(0), 20_000)
    miss = np.abs(simulated.matrix - bsjax.expected_information(law, scheme).matrix)
    assert (miss < 4 * simulated.error).all() and (simulated.error < 0.05).all()


def test_a_scheme_without_a_rule_is_simulated():
    found = bsjax.expected_information(
        Exponential(2.0), schemes.AdaptiveProgressive("4, 4, 0*8", 0.3)
    )
    assert 0 < found.error[0, 0] < 0.03
    assert found.matrix[0, 0] == pytest.approx(10 / 4, abs=4 * float(found.error[0, 0]))


def test_the_weibull_bias_is_the_published_one_by_both_routes():
    # Chen et al. (2017): 1.3795 shape / n, and scale (0.5543 − 0.3698 shape) / (n shape²).
    law, scheme = Weibull(2.0, 3.0), schemes.Complete(20)
    expected = [1.3795 * 2 / 20, 3 * (0.5543 - 0.3698 * 2) / (20 * 4)]
    np.testing.assert_allclose(
        jax.tree.leaves(bsjax.cox_snell_bias(law, scheme)), expected, rtol=1e-3
    )
    simulated = _bias(law, Expectation(scheme, None), jax.random.key(0), 100_000)
    np.testing.assert_allclose(jax.tree.leaves(simulated), expected, atol=0.012)


def test_cox_snell_corrects_each_quantity():
    data = schemes.TypeII(15, 10).observe(np.linspace(0.2, 2.0, 10))
    found = bsjax.fit(data, "exponential", "cox-snell", at=1).estimates
    assert found["scale"]["estimate"] == pytest.approx(2.1)
    assert found["hazard(1)"]["estimate"] == pytest.approx((1 - 1 / 10) / 2.1)


def test_the_exact_jeffreys_prior_is_the_root_of_the_determinant():
    prior = priors.jeffreys_exact(schemes.Complete(25))
    expected = 0.5 * np.linalg.slogdet(bs_information(0.7, 3.0, 25))[1]
    assert jax.jit(lambda law: prior(law))(BirnbaumSaunders(0.7, 3.0)) == pytest.approx(
        expected, abs=1e-6
    )


def test_under_type_one_censoring_it_is_not_the_usual_prior():
    scheme = schemes.TypeI(10, 2.0)
    data = scheme.observe([0.3, 0.8, 1.1, 1.5, 1.9])
    found = bsjax.fit(data, "exponential", "quadrature", "jeffreys-exact", scheme=scheme)
    usual = stats.invgamma(5, scale=15.6)
    tilt = lambda scale: np.sqrt(-np.expm1(-2 / scale))  # noqa: E731
    expected = usual.expect(lambda scale: scale * tilt(scale)) / usual.expect(tilt)
    assert found.estimates["scale"]["estimate"] == pytest.approx(expected, rel=1e-5)


def test_observed_information_inverts_the_covariance():
    data = bsjax.datasets.load("cancer")
    result = bsjax.fit(data, "weibull", at=1.0)
    information = jax.jit(bsjax.observed_information)(result.law, data)
    assert np.sqrt(np.diag(np.linalg.inv(information))) == pytest.approx(
        [0.29143978, 3.416781], rel=1e-4
    )
