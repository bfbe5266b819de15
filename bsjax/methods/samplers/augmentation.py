"""Data augmentation (Tanner and Wong 1987): what the Gibbs samplers share."""

from collections.abc import Callable, Iterator
from typing import Self

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes, from_blocks, row_blocks
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError
from bsjax.families.law import Law, for_rows
from bsjax.methods.samplers.base import Sampler
from bsjax.methods.target import Target
from bsjax.models.features import Feature
from bsjax.models.objectives.censored_units import censored_units, time_within
from bsjax.models.objectives.likelihood import Likelihood, Objective, late_entries
from bsjax.numerics import random
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.pytree import materialised, static
from bsjax.schemes import Scheme

_MOST_IMPUTED = 20_000


class CompleteLikelihood(Objective):
    """The complete-data likelihood, as the sum of an observed part and an imputed part.

    Keeping them apart lets the observed part be prepared once for all steps, with no copying.
    """

    parts: tuple[Likelihood, ...]

    def __init__(self, *parts: Likelihood) -> None:
        self._assign(data=parts[0].data, parts=parts)

    def __call__(self, law: Law) -> Array:
        return jnp.asarray(sum(part(law) for part in self.parts))


def total(complete: Target, term: Callable[[Array], Array]) -> Array:
    """The sum of `term` over all the lifetimes of a completed target."""
    assert isinstance(complete.objective, CompleteLikelihood)
    blocks = (part.data.exact for part in complete.objective.parts)
    return jnp.asarray(sum(weighted_sum(rows.count, term(rows.time)) for rows in blocks))


def _beyond(data: Lifetimes, capacity: int) -> Iterator[Rows]:
    """The censored blocks, without their first `capacity` units."""
    before: Array | float = 0.0
    for rows in row_blocks(data)[1:]:
        count = jnp.clip(before + jnp.cumsum(rows.count) - capacity, 0, rows.count)
        yield rows._replace(count=count, entry=None)
        before += jnp.sum(rows.count)


class Augmentation:
    """Completes a target's data with a lifetime for each censored unit."""

    def __init__(self, target: Target, capacity: int, may_overflow: bool = False) -> None:
        """If there may be more than `capacity` censored units, the others stay censored."""
        self.target, data = target, target.data
        self.units = censored_units(data, capacity) if capacity else None
        seen = from_blocks(data.exact._replace(entry=None), right=late_entries(data))
        if may_overflow:
            right, left, interval = _beyond(data, capacity)
            seen = seen._replace(right=joined(seen.right, right), left=left, interval=interval)
        self.observed = materialised(Likelihood(target.model, seen))

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return random.uniform(key, (*shape, self.units.size if self.units else 0), dtype)

    def completed(self, x: Array, shares: Array) -> Target:
        """The target with each censored time imputed, at the quantile `shares` of its law under
        x given its censoring interval.
        """
        parts = [self.observed]
        if self.units is not None:
            law = for_rows(self.target.coordinates.standard_law(x), self.units)
            times = materialised(time_within(law, self.units.time, self.units.upper, shares))
            imputed = from_blocks(self.units._replace(time=times, upper=None))
            parts.append(Likelihood(self.target.model, imputed))
        return self.target._replace(objective=CompleteLikelihood(*parts))


class AugmentedSampler(Sampler):
    capacity: int = static(default=0)
    """The number of censored units that there is room for."""
    may_overflow: bool = static(default=False)
    """Whether the data may have more."""

    step_cost = 6
    alternatives = "metropolis"

    def for_unknown_censoring(self, rows: int, room: int | None) -> Self:
        return self._replace(capacity=bucket(room or rows, 20), may_overflow=True)

    @property
    def accepts(self) -> frozenset[Feature]:
        return frozenset(
            {Feature.RECORDS, Feature.INSPECTION, Feature.LATE_ENTRY, Feature.COVARIATES}
        )

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        if most_censored > _MOST_IMPUTED:
            raise DataError(
                f"{self.name} imputes each censored unit at every step, and takes at most "
                f"{_MOST_IMPUTED:,} of them, not {most_censored:,}. Use metropolis or nuts."
            )
        capacity = bucket(most_censored, 20) if most_censored else 0
        return super().for_design(scheme, most_censored)._replace(capacity=capacity)
