"""Every public function that can be differentiated, against central differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bsjax
from bsjax import Exponential, Lifetimes, Weibull, priors, schemes

TIMES, EVENTS = np.array([0.6, 0.9, 1.1, 1.4, 1.5, 1.9, 2.2, 2.3, 2.8, 3.0]), np.arange(10) != 9
KEY = jax.random.key(0)


def data(x):
    return Lifetimes.from_events(TIMES**x, EVENTS)


def numbers(summary):
    details = [summary.details[k] for k in ("median", "mode") if k in summary.details]
    return summary.estimate, summary.se, summary.intervals, details


def maximum(x):
    found = bsjax.mle(Weibull, data(x))
    summary = numbers(found.summary(["quantile(0.1)"]))[:2]
    return found.law, found.covariance, found.log_likelihood, summary, found.draw(KEY, 2)


def posterior(x):
    found = bsjax.quadrature(Exponential, data(x), priors.gamma(2.0, x))
    return (
        found.log_marginal_likelihood,
        found.mean(lambda law: law.scale),
        numbers(found.summary(["scale"])),
    )


def approximation(method):
    def of(x):
        def likelihood(u):
            return -10 * u - 50 * x * jnp.exp(-u)

        return method(likelihood, lambda u: -x * u, jnp.exp, 1.0)[:2]

    return of


EXACT = {
    "log_likelihood": lambda x: bsjax.log_likelihood(Weibull(x, 2 * x), data(x)),
    "observed_information": lambda x: bsjax.observed_information(Weibull(x, 2.0), data(x)),
    "information in a time limit": lambda x: (
        bsjax.expected_information(Weibull(1.5, x), schemes.TypeI(30, x * x)).matrix
    ),
    "cox_snell_bias": lambda x: bsjax.cox_snell_bias(Weibull(x, 2.0), schemes.TypeI(30, x)),
    "mle": maximum,
    "a known value": lambda x: bsjax.mle(Weibull, data(1.0), fix={"shape": x}).law.scale,
    "a prior's closure": lambda x: (
        bsjax.quadrature(Exponential, data(1.0), lambda law: -x * law.scale).log_marginal_likelihood
    ),
    "quadrature": posterior,
    "lindley": approximation(bsjax.lindley),
    "lindley of a family": lambda x: numbers(
        bsjax.lindley(Weibull, data(x), priors.gamma(2.0, x, 2.0, 1.0)).summary(["shape", "scale"])
    )[:2],
    "tierney_kadane": approximation(bsjax.tierney_kadane),
    "simulate": lambda x: schemes.TypeII(5, 3).simulate(KEY, Weibull(x, x)).exact.time,
    "a law": lambda x: [bsjax.GeneralizedBirnbaumSaunders(x / 4, x, x).quantile(x / 3)],
}


@pytest.mark.parametrize("name", EXACT)
def test_derivatives_agree_with_differences(name):
    def flat(x):
        return jnp.concatenate([jnp.ravel(leaf) for leaf in jax.tree.leaves(EXACT[name](x))])

    both, step = jax.jit(lambda x: jax.jvp(flat, (x,), (1.0,))), 1e-4
    difference = (both(1.2 + step)[0] - both(1.2 - step)[0]) / (2 * step)
    # A grid's mode and shortest interval are interpolated, on nodes that move with the data.
    rtol = 0.02 if name == "quadrature" else 1e-5
    assert np.abs(difference).max() > 0.01
    np.testing.assert_allclose(both(1.2)[1], difference, rtol=rtol, atol=1e-8, equal_nan=False)


def test_the_derivative_of_simulated_information_allows_for_who_is_censored():
    """A hybrid test that all but never reaches its count has the information of a Type-I test."""

    def information(scale, scheme):
        return bsjax.expected_information(Exponential(scale), scheme, KEY).matrix[0, 0]

    exact = jax.grad(lambda s: 30 * -jnp.expm1(-1.0 / s) / s**2)(1.5)
    found = jax.grad(information)(1.5, schemes.HybridTypeI(30, 29, 1.0))
    assert float(found) == pytest.approx(float(exact), rel=0.03)
    with pytest.raises(bsjax.DataError, match="cannot be differentiated in its scheme's"):
        jax.grad(lambda c: information(1.5, schemes.HybridTypeI(30, 29, c)))(1.0)


def test_draws_from_a_grid_refuse_to_be_differentiated():
    with pytest.raises(bsjax.DataError, match="cannot be differentiated"):
        jax.grad(lambda x: bsjax.quadrature(Exponential, data(x)).draw(KEY, 5).scale.sum())(1.0)


def test_reverse_mode_agrees_with_forward_mode_through_a_batch():
    def total(x):
        def one(x):
            lindley = bsjax.lindley(Exponential, data(x)).mean(lambda law: law.scale)
            grid = bsjax.quadrature(Exponential, data(x)).mean(lambda law: x * law.scale)
            return lindley + grid

        return jax.vmap(one)(x * np.array([1.0, 0.9])).sum()

    difference = np.diff(jax.jit(jax.vmap(total))(np.array([1.2 - 1e-5, 1.2 + 1e-5]))) / 2e-5
    assert jax.jit(jax.grad(total))(1.2) == pytest.approx(difference[0], rel=1e-5)
