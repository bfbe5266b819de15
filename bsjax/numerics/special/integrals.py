"""Logs of integrals over a half line, by the double-exponential rule (Takahasi and Mori 1974).

The nodes are fixed given a local scale, so plain autodiff gives every derivative.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special.elementary import log1mexp

LogIntegrand = Callable[[Array], Array]
"""Elementwise."""

_LONGEST_SCALE = 4.0
_DOUBTFUL = 3e-3
"""If half of the nodes miss by this share, all of them may miss by its square."""


def _slope_and_scale(log_integrand: LogIntegrand, y: Array) -> tuple[Array, Array]:
    def slope(y: Array) -> Array:
        found: Array = jax.jvp(log_integrand, (y,), (jnp.ones_like(y),))[1]
        return found

    first, second = jax.lax.stop_gradient(jax.jvp(slope, (y,), (jnp.ones_like(y),)))
    steepness = jnp.abs(first) + jnp.sqrt(jnp.abs(jnp.nan_to_num(second)))
    return first, 1 / (steepness + 1 / _LONGEST_SCALE)


def _log_integral(log_integrand: LogIntegrand, y: Array, scale: Array, nodes: int) -> Array:
    """From y to infinity on the side of `scale`'s sign. It is NaN if the rule is in doubt."""
    u, spacing = np.linspace(-3.2, 6.3, nodes, retstep=True)
    distances = np.exp(u - np.exp(-u))
    log_weights = np.log(spacing * distances * (1 + np.exp(-u)))

    def term(distance: Any, log_weight: Any) -> Array:
        # A node at which the integrand overflows adds nothing, and must not spoil a derivative.
        at = y + scale * distance
        usable = jax.lax.stop_gradient(log_integrand(at)) > floor
        return jnp.where(usable, log_integrand(jnp.where(usable, at, y)) + log_weight, -jnp.inf)

    floor = jax.lax.stop_gradient(log_integrand(y)) - 60
    terms = jax.vmap(term)(distances.astype(y.dtype), log_weights.astype(y.dtype))
    top = jax.lax.stop_gradient(jnp.max(terms, axis=0))
    parts = jnp.exp(terms - top[None])
    total = jnp.sum(parts, axis=0)
    doubt = jnp.abs(2 * jnp.sum(parts[::2], axis=0) - total) + 100 * parts[-1]
    return jnp.where(doubt < _DOUBTFUL * total, top + jnp.log(total * jnp.abs(scale)), jnp.nan)


def log_tails(log_density: LogIntegrand, y: Array) -> tuple[Array, Array]:
    """The logs of the mass below y and above it. The side on which the density falls is summed."""
    slope, scale = _slope_and_scale(log_density, y)
    below = slope > 0
    own = jnp.minimum(_log_integral(log_density, y, jnp.where(below, -scale, scale), 96), -1e-30)
    other = log1mexp(own)
    return jnp.where(below, own, other), jnp.where(below, other, own)


def log_integral_below(log_integrand: LogIntegrand, y: Array) -> Array:
    """The log of the integral up to y. Its bulk may lie far from y, so it takes more nodes."""
    return _log_integral(log_integrand, y, -_slope_and_scale(log_integrand, y)[1], 192)
