"""Quantities that are expectations over the lifetime, found by integrating its quantiles."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.families.law import Law, expectation
from bsjax.families.parameters import Range
from bsjax.numerics.pytree import static
from bsjax.quantities.base import Quantity, number_text


def _sd(law: Law) -> Array:
    mean = law.mean()
    return jnp.where(
        jnp.isinf(mean), mean, mean * jnp.sqrt(expectation(law, lambda t: (t / mean - 1) ** 2))
    )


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
    """(mean − limit) / sd (Montgomery 1985)."""

    limit: Any

    integrates = True

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        return jnp.asarray((law.mean() - self.limit) / _sd(law))

    def __str__(self) -> str:
        return f"performance-index({number_text(self.limit)})"


class MeanResidualLife(Quantity):
    """E(T − time | T > time)."""

    time: Any

    integrates = True

    def free(self, law: Law) -> Array:
        left = expectation(law, lambda t: t - self.time, after=self.time)
        return jnp.where(law.mass_at_infinity > 0, jnp.inf, jnp.log(left))

    def __str__(self) -> str:
        return f"mean-residual-life({number_text(self.time)})"


def _log_density(law: Law, t: Array) -> Array:
    """Rounding can put the outermost nodes on the ends of the support, where they add nothing."""
    value = law.log_pdf(t)
    return jnp.where(jnp.isfinite(value), value, 0.0)


class Entropy(Quantity):
    """Shannon's: −E log f(T)."""

    integrates = True

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        return _if_all_fail(law, -expectation(law, lambda t: _log_density(law, t)))

    def __str__(self) -> str:
        return "entropy"


class EntropyOfOrder(Entropy):
    """With I = ∫ f^order: Rényi's log(I) / (1 − order), or Tsallis's (I − 1) / (1 − order)."""

    order: Any
    author: str = static()

    def free(self, law: Law) -> Array:
        integral = expectation(law, lambda t: jnp.exp((self.order - 1) * _log_density(law, t)))
        value = jnp.log(integral) if self.author == "renyi" else integral - 1
        return _if_all_fail(law, value / (1 - self.order))

    def __str__(self) -> str:
        return f"{self.author}-entropy({number_text(self.order)})"
