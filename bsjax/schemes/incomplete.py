"""Tests with an incomplete record: right truncation, and masked causes of failure."""

from typing import Self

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
from bsjax.schemes.base import Laws, Scheme, SimulationTraits


class RightTruncated(Scheme):
    """Each unit fails between its entry and its limit, since no other unit is ever seen."""

    units: Rows
    """One row for each unit, with its entry, limit, group and covariates."""
    groups: tuple[str, ...] = static(default=())
    covariate_names: tuple[str, ...] = static(default=())

    kind = "right-truncated"

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        assert isinstance(law, Law)
        units = cast_floats(self.units, float_dtype(law))
        entry = jnp.zeros_like(units.limit) if units.entry is None else units.entry
        # `time_within` needs one positive, finite end, so an unlimited unit enters just after zero.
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
    share: float

    kind = "masked"

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        for_test, for_exact, for_left, for_interval = jax.random.split(key, 4)
        data = self.scheme.simulate(for_test, law)
        draws = random.uniform(for_exact, (data.exact.size,), data.exact.time.dtype)
        causes = jnp.where(draws < self.share, MISSING, data.exact.cause)
        return data._replace(
            exact=data.exact._replace(cause=causes),
            left=self._split_by_masking(for_left, data.left),
            interval=self._split_by_masking(for_interval, data.interval),
        )

    def _split_by_masking(self, key: Array, rows: Rows) -> Rows:
        """Each row twice: for its units whose cause is recorded, and for those that are masked."""
        if not rows.size:
            return rows
        count = random.binomial(key, rows.count, jnp.full_like(rows.count, self.share))
        masked = rows._replace(count=count, cause=jnp.full_like(rows.cause, MISSING))
        return joined(rows._replace(count=rows.count - count), masked)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(scheme=self.scheme.with_padded_shapes())

    def most_censored_units(self) -> int:
        return self.scheme.most_censored_units()

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(groups=self.scheme.simulation_traits().groups)
