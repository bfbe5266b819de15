"""Removals that are drawn during the test: `binomial(p)` and `beta-binomial(a, b)`.

At each stage, every unit that may be withdrawn leaves with the same probability: p, or a fresh draw
from Beta(a, b). The distribution of the removals does not involve the lifetimes' law, so it is left
out of the likelihood.
"""

import abc
import re
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors.arguments import make_from_text, number_between
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import Pytree, static
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes.bench import Draws
from bsjax.schemes.simulation import padded_size

_GAMMA_TRIES = 8
"""A try succeeds with a chance above 0.95, so all of them fail less than once in 10^10 draws."""


class RemovalLaw(Pytree):
    """The distribution of the stage at which a unit is withdrawn."""

    @abc.abstractmethod
    def stages(self, key: Array, units: int, stages: int, dtype: DTypeLike) -> Array:
        """The stage at which each unit is withdrawn, from 0. It is `stages` for one that stays."""

    @abc.abstractmethod
    def withdrawn(self, units: int, draws: Draws) -> int:
        """How many of these units leave at one stage of a test of real units."""

    @property
    @abc.abstractmethod
    def text(self) -> str:
        """The law as the key `removals` gives it."""


class Binomial(RemovalLaw):
    p: float

    @property
    def text(self) -> str:
        return f"binomial({float(self.p)!r})"

    def withdrawn(self, units: int, draws: Draws) -> int:
        return int(draws.binomial(units, self.p))

    def stages(self, key: Array, units: int, stages: int, dtype: DTypeLike) -> Array:
        rate = -jnp.log1p(-jnp.asarray(self.p, dtype))
        waits = random.exponential(key, (units,), dtype) / rate
        return jnp.minimum(waits, stages).astype(jnp.int32)


class BetaBinomial(RemovalLaw):
    a: float
    b: float

    @property
    def text(self) -> str:
        return f"beta-binomial({float(self.a)!r}, {float(self.b)!r})"

    def withdrawn(self, units: int, draws: Draws) -> int:
        return int(draws.binomial(units, draws.beta(self.a, self.b)))

    def stages(self, key: Array, units: int, stages: int, dtype: DTypeLike) -> Array:
        for_chances, for_units = jax.random.split(key)
        logs = _log_gammas(for_chances, jnp.asarray([self.a, self.b], dtype), stages)
        # With gamma draws Ga and Gb, a stage's probability is p = Ga / (Ga + Gb). A unit leaves
        # when the running total of −log(1 − p) passes its own exponential draw.
        hazards = running_total(jnp.logaddexp(0, logs[:, 0] - logs[:, 1]))
        waits = random.exponential(for_units, (units,), dtype)
        return jnp.searchsorted(hazards, waits, method="compare_all" if stages <= 128 else "scan")


def _log_gammas(key: Array, shapes: Array, rows: int) -> Array:
    """Logs of gamma draws, with a column for each shape (Marsaglia and Tsang 2000).

    JAX's own sampler compiles slowly, and gives other draws in float32 than in float64.
    """
    for_normals, for_tests, for_boosts = jax.random.split(key, 3)
    size, dtype = (rows, len(shapes), _GAMMA_TRIES), shapes.dtype
    d = shapes[None, :, None] + 2 / 3
    z = random.normal(for_normals, size, dtype)
    step = z / jnp.sqrt(9 * d)
    log_v = 3 * jnp.log1p(jnp.where(step > -1, step, 0))
    log_ratio = z**2 / 2 + d * (log_v - jnp.expm1(log_v))
    accepted = (step > -1) & (-random.exponential(for_tests, size, dtype) < log_ratio)
    first = jnp.take_along_axis(jnp.log(d) + log_v, accepted.argmax(-1, keepdims=True), -1)
    # The method needs a shape of at least one, so it drew with shape + 1. Multiplying by
    # U^(1 / shape), for a uniform U, gives the shape that was asked for.
    return first[..., 0] - random.exponential(for_boosts, size[:2], dtype) / shapes[None]


def _binomial(p: float) -> RemovalLaw:
    return Binomial(number_between("the p of binomial removals", p, 0, 1))


def _beta_binomial(a: float, b: float) -> RemovalLaw:
    name = "each parameter of beta-binomial removals"
    return BetaBinomial(number_between(name, a), number_between(name, b))


def removal_law(removals: object) -> RemovalLaw | None:
    """The law that a text such as `binomial(0.3)` names, or `None` for fixed removals."""
    if not (
        isinstance(removals, str) and re.search(r"(?i)binomial|^\s*[a-z][\w-]*\s*\(", removals)
    ):
        return None
    makers: dict[str, Callable[..., RemovalLaw]] = {
        "binomial": _binomial,
        "beta-binomial": _beta_binomial,
    }
    return make_from_text("random removals", removals, makers)


class RandomPlan(Pytree):
    """How to draw a progressive test's removals, which withdraw `spare` units in all."""

    law: RemovalLaw
    spare: int
    size: int = static()
    """The length of the arrays that hold those units: at least `spare`."""

    def draw(self, key: Array, failures: int | Array, rows: int, dtype: DTypeLike) -> Array:
        """The removal at each failure, padded to `rows`. The last takes all that remain."""
        stages = jnp.minimum(self.law.stages(key, self.size, rows, dtype), failures - 1)
        present = (jnp.arange(self.size) < self.spare).astype(dtype)
        return jnp.zeros(rows, dtype).at[stages].add(present)

    def padded(self) -> Self:
        return self._replace(size=padded_size(self.size))
