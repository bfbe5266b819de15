"""Defective families, whose survival function may level off above zero."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law
from bsjax.numerics.tracing.pytree import float_dtype

_LADDER = 10.0 ** np.r_[-6:13, 15, 20, 30, 50, 100, 200, 300]
"""The times, from the start of the support, at which to look for the level."""
Inverse = Callable[[Any, Array], Array]


def mass_at_infinity(law: Law) -> Array:
    """The limit of the survival function.

    It is read at the first time that has reached it. At later times the formula may overflow, and
    then has no derivatives.
    """
    dtype = float_dtype(law)
    limits = jnp.finfo(dtype)
    times = jnp.asarray(law.support[0] + _LADDER[limits.max > _LADDER], dtype)
    log_sf = jax.vmap(jax.lax.stop_gradient(law).log_sf)(times)
    log_sf = jnp.where(jnp.isnan(log_sf), 0.0, log_sf)
    level = jnp.min(log_sf, axis=0)
    has_reached = log_sf <= level[None] * (1 - 4 * limits.eps)
    column = times.reshape(-1, *[1] * level.ndim)
    first = jnp.min(jnp.where(has_reached, column, jnp.inf), axis=0)
    some_last = level > np.log(limits.tiny)
    return jnp.where(some_last, jnp.exp(law.log_sf(jnp.where(some_last, first, times[0]))), 0.0)


def infinite_below_level(inverse: Inverse) -> Inverse:
    """An `inverse_log_sf` that is infinite for values which the survival function never reaches."""

    def inverse_log_sf(law: Law, value: Array) -> Array:
        level = jax.lax.stop_gradient(law.mass_at_infinity)
        never = (level > 0) & (jnp.exp(value) <= level)
        reached = jnp.where(never, jnp.log((1 + level) / 2), value)
        return jnp.where(never, jnp.inf, inverse(law, reached))

    return inverse_log_sf
