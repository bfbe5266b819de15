"""Schemes that are estimated from a data set, so that a bootstrap can repeat its censoring."""

from typing import Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import Laws, Scheme, one_law
from bsjax.schemes.inspection import inspected, padded_inspections
from bsjax.schemes.simple import Sized
from bsjax.schemes.simulation import pad, padded_size, quartiles

Tree = TypeVar("Tree")


def _padded_rows(rows: Rows) -> Rows:
    """The rows, followed by copies of the last with a count of zero."""
    size = padded_size(rows.size)
    longer: Rows = jax.tree.map(
        lambda column: column[np.minimum(np.arange(size), rows.size - 1)], rows
    )
    return longer._replace(count=pad(rows.count, size))


def _cast(tree: Tree, dtype: DTypeLike) -> Tree:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), tree)


def _log_sf_at_entry(law: Law, entry: Array | None) -> Array | float:
    if entry is None:
        return 0.0
    return jnp.where(entry > 0, law.log_sf(jnp.where(entry > 0, entry, 1.0)), 0.0)


def _binomial(key: Array, count: Array, log_sf: Array) -> Array:
    """How many of `count` units fail, if each survives with probability exp(log_sf)."""
    return random.binomial(key, count, -jnp.expm1(log_sf))


class Conditional(Scheme):
    """Right censoring by the conditional bootstrap (Davison and Hinkley 1997).

    A censored unit keeps its censoring time. A failed unit draws one from the reverse Kaplan-Meier
    estimate, given that it is no earlier than the failure. Lifetimes are drawn beyond entry.
    """

    units: Rows
    """One row for each unit, with the time at which it failed or was censored."""
    failed: np.ndarray
    censoring_times: np.ndarray
    """Increasing, and ending in infinity."""
    censoring_hazard: np.ndarray
    """The cumulative hazard of censoring just before each of those times."""

    kind = "conditional"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        return self.draw_units(key, one_law(self, law))

    def draw_units(self, key: Array, law: Law) -> Lifetimes:
        """As `simulate`, but without causes or row numbers, so that more rows can be joined."""
        dtype = float_dtype(law)
        units = _cast(self.units, dtype)
        times, hazard = (
            jnp.asarray(x, dtype) for x in (self.censoring_times, self.censoring_hazard)
        )
        law = for_rows(law, units)
        life, wait = random.exponential(key, (2, units.size), dtype)
        # A failed unit's censoring time is where that hazard has risen by `wait` since it failed.
        reached = hazard[jnp.searchsorted(times, units.time)] + wait
        drawn = times[jnp.searchsorted(hazard, reached, side="right") - 1]
        limit = jnp.where(self.failed, drawn, units.time)
        lifetime = law.inverse_log_sf(_log_sf_at_entry(law, units.entry) - life)
        if units.entry is not None:
            lifetime = jnp.maximum(lifetime, units.entry)
        seen = units._replace(time=jnp.minimum(lifetime, limit))
        failures = units.count * (lifetime <= limit)
        return from_blocks(
            seen._replace(count=failures), right=seen._replace(count=units.count - failures)
        )

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        units = _padded_rows(self.units)
        size = max(units.size, padded_size(len(self.censoring_times)))
        return self._replace(
            units=units,
            failed=pad(self.failed, units.size),
            censoring_times=pad(self.censoring_times, size, np.inf),
            censoring_hazard=pad(self.censoring_hazard, size, np.inf),
        )

    def most_censored_units(self) -> int:
        return int(self.units.count.sum())


