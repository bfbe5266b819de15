"""Order statistics that a test did not see: those of a future sample, and of its censored units."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.data.sampling import measured
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.families.expectations import minimum_moment
from bsjax.families.law import Law, for_rows
from bsjax.models.objectives.censored_units import one_row_each, time_within
from bsjax.models.parts import View
from bsjax.numerics import random
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import float_dtype, nan_unless, static
from bsjax.quantities.base import Predicted, Quantity, of_a_survivor

_MOST_FUTURE_UNITS = 10_000


def _count(laws: Law) -> int:
    return len(jax.tree.leaves(laws)[0])


def _log_first_failure(laws: Law, units: Array | int) -> Array:
    """Under each of `laws`, the log of the mean time to the first failure among `units`.

    The r-th failure among n has the same tail as the first among n − r + 1.
    """
    return jnp.log(jax.vmap(lambda law: minimum_moment(law, units))(laws))


class FutureFailure(Predicted):
    """The time of the `rank`-th failure in a new sample of `size` units."""

    rank: int = static()
    size: int = static()
    view: View = View()

    def for_populations(self, views: Callable[[], Sequence[View]]) -> list[Self]:
        return [self._replace(view=view) for view in views()]

    def is_possible(self, data: Lifetimes) -> bool:
        return True

    def simulate(self, key: Array, laws: Law, data: Lifetimes) -> Array:
        # The cumulative hazard rises between failures by an exponential over the units at risk.
        shape, dtype = (_count(laws),), float_dtype(laws)

        def gap(failed: Array | int) -> Array:
            drawn = random.exponential(jax.random.fold_in(key, failed), shape, dtype)
            return drawn / (self.size - failed)

        hazards = jax.lax.fori_loop(1, self.rank, lambda i, total: total + gap(i), gap(0))
        return jax.vmap(lambda law, hazard: self.view(law).inverse_log_sf(-hazard))(laws, hazards)

    def log_typical(self, laws: Law, data: Lifetimes) -> Array:
        return _log_first_failure(
            jax.vmap(lambda law: self.view(law))(laws), self.size - self.rank + 1
        )

    def __str__(self) -> str:
        return f"future-failure({self.rank},{self.size}){self.view.suffix}"


class CensoredFailure(Predicted):
    """When the `rank`-th of the right-censored units would have failed.

    With a `stage`, they are only those that were withdrawn at that failure of the test.
    """

    rank: int = static()
    stage: int | None = static()

    starts_abruptly = True

    def _units(self, data: Lifetimes, numbers: Any = jnp) -> Rows:
        """The right-censored units in question. `numbers` is `numpy` or `jax.numpy`."""
        right, exact = measured(data).right._replace(entry=None), data.exact
        if self.stage is None or not exact.size:
            return right._replace(count=right.count * (self.stage is None))
        order = numbers.argsort(exact.time)
        reached = numbers.cumsum(exact.count[order]) >= self.stage
        time = exact.time[order][numbers.argmax(reached)]
        # A change of time unit may round the two times differently.
        then = abs(right.time - time) <= 4 * numbers.finfo(time.dtype).eps * time
        return right._replace(count=right.count * (then & reached.any()))

    def check(self, data: Lifetimes) -> None:
        units = int(self._units(jax.device_get(data), np).count.sum())
        if units < self.rank:
            when = "" if self.stage is None else f" at failure {self.stage}"
            raise DataError(
                f"{self} needs {self.rank} or more units that are right-censored{when}, and there "
                f"are {units}."
            )

    def simulate(self, key: Array, laws: Law, data: Lifetimes) -> Array:
        if not self.is_possible(data):
            return jnp.full(_count(laws), jnp.nan, float_dtype(laws))
        units = one_row_each([self._units(data)], self.capacity)

        def draw(inputs: tuple[Law, Array]) -> Array:
            law, index = inputs
            shares = random.uniform(
                jax.random.fold_in(key, index), (self.capacity,), units.time.dtype
            )
            times = time_within(for_rows(law, units), units.time, None, shares)
            return jnp.where(units.count > 0, times, jnp.inf)

        times = bounded_map(draw, (laws, jnp.arange(_count(laws))), 4 * self.capacity)

        # For the low ranks that are usual, taking the least in turn is quicker than a sort.
        def next_failure(_: Array, last: Array) -> Array:
            return jnp.min(jnp.where(times <= last[:, None], jnp.inf, times), axis=1)

        failures = jax.lax.fori_loop(1, self.rank, next_failure, jnp.min(times, axis=1))
        return nan_unless(jnp.sum(units.count) >= self.rank, failures)

    def log_typical(self, laws: Law, data: Lifetimes) -> Array:
        units = self._units(data)
        later = jnp.maximum(jnp.sum(units.count) - self.rank + 1, 1)
        return _log_first_failure(of_a_survivor(laws, units), later)

    def __str__(self) -> str:
        return f"censored-failure({self.rank}{'' if self.stage is None else f',{self.stage}'})"


def future_failure(rank: Any, size: Any) -> Quantity:
    size = whole_number("the size of a future sample", size, most=_MOST_FUTURE_UNITS)
    return FutureFailure(whole_number("the rank of a future failure", rank, most=size), size)


def censored_failure(rank: Any, stage: Any = None) -> Quantity:
    if stage is not None:
        stage = whole_number("the failure at which units were withdrawn", stage, most=10**9)
    return CensoredFailure(whole_number("the rank of a censored unit", rank, most=10**9), stage)
