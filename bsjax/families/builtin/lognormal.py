"""The lognormal family."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Peaks
from bsjax.families.builtin.normal_score import NormalScore
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.parameters import Value, positive, real
from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import log
from bsjax.numerics.special.row_sums import weighted_sum


class _LogNormalSums(FastPath):
    total: Array
    centre: Array
    scatter: Array
    log_survivors: Weighted

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        logs, total = log(failures.time), jnp.sum(failures.count)
        centre = jnp.sum(failures.count * logs) / jnp.where(total > 0, total, 1.0)
        self._assign(
            total=total,
            centre=centre,
            scatter=jnp.sum(failures.count * (logs - centre) ** 2),
            log_survivors=Weighted(log(survivors.time), survivors.count),
        )

    def __call__(self, law: "LogNormal") -> Array:
        squares = self.scatter + self.total * (self.centre - law.mu) ** 2
        logs, count = self.log_survivors
        return (
            -self.total * (self.centre + jnp.log(law.sigma) + normal.LOG_SQRT_2PI)
            - 0.5 * squares / law.sigma**2
            + weighted_sum(count, normal.log_sf_term((logs - law.mu) / law.sigma))
        )


class LogNormal(NormalScore):
    """F(t) = Φ((log t − μ) / σ).

    >>> float(LogNormal(mu=0.0, sigma=1.0).quantile(0.5).round(6))
    1.0
    """

    mu: Any = real()
    sigma: Any = positive()

    name = "lognormal"
    _time_scale = "mu"
    _peaks = Peaks.CONCAVE
    _fast_path = _LogNormalSums

    def normal_score(self, t: Array) -> Array:
        return (jnp.log(t) - self.mu) / self.sigma

    def _log_slope(self, t: Array) -> Array:
        return -jnp.log(t) - jnp.log(self.sigma)

    def _time(self, z: Array) -> Array:
        return jnp.exp(self.mu + self.sigma * z)

    def mean(self) -> Array:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    def rescaled(self, factor: Value) -> Self:
        return self._replace(mu=self.mu + jnp.log(factor))

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(mu=jnp.log(median), sigma=spread)
