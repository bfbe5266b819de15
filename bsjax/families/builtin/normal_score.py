"""Families in which an increasing function of the lifetime is standard normal."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Family
from bsjax.numerics.special import normal


class NormalScore(Family):
    """F(t) = Φ(z(t)). A subclass gives z, the log of its slope, and its inverse."""

    @abc.abstractmethod
    def normal_score(self, t: Array) -> Array:
        """z(t)."""

    @abc.abstractmethod
    def _log_slope(self, t: Array) -> Array:
        """log z′(t)."""

    @abc.abstractmethod
    def _time(self, z: Array) -> Array:
        """The time at which the score is z."""

    def log_pdf(self, t: Any) -> Array:
        return normal.log_pdf(self.normal_score(t)) + self._log_slope(t)

    def log_sf(self, t: Any) -> Array:
        return normal.log_sf(self.normal_score(t))

    def log_cdf(self, t: Any) -> Array:
        return normal.log_sf(-self.normal_score(t))

    def log_hazard(self, t: Any) -> Array:
        return normal.log_hazard(self.normal_score(t)) + self._log_slope(t)

    def inverse_log_sf(self, value: Any) -> Array:
        return self._time(normal.inverse_log_sf(jnp.asarray(value)))
