"""Middle censoring, in which a unit is out of sight for a random interval."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.numerics import random
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import float_dtype, materialised
from bsjax.numerics.tracing.running_total import running_total
from bsjax.schemes.base import Laws, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import require_static
from bsjax.schemes.simple import Sized
from bsjax.schemes.simulation import quartiles


def _marked_indices(marks: Array) -> tuple[Array, Array]:
    """The indices of the ones among `marks`, moved to the front, and which entries hold one.

    Each moves left by the number of zeros before it, one binary digit of that distance at a time,
    starting with the lowest. No two ever collide, and shifts are far quicker than a sort.
    """
    size = len(marks)
    distances = jnp.where(marks > 0, running_total(1 - marks), 0).astype(jnp.int32)
    for step in (2**digit for digit in range((size - 1).bit_length())):
        arriving = jnp.pad(distances[step:], (0, step))
        staying = jnp.where(distances & step, 0, distances)
        distances = materialised(jnp.where(arriving & step, arriving, staying))
    places = jnp.arange(size, dtype=jnp.int32)
    return places + distances, places < marks.sum().astype(jnp.int32)


class Middle(Sized):
    """Each of `n` units has a random interval, and a failure within it is known only to lie there.

    All other failures are timed. The interval's start and its length are exponential, with the
    means `mean_start` and `mean_length`, and are independent of each other and of the lifetime.

    >>> Middle(n=3, mean_start=1.0, mean_length=0.5).observe([0.4, 1.2, 2.0], [0.4, 1.9, 2.0])
    Lifetimes(3 units: 2 failures, 1 interval-censored)
    """

    mean_start: float
    mean_length: float

    kind = "middle"

    def __init__(self, n: int, mean_start: float, mean_length: float) -> None:
        super().__init__(n)
        self._assign(
            mean_start=number_between("mean_start", mean_start),
            mean_length=number_between("mean_length", mean_length),
        )

    def observe(self, lower: Sequence[float], upper: Sequence[float]) -> Lifetimes:
        """Each unit failed between `lower` and `upper`, which are equal if it was timed."""
        require_static(self.n)
        starts, ends = records.numbers("lower", lower), records.numbers("upper", upper)
        if len(starts) != self.n:
            raise DataError(f"the scheme has {self.n} units, but {len(starts)} were given.")
        records.refuse(
            np.isposinf(ends),
            lambda _: "the unit is right-censored, but in middle censoring every unit fails.",
        )
        return Lifetimes.from_intervals(starts, ends)

    def _run_on(self, bench: Bench) -> None:
        units = bench.choose(self.n)
        times, lower = bench.lifetimes[units], bench.draws.exponential(self.mean_start, self.n)
        upper = lower + bench.draws.exponential(self.mean_length, self.n)
        unseen = (lower < times) & (times <= upper)
        bench.record(units, np.where(unseen, lower, times), np.where(unseen, upper, times))

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        for_lives, for_intervals = jax.random.split(key)
        times = law.inverse_log_sf(-random.exponential(for_lives, (self.size,), dtype))
        first, second = random.paired_uniforms(for_intervals, (self.size,), 2, dtype)
        lower = -jnp.asarray(self.mean_start, dtype) * log(first)
        upper = lower - jnp.asarray(self.mean_length, dtype) * log(second)
        present = self._first_rows(self.n, dtype)
        unseen = present * ((lower < times) & (times <= upper))

        # An interval's likelihood is costly, and sums stop at the last row that has a count. So
        # the intervals that hide a failure move to the front: row i takes the i-th of them.
        units, is_used = _marked_indices(unseen)
        early, late = quartiles(law, dtype)
        intervals = Rows(
            jnp.where(is_used, lower[units], early),
            is_used.astype(dtype),
            jnp.where(is_used, upper[units], late),
        )
        return from_blocks(Rows(times, present - unseen), interval=intervals)
