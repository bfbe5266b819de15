"""Joint progressive censoring that keeps its two samples the same size."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.numerics import random
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.schemes.base import MAX_UNITS, Laws
from bsjax.schemes.bench import Bench
from bsjax.schemes.multiply import TwoSample, membership, pair_of_laws
from bsjax.schemes.observed import static_times
from bsjax.schemes.progressive import (
    PATTERNS,
    Removals,
    at_risk,
    early_removals,
    read_removals,
    removal_plan,
    removals_made,
)
from bsjax.schemes.random_removals import RandomPlan, removal_law
from bsjax.schemes.simulation import pad, padded_size


def _refuse_short_plan(removals: Removals, n: int) -> None:
    """Explain a plan that leaves units on test, as it does if its last entry is left out."""
    if isinstance(removals, str) and (removals in PATTERNS or removal_law(removals) is not None):
        return
    used = int(np.sum(removal_plan(removals, None, None) + 1))
    if used < n:
        raise DataError(
            f"the removals do not add up: they take {used} units from each sample, but n is {n}. "
            f"If the test ends at the next failure, add a last entry of {n - used - 1}."
        )


class BalancedJointProgressive(TwoSample):
    """Two samples of `n` units each, tested together.

    At the i-th failure, `removals[i]` survivors leave the sample in which it happened, and
    `removals[i]` + 1 leave the other. `removals` is as in `Progressive` for one sample of `n`, so
    it has an entry for the last failure too.

    >>> scheme = BalancedJointProgressive(n=6, removals=[2, 0, 1])
    >>> scheme.observe([1.2, 3.4, 4.1], groups=["1", "2", "1"])
    Lifetimes(12 units: 3 failures, 9 right-censored)
    """

    sizes: tuple[int, ...]
    removals: np.ndarray
    failures: int
    random_plan: RandomPlan | None

    kind = "balanced-joint-progressive"
    list_valued_keys = ("removals", "groups")

    def __init__(
        self,
        n: int,
        removals: Removals,
        *,
        failures: int | None = None,
        groups: Sequence[str] = ("1", "2"),
    ) -> None:
        n = whole_number("n", n, most=MAX_UNITS // 2)
        super().__init__([n, n], groups)
        _refuse_short_plan(removals, n)
        plan, random_plan = read_removals(removals, n, failures)
        self._assign(removals=plan, failures=len(plan), random_plan=random_plan)

    def observe(
        self,
        times: Sequence[float],
        groups: Sequence[object],
        removals: Sequence[int] | None = None,
    ) -> Lifetimes:
        """`groups` names each failure's group.

        If the removals are random, `removals` counts those from the sample that had the failure.
        """
        column = static_times(times, self.failures, ordered=True)
        failed = membership(self.groups, groups, len(column))
        made = removals_made(removals, len(column), are_random=self.random_plan is not None)
        plan = self.removals if made is None else removal_plan(made, self.sizes[0], len(column))
        lower, upper = np.tile(column, 2), np.concatenate([column, column + np.inf])
        counts = np.hstack([failed, plan + 1 - failed])
        return self._from_group_columns([[lower[c > 0], upper[c > 0], c[c > 0]] for c in counts])

    def _run_on(self, bench: Bench) -> None:
        bench.start(*self.sizes)
        for removal in early_removals(self.removals, self.failures, self.random_plan, bench):
            sample = bench.fail()
            bench.withdraw(removal, sample)
            bench.withdraw(removal + 1, 1 - sample)
        bench.fail()
        bench.withdraw(len(bench.running))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        """`law` is a pair of laws, or one law whose parameters have a value for each group."""
        laws = pair_of_laws(law)
        dtype, size = float_dtype(laws), len(self.removals)
        removals = jnp.asarray(self.removals, dtype)
        if self.random_plan is not None:
            key, for_plan = jax.random.split(key)
            removals = self.random_plan.draw(for_plan, self.failures, size, dtype)
        running = at_risk(removals, self.failures)
        drops = [
            log(u) / jnp.maximum(running, 1) for u in random.paired_uniforms(key, (size,), 2, dtype)
        ]

        def next_failure(
            now: Array, stage: tuple[list[Array], Array]
        ) -> tuple[Array, tuple[Array, Array]]:
            # On the scale of the cumulative hazard, lifetimes have no memory. So each sample draws
            # its next failure afresh, and the earlier of the two happens.
            first, second = (
                law.inverse_log_sf(jnp.where(now > 0, law.log_sf(now), 0.0) + drop)
                for law, drop in zip(laws, stage[0], strict=True)
            )
            goes_on = (stage[1] > 0) & (now < jnp.inf)
            time = jnp.where(goes_on, jnp.maximum(jnp.minimum(first, second), now), now)
            return time, (time, (second < first).astype(jnp.int32))

        seen: tuple[Array, Array]
        _, seen = jax.lax.scan(next_failure, jnp.zeros((), dtype), (drops, running))
        times, group = seen
        failed = (running > 0).astype(dtype)
        removed = jnp.concatenate([removals + failed * (group != g).astype(dtype) for g in (0, 1)])
        right = Rows(
            jnp.tile(times, 2), removed, group=jnp.repeat(jnp.arange(2, dtype=jnp.int32), size)
        )
        return from_blocks(Rows(times, failed, group=group), self.groups, right=right)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        plan = None if self.random_plan is None else self.random_plan.padded()
        removals = pad(self.removals, padded_size(self.failures))
        return self._replace(removals=removals, random_plan=plan)

    def most_censored_units(self) -> int:
        return int(self.sizes[0])
