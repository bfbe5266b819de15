"""The log-logistic family."""

import math
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from jax.nn import log_sigmoid

from bsjax.families.base import Family, Peaks
from bsjax.families.parameters import positive
from bsjax.numerics.special.elementary import log1mexp


class LogLogistic(Family):
    """S(t) = 1 / (1 + (t / scale)^shape), with median `scale`. The mean is finite if shape > 1.

    >>> round(float(LogLogistic(shape=2.0, scale=3.0).sf(6.0)), 6)
    0.2
    """

    shape: Any = positive()
    scale: Any = positive(time_power=1)

    _peaks = Peaks.CONCAVE

    def _log_odds(self, t: Array) -> Array:
        return self.shape * (jnp.log(t) - jnp.log(self.scale))

    def log_sf(self, t: Any) -> Array:
        return log_sigmoid(-self._log_odds(t))

    def log_cdf(self, t: Any) -> Array:
        return log_sigmoid(self._log_odds(t))

    def log_hazard(self, t: Any) -> Array:
        return jnp.log(self.shape) - jnp.log(t) + self.log_cdf(t)

    def log_pdf(self, t: Any) -> Array:
        return self.log_hazard(t) + self.log_sf(t)

    def inverse_log_sf(self, value: Any) -> Array:
        return self.scale * jnp.exp((log1mexp(value) - value) / self.shape)

    def mean(self) -> Array:
        infinite = self.shape <= 1
        angle = math.pi / jnp.where(infinite, 2.0, self.shape)
        return jnp.where(infinite, jnp.inf, self.scale * angle / jnp.sin(angle))

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(shape=math.pi / math.sqrt(3) / spread, scale=median)
