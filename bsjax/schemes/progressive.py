"""Progressive Type-II censoring, in which survivors are withdrawn at each failure."""

import re
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError, RowError
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.exposure import Exposure, numbers_at_risk
from bsjax.schemes.observed import (
    failure_times,
    require_static,
    static_times,
)
from bsjax.schemes.random_removals import RandomPlan, removal_law
from bsjax.schemes.simple import TypeII
from bsjax.schemes.simulation import hazards_at_failures, pad, padded_size
from bsjax.schemes.stopping_times import AtFailure

Removals = str | Sequence[int] | np.ndarray
PATTERNS = ("first", "middle", "last", "even")
_FEW_STAGES = 2
"""Plans with up to this many stages of removal, as most in the literature have, share a shape."""


def _from_pattern(pattern: str, n: int | None, failures: int | None) -> np.ndarray:
    if n is None or failures is None:
        raise DataError(f"removals {pattern!r} needs n and the number of failures.")
    plan, spare = np.zeros(failures, np.int64), n - failures
    if pattern == "even":
        return np.diff(np.arange(failures + 1) * spare // failures)
    plan[{"first": 0, "middle": (failures - 1) // 2, "last": -1}[pattern]] = spare
    return plan


def _from_runs(text: str) -> np.ndarray:
    runs = [re.fullmatch(r"\s*(\d{1,9})\s*(?:\*\s*(\d{1,9})\s*)?", run) for run in text.split(",")]
    if not all(runs):
        raise DataError(
            f"cannot read removals {text!r}. Write one of {', '.join(PATTERNS)}, runs such as "
            "'5*6, 0*20' for six fives and then twenty zeros, binomial(p) or beta-binomial(a, b)."
        )
    values, lengths = np.array([(int(run[1]), int(run[2] or 1)) for run in runs if run]).T
    whole_number("the number of failures in removals", lengths.sum(), most=MAX_UNITS)
    return np.repeat(values, lengths)


def removal_plan(removals: Removals, n: int | None, failures: int | None) -> np.ndarray:
    """The number withdrawn at each failure, checked against `n` and `failures` if given."""
    n = None if n is None else whole_number("n", n, most=MAX_UNITS)
    if failures is not None:
        failures = whole_number("failures", failures, most=n or MAX_UNITS)
    if isinstance(removals, str):
        plan = (
            _from_pattern(removals, n, failures) if removals in PATTERNS else _from_runs(removals)
        )
    else:
        try:
            plan = records.counts("each of removals", removals).astype(np.int64)
        except RowError as error:
            raise DataError(error.cause) from None
    if not len(plan):
        raise DataError("removals is empty: give one number for each failure.")
    if failures is not None and len(plan) != failures:
        raise DataError(f"removals has {len(plan)} entries, but there are {failures} failures.")
    total = len(plan) + int(plan.sum())
    if n is not None and total != n:
        raise DataError(
            f"the removals do not add up: {len(plan)} failures and {plan.sum()} removals make "
            f"{total} units, but n is {n}."
        )
    whole_number("n", total, most=MAX_UNITS)
    return plan


def read_removals(
    removals: Removals, n: int | None, failures: int | None
) -> tuple[np.ndarray, RandomPlan | None]:
    """The removal plan, and for random removals, how to draw them.

    For random removals the first is a placeholder, with their total at the last failure.
    """
    law = removal_law(removals)
    if law is None:
        return removal_plan(removals, n, failures), None
    if n is None or failures is None:
        raise DataError(f"removals {removals!r} needs n and the number of failures.")
    plan = removal_plan("last", n, failures)
    return plan, RandomPlan(law, int(plan[-1]), size=int(plan[-1]))


def removals_made(
    given: Sequence[int] | None, length: int, *, are_random: bool
) -> np.ndarray | None:
    """The removals `given` to `observe`, checked. It takes them if and only if they are random."""
    if not are_random:
        if given is not None:
            raise DataError("this scheme's removals are not random, so observe does not take them.")
        return None
    if given is None:
        raise DataError("the removals are random, so give observe those that were made: removals=.")
    made = records.counts("removals", given).astype(np.int64)
    if len(made) != length:
        raise DataError(f"removals has {len(made)} entries, but needs {length}.")
    return made


def plan_text(plan: Sequence[int] | np.ndarray) -> str:
    """A plan in the form that `removals` reads, such as `5*6, 0*20`."""
    starts = np.flatnonzero(np.diff(plan, prepend=-1))
    lengths = np.diff(starts, append=len(plan))
    runs = zip(np.asarray(plan)[starts], lengths, strict=True)
    return ", ".join(f"{value}*{length}" if length > 1 else f"{value}" for value, length in runs)


def at_risk(removals: Array, failures: int) -> Array:
    """The number of units on test just before each failure, and zero in the padding."""
    leaving = removals + (jnp.arange(len(removals)) < failures)
    return jnp.sum(leaving) - running_total(leaving) + leaving


def early_removals(
    removals: np.ndarray, failures: int, random_plan: RandomPlan | None, bench: Bench
) -> list[int]:
    """The removal at each failure but the last, in a test of real units. They may be drawn."""
    if random_plan is None:
        return [int(removal) for removal in removals[: failures - 1]]
    drawn, spare = [], random_plan.spare
    for _ in range(failures - 1):
        drawn.append(random_plan.law.withdrawn(spare, bench.draws))
        spare -= drawn[-1]
    return drawn


def may_withdraw_early(removals: np.ndarray, failures: int, random_plan: RandomPlan | None) -> bool:
    """Whether a unit may leave before the last failure. A traced plan is taken to allow it."""
    if is_traced(removals, failures, random_plan):
        return True
    if random_plan is not None and random_plan.spare > 0 and failures > 1:
        return True
    return bool(removals[: failures - 1].any())


class Progressive(Scheme):
    """At the i-th failure, `removals[i]` survivors chosen at random leave the test.

    `removals` is a list, runs such as `"5*6, 0*20"`, or, given `n` and `failures`, one of `first`,
    `middle`, `last` and `even`. Given those it may also be random. With `binomial(p)`,
    Rᵢ ~ Binomial(n − failures − R₁ − … − Rᵢ₋₁, p), and `beta-binomial(a, b)` draws a new p from
    Beta(a, b) at each failure. All survivors leave at the last.

    >>> Progressive([2, 0, 1]).observe([1.2, 3.4, 4.1])
    Lifetimes(6 units: 3 failures, 3 right-censored)
    """

    removals: np.ndarray
    failures: int
    stages: np.ndarray | None
    """The indices of the failures at which units may leave, padded with −1, or `None` for all.

    A plan with few such failures then needs few right-censored rows.
    """
    random_plan: RandomPlan | None
    """How to draw the removals, if they are random. `removals` then gives only their total."""

    kind = "progressive"
    list_valued_keys = ("removals",)

    def __init__(
        self, removals: Removals, *, n: int | None = None, failures: int | None = None
    ) -> None:
        plan, random_plan = read_removals(removals, n, failures)
        stages = np.union1d(np.flatnonzero(plan), [len(plan) - 1])
        is_sparse = 2 * len(stages) <= len(plan) and random_plan is None
        self._assign(
            removals=plan,
            failures=len(plan),
            stages=stages if is_sparse else None,
            random_plan=random_plan,
        )

    @property
    def n(self) -> int:
        """The number of units."""
        return self.failures + self.removals.sum()

    def observe(self, times: Sequence[float], removals: Sequence[int] | None = None) -> Lifetimes:
        """The lifetimes of a test with these failure times, in order.

        If the removals are random, `removals` gives the number withdrawn at each failure.
        """
        column = failure_times(times, self.failures, ordered=True)
        return Lifetimes.from_removals(column, self._recorded_plan(removals, len(column)))

    def _recorded_plan(self, given: Sequence[int] | None, failures: int) -> np.ndarray:
        """The plan of a real test that saw this many failures: the fixed one, or that `given`."""
        made = removals_made(given, failures, are_random=self.random_plan is not None)
        if made is None:
            return self.removals
        require_static(self.random_plan)
        assert self.random_plan is not None
        spare = self.random_plan.spare
        if failures == self.failures:
            return removal_plan(made, failures + spare, failures)
        if made.sum() > spare:
            raise DataError(
                f"the removals add up to {made.sum()}, but at most {spare} may be withdrawn."
            )
        return made

    def _planned(self, key: Array, dtype: DTypeLike) -> tuple[Array, Array]:
        """The key for the failure times, and the planned removals, which are drawn if random."""
        if self.random_plan is None:
            return key, jnp.asarray(self.removals, dtype)
        for_times, for_plan = jax.random.split(key)
        return for_times, self.random_plan.draw(for_plan, self.failures, len(self.removals), dtype)

    def _carried_out(self, planned: Array, noise: Array, law: Law) -> Array:
        """The removals that are made, given the exponential `noise` behind the failure times."""
        return planned

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        plan = early_removals(self.removals, self.failures, self.random_plan, bench)
        bench.run(AtFailure(self.failures), plan)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        return self._run_to_last_failure(key, one_law(self, law))

    def _run_to_last_failure(self, key: Array, law: Law) -> Lifetimes:
        size, dtype = len(self.removals), float_dtype(law)
        key, planned = self._planned(key, dtype)
        noise = random.exponential(key, (size,), dtype)
        removals = self._carried_out(planned, noise, law)
        times = law.inverse_log_sf(-hazards_at_failures(noise, at_risk(removals, self.failures)))
        right = Rows(times, removals)
        if self.stages is not None:
            stages = jnp.maximum(self.stages, 0)
            right = Rows(times[stages], removals[stages] * (self.stages >= 0))
        failed = (jnp.arange(size) < self.failures).astype(dtype)
        return from_blocks(Rows(times, failed), right=right)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        size, stages = padded_size(self.failures), self.stages
        if stages is not None:
            slots = _FEW_STAGES if len(stages) <= _FEW_STAGES else padded_size(len(stages))
            stages = pad(stages, slots, fill=-1) if slots < size else None
        plan = None if self.random_plan is None else self.random_plan.padded()
        removals = pad(self.removals, max(size, failure_rows))
        return self._replace(removals=removals, stages=stages, random_plan=plan)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(failure_rows=len(self.removals))

    def most_censored_units(self) -> int:
        return int(self.removals.sum())

    def _may_withdraw_early(self) -> bool:
        return may_withdraw_early(self.removals, self.failures, self.random_plan)

    def simplest_equivalent(self) -> Scheme:
        if self._may_withdraw_early():
            return self
        return TypeII(self.n, self.failures).simplest_equivalent()

    def failure_exposure(self) -> Exposure | None:
        if is_traced(self) or self.random_plan is not None:
            return None
        plan = np.asarray(self.removals, float)[: int(self.failures)]
        return Exposure.of_ordered_failures(numbers_at_risk(plan))


class TimedProgressive(Progressive):
    """A progressive test whose rules change at the time `threshold`."""

    threshold: float

    def __init__(
        self,
        removals: Removals,
        threshold: float,
        *,
        n: int | None = None,
        failures: int | None = None,
    ) -> None:
        super().__init__(removals, n=n, failures=failures)
        self._assign(threshold=number_between("threshold", threshold))

    def failure_exposure(self) -> None:
        return None


class AdaptiveProgressive(TimedProgressive):
    """Progressive censoring that stops withdrawing units at the time `threshold` (Ng et al. 2009).

    Removals at failures before the threshold happen as planned. Later ones do not, and all
    survivors leave at the last failure.

    >>> data = AdaptiveProgressive([2, 2, 0], threshold=2.0).observe([1.2, 3.4, 4.1])
    >>> data.right.time.tolist(), data.right.count.tolist()
    ([1.2, 4.1], [2.0, 2.0])
    """

    kind = "adaptive-progressive"

    # Without this, type checkers assume the constructor of a dataclass.
    __init__ = TimedProgressive.__init__

    def observe(self, times: Sequence[float], removals: Sequence[int] | None = None) -> Lifetimes:
        column = failure_times(times, self.failures, ordered=True)
        plan = self._recorded_plan(removals, len(column))
        made, last = plan * (column < self.threshold), np.arange(len(column)) == len(column) - 1
        if self.random_plan is not None:
            require_static(self.threshold)
            late = static_times(times, None, ordered=True) >= self.threshold
            records.refuse(
                (plan > 0) & late & ~last,
                lambda i: (
                    f"the scheme withdraws none at {column[i]:g}, but removals has {plan[i]}."
                ),
            )
        return Lifetimes.from_removals(column, made + last * (plan - made).sum())

    def _carried_out(self, planned: Array, noise: Array, law: Law) -> Array:
        # Up to the first failure past the threshold the test runs as planned, on the same noise.
        at_threshold = -law.log_sf(jnp.asarray(self.threshold, noise.dtype))
        made = planned * (
            hazards_at_failures(noise, at_risk(planned, self.failures)) < at_threshold
        )
        return made + jnp.sum(planned - made) * (jnp.arange(len(made)) == self.failures - 1)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        plan = early_removals(self.removals, self.failures, self.random_plan, bench)
        bench.run(AtFailure(self.failures), plan, adapt_at=self.threshold)


class FirstFailure(Progressive):
    """Progressive censoring of `n` sets of `set_size` units each (Wu and Kuş 2009).

    At the i-th failure its own set leaves the test, with `removals[i]` other sets chosen at random.
    The law is that of one unit. This is the progressive test of all the units that withdraws
    set_size · (removals[i] + 1) − 1 of them, and the attributes `n` and `removals` count units.
    Random removals are of sets, in `observe` too.

    >>> FirstFailure([1, 0, 0], set_size=5).observe([1.2, 3.4, 4.1])
    Lifetimes(20 units: 3 failures, 17 right-censored)
    """

    set_size: int

    kind = "first-failure"

    def __init__(
        self,
        removals: Removals,
        set_size: int,
        *,
        n: int | None = None,
        failures: int | None = None,
    ) -> None:
        plan, random_plan = read_removals(removals, n, failures)
        set_size = whole_number("set_size", set_size, most=MAX_UNITS // (plan + 1).sum())
        super().__init__(set_size * (plan + 1) - 1)
        self._assign(set_size=set_size, random_plan=random_plan)
        if random_plan is not None:
            self._assign(stages=None)

    def _recorded_plan(self, given: Sequence[int] | None, failures: int) -> np.ndarray:
        plan = super()._recorded_plan(given, failures)
        return plan if self.random_plan is None else self.set_size * (plan + 1) - 1

    def _planned(self, key: Array, dtype: DTypeLike) -> tuple[Array, Array]:
        key, plan = super()._planned(key, dtype)
        if self.random_plan is None:
            return key, plan
        units = jnp.asarray(self.set_size, dtype) * (plan + 1) - 1
        return key, units * (jnp.arange(len(plan)) < self.failures)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n // self.set_size, set_size=self.set_size)
        plan = early_removals(removals_of_sets(self), self.failures, self.random_plan, bench)
        bench.run(AtFailure(self.failures), plan)


def removals_of_sets(scheme: FirstFailure) -> np.ndarray:
    """The plan as it was given, in sets and not in units."""
    return (scheme.removals + 1) // scheme.set_size - 1
