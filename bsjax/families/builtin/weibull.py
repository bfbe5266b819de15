"""The Weibull family in both forms, and the exponential."""

import abc
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Family, Peaks
from bsjax.families.builtin.weibull_intervals import WeibullIntervals
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.parameters import Value, positive
from bsjax.numerics.special.elementary import log, log_cdf_from_log_hazard
from bsjax.numerics.special.row_sums import row_sum

SHAPE_TIMES_SPREAD = math.pi / math.sqrt(6)
"""A Weibull's shape times the standard deviation of its log lifetime."""
_LOG_2 = math.log(2)


def _exposure_terms(orders: tuple[int, ...], numbers: Sequence[Array], logs: Array) -> Array:
    """The derivative of t^shape in the shape, of the given order, for `row_sum`."""
    return logs ** orders[0] * jnp.exp(numbers[0] * logs)


class _WeibullSums(FastPath):
    total: Array
    log_longest: Array
    failure_logs: Array
    exposures: tuple[Weighted, ...]

    interval_sums = WeibullIntervals

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        blocks = [Weighted(log(time), count) for time, count in (failures, survivors)]
        # Times are taken relative to the longest, so that their powers cannot overflow.
        tops = [jnp.max(logs, where=count > 0, initial=-jnp.inf) for logs, count in blocks]
        longest = jax.lax.stop_gradient(jnp.maximum(*tops))
        longest = jnp.where(longest == -jnp.inf, 0.0, longest)
        blocks = [Weighted(jnp.where(t > longest, 0.0, t - longest), count) for t, count in blocks]
        self._assign(
            total=jnp.sum(failures.count),
            log_longest=longest,
            failure_logs=jnp.sum(failures.count * blocks[0].time),
            exposures=tuple(block for block in blocks if len(block.time)),
        )

    @staticmethod
    def at_log_time(law: "PowerHazard", log_time: Array) -> tuple[Array, Array]:
        shape, log_cumulative = law.power_law_hazard(log_time)
        return -jnp.exp(log_cumulative), jnp.log(shape) + log_cumulative - log_time

    def __call__(self, law: "PowerHazard") -> Array:
        shape, log_hazard = law.power_law_hazard(self.log_longest)
        exposure = sum(row_sum(_exposure_terms, (shape,), count, t) for t, count in self.exposures)
        return (
            self.total * (jnp.log(shape) + log_hazard - self.log_longest)
            + (shape - 1) * self.failure_logs
            - jnp.exp(log_hazard) * exposure
        )


class PowerHazard(Family):
    """The cumulative hazard is a power of time. A subclass gives the power and the log scale."""

    @abc.abstractmethod
    def _power(self) -> Any:
        """The power of time."""

    @abc.abstractmethod
    def _log_scale(self) -> Array:
        """The log of the time at which the cumulative hazard is one."""

    def power_law_hazard(self, log_time: Array) -> tuple[Any, Array]:
        """The power of time in the cumulative hazard, and the log of that hazard at a time."""
        return self._power(), self._log_cumulative_hazard(log_time)

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return self._power() * (log_time - self._log_scale())

    def log_sf(self, t: Any) -> Array:
        return -jnp.exp(self._log_cumulative_hazard(log(t)))

    def log_cdf(self, t: Any) -> Array:
        return log_cdf_from_log_hazard(self._log_cumulative_hazard(log(t)))

    def log_hazard(self, t: Any) -> Array:
        return jnp.log(self._power()) - log(t) + self._log_cumulative_hazard(log(t))

    def log_pdf(self, t: Any) -> Array:
        return self.log_hazard(t) + self.log_sf(t)

    def inverse_log_sf(self, value: Any) -> Array:
        return jnp.exp(self._log_scale() + log(-value) / self._power())

    def mean(self) -> Array:
        return jnp.exp(self._log_scale() + jax.lax.lgamma(1 + 1 / self._power()))


class Weibull(PowerHazard):
    """S(t) = exp(−(t / scale)^shape).

    >>> float(Weibull(shape=2.0, scale=10.0).hazard(5.0).round(6))  # doctest: +NUMBER
    0.1
    """

    shape: Any = positive()
    scale: Any = positive(time_power=1)

    _peaks = Peaks.CONCAVE
    _fast_path = _WeibullSums

    def _power(self) -> Any:
        return self.shape

    def _log_scale(self) -> Array:
        return jnp.log(self.scale)

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        shape = SHAPE_TIMES_SPREAD / spread
        return cls(shape=shape, scale=median * jnp.exp(-math.log(_LOG_2) / shape))


class WeibullRate(PowerHazard):
    """S(t) = exp(−rate · t^shape).

    >>> float(WeibullRate(shape=2.0, rate=0.25).log_sf(2.0).round(6))
    -1.0
    """

    shape: Any = positive()
    rate: Any = positive()

    _time_scale = "rate"
    _prior_parameter = "shape"
    _peaks = Peaks.CONCAVE
    _fast_path = _WeibullSums

    def _power(self) -> Any:
        return self.shape

    def _log_scale(self) -> Array:
        return -jnp.log(self.rate) / self.shape

    def _log_cumulative_hazard(self, log_time: Array) -> Array:
        return jnp.log(self.rate) + self.shape * log_time

    def rescaled(self, factor: Value) -> Self:
        return self._replace(rate=jnp.exp(jnp.log(self.rate) - self.shape * jnp.log(factor)))

    def default_log_prior(self) -> Array:
        """1 / (shape² · rate), which is `Weibull`'s default in these parameters."""
        return super().default_log_prior() - jnp.log(self.shape)

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        shape = SHAPE_TIMES_SPREAD / spread
        return cls(shape=shape, rate=_LOG_2 * median**-shape)


class Exponential(PowerHazard):
    """S(t) = exp(−t / scale), with mean `scale`.

    >>> float(Exponential(scale=4.0).log_sf(2.0))
    -0.5
    """

    scale: Any = positive(time_power=1)

    _peaks = Peaks.CONCAVE
    _fast_path = _WeibullSums

    def _power(self) -> Any:
        return 1.0

    def _log_scale(self) -> Array:
        return jnp.log(self.scale)

    def log_sf(self, t: Any) -> Array:
        return -t / self.scale

    def inverse_log_sf(self, value: Any) -> Array:
        return -value * self.scale

    def mean(self) -> Array:
        return jnp.asarray(self.scale)

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(scale=median / _LOG_2)
