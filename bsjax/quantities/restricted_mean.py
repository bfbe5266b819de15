"""The restricted mean life, which is the integral of the reliability up to a time.

The integral is a sum of Gauss–Legendre rules in log time. Their panels end at quantiles of the
units that ever fail, so they are narrow wherever the reliability falls, however steeply. More ends
are evenly spaced, to divide the long stretches in which it hardly falls.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law, is_discrete
from bsjax.models.compound.zero_inflation import ZeroInflatedLaw
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.quantities.base import Quantity, number_text

_HAZARDS = np.exp(np.r_[-30:-6:1.5, -6:3.5:0.25, 3.5:6.5:0.5])
"""The cumulative hazards, among the units that ever fail, at which panels end."""
_EVEN_SHARES = np.linspace(0, 1, 33)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def _panel_ends(law: Law, end: Array) -> Array:
    """The logs of the panels' ends, in order. Next to no unit fails before the first."""
    hazards, never = jnp.asarray(_HAZARDS, end.dtype), law.mass_at_infinity
    log_sf = jnp.where(
        hazards < 1,
        jnp.log1p((1 - never) * jnp.expm1(-hazards)),
        jnp.log(never + (1 - never) * jnp.exp(-hazards)),
    )
    times = law.inverse_log_sf(log_sf)
    earliest = float(jnp.finfo(end.dtype).tiny) ** 0.45
    logs = jnp.log(jnp.clip(jnp.where(jnp.isnan(times), end, times), earliest, end))
    first = jnp.min(logs)
    even = first + (jnp.log(end) - first) * jnp.asarray(_EVEN_SHARES, end.dtype)
    return jnp.sort(jnp.concatenate([logs, even]))


class RestrictedMean(Quantity):
    """E min(T, time)."""

    time: Any

    integrates = True

    def free(self, law: Law) -> Array:
        if isinstance(law, ZeroInflatedLaw):
            return jnp.log1p(-law.zero) + self.free(law.components[0])
        if is_discrete(law):
            nodes = law.expectation_nodes()
            failing = jnp.sum(jnp.exp(nodes.log_weight) * jnp.minimum(nodes.time, self.time))
            return jnp.log(failing + law.mass_at_infinity * self.time)
        dtype, constant = float_dtype(law), jax.lax.stop_gradient(law)
        ends = _panel_ends(constant, jnp.asarray(self.time, dtype))
        widths = ends[1:] - ends[:-1]
        offsets = widths[:, None] * jnp.asarray((_NODES - 1) / 2, dtype)[None]
        times = jnp.exp(ends[1:, None] + offsets)
        # Weights that add up to the panel's length are exact where the reliability is level.
        weights = jnp.asarray(_WEIGHTS, dtype)[None] * jnp.exp(offsets)
        lengths = -jnp.exp(ends[1:]) * jnp.expm1(-widths)
        weights *= (lengths / jnp.sum(weights, axis=1))[:, None]
        # Once all that can fail have failed, the derivative of `log_sf` may not be finite.
        limits, first = jnp.finfo(dtype), jnp.exp(ends[0])
        floor = (
            constant.mass_at_infinity * (1 + 100 * float(limits.eps)) + float(limits.tiny) ** 0.8
        )
        is_level = jnp.exp(constant.log_sf(times)) <= floor
        falling = jnp.exp(law.log_sf(jnp.where(is_level, first, times)))
        return jnp.log(
            first + jnp.sum(weights * jnp.where(is_level, law.mass_at_infinity, falling))
        )

    def __str__(self) -> str:
        return f"restricted-mean({number_text(self.time)})"
