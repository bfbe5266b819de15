"""Tests that end at a time or at a number of failures, whichever comes first or last.

Each of these tests can also be written as a `StoppingRule`, but the classes are not built on it.
A stopping rule splits its key before it draws, so it would give every replicate of a stored study
other data. It also keeps up to 200 rows for failures where a hybrid test needs few.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.schemes.base import Laws, Scheme, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import (
    Times,
    array_module,
    failure_times,
    not_after,
    require_static,
)
from bsjax.schemes.progressive import TimedProgressive, early_removals
from bsjax.schemes.simple import Complete, Sized, TypeI
from bsjax.schemes.simulation import ordered_times
from bsjax.schemes.stopping_times import AtFailure, AtTime, Either


def _failures_by(times: Sequence[float], most: int, end: float, *, ordered: bool) -> Times:
    """The failure times of a test that ends at failure number `most` or at the time `end`."""
    column = failure_times(times, None, ordered=ordered)
    require_static(most)
    if len(column) > most:
        raise DataError(f"the test ends at failure {most}, but {len(column)} times were given.")
    return not_after(column, end)


class HybridTypeI(Sized):
    """The test of `n` units ends at min(`threshold`, the time of failure number `failures`).

    This is the scheme of Epstein (1954). A test may end with no failure.

    >>> HybridTypeI(n=10, failures=4, threshold=5.0).observe([1.2, 3.4, 4.1]).right.time.tolist()
    [5.0]
    """

    failures: int
    threshold: float
    kind = "hybrid-type1"

    def __init__(self, n: int, failures: int, threshold: float) -> None:
        super().__init__(n)
        failures = whole_number("failures", failures, most=self.n)
        threshold = number_between("threshold", threshold)
        self._assign(failures=failures, threshold=threshold, size=failures)

    def observe(self, times: Sequence[float]) -> Lifetimes:
        column = _failures_by(times, self.failures, self.threshold, ordered=False)
        end = column.max() if len(column) == self.failures else self.threshold
        return self._observed_until(column, end)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.run(Either(AtFailure(self.failures), AtTime(self.threshold), earlier=True))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times = ordered_times(key, law, self.n, self.failures, size=self.size, dtype=dtype)
        return self._censored_at(times, self.failures, jnp.asarray(self.threshold, dtype))

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self.n, self.failures) or self.failures < self.n:
            return self
        return TypeI(self.n, self.threshold)


class HybridTypeII(Sized):
    """The test of `n` units ends at max(`threshold`, the time of failure number `failures`).

    This is the scheme of Childs et al. (2003). A test has at least `failures` failures.

    >>> HybridTypeII(n=10, failures=3, threshold=2.0).observe([1.2, 3.4, 4.1]).right.time.tolist()
    [4.1]
    """

    failures: int
    threshold: float
    kind = "hybrid-type2"

    def __init__(self, n: int, failures: int, threshold: float) -> None:
        super().__init__(n)
        failures = whole_number("failures", failures, most=self.n)
        self._assign(failures=failures, threshold=number_between("threshold", threshold))

    def observe(self, times: Sequence[float]) -> Lifetimes:
        column = failure_times(times, None, ordered=False)
        require_static(self.failures)
        if len(column) < self.failures:
            raise DataError(
                f"the test runs to at least {self.failures} failures, but {len(column)} times "
                "were given."
            )
        xp = array_module(column)
        end = xp.maximum(self.threshold, xp.sort(column)[self.failures - 1])
        return self._observed_until(column, end)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.run(Either(AtFailure(self.failures), AtTime(self.threshold), earlier=False))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times = ordered_times(key, law, self.n, self.n, size=self.size, dtype=dtype)
        # Rounding can put close times out of order, so take the largest and not the last.
        last_required = jnp.max(jnp.where(self._first_rows(self.failures, dtype) > 0, times, 0.0))
        return self._censored_at(
            times, self.n, jnp.maximum(last_required, jnp.asarray(self.threshold, dtype))
        )

    def most_censored_units(self) -> int:
        return int(self.n - self.failures)

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self.n, self.failures) or self.failures < self.n:
            return self
        return Complete(self.n)


class ProgressiveHybrid(TimedProgressive):
    """Progressive censoring that is cut short at the time `threshold`, when all survivors leave.

    This is progressive Type-I hybrid censoring (Kundu and Joarder 2006). A test may end with no
    failure.

    >>> data = ProgressiveHybrid([2, 0, 1], threshold=4.0).observe([1.2, 3.4])
    >>> data.right.time.tolist(), data.right.count.tolist()
    ([1.2, 4.0], [2.0, 2.0])
    """

    kind = "progressive-hybrid"

    # Without this, type checkers assume the constructor of a dataclass.
    __init__ = TimedProgressive.__init__

    def observe(self, times: Sequence[float], removals: Sequence[int] | None = None) -> Lifetimes:
        column = _failures_by(times, self.failures, self.threshold, ordered=True)
        removed = self._recorded_plan(removals, len(column))[: len(column)]
        if len(column) == self.failures:
            return Lifetimes.from_removals(column, removed)
        return Lifetimes.from_removals(
            array_module(column).append(column, self.threshold),
            np.append(removed, self.n - len(column) - removed.sum()),
            count=np.append(np.ones(len(column)), 0),
        )

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        stop = Either(AtFailure(self.failures), AtTime(self.threshold), earlier=True)
        bench.run(stop, early_removals(self.removals, self.failures, self.random_plan, bench))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        planned = self._run_to_last_failure(key, law)
        end = jnp.minimum(jnp.asarray(self.threshold, dtype), jnp.max(planned.exact.time))
        exact, right = (
            Rows(jnp.minimum(rows.time, end), rows.count * (rows.time <= end))
            for rows in (planned.exact, planned.right)
        )
        survivors = (self.n - exact.count.sum() - right.count.sum()).astype(dtype)
        return from_blocks(exact, right=jax.tree.map(jnp.append, right, Rows(end, survivors)))

    def most_censored_units(self) -> int:
        return int(self.n)

    def simplest_equivalent(self) -> Scheme:
        if self._may_withdraw_early():
            return self
        return HybridTypeI(self.n, self.failures, self.threshold).simplest_equivalent()
