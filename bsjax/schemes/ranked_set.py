"""Ranked-set sampling, in which sets of units are ranked and one of each set is measured."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.data.sampling import as_ranked_sets
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import static_times
from bsjax.schemes.outcomes import with_outcomes
from bsjax.schemes.simulation import padded_size

_LARGEST_SET = 100


class RankedSet(Scheme):
    """In each of `cycles`, `set_size` sets of `set_size` units are ranked without error.

    From the i-th set, the i-th smallest is measured. With k for the size of a set, it adds
    f(x) F(x)^(i−1) S(x)^(k−i) to the likelihood. Only the measured units count as units.

    >>> RankedSet(set_size=3, cycles=1).observe([1.2, 4.1, 3.4])
    Lifetimes(3 units: 3 measured in ranked sets)
    """

    set_size: int = static()
    cycles: int
    size: int = static()

    kind = "ranked-set"

    def __init__(self, set_size: int, cycles: int) -> None:
        set_size = whole_number("set_size", set_size, most=_LARGEST_SET)
        cycles = whole_number("cycles", cycles, most=MAX_UNITS // set_size**2)
        self._assign(set_size=set_size, cycles=cycles, size=set_size * cycles)

    def observe(self, times: Sequence[float], ranks: Sequence[int] | None = None) -> Lifetimes:
        """The lifetimes of these measurements, whose `ranks` by default run 1, 2, … in turn."""
        column = static_times(times, None, ordered=False)
        checked = self._checked_ranks(len(column), ranks)
        return as_ranked_sets(Lifetimes.from_events(column), checked, self.set_size)

    def _checked_ranks(self, measurements: int, ranks: Sequence[int] | None = None) -> np.ndarray:
        """The ranks of so many measurements, each of which must occur once in every cycle."""
        if measurements != self.set_size * self.cycles:
            raise DataError(
                f"set_size {self.set_size} and cycles {self.cycles} make "
                f"{self.set_size * self.cycles} measurements, but there are {measurements}."
            )
        in_turn = np.arange(measurements) % self.set_size + 1
        if ranks is None:
            return in_turn
        if np.ndim(ranks) != 1 or not np.array_equal(np.sort(ranks), np.sort(in_turn)):
            raise DataError(f"each rank from 1 to {self.set_size} must occur once in each cycle.")
        return np.asarray(ranks, int)

    def _run_on(self, bench: Bench) -> None:
        sets = bench.choose(self.cycles * self.set_size**2).reshape(-1, self.set_size)
        ranked = np.argsort(bench.lifetimes[sets], axis=1, kind="stable")
        each = np.arange(len(sets))
        units = sets[each, ranked[each, each % self.set_size]]
        bench.record(units, bench.lifetimes[units], bench.lifetimes[units])

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        ranks, failed = np.arange(self.size) % self.set_size + 1, np.arange(self.set_size)
        # Between a set's failures, the cumulative hazard rises by an exponential over those left.
        weights = ((failed < ranks[:, None]) / (self.set_size - failed)).astype(dtype)
        noise = random.exponential(key, (weights.size,), dtype).reshape(weights.shape)
        times = law.inverse_log_sf(-jnp.sum(noise * weights, axis=1))
        present = (jnp.arange(self.size) < self.set_size * self.cycles).astype(dtype)
        # Causes are drawn first, since only a measured unit's is seen.
        data = with_outcomes(key, law, from_blocks(Rows(times, present)))
        return as_ranked_sets(data, ranks, self.set_size)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(failure_rows=self.size, paired_rows=True, pathwise_derivatives=True)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(size=max(padded_size(self.size), failure_rows))

    def most_censored_units(self) -> int:
        return 0
