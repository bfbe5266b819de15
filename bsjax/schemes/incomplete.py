"""Tests with an incomplete record: right truncation, and masked causes of failure."""

import functools
from collections.abc import Iterator
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.candidates import CandidateSets
from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import (
    Lifetimes,
    candidate_sets,
    cause_counts,
    from_blocks,
    with_candidate_sets,
)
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
    allows_ties = True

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
    """Another test, in which each failure's cause goes unrecorded with the probability `share`.

    Otherwise it may be reported as one of the `sets` that hold it.
    """

    scheme: Scheme
    share: float
    sets: CandidateSets = static(default=CandidateSets())
    set_chances: tuple[float, ...] = ()
    """For each set, the chance that a failure of one of its causes is reported as that set."""

    kind = "masked"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        for_test, for_exact, for_left, for_interval = jax.random.split(key, 4)
        data = self.scheme.simulate(for_test, law)
        if not data.causes:
            return data
        draws = random.uniform(for_exact, (data.exact.size,), data.exact.time.dtype)
        causes, passed = data.exact.cause, jnp.zeros_like(draws)
        for code, chance in self._reports(data.exact):
            causes = jnp.where((passed <= draws) & (draws < passed + chance), code, causes)
            passed += chance
        return with_candidate_sets(data, self.sets)._replace(
            exact=data.exact._replace(cause=causes),
            left=self._split_by_masking(for_left, data.left),
            interval=self._split_by_masking(for_interval, data.interval),
        )

    def _reports(self, rows: Rows) -> Iterator[tuple[int, Array]]:
        """Each code that may stand in place of a cause, with its chance in each row."""
        yield MISSING, jnp.full_like(rows.time, self.share)
        sets = zip(self.sets.codes, self.sets.members, self.set_chances, strict=True)
        for code, members, chance in sets:
            is_member = functools.reduce(jnp.logical_or, (rows.cause == i for i in members))
            yield code, jnp.where(is_member, jnp.full_like(rows.time, chance), 0)

    def _split_by_masking(self, key: Array, rows: Rows) -> Rows:
        """A copy of the rows for the units whose cause is recorded, and one for each report."""
        if not rows.size:
            return rows
        remaining, left_over, copies = rows.count, jnp.ones_like(rows.time), []
        # A multinomial draw, as a binomial for each report among the units that remain.
        for i, (code, chance) in enumerate(self._reports(rows)):
            conditional = jnp.where(left_over > chance, chance / left_over, chance > 0)
            count = random.binomial(
                jax.random.fold_in(key, i) if i else key, remaining, conditional
            )
            copies.append(rows._replace(count=count, cause=jnp.full_like(rows.cause, code)))
            remaining, left_over = remaining - count, left_over - chance
        return joined(rows._replace(count=remaining), *copies)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(scheme=self.scheme.with_padded_shapes())

    def most_censored_units(self) -> int:
        return self.scheme.most_censored_units()

    def simulation_traits(self) -> SimulationTraits:
        traits = self.scheme.simulation_traits()
        return traits._replace(failure_rows=0, paired_rows=False, pathwise_derivatives=False)


def unmasked(scheme: Scheme) -> Scheme:
    """The test itself, without any masking of its causes."""
    return scheme.scheme if isinstance(scheme, Masked) else scheme


def masked_like(scheme: Scheme, data: Lifetimes) -> Masked:
    """The test, with causes unknown and in each set of candidates as often as in the data."""
    counts, sets = cause_counts(data), candidate_sets(data)
    failures, causes = counts.named.sum() + counts.unknown, len(data.causes)
    share = float(counts.unknown / failures)
    # Each set's count, over the number of failures that are expected to have a cause within it.
    expected = failures * counts.chances()[causes:]
    chances = counts.named[causes:] / np.where(expected > 0, expected, 1)
    # In a small sample, the estimates for the sets that hold one cause can add up to too much.
    most = np.max(chances @ sets.membership(causes))
    if most > 1 - share:
        chances *= (1 - share) / most
    return Masked(scheme, share, sets, tuple(map(float, chances)))