class FewFailures(Scheme):
    """The conditional bootstrap for data with few failures among many survivors.

    The units that `failed` are simulated one by one. The `survivors` stay in their rows with
    counts, from each of which a binomial number fail. There are rows for `capacity` such failures,
    and a test with more has counts of NaN, which mark it as invalid.
    """

    failed: Conditional
    survivors: Rows
    capacity: int = static()

    kind = "conditional"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        for_failed, how_many, when = jax.random.split(key, 3)
        rows = _cast(self.survivors, dtype)
        at_entry = _log_sf_at_entry(law, rows.entry) + jnp.zeros_like(rows.time)
        log_sf = jnp.minimum(law.log_sf(rows.time) - at_entry, 0)
        failures = _binomial(how_many, rows.count, log_sf)

        # Each slot takes one failure, whose time is drawn given that it is before its row's time.
        slots, total = jnp.arange(self.capacity, dtype=dtype), jnp.sum(failures)
        row = jnp.searchsorted(jnp.cumsum(failures), slots, side="right") % rows.size
        share = random.uniform(when, slots.shape, dtype) * jnp.expm1(log_sf[row])
        exact = jax.tree.map(lambda column: column[row], rows)._replace(
            time=law.inverse_log_sf(at_entry[row] + jnp.log1p(share)),
            count=jnp.where(total > self.capacity, jnp.nan, (slots < total).astype(dtype)),
        )
        of_survivors = from_blocks(exact, right=rows._replace(count=rows.count - failures))
        of_failed = self.failed.draw_units(for_failed, law)
        return jax.tree.map(lambda *columns: jnp.concatenate(columns), of_failed, of_survivors)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(
            failed=self.failed.with_padded_shapes(), survivors=_padded_rows(self.survivors)
        )

    def most_censored_units(self) -> int:
        return self.failed.most_censored_units() + int(self.survivors.count.sum())


class Schedule(Scheme):
    """`n` units share the inspection `times`. `leaving` is a survivor's chance to leave at each."""

    n: float
    times: np.ndarray
    leaving: np.ndarray

    kind = "inspection-schedule"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        n, times, leaving = (jnp.asarray(x, dtype) for x in (self.n, self.times, self.leaving))
        log_sf = jnp.minimum(jnp.diff(law.log_sf(times), prepend=0), 0)
        # Failures and withdrawals alternate in thinning the units on test.
        thinnings = jnp.stack([log_sf, jnp.log1p(-leaving)], axis=1).ravel()

        def thin(running: Array, stage: tuple[Array, Array]) -> tuple[Array, Array]:
            lost = _binomial(stage[0], running, stage[1])
            return running - lost, lost

        _, lost = jax.lax.scan(thin, n, (jax.random.split(key, len(thinnings)), thinnings))
        return inspected(times, lost[::2], lost[1::2], law)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        size = padded_inspections(len(self.times))
        return self._replace(
            times=pad(self.times, size, self.times[-1]), leaving=pad(self.leaving, size)
        )

    def most_censored_units(self) -> int:
        return int(self.n)


class CurrentStatus(Scheme):
    """Each unit is inspected once, at its row's time, and found failed or working."""

    inspections: Rows

    kind = "current-status"
    allows_ties = True

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        time, count = _cast(self.inspections[:2], dtype)
        failed = _binomial(key, count, law.log_sf(time))
        early, late = quartiles(law, dtype)
        return from_blocks(
            Rows(time[:0], count[:0]),
            left=Rows(jnp.where(failed > 0, time, early), failed),
            right=Rows(jnp.where(failed < count, time, late), count - failed),
        )

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(inspections=_padded_rows(self.inspections))

    def most_censored_units(self) -> int:
        return int(self.inspections.count.sum())


class DetectionLimit(Sized):
    """`n` lifetimes, left-censored below `limit` and right-censored beyond `end`."""

    limit: float
    end: float

    kind = "detection-limit"
    allows_ties = True

    def __init__(self, n: int, limit: float, end: float) -> None:
        super().__init__(n)
        self._assign(limit=limit, end=end)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        limit, end = jnp.asarray(self.limit, dtype), jnp.asarray(self.end, dtype)
        times = law.inverse_log_sf(-random.exponential(key, (self.size,), dtype))
        data = self._censored_at(times, self.n, end)
        unseen = data.exact.count * (times < limit)
        # A limit that no unit is below may overflow the likelihood, even with a count of zero.
        left = Rows(jnp.maximum(limit, jnp.min(times))[None], jnp.sum(unseen)[None])
        return data._replace(exact=data.exact._replace(count=data.exact.count - unseen), left=left)
