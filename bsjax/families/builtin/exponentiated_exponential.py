"""The exponentiated exponential family."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.base import Family, Peaks
from bsjax.families.builtin.weibull import SHAPE_TIMES_SPREAD
from bsjax.families.parameters import positive
from bsjax.numerics.special.elementary import log1mexp, log_cdf_from_log_hazard

_FAR = 20.0


def _log_reversed_hazard(x: Array) -> Array:
    """log(−log(1 − exp(−x))), which is about −x long after exp(−x) has underflowed."""
    far = x > _FAR
    return jnp.where(far, jnp.exp(-x) / 2 - x, jnp.log(-log1mexp(-jnp.where(far, 1.0, x))))


class ExponentiatedExponential(Family):
    """F(t) = (1 − exp(−rate · t))^shape (Gupta and Kundu 1999).

    >>> round(float(ExponentiatedExponential(shape=2.0, rate=1.0).mean()), 4)
    1.5
    """

    shape: Any = positive()
    rate: Any = positive(time_power=-1)

    _peaks = Peaks.ONE

    def log_cdf(self, t: Any) -> Array:
        return self.shape * log1mexp(-self.rate * t)

    def log_sf(self, t: Any) -> Array:
        # S = 1 - exp(-exp(w)), which has the form of a CDF with log cumulative hazard w.
        return log_cdf_from_log_hazard(jnp.log(self.shape) + _log_reversed_hazard(self.rate * t))

    def log_pdf(self, t: Any) -> Array:
        x = self.rate * t
        return jnp.log(self.shape) + jnp.log(self.rate) - x + (self.shape - 1) * log1mexp(-x)

    def inverse_log_sf(self, value: Any) -> Array:
        w = _log_reversed_hazard(-value) - jnp.log(self.shape)
        return -log_cdf_from_log_hazard(w) / self.rate

    def mean(self) -> Array:
        return (jax.lax.digamma(self.shape + 1.0) + float(np.euler_gamma)) / self.rate

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        # rate · T has about the Gumbel's standard deviation, and its mean is a harmonic number.
        harmonic = jnp.minimum(SHAPE_TIMES_SPREAD / spread, 40.0)
        shape = jnp.expm1(harmonic) / math.expm1(1)
        return cls(shape=shape, rate=-log1mexp(-math.log(2) / shape) / median)
