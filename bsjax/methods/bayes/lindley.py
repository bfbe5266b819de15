"""Lindley's (1980) expansion of a posterior expectation about the maximum likelihood estimate."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors.status import Caution, Status
from bsjax.methods.base import FromMaximumLikelihood, Solution
from bsjax.methods.bayes.expansion import (
    Approximation,
    Expanded,
    Expanding,
    Expectations,
    checked_approximation,
    expansion_summary,
    flat_coordinates,
)
from bsjax.methods.bayes.tails import proper_status
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary
from bsjax.models.base import Model
from bsjax.numerics.solvers import linalg, newton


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
    log_likelihood: newton.ScalarFunction, log_prior: newton.ScalarFunction, peak: newton.Optimum
) -> Expansion:
    def curvature(x: Array) -> Array:
        return jnp.sum(peak.covariance * newton.derivatives(log_likelihood, x)[2])

    gradient = jax.jacfwd(lambda x: log_prior(x) + 0.5 * curvature(x))(peak.x)
    # Outside the prior's support its gradient may read zero, which would hide the fault.
    gradient = jnp.where(jnp.isfinite(log_prior(peak.x)), gradient, jnp.nan)
    return Expansion(peak.x, peak.covariance, linalg.matvec(peak.covariance, gradient))


def lindley(
    log_likelihood: Callable[[Any], Any],
    log_prior: Callable[[Any], Any],
    quantity: Callable[[Any], Any],
    start: Any,
) -> Approximation:
    """Lindley's approximation to the posterior mean and variance of `quantity`, for any model.

    E g ≈ g + ½ Σ (g_ij + 2 g_i ρ_j) σ_ij + ½ Σ L_ijk σ_ij σ_kl g_l at the maximum of the
    log-likelihood L, where ρ is the log prior and σ the inverse observed information. It is pure.

    Args:
        log_likelihood: A function of a pytree of parameters.
        log_prior: A function of the same pytree.
        quantity: A function of the same pytree, to a number or an array.
        start: A first guess of the parameters.

    Returns:
        `mean`, `variance` and `status`, which shows a missing maximum or a negative variance.

    >>> import jax.numpy as jnp
    >>> found = lindley(lambda m: -10 * jnp.log(m) - 50 / m, lambda m: -jnp.log(m), abs, 1.0)
    >>> round(float(found.mean), 3)
    5.5
    """
    origin, parameters = flat_coordinates(start, lambda p: log_likelihood(p) + log_prior(p))

    def objective(x: Array) -> Array:
        return jnp.asarray(log_likelihood(parameters(x)))

    peak = newton.differentiable(objective, newton.maximise(objective, origin))
    expansion = _expand(objective, lambda x: jnp.asarray(log_prior(parameters(x)), x.dtype), peak)
    shape = jnp.shape(quantity(parameters(origin)))
    mean, variance = expansion.moments(lambda x: jnp.ravel(quantity(parameters(x))))
    return checked_approximation(mean.reshape(shape), variance.reshape(shape), peak.status)


class _LindleySolution(Expanded):
    expansion: Expansion

    def summarise(self, request: Request) -> Summary:
        quantities, loss, x = request.quantities, request.tilted_loss, self.expansion.x

        def values(x: Array) -> tuple[Array, Array]:
            free = quantities.free(self.target.law(x))
            return quantities.constrain(free), quantities.log(free)

        if loss is not None:
            offset = jax.lax.stop_gradient(loss.tilt(*values(x)))

            def terms(x: Array) -> Array:
                both = values(x)
                tilted = jnp.exp(loss.tilt(*both) - offset)
                return jnp.concatenate([both[0], tilted, loss.centre(*both)])

            means, variances = (m.reshape(3, -1) for m in self.expansion.moments(terms))
            expectations = Expectations(
                means[0], variances[0], offset + jnp.log(means[1]), means[2]
            )
        else:
            expectations = Expectations(*self.expansion.moments(lambda x: values(x)[0]))
        return expansion_summary(self, request, expectations, Caution.OUT_OF_RANGE)


class Lindley(FromMaximumLikelihood, Expanding):
    name = "lindley"
    has_derivative = True

    def differentiable(self, mode: Mode) -> Mode:
        return mode._replace(peak=newton.differentiable(mode.target.log_likelihood, mode.peak))

    def solve(self, key: Array, mode: Mode) -> Solution:
        target, peak = mode.target.with_prior(self.prior), mode.peak
        expansion = _expand(target.log_likelihood, target.log_prior, peak)
        status = jnp.where(jnp.isfinite(expansion.shift).all(), Status.OK, Status.BREAKDOWN)
        status = jnp.where(target.too_few_failures, Status.IMPROPER_POSTERIOR, status)
        ridges = self._ridges(target, peak)
        status = proper_status(jnp.where(peak.status == Status.OK, status, peak.status), ridges)
        return _LindleySolution(status, target, peak, ridges, expansion)

    def cost(self, model: Model) -> int:
        return 30
