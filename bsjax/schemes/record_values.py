"""Record values: the lifetimes in a sequence that exceed all before them, or fall below them."""

from collections.abc import Sequence
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records as checks
from bsjax.data.lifetimes import Lifetimes, from_blocks
from bsjax.data.rows import Rows
from bsjax.data.sampling import as_records
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.numerics import random
from bsjax.numerics.special.elementary import log1mexp
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.schemes.base import MAX_UNITS, Laws, Scheme, SimulationTraits, one_law
from bsjax.schemes.bench import Bench
from bsjax.schemes.observed import static_times
from bsjax.schemes.simulation import hazards_at_failures, padded_size

_MOST_ORDERS = 1000
"""How many random orders of real data are searched for one with enough records."""


def previous_records(times: np.ndarray, *, lower: bool) -> np.ndarray:
    """The record before each of these, which are checked to be records."""
    previous = np.append(np.inf if lower else 0.0, times[:-1])
    if lower:
        broken, rule, advice = times >= previous, "lower record must be below", ""
    else:
        broken, rule = times <= previous, "upper record must be above"
        advice = " For lower records, give lower=true."
    if broken.any():
        i = np.argmax(broken)
        raise DataError(f"each {rule} the last, but {times[i]:g} follows {previous[i]:g}.{advice}")
    return previous


class Records(Scheme):
    """The first `records` upper records of a sequence of lifetimes, or with `lower`, lower ones.

    The first lifetime is a record, and each later record follows the law truncated at the one
    before. So upper records have the likelihood f(xₘ) ∏ f(xᵢ) / S(xᵢ), over i < m, and lower
    records have F in place of S. The lifetimes between the records are not seen or counted.

    >>> Records(3).observe([1.2, 3.4, 4.1])
    Lifetimes(3 units: 3 upper records)
    """

    records: int
    lower: bool = static()
    size: int = static()

    kind = "records"

    def __init__(self, records: int, lower: bool = False) -> None:
        records = whole_number("records", records, most=MAX_UNITS)
        if not isinstance(lower, bool | np.bool_):
            raise DataError(f"lower must be true or false, but is {lower!r}.")
        self._assign(records=records, lower=bool(lower), size=records)

    def observe(self, times: Sequence[float]) -> Lifetimes:
        """The lifetimes of these records, in the order in which they were set."""
        column = checks.numbers("times", times)
        if len(column) != self.records:
            raise DataError(f"the scheme has {self.records} records, but {len(column)} were given.")
        data = Lifetimes.from_events(static_times(times, None, ordered=False))
        return as_records(data, previous_records(column, lower=self.lower), lower=self.lower)

    def _run_on(self, bench: Bench) -> None:
        for attempt in range(_MOST_ORDERS):
            order = bench.choose(len(bench.lifetimes))
            values = -bench.lifetimes[order] if self.lower else bench.lifetimes[order]
            is_record = np.append(True, values[1:] > np.maximum.accumulate(values)[:-1])
            units = order[is_record][: self.records]
            if len(units) < self.records:
                continue
            if attempt:
                bench.warnings.append(
                    f"it took {attempt + 1:,} random orders of the data to find "
                    f"{self.records} records, so these lie closer together than records usually do."
                )
            bench.record(units, bench.lifetimes[units], bench.lifetimes[units])
            return
        usual = np.sum(1 / np.arange(1, len(bench.lifetimes) + 1))
        raise DataError(
            f"none of {_MOST_ORDERS:,} random orders of the data has {self.records} records. "
            f"{len(bench.lifetimes):,} lifetimes have about {usual:.0f}."
        )

    def simulate(self, key: Array, law: Laws) -> Lifetimes:
        law, dtype = one_law(self, law), float_dtype(law)
        present = (jnp.arange(self.size) < self.records).astype(dtype)
        # From one record to the next, −log S rises by a standard exponential. So does −log F.
        totals = hazards_at_failures(random.exponential(key, (self.size,), dtype), present)
        times = law.inverse_log_sf(log1mexp(-totals) if self.lower else -totals)
        first = jnp.full(1, jnp.inf if self.lower else 0.0, dtype)
        previous = jnp.where(present > 0, jnp.concatenate([first, times[:-1]]), first)
        return as_records(from_blocks(Rows(times, present)), previous, lower=self.lower)

    def simulation_traits(self) -> SimulationTraits:
        return SimulationTraits(failure_rows=self.size, pathwise_derivatives=True)

    def with_padded_shapes(self, failure_rows: int = 0) -> Self:
        return self._replace(size=max(padded_size(self.size), failure_rows))

    def most_censored_units(self) -> int:
        return 0
