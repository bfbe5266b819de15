"""Fisher information, Cox-Snell bias and the exact Jeffreys prior."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import bsjax
from bsjax import BirnbaumSaunders, Exponential, Weibull, priors, schemes
from bsjax.data.lifetimes import row_blocks
from bsjax.information import Expectation, _bias, _information
from bsjax.schemes import StoppingRule


def bs_information(alpha, beta, n):
    """For a complete sample, as given by Jayalath (2024)."""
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
    # The biases are 1.3795 shape / n, and scale (0.5543 − 0.3698 shape) / (n shape²).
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


PLAN = [3, 0, 2, 0, 0, 9]
RANDOM = {"removals": "binomial(0.3)", "n": 20, "failures": 6}
INTEGRATED = {
    "complete": [
        schemes.Complete(20),
        schemes.TypeII(20, 20),
        schemes.Progressive("0*20"),
        schemes.RandomCensoring(20, 0),
        schemes.Mislabelled(20, 0),
        schemes.HybridTypeII(20, 20, 1.5),
        schemes.BinomialRemovals(20, 20, 0.3),
        StoppingRule(20, "max(x[n], 1.5)"),
    ],
    "type1": [
        schemes.TypeI(20, 1.5),
        schemes.HybridTypeI(20, 20, 1.5),
        schemes.ProgressiveHybrid("0*20", 1.5),
        schemes.GeneralizedHybridTypeII(20, 5, 1.5, 1.5),
        StoppingRule(20, "1.5"),
        StoppingRule(20, "min(x[n], 4, T)", T=1.5),
        StoppingRule(20, "1.5", removals="last", failures=5),
    ],
    "type2": [
        schemes.TypeII(20, 10),
        schemes.Progressive("last", n=20, failures=10),
        schemes.AdaptiveProgressive("0*9, 10", 1.5),
        schemes.FirstFailure("0*9, 10", 1),
        schemes.MultiplyTypeII(20, range(1, 11)),
        schemes.GeneralizedHybridTypeI(20, 10, 10, 1.5),
        StoppingRule(20, "x[10]"),
        StoppingRule(20, "max(x[10], min(x[4], 1.5))"),
    ],
    "progressive": [
        schemes.Progressive(PLAN),
        schemes.GeneralizedProgressiveHybrid(PLAN, 6, 1.5),
        StoppingRule(stop="x[6]", removals=PLAN),
        StoppingRule(stop="x[6]", removals=[3, 0, 2, 0, 0, 4, 4]),
    ],
    "first-failure": [
        schemes.Progressive([5, 2, 8]),
        schemes.FirstFailure([1, 0, 2], 3),
        StoppingRule(stop="x[3]", removals=[1, 0, 2], set_size=3),
    ],
}
SIMULATED = {
    "hybrid-type1": [
        schemes.HybridTypeI(20, 10, 1.5),
        schemes.ProgressiveHybrid("0*9, 10", 1.5),
        StoppingRule(20, "min(x[10], 1.5)"),
    ],
    "hybrid-type2": [
        schemes.HybridTypeII(20, 10, 1.5),
        schemes.GeneralizedHybridTypeI(20, 10, 20, 1.5),
        schemes.UnifiedHybrid(20, 10, 15, 1.5, 1.5),
        StoppingRule(20, "max(x[10], 1.5)"),
    ],
    "progressive-hybrid": [
        schemes.ProgressiveHybrid(PLAN, 1.5),
        schemes.ImprovedAdaptiveProgressive(PLAN, 1.5, 1.5),
        StoppingRule(stop="min(x[6], 1.5)", removals=PLAN),
    ],
    "adaptive": [
        schemes.AdaptiveProgressive(PLAN, 0.5),
        StoppingRule(stop="x[6]", removals=PLAN, adapt_at=0.5),
    ],
    "binomial": [
        schemes.Progressive(**RANDOM),
        schemes.BinomialRemovals(20, 6, 0.3),
        StoppingRule(stop="x[6]", **RANDOM),
    ],
}


@pytest.mark.parametrize("name", INTEGRATED)
def test_every_way_to_write_a_test_has_one_quadrature_rule(name):
    first, *others = (Expectation.of(scheme).exposure for scheme in INTEGRATED[name])
    assert first is not None
    for other in others:
        np.testing.assert_equal(other, first)


@pytest.mark.parametrize("name", SIMULATED)
def test_every_way_to_write_a_test_is_simulated_alike(name):
    def simulated(scheme):
        data = jax.device_get(simulate(Expectation.of(scheme).scheme.with_padded_shapes()))
        return [np.repeat(rows.time, rows.count.astype(int)) for rows in row_blocks(data)]

    simulate = jax.jit(lambda scheme: scheme.simulate(jax.random.key(1), Exponential(2.0)))
    first, *others = map(simulated, SIMULATED[name])
    for other in others:
        np.testing.assert_equal(other, first)


@pytest.mark.parametrize(
    ("classical", "rule"),
    [
        (schemes.TypeII(20, 10), StoppingRule(20, "x[10]")),
        (schemes.TypeI(20, 1.5), StoppingRule(20, "1.5")),
    ],
    ids=["type2", "type1"],
)
def test_a_stopping_rule_has_the_information_bias_and_prior_of_its_classical_test(classical, rule):
    law, density = Exponential(2.0), jax.jit(lambda prior, law: prior(law))
    np.testing.assert_equal(
        *(jax.device_get(bsjax.expected_information(law, s)) for s in (rule, classical))
    )
    assert bsjax.cox_snell_bias(law, rule).scale == bsjax.cox_snell_bias(law, classical).scale
    assert density(priors.jeffreys_exact(rule), law) == density(
        priors.jeffreys_exact(classical), law
    )


@pytest.mark.parametrize(
    "scheme",
    [
        schemes.Mislabelled(20, 0.3),
        schemes.MultiplyTypeII(20, [1, 2, 4]),
        schemes.GeneralizedHybridTypeI(20, 5, 10, 1.5),
        schemes.GeneralizedHybridTypeII(20, 10, 1.0, 1.5),
        schemes.ImprovedAdaptiveProgressive(PLAN, 0.5, 1.5),
        StoppingRule(stop="max(x[3], 1.5)", removals=PLAN),
        StoppingRule(stop="x[6]", removals=PLAN, adapt_at=0.5, set_size=2),
        StoppingRule(stop="max(x[15], 1.5)", removals=PLAN, adapt_at=0.5),
        StoppingRule(stop="x[3]", **RANDOM),
    ],
    ids=lambda scheme: scheme.kind,
)
def test_a_test_with_no_simpler_form_is_simulated_as_it_is(scheme):
    assert Expectation.of(scheme).scheme is scheme


def test_a_rule_whose_time_is_traced_is_still_integrated():
    def information(threshold):
        rule = StoppingRule(20, "T", T=threshold)
        return bsjax.expected_information(Exponential(2.0), rule).matrix[0, 0]

    assert jax.jit(jax.grad(information))(1.0) == pytest.approx(20 * np.exp(-0.5) / 8, rel=1e-6)


def test_a_subclass_inherits_a_quadrature_rule_only_with_the_simulation():
    class Half(schemes.TypeII):
        def __init__(self, n):
            super().__init__(n, n // 2)

    class Doubled(StoppingRule):
        def simulate(self, key, law):
            return super().simulate(key, law.rescaled(2.0))

    class Halved(schemes.Complete):
        def simulate(self, key, law):
            return super().simulate(key, law.rescaled(0.5))

    assert Expectation.of(Half(20)).exposure is not None
    for scheme in (Doubled(20, "x[10]"), Halved(20)):
        assert Expectation.of(scheme).scheme is scheme
