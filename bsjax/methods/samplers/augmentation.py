"""Data augmentation (Tanner and Wong 1987): what the Gibbs samplers share."""

from typing import Any, Self

from jax import Array

from bsjax.data.lifetimes import from_blocks, joined
from bsjax.errors import DataError
from bsjax.families.law import for_rows
from bsjax.methods.samplers.base import Sampler
from bsjax.methods.target import Target
from bsjax.models.censored_units import censored_units, time_within
from bsjax.models.likelihood import Likelihood, late_entries
from bsjax.numerics import random
from bsjax.numerics.batching import bucket
from bsjax.numerics.pytree import static
from bsjax.schemes import Scheme

_MOST_IMPUTED = 20_000


class Augmentation:
    """Completes a target's data with a lifetime for each censored unit."""

    def __init__(self, target: Target, capacity: int) -> None:
        self.target = target
        self.data = target.data
        self.units = censored_units(self.data, capacity) if capacity else None

    def noise(self, key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
        return random.uniform(key, (*shape, self.units.size if self.units else 0), dtype)

    def completed(self, x: Array, shares: Array) -> Target:
        """The target with each censored unit failing at the quantile `shares` of its gap."""
        exact = self.data.exact._replace(entry=None)
        if self.units is not None:
            law = for_rows(self.target.coordinates.standard_law(x), self.units)
            times = time_within(law, self.units.time, self.units.upper, shares)
            imputed = self.units._replace(time=times, upper=None)
            exact = joined(exact, imputed)
        data = from_blocks(exact, right=late_entries(self.data))
        return self.target._replace(objective=Likelihood(self.target.model, data))


class AugmentedSampler(Sampler):
    capacity: int = static(default=0)
    """The number of censored units that there is room for."""

    step_cost = 6

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        if most_censored > _MOST_IMPUTED:
            raise DataError(
                f"{self.name} imputes each censored unit at every step, and takes at most "
                f"{_MOST_IMPUTED:,} of them, not {most_censored:,}. Use metropolis or nuts."
            )
        capacity = bucket(most_censored, 20) if most_censored else 0
        return super().for_design(scheme, most_censored)._replace(capacity=capacity)
