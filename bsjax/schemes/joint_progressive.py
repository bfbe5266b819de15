"""Progressive Type-II censoring of two samples that are tested together."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import Laws, Scheme
from bsjax.schemes.bench import Bench
from bsjax.schemes.multiply import JointTypeII, TwoSample, membership, pair_of_laws
from bsjax.schemes.observed import (
    static_times,
)
from bsjax.schemes.progressive import (
    Removals,
    early_removals,
    may_withdraw_early,
    read_removals,
    removal_plan,
    removals_made,
)
from bsjax.schemes.random_removals import RandomPlan
from bsjax.schemes.simulation import pad, padded_size
from bsjax.schemes.stopping_times import AtFailure


class _State(NamedTuple):
    """A joint test just after a failure and its removals."""

    time: Array
    hazards: Array
    """Each group's cumulative hazard at `time`."""
    running: Array
    """Each group's number of units on test."""


def _one_unit(second: Array) -> Array:
    """Counts by group for one unit, which is of the second group if `second`."""
    return jnp.stack([~second, second]).astype(jnp.int32)


def joint_failures(
    key: Array,
    laws: Sequence[Law],
    sizes: Sequence[int] | np.ndarray,
    removals: np.ndarray | Array,
    *,
    most_removals: int,
    dtype: DTypeLike,
    set_size: int = 1,
    adapt_at: float | None = None,
) -> tuple[Array, Array, Array]:
    """Simulate a joint progressive test, one failure at a time.

    Returns each failure's time, and the units that fail and that are withdrawn then, each of shape
    (failures, 2). Rows in which no unit is at risk repeat the last time. `most_removals` is static,
    and at least the sum of the removals. No removal is made from the time `adapt_at` on.
    """
    for_times, for_removals = jax.random.split(key)
    spacings = random.exponential(for_times, (len(removals), 2), dtype)
    lots = random.uniform(for_removals, (most_removals,), dtype)

    def withdraw(lot: Array, running: Array) -> Array:
        """Withdraw one survivor at random. The test's k-th withdrawal uses the k-th lot."""
        return running - _one_unit(lots[lot] * running.sum().astype(dtype) >= running[0])

    def next_failure(
        state: _State, stage: tuple[Array, Array, Array]
    ) -> tuple[_State, tuple[Array, Array, Array]]:
        spacing, first_lot, last_lot = stage
        # On the scale of the cumulative hazard, lifetimes have no memory. So each group draws its
        # next failure afresh, and the earlier of the two happens.
        occupied = state.running > 0
        hazards = state.hazards + spacing / (set_size * jnp.maximum(state.running, 1)).astype(dtype)
        due = jnp.stack([law.inverse_log_sf(-h) for law, h in zip(laws, hazards, strict=True)])
        due = jnp.where(occupied & ~jnp.isposinf(state.time), due, jnp.inf)
        time = jnp.where(occupied.any(), jnp.maximum(due.min(), state.time), state.time)
        failed = _one_unit((due[1] < due[0]) | ~occupied[0]) * occupied
        survivors = state.running - failed
        if adapt_at is not None:
            last_lot = jnp.where(time < jnp.asarray(adapt_at, dtype), last_lot, first_lot)
        running = jax.lax.fori_loop(first_lot, last_lot, withdraw, survivors)
        reached = jnp.where(running > 0, -jnp.stack([law.log_sf(time) for law in laws]), 0.0)
        return _State(time, reached, running), (time, failed, survivors - running)

    last_lots = jnp.cumsum(removals)
    start = _State(jnp.zeros((), dtype), jnp.zeros(2, dtype), jnp.array(sizes, jnp.int32))
    return jax.lax.scan(next_failure, start, (spacings, last_lots - removals, last_lots))[1]


