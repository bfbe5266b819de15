"""Where the covariates of a test's units come from: a distribution for each, or a fixed table."""

import abc
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, make_from_text, number_between
from bsjax.numerics import random
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import Pytree, static

_EXAMPLE_ROWS = 2000


class Distribution(NamedTuple):
    """The distribution of one covariate."""

    name: str
    settings: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Distribution":
        """From a text such as `normal(60, 10)`."""

        def normal(mean: float, sd: float) -> Distribution:
            return cls(
                "normal", (number_between("mean", mean, -math.inf), number_between("sd", sd))
            )

        def lognormal(meanlog: float, sdlog: float) -> Distribution:
            return cls("lognormal", normal(meanlog, sdlog).settings)

        def uniform(low: float, high: float) -> Distribution:
            low = number_between("the lower limit", low, -math.inf)
            if not low < high < math.inf:
                raise DataError(f"uniform needs a finite upper limit above {low:g}.")
            return cls("uniform", (low, high))

        def exponential(mean: float) -> Distribution:
            return cls("exponential", (number_between("mean", mean),))

        def bernoulli(p: float) -> Distribution:
            return cls("bernoulli", (number_between("p", p, 0, 1),))

        makers = (normal, lognormal, uniform, exponential, bernoulli)
        return make_from_text("distribution", text, {maker.__name__: maker for maker in makers})

    @classmethod
    def among(cls, values: tuple[float, ...]) -> Self:
        """Each of these values is equally likely."""
        return cls("among", values)

    def draw(self, key: Array, units: int, dtype: DTypeLike) -> Array:
        uniforms, others = random.paired_uniforms(key, (units,), 2, dtype)
        match self.name, self.settings:
            case "normal", (mean, sd):
                return mean + sd * random.normal_from(uniforms, others)
            case "lognormal", (mean, sd):
                return jnp.exp(mean + sd * random.normal_from(uniforms, others))
            case "uniform", (low, high):
                return low + (high - low) * uniforms
            case "exponential", (mean,):
                return -mean * log(uniforms)
            case "bernoulli", (chance,):
                return (uniforms < chance).astype(uniforms.dtype)
        values = jnp.asarray(self.settings, uniforms.dtype)
        return values[jnp.minimum((uniforms * len(values)).astype(jnp.int32), len(values) - 1)]

    def examples(self, generator: np.random.Generator) -> np.ndarray:
        """Many draws, made without compiling anything."""
        if self.name == "among":
            return generator.choice(self.settings, _EXAMPLE_ROWS)
        if self.name == "bernoulli":
            return 1.0 * (generator.uniform(size=_EXAMPLE_ROWS) < self.settings[0])
        draws: np.ndarray = getattr(generator, self.name)(*self.settings, size=_EXAMPLE_ROWS)
        return draws


class CovariateSource(Pytree):
    """The covariates of every unit on test. A factor's value is the index of a level."""

    @abc.abstractmethod
    def draw(self, key: Array, units: int, dtype: DTypeLike) -> Array:
        """One test's covariates, of shape (units, covariates)."""

    @abc.abstractmethod
    def examples(self) -> np.ndarray:
        """Rows that show the values it gives. There are none if its settings are traced."""


class DrawnCovariates(CovariateSource):
    """Each covariate is drawn afresh for every unit, independently of the others."""

    distributions: tuple[Distribution, ...] = static()

    def draw(self, key: Array, units: int, dtype: DTypeLike) -> Array:
        columns = [
            distribution.draw(jax.random.fold_in(key, i), units, dtype)
            for i, distribution in enumerate(self.distributions)
        ]
        return jnp.stack(columns, axis=1)

    def examples(self) -> np.ndarray:
        generator = np.random.default_rng(0)
        return np.stack([each.examples(generator) for each in self.distributions], axis=1)


class FixedCovariates(CovariateSource):
    """Every test has the same units."""

    table: np.ndarray | jax.Array

    def draw(self, key: Array, units: int, dtype: DTypeLike) -> Array:
        return jnp.asarray(self.table, dtype)

    def examples(self) -> np.ndarray:
        return np.zeros((0, 0)) if is_traced(self.table) else np.asarray(self.table)
