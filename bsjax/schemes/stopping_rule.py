"""`StoppingRule`: a test that ends at a formula of minima and maxima of failures and fixed times.

A simulation runs the test for as many failures as the rule could need, with its removals, and then
censors that run at the stopping time.
"""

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
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes import stopping_times
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.equivalents import classical_scheme
from bsjax.schemes.joint_progressive import joint_failures
from bsjax.schemes.multiply import checked_samples, membership, pair_of_laws
from bsjax.schemes.observed import (
    not_after,
    require_static,
    static_times,
)
from bsjax.schemes.progressive import (
    PATTERNS,
    Removals,
    early_removals,
    read_removals,
    removals_made,
)
from bsjax.schemes.random_removals import RandomPlan, removal_law
from bsjax.schemes.simulation import hazards_at_failures, pad, padded_size
from bsjax.schemes.stopping_times import Stop

_KEYS = ["n", "stop", "removals", "failures", "adapt_at", "set_size", "sizes", "groups"]
_SHARED_ROWS = 200
"""A rule has at least min(n, this) rows for failures, so that its ranks rarely decide a shape."""


class StoppingRule(Scheme):
    """A test that ends at the time `stop`, when the units still running are censored.

    Args:
        n: The number of units, or with `set_size` of sets. A list of `removals` implies it.
        stop: A formula in `min`, `max`, fixed times and `x[i]`, the time of the i-th failure seen.
        removals: As in `Progressive`. The last stands for the survivors, which leave only when the
            test stops. So a test that outlasts its plan goes on with no more removals.
        failures: The length of the plan. A pattern or random removals otherwise take the largest
            rank in `stop`.
        adapt_at: No unit is withdrawn from this time on, until the test stops.
        set_size: Units are tested in sets of this size, and a set leaves at its first failure.
        sizes: In place of `n`, the sizes of two samples that are tested together.
        groups: The names of those samples, by default `"1"` and `"2"`.
        **constants: The values of names in `stop`, which may also use `n` and `failures`.

    Raises:
        DataError: For a formula that cannot be read, or a failure that the test may never see.

    >>> scheme = StoppingRule(10, "max(x[k], min(x[r], T))", k=2, r=5, T=4.0)
    >>> data = scheme.observe([1.2, 3.4, 3.9])
    >>> data.right.time.tolist(), data.right.count.tolist()
    ([4.0], [7.0])
    """

    sizes: np.ndarray
    """The number of sets in each sample. Without `set_size`, a set is one unit."""
    set_size: int
    stop: Stop
    removals: np.ndarray | None
    """The sets withdrawn at each of `size` failures, not counting the survivors at the end.

    It is `None` if no unit leaves before the test stops.
    """
    failures: int
    """The length of the plan."""
    random_plan: RandomPlan | None
    adapt_at: float | None
    size: int = static()
    """The number of rows for failures."""
    most_removals: int = static()
    """In a joint test, a limit on the sets withdrawn, each of which needs a random number."""
    groups: tuple[str, ...] = static()

    kind = "stopping-rule"
    list_valued_keys = ("removals", "sizes", "groups")

    def __init__(
        self,
        n: int | None = None,
        stop: str | None = None,
        *,
        removals: Removals | None = None,
        failures: int | None = None,
        adapt_at: float | None = None,
        set_size: int = 1,
        sizes: Sequence[int] | None = None,
        groups: Sequence[str] | None = None,
        **constants: float,
    ) -> None:
        if stop is None:
            raise DataError('the key stop is missing. Write, say, stop = "min(x[10], 1.5)".')
        samples, names = _samples(n, sizes, groups)
        n = sum(samples) if samples else None
        plan = random_plan = None
        needs_length = isinstance(removals, str) and (removals in PATTERNS or removal_law(removals))
        if removals is not None and not needs_length:
            plan, _ = read_removals(removals, n, failures)
            n, failures = len(plan) + int(plan.sum()), len(plan)
        if n is None:
            raise DataError("the key n is missing.")
        counts = {"n": n}
        if failures is not None:
            failures = counts["failures"] = whole_number("failures", failures, most=n)
        rule, used = stopping_times.read_stop(stop, constants, counts, _KEYS)
        last = max(stopping_times.ranks(rule), default=0)
        if last > n:
            raise DataError(f"stop waits for failure {last}, but n is {n}.")
        if removals is None and adapt_at is not None:
            raise DataError("adapt_at ends the removals, so it needs removals.")
        if removals is None and failures is not None and "failures" not in used:
            raise DataError(
                "failures has no effect here. Give removals, or use x[failures] in stop."
            )
        if removals is not None and needs_length:
            plan, random_plan = read_removals(removals, n, failures or last or None)

        early = np.zeros(0, np.int64) if plan is None else plan[:-1]
        # These sets are never withdrawn early, so each of them fails if the test runs long enough.
        certain = n - int(early.sum() if random_plan is None else random_plan.spare)
        if last > certain:
            raise DataError(
                f"stop waits for failure {last}, but the removals may leave only {certain} to fail."
            )
        set_size = whole_number("set_size", set_size, most=MAX_UNITS // n)
        size = min(n, max(stopping_times.failure_range(rule, n)[1], _SHARED_ROWS))
        if random_plan is not None:
            random_plan = random_plan._replace(size=n)
        self._assign(
            sizes=np.array(samples or [n]),
            set_size=set_size,
            stop=rule,
            removals=None if plan is None and set_size == 1 else pad(early[:size], size),
            failures=n if plan is None else len(plan),
            random_plan=random_plan,
            adapt_at=None if adapt_at is None else number_between("adapt_at", adapt_at),
            size=size,
            most_removals=n if names else 0,
            groups=names,
        )

    def observe(
        self,
        times: Sequence[float],
        groups: Sequence[object] | None = None,
        removed: Sequence[int] | None = None,
        removals: Sequence[int] | None = None,
    ) -> Lifetimes:
        """The lifetimes of a real test. All the arguments must be static.

        Args:
            times: The failure times, in order if the test has removals or two samples.
            groups: In a joint test, each failure's group.
            removed: In a joint test with removals, the first group's part of each.
            removals: If they are random, the number withdrawn at each failure.

        Raises:
            DataError: If the scheme could not have given this record.
        """
        require_static(self)
        ordered = bool(self.groups) or self.failures < self.sizes.sum()
        column = np.sort(static_times(times, None, ordered=ordered))
        end = self._end_of(column)
        withdrawn = self._withdrawn(column, end, removals)
        if self.groups:
            failed, withdrawn = self._by_group(column, withdrawn, groups, removed, end)
        elif groups is not None or removed is not None:
            raise DataError("groups and removed are for a joint test. Give removals= by its name.")
        else:
            failed, withdrawn = np.ones((1, len(column))), withdrawn[None]

        survivors = self.sizes - (failed + withdrawn).sum(axis=1)
        if (survivors < 0).any():
            i = np.argmax(survivors < 0)
            owner = f"group {self.groups[i]}" if self.groups else "the test"
            noun = "sets" if self.set_size > 1 else "units"
            raise DataError(
                f"{owner} has {self.sizes[i]} {noun}, but its failures and removals make "
                f"{self.sizes[i] - survivors[i]:g}."
            )
        # The other units of a failed set are censored, along with the sets that are withdrawn.
        leaving = self.set_size * (failed + withdrawn) - failed
        count = np.hstack([failed, leaving, self.set_size * survivors[:, None]])
        sample, row = np.nonzero(count)
        return Lifetimes.from_events(
            np.concatenate([column, column, [end]])[row],
            row < len(column),
            count=count[sample, row],
            group=np.array(self.groups)[sample] if self.groups else None,
            groups=self.groups or None,
        )

    def _end_of(self, times: np.ndarray) -> float:
        """The stopping time of a test with these failure times, which must not come after it."""

        def at_failure(rank: int) -> float:
            return float(times[rank - 1]) if rank <= len(times) else np.inf

        end = float(stopping_times.evaluate(self.stop, at_failure, float))
        if end == np.inf:
            fewest, _ = stopping_times.failure_range(self.stop, int(self.sizes.sum()))
            raise DataError(
                f"the test runs to at least {fewest} failures, but {len(times)} times were given."
            )
        not_after(times, end)
        return end

    def _withdrawn(self, times: np.ndarray, end: float, given: Sequence[int] | None) -> np.ndarray:
        """The sets that left at each failure, before the test stopped."""
        allowed = np.arange(len(times)) < self.failures - 1
        if self.adapt_at is not None:
            allowed &= times < self.adapt_at
        made = removals_made(given, len(times), are_random=self.random_plan is not None)
        if made is None:
            planned = np.zeros(0) if self.removals is None else self.removals[: len(times)]
            made = pad(np.asarray(planned), len(times)) * allowed
        if len(made) and times[-1] == end and made.sum() + len(made) <= self.sizes.sum():
            # Sets withdrawn at the failure that ends the test are counted with the survivors.
            made[-1] = 0
        records.refuse(
            (made > 0) & ~allowed,
            lambda i: f"the scheme withdraws none at {times[i]:g}, but removals has {made[i]}.",
        )
        if self.random_plan is not None and made.sum() > self.random_plan.spare:
            raise DataError(
                f"the removals add up to {made.sum()}, but at most {self.random_plan.spare} may "
                "be withdrawn."
            )
        return made

    def _by_group(
        self,
        times: np.ndarray,
        withdrawn: np.ndarray,
        groups: Sequence[object] | None,
        removed: Sequence[int] | None,
        end: float,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The failures and the removals, each of shape (2, failures)."""
        if groups is None:
            raise DataError("a joint test needs groups: the group of each failure.")
        if removed is None and withdrawn.any():
            raise DataError("give removed: the first group's part of each removal.")
        failed = membership(self.groups, groups, len(times))
        first = records.counts("removed", 0 if removed is None else removed, len(times)).copy()
        if len(times) and times[-1] == end and first.sum() + failed[0].sum() <= self.sizes[0]:
            # As in `_withdrawn`, a removal at the end is counted with the survivors.
            first[-1] = 0
        records.refuse(
            first > withdrawn,
            lambda i: f"removed is {first[i]:g}, but only {withdrawn[i]:g} leave there.",
        )
        return failed, np.stack([first, withdrawn - first])

    def _run_on(self, bench: Bench) -> None:
        bench.start(*self.sizes, set_size=self.set_size)
        planned = np.zeros(0) if self.removals is None else self.removals
        plan = early_removals(planned, self.failures, self.random_plan, bench)
        bench.run(self.stop, plan, self.adapt_at)

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        """One test. A joint one takes two laws, or one with a value for each group."""
        law = pair_of_laws(law) if self.groups else one_law(self, law)
        dtype = float_dtype(law)
        for_test, for_removals = jax.random.split(key)
        plan = self._plan(for_removals, dtype)
        if not isinstance(law, Law):
            run = joint_failures(
                for_test,
                law,
                self.sizes,
                plan.astype(jnp.int32),
                most_removals=self.most_removals,
                dtype=dtype,
                set_size=self.set_size,
                adapt_at=self.adapt_at,
            )
        else:
            run = self._failures(for_test, law, plan)
        return self._censored_at_stop(*(column.astype(dtype) for column in run))

    def _plan(self, key: Array, dtype: DTypeLike) -> Array:
        """The removals at each failure, without the survivors."""
        if self.random_plan is None:
            planned = np.zeros(self.size) if self.removals is None else self.removals
            return jnp.asarray(planned, dtype)
        # An extra row, which is dropped, takes the removals that come after the last failure row.
        last = jnp.minimum(self.failures, self.size + 1)
        drawn = self.random_plan.draw(key, last, self.size + 1, dtype)[:-1]
        return drawn * (jnp.arange(self.size) < last - 1)

    def _failures(self, key: Array, law: Law, plan: Array) -> tuple[Array, Array, Array]:
        """The times, failures and removals of one sample, laid out as `joint_failures` has them."""
        noise = random.exponential(key, (self.size,), plan.dtype)
        sets, set_size = (jnp.asarray(x, plan.dtype) for x in (self.sizes[0], self.set_size))

        def run(removals: Array) -> tuple[Array, Array]:
            at_risk = sets - running_total(removals + 1) + removals + 1
            return hazards_at_failures(noise, set_size * at_risk), at_risk > 0

        if self.adapt_at is not None:
            # Up to the first failure past that time the test runs as planned, on the same noise.
            plan = plan * (run(plan)[0] < -law.log_sf(jnp.asarray(self.adapt_at, plan.dtype)))
        hazards, failed = run(plan)
        return law.inverse_log_sf(-hazards), failed[:, None], plan[:, None]

    def _censored_at_stop(self, times: Array, failed: Array, withdrawn: Array) -> Lifetimes:
        """Censor the simulated failures at the stopping time.

        `failed` and `withdrawn` count sets, and have the shape (failures, samples).
        """
        dtype, index = times.dtype, jnp.arange(self.size)
        # Counting the failures keeps their number right where rounding has tied their times.
        count = stopping_times.evaluate(
            self.stop, lambda rank: rank, lambda t: jnp.sum(times <= jnp.asarray(t, dtype)), jnp
        )
        end = stopping_times.evaluate(
            self.stop,
            lambda rank: jnp.max(jnp.where(index < rank, times, 0)),
            lambda t: jnp.asarray(t, dtype),
            jnp,
        )
        # An end that no unit reaches may overflow the likelihood, even with a count of zero.
        end = jnp.minimum(end, jnp.max(times))
        # If the awaited failure never comes, the survivors are left at an infinite time.
        seen = ((index < count) & ~jnp.isposinf(times))[:, None]
        failed, withdrawn, times = failed * seen, withdrawn * seen, jnp.minimum(times, end)
        sizes, set_size = jnp.asarray(self.sizes, dtype), jnp.asarray(self.set_size, dtype)

        left_at = end[None]
        leaving = set_size * (sizes - jnp.sum(failed + withdrawn, axis=0))[None]
        if self.removals is not None:
            left_at = jnp.append(times, left_at)
            leaving = jnp.vstack([set_size * (failed + withdrawn) - failed, leaving])
        if not self.groups:
            return from_blocks(Rows(times, failed[:, 0]), right=Rows(left_at, leaving[:, 0]))
        exact = Rows(times, failed.sum(axis=1), group=failed[:, 1].astype(jnp.int32))
        group = jnp.repeat(jnp.arange(2, dtype=jnp.int32), len(left_at))
        right = Rows(jnp.tile(left_at, 2), leaving.T.ravel(), group=group)
        return from_blocks(exact, self.groups, right=right)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(groups=self.groups, failure_rows=self.size)

    def most_censored_units(self) -> int:
        # A tighter limit would depend on the rule's ranks, and so would the shapes of programs.
        return int(self.set_size * np.max(self.sizes))

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        size = max(padded_size(self.size), failure_rows)
        return self._replace(
            size=size,
            removals=None if self.removals is None else pad(self.removals, size),
            random_plan=None if self.random_plan is None else self.random_plan.padded(),
            most_removals=padded_size(self.most_removals) if self.groups else 0,
        )

    def simplest_equivalent(self) -> Scheme:
        classical = classical_scheme(self)
        return self if classical is None else classical.simplest_equivalent()


def _samples(
    n: int | None, sizes: Sequence[int] | None, groups: Sequence[str] | None
) -> tuple[tuple[int, ...], tuple[str, ...]]:
    """The samples' sizes, or none if the removals imply them, and a joint test's groups."""
    if sizes is None:
        if groups is not None:
            raise DataError("groups names the samples of a joint test, so it needs sizes.")
        if n is None:
            return (), ()
        return (whole_number("n", n, most=MAX_UNITS),), ()
    checked, names = checked_samples(sizes, ("1", "2") if groups is None else groups)
    if n is not None and n != sum(checked):
        raise DataError(f"sizes add up to {sum(checked)}, but n is {n!r}. Leave n out.")
    whole_number("the sum of sizes", sum(checked), most=MAX_UNITS)
    return checked, names
