"""The Bayes estimate under a user's loss, by a search for the least posterior risk."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.losses import UserLoss
from bsjax.numerics.quantile_table import Cloud, QuantileTable, infinite_value
from bsjax.numerics.tracing.pytree import refuse_derivative

Risk = Callable[[Array], Array]
_SCORES = np.linspace(-4.5, 4.5, 1024)
_SCANNED = 25
_BEYOND = np.array([0.25, 1.0, 4.0, 16.0])
"""The scan also tries these distances outside the posterior, as multiples of its range."""
_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_STEPS = 32


def _minimum(risk: Risk, candidates: Array) -> Array:
    """Golden-section search around the best of the sorted `candidates`. NaN if that is an end."""
    risks = jax.lax.map(risk, candidates)
    best = jnp.argmin(jnp.where(jnp.isnan(risks), jnp.inf, risks))

    def narrow(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        near, far, kept, least = state
        trial = near + _GOLDEN * (far - near)
        value = risk(trial)
        better = value < least
        ends = jnp.where(better, kept, trial), jnp.where(better, far, near)
        return *ends, jnp.where(better, trial, kept), jnp.where(better, value, least)

    low, high = candidates[best - 1], candidates[best + 1]
    inner = high - _GOLDEN * (high - low)
    minimiser = jax.lax.fori_loop(0, _GOLDEN_STEPS, narrow, (low, high, inner, risk(inner)))[2]
    inside = (best > 0) & (best < len(candidates) - 1) & jnp.isfinite(risks[best])
    return jnp.where(inside, minimiser, jnp.nan)


def least_risk(
    loss: UserLoss, cloud: Cloud, natural: Callable[[Array], Array], table_size: int
) -> Array:
    """The estimate of one quantity that minimises the posterior mean of `loss`.

    `natural` maps the cloud's unconstrained values to the quantity's own scale.
    """
    cloud = refuse_derivative(cloud, "the estimate under your own loss cannot be differentiated.")
    table, dtype = QuantileTable.of(cloud, table_size), cloud.values.dtype
    limit = infinite_value(dtype)
    quantiles = jnp.clip(table(jnp.asarray(_SCORES, dtype)), -limit, limit)
    scanned = quantiles[np.linspace(0, len(_SCORES) - 1, _SCANNED).astype(int)]
    reach = (scanned[-1] - scanned[0] + 1e-3) * _BEYOND.astype(dtype)
    candidates = jnp.concatenate([scanned[0] - reach[::-1], scanned, scanned[-1] + reach])

    def risk_over(free: Array, weights: Array) -> Risk:
        values = natural(free)
        return lambda at: jnp.sum(weights * jnp.where(weights > 0, loss(natural(at), values), 0.0))

    risk = risk_over(cloud.values, cloud.weights)
    minimiser = _minimum(risk, candidates)
    if cloud.sharpness is None:
        return natural(minimiser)

    # A sum over a grid is exact for a smooth loss, but one with a corner or a jump would settle
    # on a node. That shows as a curvature which depends on the step, and the grid's interpolated
    # quantiles then stand in for its nodes.
    def curvature(step: Array) -> Array:
        return (risk(minimiser - step) - 2 * risk(minimiser) + risk(minimiser + step)) / step**2

    fine, coarse = jax.lax.map(curvature, table.spread * np.array([0.01, 0.1], dtype))
    density = np.exp(-(_SCORES**2) / 2)
    risk_over_quantiles = risk_over(quantiles, jnp.asarray(density / density.sum(), dtype))
    smooth = jnp.isnan(minimiser) | (jnp.abs(fine - coarse) < 0.1 * coarse)
    return natural(jnp.where(smooth, minimiser, _minimum(risk_over_quantiles, candidates)))
