"""Logs of integrals over a half line, by the double-exponential rule (Takahasi and Mori 1974).

The nodes are fixed given a local scale, so plain autodiff gives every derivative.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special.elementary import log1mexp

LogIntegrand = Callable[[Array], Array]
"""The log of an integrand, applied elementwise."""

_LONGEST_SCALE = 4.0
_DOUBTFUL = 3e-3
"""The most by which the rule on every second node may differ from the whole, as a share of it.
Halving the spacing about squares the error."""


def _slope_and_scale(log_integrand: LogIntegrand, y: Array) -> tuple[Array, Array]:
    """The log integrand's slope at y, and the distance over which it changes by about one."""

    def slope(y: Array) -> Array:
        tangent: Array = jax.jvp(log_integrand, (y,), (jnp.ones_like(y),))[1]
        return tangent

    first, second = jax.lax.stop_gradient(jax.jvp(slope, (y,), (jnp.ones_like(y),)))
    steepness = jnp.abs(first) + jnp.sqrt(jnp.abs(jnp.nan_to_num(second)))
    return first, 1 / (steepness + 1 / _LONGEST_SCALE)


def _log_integral(log_integrand: LogIntegrand, y: Array, scale: Array, nodes: int) -> Array:
    """The log of the integral from y to infinity, in the direction of `scale`'s sign.

    It is NaN if half of the nodes give another answer, or if the last node still matters.
    """
    u, spacing = np.linspace(-3.2, 6.3, nodes, retstep=True)
    distances = np.exp(u - np.exp(-u))
    log_weights = np.log(spacing * distances * (1 + np.exp(-u)))

    def term(distance: Array | np.ndarray, log_weight: Array | np.ndarray) -> Array:
        # A node at which the integrand overflows adds nothing, and must not spoil a derivative.
        at = y + scale * distance
        usable = jax.lax.stop_gradient(log_integrand(at)) > floor
        return jnp.where(usable, log_integrand(jnp.where(usable, at, y)) + log_weight, -jnp.inf)

    floor = jax.lax.stop_gradient(log_integrand(y)) - 60
    terms = jax.vmap(term)(distances.astype(y.dtype), log_weights.astype(y.dtype))
    top = jax.lax.stop_gradient(jnp.max(terms, axis=0))
    scaled = jnp.exp(terms - top[None])
    total = jnp.sum(scaled, axis=0)
    doubt = jnp.abs(2 * jnp.sum(scaled[::2], axis=0) - total) + 100 * scaled[-1]
    return jnp.where(doubt < _DOUBTFUL * total, top + jnp.log(total * jnp.abs(scale)), jnp.nan)


def log_tails(log_density: LogIntegrand, y: Array) -> tuple[Array, Array]:
    """The logs of the mass below y and of the mass above it.

    The side on which the density falls is integrated, and the other is its complement.
    """
    slope, scale = _slope_and_scale(log_density, y)
    below = slope > 0
    direct = jnp.minimum(_log_integral(log_density, y, jnp.where(below, -scale, scale), 96), -1e-30)
    other = log1mexp(direct)
    return jnp.where(below, direct, other), jnp.where(below, other, direct)


def log_integral_below(log_integrand: LogIntegrand, y: Array) -> Array:
    """The log of the integral up to y. Its bulk may lie far from y, so it takes more nodes."""
    return _log_integral(log_integrand, y, -_slope_and_scale(log_integrand, y)[1], 192)
