"""What stopping rules and random removals need beyond the table of checks over every scheme."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bsjax
from bsjax import schemes
from bsjax.families.law import Law
from bsjax.schemes import StoppingRule
from bsjax.schemes.random_removals import removal_law

KEYS = jax.random.split(jax.random.key(0), 4000)


@jax.jit
def simulate(scheme, law):
    return jax.vmap(lambda key: scheme.simulate(key, law))(KEYS)


class HalfImmortal(Law):
    scale: float

    def log_sf(self, t):
        return jnp.log(0.5 + 0.5 * jnp.exp(-t / self.scale))

    def inverse_log_sf(self, log_sf):
        return -self.scale * jnp.log(jnp.maximum(2 * jnp.exp(log_sf) - 1, 0))


@pytest.mark.parametrize(
    "samples", [{"n": 8}, pytest.param({"sizes": [3, 5]}, marks=pytest.mark.slow)], ids=str
)
def test_a_test_that_never_ends_leaves_its_survivors_at_infinity(samples):
    scheme = StoppingRule(stop="max(x[3], min(x[6], 2))", **samples)
    data = jax.device_get(simulate(scheme, HalfImmortal(1.0)))
    endless = (np.isinf(data.right.time) & (data.right.count > 0)).any(axis=1)
    assert stats.binomtest(endless.sum(), len(KEYS), stats.binom.cdf(2, 8, 0.5)).pvalue > 1e-3
    assert (data.units == 8).all()
    assert ((data.failures < 3) == endless).all()
    assert np.isfinite(data.exact.time[~endless]).all()


def test_beta_binomial_removals_follow_scipy():
    @jax.jit
    def counts(law):
        stages = jax.vmap(lambda key: law.stages(key, 12, 2, jnp.float64))(KEYS)
        return (stages == 0).sum(axis=1), (stages == 1).sum(axis=1)

    for a, b in [(0.2, 0.3), (2, 5), (300, 200)]:
        first, second = jax.device_get(counts(removal_law(f"beta-binomial({a}, {b})")))
        for drawn, units in ((first, 12), (second, 12 - first)):
            law = stats.betabinom(units, a, b)
            jitter = np.random.default_rng(0).random(len(drawn))
            assert stats.kstest(law.cdf(drawn) - jitter * law.pmf(drawn), "uniform").pvalue > 1e-3


def test_random_removals_have_no_integrated_information():
    assert schemes.Progressive("binomial(0.3)", n=10, failures=5).failure_exposure() is None


@pytest.mark.slow
def test_the_bootstrap_replays_the_rule():
    """Here the rule is Type-II, under which 2r · estimate / scale is chi-squared."""
    scheme = StoppingRule(12, "max(x[2], min(x[5], 1e9))")
    data = scheme.observe([0.1, 0.3, 0.4, 0.8, 1.0])
    fit = bsjax.fit(data, "exponential", intervals=["bootstrap"], scheme=scheme, resamples=4000)
    found = fit.estimates["scale"]
    expected = found["estimate"] * stats.chi2.ppf([0.025, 0.975], 10) / 10
    assert_allclose(found["intervals"]["bootstrap"], expected, rtol=0.07)


def test_ranks_and_times_may_be_arithmetic_on_constants():
    scheme = StoppingRule(30, "min(x[0.7 * n], max(x[r - 2], 2 * T))", r=4, T=0.75)
    assert jax.tree.leaves(scheme.stop) == [21, 2, 1.5]


def test_a_time_may_be_traced():
    def failures(limit):
        scheme = schemes.GeneralizedHybridTypeI(9, 2, 5, limit)
        return scheme.simulate(KEYS[0], bsjax.Exponential(1.0)).failures

    assert jax.jit(jax.vmap(failures))(np.array([1e-9, 1e9])).tolist() == [2, 5]


def test_a_test_may_end_with_no_failure():
    data = schemes.ImprovedAdaptiveProgressive([2, 0, 1], 1.0, 2.0).observe([])
    assert (data.right.time.tolist(), data.right.count.tolist()) == ([2.0], [6.0])


RULE = StoppingRule(6, "max(x[2], min(x[4], 5))")
JOINT = StoppingRule(stop="x[3]", sizes=[2, 4], removals=[2, 0, 1])
RANDOM = StoppingRule(8, "min(x[4], 5)", removals="binomial(0.5)", adapt_at=2.5)
SIZE = {"n": 6, "failures": 3}


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: StoppingRule(9), "stop is missing"),
        (lambda: StoppingRule(stop="x[3]"), "n is missing"),
        (lambda: StoppingRule(9, 1.5), "formula in quotes"),
        (lambda: StoppingRule(9, "__import__('os')"), "unknown function"),
        (lambda: StoppingRule(9, "min(x[3], T)"), "unknown symbol 'T'"),
        (lambda: StoppingRule(9, "x[r]"), r"rank in x\[r\].*unknown symbol"),
        (lambda: StoppingRule(9, "x[3] - 1"), r"arithmetic on x\[3\]"),
        (lambda: StoppingRule(9, "min(X(3), 1)"), r"i-th failure as x\[i\]"),
        (lambda: StoppingRule(9, "x[0]"), "whole number of at least 1"),
        (lambda: StoppingRule(9, "x[n/2]"), "but is 4.5"),
        (lambda: StoppingRule(9, "x[1/0]"), "but is inf"),
        (lambda: StoppingRule(9, "x[10]"), "failure 10, but n is 9"),
        (lambda: StoppingRule(9, "min(x[3], T)", T=-1), "T must be a positive.* is -1"),
        (lambda: StoppingRule(9, "min(x[3], T)", T="1"), "T must be a finite number"),
        (lambda: StoppingRule(9, "x[3]", adapt=1), "adapt is neither a name in stop"),
        (lambda: StoppingRule(9, "x[3]", adapt_at=1), "needs removals"),
        (lambda: StoppingRule(9, "x[3]", failures=4), "failures has no effect"),
        (lambda: StoppingRule(9, "x[3]", removals=[1, 1, 1]), "do not add up"),
        (lambda: StoppingRule(9, "2", removals="first"), "needs n and the number of failures"),
        (lambda: StoppingRule(stop="x[5]", removals=[2, 0, 1]), "only 4 to fail"),
        (lambda: StoppingRule(stop="x[4]", removals="binomial(0.1)", **SIZE), "only 3 to fail"),
        (lambda: StoppingRule(9, "x[3]", sizes=[3, 3]), "sizes add up to 6"),
        (lambda: StoppingRule(9, "x[3]", groups=["a", "b"]), "needs sizes"),
        (lambda: schemes.UnifiedHybrid(9, 5, 3, 1, 2), "k must not exceed r"),
        (lambda: schemes.ImprovedAdaptiveProgressive([1, 1], 2, 1), "T1 must not exceed T2"),
        (lambda: RULE.observe([1]), "at least 2 failures, but 1"),
        (lambda: RULE.observe([1, 2, 6]), "after the test's end, 5"),
        (lambda: RULE.observe([1, 2, 3, 4, 4.5]), "after the test's end, 4"),
        (lambda: RULE.observe([1, 2], [0, 0]), "for a joint test"),
        (lambda: RULE.observe([1, 2], removals=[0, 0]), "not random"),
        (lambda: StoppingRule(2, "5").observe([1, 2, 3]), "has 2 units, but"),
        (lambda: jax.jit(RULE.observe)(np.ones(2)), "times is traced, but must be static"),
        (lambda: JOINT.observe([1, 2, 3]), "needs groups"),
        (lambda: JOINT.observe([1, 2, 3], [1, 2, 2]), "give removed"),
        (lambda: JOINT.observe([2, 1, 3], [1, 2, 2], [0, 0, 0]), "must be in order"),
        (lambda: JOINT.observe([1, 2, 3], [1, 2, 2], [2, 0, 0]), "group 1 has 2 units"),
        (lambda: JOINT.observe([1, 2, 3], [1, 2, 2], [0, 1, 0]), "only 0 leave"),
        (lambda: RANDOM.observe([1, 2]), "removals are random"),
        (lambda: RANDOM.observe([1, 2], removals=[1]), "1 entries, but needs 2"),
        (lambda: RANDOM.observe([1, 3], removals=[1, 1]), "withdraws none at 3"),
        (lambda: RANDOM.observe([1, 2], removals=[3, 2]), "at most 4"),
        (lambda: schemes.Progressive("binomial(0.3)"), "needs n and the number of failures"),
        (lambda: schemes.Progressive("binomial(30)", **SIZE), "between 0 and 1"),
        (lambda: schemes.Progressive("binomial", **SIZE), r"Write binomial\(p\)"),
        (lambda: schemes.Progressive("beta-binomial(2)", **SIZE), r"beta-binomial\(a,b\)"),
        (lambda: schemes.Progressive("poisson(2)", **SIZE), "unknown random removals"),
        (
            lambda: schemes.Progressive("binomial(0.3)", **SIZE).observe([1, 2, 3], [1, 0, 0]),
            "do not add up",
        ),
        (
            lambda: schemes.AdaptiveProgressive("binomial(0.3)", 1.5, **SIZE).observe(
                [1, 2, 3], [1, 1, 1]
            ),
            "withdraws none at 2",
        ),
        (
            lambda: schemes.ProgressiveHybrid("binomial(0.3)", 5, **SIZE).observe([1], [4]),
            "at most 3",
        ),
        (lambda: schemes.Inspection(5, [1, 2], "first"), "must be a list, binomial"),
        (
            lambda: schemes.Inspection(5, [1, 2], "binomial(0.3)").observe([2, 0], [4]),
            "only 3 had survived",
        ),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(bsjax.DataError, match=cause):
        mistake()
