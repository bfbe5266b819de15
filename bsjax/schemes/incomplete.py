"""Tests whose record is incomplete: late failures go unseen, or a failure's cause does."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows, joined
from bsjax.families.law import Law, for_rows
from bsjax.models.objectives.censored_units import time_within
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import cast_floats, float_dtype, static
from bsjax.schemes.base import (
    Laws,
    Scheme,
    SimulationTraits,
)


class RightTruncated(Scheme):
    """Each unit fails between its entry and its limit, since no other unit is ever seen."""

    units: Rows
    """One row for each."""
    groups: tuple[str, ...] = static(default=())
    covariate_names: tuple[str, ...] = static(default=())

    kind = "right-truncated"

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        assert isinstance(law, Law)
        units = cast_floats(self.units, float_dtype(law))
        entry = jnp.zeros_like(units.limit) if units.entry is None else units.entry
        # Without a limit or an entry, any small positive time stands for the start.
        entry = jnp.where(
            jnp.isinf(units.limit), jnp.maximum(entry, jnp.finfo(entry.dtype).tiny), entry
        )
        shares = random.uniform(key, (units.size,), entry.dtype)
        times = time_within(for_rows(law, units), entry, units.limit, shares)
        return from_blocks(units._replace(time=times), self.groups)._replace(
            covariate_names=self.covariate_names
        )

    def most_censored_units(self) -> int:
        return 0

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(groups=self.groups, right_truncated=True)


class Masked(Scheme):
    """Another test, in which each failure's cause goes unrecorded with the probability `share`."""

    scheme: Scheme
    share: Any

    kind = "masked"

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        own, *keys = jax.random.split(key, 4)
        data = self.scheme.simulate(own, law)

        def hidden(key: Array, rows: Rows) -> Array:
            return random.binomial(key, rows.count, jnp.full_like(rows.count, self.share))

        def split(key: Array, rows: Rows) -> Rows:
            unknown = rows._replace(
                count=hidden(key, rows), cause=jnp.full_like(rows.cause, MISSING)
            )
            return (
                joined(rows._replace(count=rows.count - unknown.count), unknown)
                if rows.size
                else rows
            )

        marks = random.uniform(keys[0], (data.exact.size,), data.exact.time.dtype)
        exact = data.exact._replace(cause=jnp.where(marks < self.share, MISSING, data.exact.cause))
        return data._replace(
            exact=exact, left=split(keys[1], data.left), interval=split(keys[2], data.interval)
        )

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(scheme=self.scheme.with_padded_shapes())

    def most_censored_units(self) -> int:
        return self.scheme.most_censored_units()

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(groups=self.scheme.simulation_traits().groups)
