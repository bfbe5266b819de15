"""Quantities that are expectations over the lifetime, found by integrating its quantiles."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.numerics.tracing.pytree import static
from bsjax.quantities.base import Quantity, number_text


def _sd(law: Law) -> Array:
    mean, nodes = law.mean(), law.expectation_nodes()
    log_ratio = nodes.log_time - jnp.log(mean)
    # (t / mean − 1)², with any factor that could overflow kept as a logarithm.
    log_size = jnp.where(log_ratio > 0, log_ratio, 0.0)
    shares = jnp.expm1(jnp.where(log_ratio > 0, -log_ratio, log_ratio)) ** 2
    log_variance = nodes.log_sum(2 * log_size + jnp.log(shares + jnp.finfo(shares.dtype).eps ** 2))
    return jnp.where(jnp.isinf(mean), mean, mean * jnp.exp(log_variance / 2))


def _if_all_fail(law: Law, value: Array) -> Array:
    return jnp.where(law.mass_at_infinity > 0, jnp.nan, value)


class StandardDeviation(Quantity):
    relative: bool = static(default=False)
    """Whether it is divided by the mean."""

    integrates = True

    def free(self, law: Law) -> Array:
        return jnp.log(_sd(law) / law.mean() if self.relative else _sd(law))

    def __str__(self) -> str:
        return "cv" if self.relative else "sd"


class PerformanceIndex(Quantity):
    """(mean − limit) / sd."""

    limit: Any

    integrates = True

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        sd = _sd(law)
        return jnp.where(jnp.isinf(sd), jnp.nan, (law.mean() - self.limit) / sd)

    def __str__(self) -> str:
        return f"performance-index({number_text(self.limit)})"


class MeanResidualLife(Quantity):
    """E(T − time | T > time)."""

    time: Any

    integrates = True

    def free(self, law: Law) -> Array:
        nodes = law.expectation_nodes(self.time)
        log_mean_ratio = nodes.log_sum(nodes.log_time - jnp.log(self.time))
        # Dividing by the weights' own sum keeps its rounding out of a small difference.
        left = self.time * jnp.expm1(log_mean_ratio - nodes.log_sum(0 * nodes.log_weight))
        return jnp.where(law.mass_at_infinity > 0, jnp.inf, jnp.log(left))

    def __str__(self) -> str:
        return f"mean-residual-life({number_text(self.time)})"


class Entropy(Quantity):
    """Shannon's entropy, −E log f(T)."""

    integrates = True

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        nodes = law.expectation_nodes(densities=True)
        assert nodes.log_density is not None
        return _if_all_fail(law, -jnp.sum(jnp.exp(nodes.log_weight) * nodes.log_density))

    def __str__(self) -> str:
        return "entropy"


class EntropyOfOrder(Entropy):
    """With I = ∫ f^order: Rényi's log(I) / (1 − order), or Tsallis's (I − 1) / (1 − order)."""

    order: Any
    author: str = static()

    def free(self, law: Law) -> Array:
        nodes = law.expectation_nodes(densities=True)
        assert nodes.log_density is not None
        log_integral = nodes.log_sum((self.order - 1) * nodes.log_density)
        value = log_integral if self.author == "renyi" else jnp.expm1(log_integral)
        return _if_all_fail(law, value / (1 - self.order))

    def __str__(self) -> str:
        return f"{self.author}-entropy({number_text(self.order)})"