class JointProgressive(TwoSample):
    """Two samples tested together. At the i-th failure, `removals[i]` of all survivors leave.

    They are chosen at random, whatever their group. `removals` is as in `Progressive`.

    >>> scheme = JointProgressive(sizes=[3, 3], removals=[2, 0, 1])
    >>> scheme.observe([1.2, 3.4, 4.1], groups=["1", "2", "1"], removed=[1, 0, 0])
    Lifetimes(6 units: 3 failures, 3 right-censored)
    """

    sizes: tuple[int, ...]
    removals: np.ndarray
    failures: int
    random_plan: RandomPlan | None
    size: int = static()
    """At least the number of units. It decides the shapes, so `sizes` need not be static."""

    kind = "joint-progressive"
    list_valued_keys = ("sizes", "removals", "groups")

    def __init__(
        self,
        sizes: Sequence[int],
        removals: Removals,
        *,
        failures: int | None = None,
        groups: Sequence[str] = ("1", "2"),
    ) -> None:
        super().__init__(sizes, groups)
        plan, random_plan = read_removals(removals, sum(self.sizes), failures)
        self._assign(
            removals=plan, failures=len(plan), random_plan=random_plan, size=sum(self.sizes)
        )

    def observe(
        self,
        times: Sequence[float],
        groups: Sequence[object],
        removed: Sequence[int],
        removals: Sequence[int] | None = None,
    ) -> Lifetimes:
        """`groups` names each failure's group.

        `removed` counts the first group's units in each removal. The rest are the second group's.
        If the removals are random, `removals` gives the size of each.
        """
        column = static_times(times, self.failures, ordered=True)
        failed = membership(self.groups, groups, len(column))
        first = records.counts("removed", removed, len(column))
        made = removals_made(removals, len(column), are_random=self.random_plan is not None)
        plan = self.removals if made is None else removal_plan(made, sum(self.sizes), len(column))
        records.refuse(
            first > plan,
            lambda i: f"removed is {first[i]:g}, but only {plan[i]} units leave there.",
        )
        lower, upper = np.tile(column, 2), np.concatenate([column, column + np.inf])
        counts = np.hstack([failed, [first, plan - first]])
        for name, size, count in zip(self.groups, self.sizes, counts, strict=True):
            if count.sum() != size:
                raise DataError(
                    f"group {name} has {size} units, but its failures and removals make "
                    f"{count.sum():g}."
                )
        return self._from_group_columns([[lower[c > 0], upper[c > 0], c[c > 0]] for c in counts])

    def _run_on(self, bench: Bench) -> None:
        bench.start(*self.sizes)
        plan = early_removals(self.removals, self.failures, self.random_plan, bench)
        bench.run(AtFailure(self.failures), plan)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        """`law` is a pair of laws, or one law whose parameters have a value for each group."""
        law = pair_of_laws(law)
        dtype = float_dtype(law)
        removals: np.ndarray | Array = self.removals
        if self.random_plan is not None:
            key, for_plan = jax.random.split(key)
            drawn = self.random_plan.draw(for_plan, self.failures, len(removals), dtype)
            removals = drawn.astype(jnp.int32)
        times, failed, removed = joint_failures(
            key, law, self.sizes, removals, most_removals=self.size, dtype=dtype
        )

        # A failure is of one group, while a removal may take from both.
        exact = Rows(times, failed.sum(1).astype(dtype), group=failed[:, 1])
        groups = jnp.repeat(jnp.arange(2, dtype=jnp.int32), len(times))
        right = Rows(jnp.tile(times, 2), removed.T.ravel().astype(dtype), group=groups)
        return from_blocks(exact, self.groups, right=right)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        removals = pad(self.removals, padded_size(self.failures))
        plan = None if self.random_plan is None else self.random_plan.padded()
        return self._replace(removals=removals, random_plan=plan, size=padded_size(self.size))

    def most_censored_units(self) -> int:
        return int(min(max(self.sizes), self.removals.sum()))

    def simplest_equivalent(self) -> Scheme:
        if may_withdraw_early(self.removals, self.failures, self.random_plan):
            return self
        return JointTypeII(self.sizes, self.failures, groups=self.groups)
