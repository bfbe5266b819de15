"""Tests of one-shot devices, which are destroyed by being inspected."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced, whole_number
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.inspection import Inspection, increasing_times
from bsjax.schemes.observed import require_static
from bsjax.schemes.simulation import padded_size, quartiles


class OneShot(Scheme):
    """At each of `times`, `n` units are opened and found failed or not. None is seen twice.

    The test therefore has n · len(times) units, and the number found failed at the time t is
    Binomial(n, F(t)).

    >>> OneShot(n=10, times=[1, 2, 4]).observe([1, 4, 8])
    Lifetimes(30 units: 17 right-censored, 13 left-censored)
    """

    n: int
    times: np.ndarray
    size: int = static()
    """At least `n`. It decides the shapes, so `n` need not be static."""

    kind = "one-shot"
    allows_ties = True
    list_valued_keys = ("times",)

    def __init__(self, n: int, times: Sequence[float]) -> None:
        checked = increasing_times(times)
        n = whole_number("n", n, most=MAX_UNITS // len(checked))
        self._assign(n=n, times=checked, size=n)

    def observe(self, failures: Sequence[int]) -> Lifetimes:
        """`failures` counts the units found failed among the `n` opened at each time."""
        require_static(self)
        failed = records.counts("failures", failures)
        if len(failed) != len(self.times):
            raise DataError(
                f"the scheme has {len(self.times)} times, but {len(failed)} counts were given."
            )
        records.refuse(
            failed > self.n,
            lambda i: (
                f"{failed[i]:g} failures were found at time {self.times[i]:g}, but only {self.n} "
                "units were opened."
            ),
        )
        lower, upper = np.append(0 * self.times, self.times), np.tile(self.times, 2)
        upper[len(failed) :] = np.inf
        count = np.append(failed, self.n - failed)
        return Lifetimes.from_intervals(lower[count > 0], upper[count > 0], count=count[count > 0])

    def _run_on(self, bench: Bench) -> None:
        units, opened = bench.choose(self.n * len(self.times)), np.repeat(self.times, self.n)
        failed = bench.lifetimes[units] <= opened
        bench.record(units, np.where(failed, 0.0, opened), np.where(failed, opened, np.inf))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        times, n = jnp.asarray(self.times, dtype), jnp.asarray(self.n, dtype)

        # Units are drawn in pairs, which halves the work. The times are the last axis, so that
        # padding adds draws only at the end.
        pairs = (self.size + 1) // 2
        draws = random.paired_uniforms(key, (pairs, len(times)), 2, dtype)
        chances, units = law.cdf(times)[None], 2 * jnp.arange(pairs)[:, None]
        fails = [(draw < chances) & (units + i < self.n) for i, draw in enumerate(draws)]
        failed = jnp.sum(fails[0].astype(dtype) + fails[1].astype(dtype), axis=0)

        early, late = quartiles(law, dtype)
        return from_blocks(
            Rows(times[:0], failed[:0]),
            left=Rows(jnp.where(failed > 0, times, early), failed),
            right=Rows(jnp.where(failed < n, times, late), n - failed),
        )

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(size=padded_size(self.size))

    def most_censored_units(self) -> int:
        return int(self.n) * len(self.times)

    def simplest_equivalent(self) -> Scheme:
        if is_traced(self) or len(self.times) > 1:
            return self
        return Inspection(self.n, self.times.tolist())
