"""Lindley's (1980) expansion of a posterior expectation about the maximum likelihood estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Caution, Status
from bsjax.families import Family
from bsjax.losses import TiltedLoss
from bsjax.methods.base import BayesianMethod, Request, Solution, Summary
from bsjax.methods.expansion import (
    Approximation,
    Expectations,
    checked_approximation,
    expansion_summary,
    flat_coordinates,
)
from bsjax.methods.target import Target
from bsjax.numerics import linalg, newton


class Expansion(NamedTuple):
    """E g ≈ g(x) + ∇g · shift + ½ tr(covariance ∇²g)."""

    x: Array
    covariance: Array
    shift: Array

    def moments(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The mean of a vector function, and E g² − (E g)² with both expanded."""
        value, gradient, hessian = newton.derivatives(function, self.x)
        change = jnp.sum(gradient * self.shift[None], axis=1)
        change += 0.5 * jnp.sum(hessian * self.covariance[None], axis=(1, 2))
        spread = jax.vmap(linalg.quadratic_form, (None, 0))(self.covariance, gradient)
        return value + change, spread - change**2


def _expand(
    log_likelihood: newton.Objective, log_prior: newton.Objective, found: newton.Optimum
) -> Expansion:
    def curvature(x: Array) -> Array:
        return jnp.sum(found.covariance * newton.derivatives(log_likelihood, x)[2])

    pull = jax.jacfwd(lambda x: log_prior(x) + 0.5 * curvature(x))(found.x)
    # Outside the prior's support its gradient may read zero, which would hide the fault.
    pull = jnp.where(jnp.isfinite(log_prior(found.x)), pull, jnp.nan)
    return Expansion(found.x, found.covariance, linalg.matvec(found.covariance, pull))


def lindley(
    log_likelihood: Callable[[Any], Any],
    log_prior: Callable[[Any], Any],
    quantity: Callable[[Any], Any],
    start: Any,
) -> Approximation:
    """Lindley's approximation to the posterior mean and variance of `quantity`, for any model.

    E g ≈ g + ½ Σ (g_ij + 2 g_i ρ_j) σ_ij + ½ Σ L_ijk σ_ij σ_kl g_l at the maximum of the
    log-likelihood L, where ρ is the log prior and σ the inverse observed information. The three
    functions take the same pytree of parameters, for which `start` is a first guess. Pure: a
    missing maximum or a negative variance shows in `status`.

    >>> import jax.numpy as jnp
    >>> found = lindley(lambda m: -10 * jnp.log(m) - 50 / m, lambda m: -jnp.log(m), abs, 1.0)
    >>> round(float(found.mean), 3)
    5.5
    """
    origin, parameters = flat_coordinates(start, lambda p: log_likelihood(p) + log_prior(p))

    def objective(x: Array) -> Array:
        return jnp.asarray(log_likelihood(parameters(x)))

    found = newton.differentiable(objective, newton.maximise(objective, origin))
    expansion = _expand(objective, lambda x: jnp.asarray(log_prior(parameters(x)), x.dtype), found)
    shape = jnp.shape(quantity(parameters(origin)))
    mean, variance = expansion.moments(lambda x: jnp.ravel(quantity(parameters(x))))
    return checked_approximation(mean.reshape(shape), variance.reshape(shape), found.status)


class _LindleySolution(Solution):
    expansion: Expansion

    def _summarise(self, request: Request) -> Summary:
        quantities, loss, x = request.quantities, request.loss, self.expansion.x

        def values(x: Array) -> tuple[Array, Array]:
            free = quantities.free(self._target.law(x))
            return quantities.constrain(free), quantities.log(free)

        if isinstance(loss, TiltedLoss):
            offset = jax.lax.stop_gradient(loss.tilt(*values(x)))

            def terms(x: Array) -> Array:
                both = values(x)
                tilted = jnp.exp(loss.tilt(*both) - offset)
                return jnp.concatenate([both[0], tilted, loss.centre(*both)])

            means, variances = (m.reshape(3, -1) for m in self.expansion.moments(terms))
            found = Expectations(means[0], variances[0], offset + jnp.log(means[1]), means[2])
        else:
            found = Expectations(*self.expansion.moments(lambda x: values(x)[0]))
        return expansion_summary(self.status, self._target, x, request, found, Caution.OUT_OF_RANGE)


class Lindley(BayesianMethod):
    name = "lindley"
    intervals = ()
    approximate = True
    gives_draws = False

    def solve(self, key: Array, family: type[Family], data: Lifetimes) -> Solution:
        target = Target(family, data, self.prior)
        found = target.maximise(target.log_likelihood)
        expansion = _expand(target.log_likelihood, target.log_prior, found)
        status = jnp.where(jnp.isfinite(expansion.shift).all(), Status.OK, Status.BREAKDOWN)
        status = jnp.where(target.too_few_failures, Status.IMPROPER_POSTERIOR, status)
        status = jnp.where(found.status == Status.OK, status, found.status).astype(jnp.int32)
        return _LindleySolution(status, target, expansion)

    def cost(self, family: type[Family]) -> int:
        return 60
