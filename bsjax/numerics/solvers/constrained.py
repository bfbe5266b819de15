"""A maximum under equality constraints, by the method of multipliers."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.solvers import linalg, newton

_MOST_ROUNDS = 25
_GROWTH, _GREATEST_PENALTY = 5.0, 1e3
_LEAST_OWN_SPREAD = 1e-3
"""A constraint is redundant if the others leave less than this share of its standard error."""

Constraints = Callable[[Array], Array]


def standardiser(constraints: Constraints, peak: newton.Optimum) -> Array:
    """The matrix that makes the constraints' estimates uncorrelated, with unit variance.

    It is NaN if some constraint follows from the others, or does not depend on the point.
    """
    gradients = jax.jacfwd(constraints)(peak.x)
    spread = jax.vmap(linalg.matvec, (None, 0))(peak.covariance, gradients)
    covariance = jax.vmap(linalg.matvec, (None, 0))(gradients, spread)
    factor = linalg.cholesky(covariance)
    own_spread = jnp.diagonal(factor) / jnp.sqrt(jnp.diagonal(covariance))
    return jnp.where(jnp.all(own_spread > _LEAST_OWN_SPREAD), linalg.invert_lower(factor), jnp.nan)


class _Round(NamedTuple):
    optimum: newton.Optimum
    multipliers: Array
    penalty: Array
    distance: Array
    """How far the constraints are from holding, in standard errors."""
    number: Array


def constrained_maximum(
    objective: newton.ScalarFunction, constraints: Constraints, peak: newton.Optimum
) -> newton.Optimum:
    """The maximum near `peak` at which all the constraints are zero.

    Each round maximises the objective less a linear and a quadratic penalty on the constraints, and
    then moves the linear penalty's multipliers. The quadratic penalty starts about as strong as the
    objective's own curvature, so the point leaves `peak` gradually. The result's covariance is that
    of the last penalised objective.
    """
    whitener = standardiser(constraints, peak)
    tolerance = jnp.finfo(peak.x.dtype).eps ** 0.4

    def gaps(x: Array) -> Array:
        return linalg.matvec(whitener, constraints(x))

    def advance(state: _Round) -> _Round:
        def penalised(x: Array) -> Array:
            gap = gaps(x)
            return objective(x) - jnp.sum(gap * (state.multipliers + state.penalty * gap / 2))

        optimum = newton.maximise(penalised, state.optimum.x)
        gap = gaps(optimum.x)
        return _Round(
            optimum,
            multipliers=state.multipliers + state.penalty * gap,
            penalty=jnp.minimum(_GROWTH * state.penalty, _GREATEST_PENALTY),
            distance=jnp.max(jnp.abs(gap)),
            number=state.number + 1,
        )

    zero = jnp.zeros_like(peak.value)
    # Without a peak there is nothing to start from, and NaN ends the loop at once.
    distance = jnp.where(peak.status == Status.OK, zero + jnp.inf, jnp.nan)
    first = _Round(peak, jnp.zeros_like(whitener[0]), zero + 1, distance, zero.astype(jnp.int32))
    last = jax.lax.while_loop(
        lambda state: (state.distance > tolerance) & (state.number < _MOST_ROUNDS), advance, first
    )
    status = jnp.where(last.distance <= tolerance, last.optimum.status, Status.NOT_CONVERGED)
    status = jnp.where(peak.status == Status.OK, status, peak.status)
    return last.optimum._replace(status=status.astype(jnp.int32))
