"""Tests that run to the last failure, to a fixed time or to a fixed number of failures."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law, has_ties
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.exposure import Exposure
from bsjax.schemes.observed import (
    Times,
    array_module,
    failure_times,
    not_after,
    require_static,
)
from bsjax.schemes.simulation import ordered_times, padded_size
from bsjax.schemes.stopping_times import AtFailure, AtTime


class Sized(Scheme):
    """The base of the schemes that test `n` units and keep `size` rows for the failures."""

    n: int
    size: int = static()

    def __init__(self, n: int) -> None:
        n = whole_number("n", n, most=MAX_UNITS)
        self._assign(n=n, size=n)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(failure_rows=self.size)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(size=max(padded_size(self.size), failure_rows))

    def most_censored_units(self) -> int:
        return int(self.n)

    def _first_rows(self, count: int, dtype: DTypeLike) -> Array:
        """Counts of one in the first `count` rows, and zero in the rest."""
        return (jnp.arange(self.size) < count).astype(dtype)

    def _censored_at(self, times: Array, rows: int, end: Array) -> Lifetimes:
        """Keep the failures up to `end` among the first `rows` times, and censor the rest there."""
        failed = self._first_rows(rows, times.dtype) * (times <= end)
        # An end that no unit reaches may overflow the likelihood, even with a count of zero.
        end = jnp.minimum(end, jnp.max(times))
        survivors = Rows(end[None], (self.n - failed.sum()).astype(times.dtype)[None])
        return from_blocks(Rows(jnp.minimum(times, end), failed), right=survivors)

    def _observed_until(self, times: Times, end: float | Times) -> Lifetimes:
        """Observed failures, with the other units censored at `end`."""
        require_static(self.n)
        if len(times) > self.n:
            raise DataError(f"there are {len(times)} failure times, but only {self.n} units.")
        times = not_after(times, end)
        if len(times) == self.n:
            return Lifetimes.from_events(times)
        failed = np.append(np.ones(len(times)), 0)
        count = np.append(np.ones(len(times)), self.n - len(times))
        return Lifetimes.from_events(array_module(times).append(times, end), failed, count=count)


class Complete(Sized):
    """All `n` units are followed until they fail."""

    kind = "complete"
    allows_ties = True

    def __init__(self, n: int) -> None:
        super().__init__(n)

    def observe(self, times: Sequence[float]) -> Lifetimes:
        return Lifetimes.from_events(failure_times(times, self.n, ordered=False))

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.run(AtFailure(self.n))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times = law.inverse_log_sf(-random.exponential(key, (self.size,), dtype))
        return from_blocks(Rows(times, self._first_rows(self.n, dtype)))

    def most_censored_units(self) -> int:
        return 0

    def failure_exposure(self) -> Exposure | None:
        return None if is_traced(self) else Exposure.of_independent_units(int(self.n))


class TypeI(Sized):
    """The test of `n` units ends at the time `threshold`.

    >>> TypeI(n=10, threshold=5.0).observe([1.2, 3.4, 4.1])
    Lifetimes(10 units: 3 failures, 7 right-censored)
    """

    threshold: float
    kind = "type1"
    allows_ties = True

    def __init__(self, n: int, threshold: float) -> None:
        super().__init__(n)
        self._assign(threshold=number_between("threshold", threshold))

    def observe(self, times: Sequence[float]) -> Lifetimes:
        return self._observed_until(failure_times(times, None, ordered=False), self.threshold)

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.run(AtTime(self.threshold))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times = law.inverse_log_sf(-random.exponential(key, (self.size,), dtype))
        return self._censored_at(times, self.n, jnp.asarray(self.threshold, dtype))

    def failure_exposure(self) -> Exposure | None:
        # The threshold may be traced, since it does not decide the rule's nodes.
        if is_traced(self.n):
            return None
        return Exposure.of_independent_units(int(self.n))._replace(threshold=self.threshold)


class TypeII(Sized):
    """The test of `n` units ends when the number `failures` have failed.

    >>> TypeII(n=10, failures=3).observe([1.2, 3.4, 4.1])
    Lifetimes(10 units: 3 failures, 7 right-censored)
    """

    failures: int
    kind = "type2"
    allows_ties = True

    def __init__(self, n: int, failures: int) -> None:
        super().__init__(n)
        failures = whole_number("failures", failures, most=self.n)
        self._assign(failures=failures, size=failures)

    def observe(self, times: Sequence[float]) -> Lifetimes:
        column = failure_times(times, self.failures, ordered=False)
        return self._observed_until(column, column.max())

    def _run_on(self, bench: Bench) -> None:
        bench.start(self.n)
        bench.run(AtFailure(self.failures))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        if has_ties(law):
            return self._with_ties(key, law, dtype)
        times = ordered_times(key, law, self.n, self.failures, size=self.size, dtype=dtype)
        survivors = Rows(times[-1:], jnp.asarray(self.n - self.failures, dtype)[None])
        return from_blocks(Rows(times, self._first_rows(self.failures, dtype)), right=survivors)

    def _with_ties(self, key: Array, law: Law, dtype: DTypeLike) -> Lifetimes:
        """The test also sees each unit that fails together with the one that ends it."""
        hazards = ordered_times(
            key, Exponential(1.0), self.n, self.failures, size=self.size, dtype=dtype
        )
        times, others = law.inverse_log_sf(-hazards), jnp.asarray(self.n - self.failures, dtype)
        chance = -jnp.expm1(jnp.minimum(law.log_sf(times[-1]) + hazards[-1], 0.0))
        tied = random.binomial(jax.random.fold_in(key, 1), others, chance)
        count = self._first_rows(self.failures, dtype)
        count += tied * (jnp.arange(self.size) == self.failures - 1)
        return from_blocks(Rows(times, count), right=Rows(times[-1:], (others - tied)[None]))

    def most_censored_units(self) -> int:
        return int(self.n - self.failures)

    def simplest_equivalent(self) -> Scheme:
        return self if is_traced(self) or self.failures < self.n else Complete(self.n)

    def failure_exposure(self) -> Exposure | None:
        if is_traced(self):
            return None
        at_risk = int(self.n) - np.arange(int(self.failures), dtype=float)
        return Exposure.of_ordered_failures(at_risk)
