"""The gamma family."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Family, Peaks
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.parameters import positive
from bsjax.numerics.special import gamma, normal
from bsjax.numerics.special.elementary import log1mexp
from bsjax.numerics.special.row_sums import weighted_sum


class _GammaSums(FastPath):
    total: Array
    mean: Array
    log_deficit: Array
    survivors: Weighted

    row_cost = 8

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        time, count = failures
        total = jnp.sum(count)
        some = total > 0
        mean = jnp.where(some, jnp.sum(count * time), 1.0) / jnp.where(some, total, 1.0)
        ratio = time / mean
        deficit = jnp.sum(count * (jnp.log(ratio) - (ratio - 1)))
        self._assign(total=total, mean=mean, log_deficit=deficit, survivors=survivors)

    def __call__(self, law: "Gamma") -> Array:
        value = self.total * law.log_pdf(self.mean) + (law.shape - 1) * self.log_deficit
        if len(self.survivors.time):
            value += weighted_sum(self.survivors.count, law.log_sf(self.survivors.time))
        return value


class Gamma(Family):
    """f(t) = rate^shape · t^(shape−1) · exp(−rate · t) / Γ(shape).

    >>> float(Gamma(shape=3.0, rate=2.0).mean())
    1.5
    """

    shape: Any = positive()
    rate: Any = positive(time_power=-1)

    _peaks = Peaks.ONE
    _fast_path = _GammaSums

    def log_pdf(self, t: Any) -> Array:
        return gamma.log_kernel(self.shape, self.rate * t) - jnp.log(t)

    def log_cdf(self, t: Any) -> Array:
        return gamma.log_tails(self.shape, self.rate * t)[0]

    def log_sf(self, t: Any) -> Array:
        return gamma.log_tails(self.shape, self.rate * t)[1]

    def log_hazard(self, t: Any) -> Array:
        return gamma.log_tails(self.shape, self.rate * t)[2] - jnp.log(t)

    def rough_log_time(self, log_sf: Array) -> Array:
        # The Wilson-Hilferty approximation, or the lower tail's power law where that is larger.
        a = self.shape
        cube_root = 1 - 1 / (9 * a) + normal.inverse_log_sf(log_sf) / (3 * jnp.sqrt(a))
        log_factorial = (a + 1) * jnp.log(a) - a - gamma.log_peak(a)
        lower_tail = (log1mexp(log_sf) + log_factorial) / a
        cube = jnp.log(a) + 3 * jnp.log(jnp.maximum(cube_root, 0.0))
        return jnp.maximum(cube, lower_tail) - jnp.log(self.rate)

    def mean(self) -> Array:
        return jnp.asarray(self.shape / self.rate)

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        # Var log T is the trigamma function, about 1/shape + 1/(2 shape²).
        shape = (1 + jnp.sqrt(1 + 2 * spread**2)) / (2 * spread**2)
        return cls(shape=shape, rate=shape * jnp.exp(-1 / (3 * shape + 0.5)) / median)
