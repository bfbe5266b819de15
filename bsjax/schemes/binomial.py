"""Progressive Type-II censoring in which the removals are themselves random."""

from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors.arguments import is_traced, number_between, whole_number
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import Laws, Scheme, one_law, run_on
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import (
    failure_times,
)
from bsjax.schemes.progressive import Progressive, at_risk, removal_plan
from bsjax.schemes.simple import Sized
from bsjax.schemes.simulation import hazards_at_failures, padded_size


class BinomialRemovals(Sized):
    """Progressive censoring with Rᵢ ~ Binomial(n − failures − R₁ − … − Rᵢ₋₁, `probability`).

    All survivors leave at the last failure. The distribution of the removals does not involve the
    law, so it is left out of the likelihood.

    >>> BinomialRemovals(n=6, failures=3, probability=0.4).observe([1.2, 3.4, 4.1], [2, 0, 1])
    Lifetimes(6 units: 3 failures, 3 right-censored)
    """

    failures: int
    probability: float
    spare_size: int = static()
    """The length of the arrays that hold the n − failures units to be withdrawn."""

    kind = "binomial-removals"

    def __init__(self, n: int, failures: int, probability: float) -> None:
        super().__init__(n)
        failures = whole_number("failures", failures, most=self.n)
        self._assign(
            failures=failures,
            probability=number_between("probability", probability, 0, 1),
            size=failures,
            spare_size=self.n - failures,
        )

    def observe(self, times: Sequence[float], removals: Sequence[int]) -> Lifetimes:
        """The lifetimes of a test with these failure times, in order, and these removals."""
        column = failure_times(times, self.failures, ordered=True)
        return Lifetimes.from_removals(column, removal_plan(removals, self.n, self.failures))

    def _removals(self, key: Array, dtype: DTypeLike) -> Array:
        # Each unit to be withdrawn leaves at each failure with the same probability, so its stage
        # is geometric. Counting the units at each stage gives the binomials without a loop.
        rate = -jnp.log1p(-jnp.asarray(self.probability, dtype))
        waits = random.exponential(key, (self.spare_size,), dtype) / rate
        stages = jnp.minimum(waits, self.failures - 1).astype(jnp.int32)
        spare = jnp.arange(self.spare_size) < self.n - self.failures
        return jnp.zeros(self.size, dtype).at[stages].add(spare.astype(dtype))

    def _run_on(self, bench: Bench) -> None:
        removals = f"binomial({float(self.probability)!r})"
        run_on(bench, Progressive(removals, n=self.n, failures=self.failures))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        for_times, for_removals = jax.random.split(key)
        removals = self._removals(for_removals, dtype)
        noise = random.exponential(for_times, (self.size,), dtype)
        times = law.inverse_log_sf(-hazards_at_failures(noise, at_risk(removals, self.failures)))
        failed = self._first_rows(self.failures, dtype)
        return from_blocks(Rows(times, failed), right=Rows(times, removals))

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return (
            super()
            .with_padded_shapes(failure_rows)
            ._replace(spare_size=padded_size(self.spare_size))
        )

    def most_censored_units(self) -> int:
        return int(self.n - self.failures)

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self):
            return self
        removals = f"binomial({float(self.probability)!r})"
        return Progressive(removals, n=self.n, failures=self.failures).simplest_equivalent()
