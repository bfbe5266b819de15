"""A threshold: no unit fails before `location`."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.data.lifetimes import Lifetimes, map_times
from bsjax.families.expectations import Nodes
from bsjax.families.law import Law, for_rows
from bsjax.families.parameters import Range, Value
from bsjax.models.compound.base import CompoundLaw, OneMoreParameter
from bsjax.models.hints import Hints, Limits
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.starts import overview_of

_GAPS = np.array([0.5, 0.05, 3.0, 20.0, 1e-3, 1e-5, 1e-8, 0.2])
"""Roughly how far each start's location lies before the first failure, in standard deviations."""


class ShiftedLaw(CompoundLaw):
    """The law of `location` plus a lifetime."""

    location: Any

    @property
    def _beyond(self) -> Law:
        return self.components[0].delayed_by(self.location)

    @property
    def mass_at_infinity(self) -> Value:
        return self.components[0].mass_at_infinity

    def _after(self, function: Callable[[Array], Array], t: Array, before: float) -> Array:
        started = t > self.location
        return jnp.where(started, function(jnp.where(started, t - self.location, t)), before)

    def log_sf(self, t: Any) -> Array:
        return self._after(self._beyond.log_sf, t, 0.0)

    def log_cdf(self, t: Any) -> Array:
        return self._after(self._beyond.log_cdf, t, -jnp.inf)

    def log_pdf(self, t: Any) -> Array:
        return self._after(self._beyond.log_pdf, t, -jnp.inf)

    def inverse_log_sf(self, value: Any) -> Array:
        return jnp.asarray(self.location + self._beyond.inverse_log_sf(value))

    def mean(self) -> Array:
        return jnp.asarray(self.location + self._beyond.mean())

    def rescaled(self, factor: Value) -> Self:
        return super().rescaled(factor)._replace(location=self.location * factor)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        # Work in the time since the location, since adding the location would round small times.
        least = jnp.finfo(jnp.result_type(self.location * 1.0)).tiny
        since = None if after is None else jnp.maximum(after - self.location, least)
        nodes = self._beyond.expectation_nodes(since, densities=densities)
        time = self.location + nodes.time
        beyond_floats = jnp.maximum(nodes.log_time - jnp.log(nodes.time), 0.0)
        return nodes._replace(
            time=time, log_time=jnp.log(time) + beyond_floats * (nodes.time / time)
        )

    def log_cause_share(self, cause: ArrayLike, lower: Array | None, upper: Array) -> Array:
        lower = None if lower is None else jnp.maximum(lower - self.location, 0.0)
        return self._after(lambda t: self._beyond.log_cause_share(cause, lower, t), upper, 0.0)

    def parameter_values(self) -> dict[str, Value]:
        return self.components[0].parameter_values() | {"location": self.location}


def _first_failure(data: Lifetimes) -> Array:
    """The earliest time by which some unit is known to have failed, or else the last time seen."""
    time = jnp.concatenate([data.exact.time, data.left.time, data.interval.upper])
    count = jnp.concatenate([data.exact.count, data.left.count, data.interval.count])
    last = jnp.max(jnp.concatenate([time, data.right.time]))
    return jnp.min(jnp.where(count > 0, time, last), initial=jnp.inf).clip(max=last)


def _less(data: Lifetimes, location: Array) -> Lifetimes:
    """Subtract `location` from the times. Earlier times carry no information, and stay positive."""
    floor = (_first_failure(data) - location) / 100
    return map_times(data, lambda times, _: jnp.maximum(times - location, floor * (times > 0)))


class Shifted(OneMoreParameter):
    kind = "shifted"
    added = Parameter("location", Range.POSITIVE, time_power=1, depth=-1, may_be_zero=True)

    def law(self, values: Sequence[Value]) -> Law:
        return ShiftedLaw((self.base.law(values[:-1]),), values[-1])

    @property
    def outline(self) -> Outline:
        return super().outline._replace(
            no_maximum="it grows without limit as the location nears the first failure, and has no "
            "peak short of that. Try the method spacings, or a Bayesian method such as metropolis."
        )

    @property
    def hints(self) -> Hints:
        inner = self.base.hints

        def ranges(data: Lifetimes) -> dict[str, Limits]:
            first = _first_failure(data)
            return inner.ranges(data) | {"location": (jnp.zeros_like(first), first)}

        return super().hints._replace(
            ranges=ranges,
            centres=lambda data: inner.centres(_less(data, self._typical_locations(data)[0])),
            is_collapsed=self._is_collapsed,
        )

    def _typical_locations(self, data: Lifetimes) -> Array:
        overview, first = overview_of(data), _first_failure(data)
        gaps = _GAPS.astype(first.dtype) * overview.spread * jnp.exp(overview.centre)
        return first**2 / (first + gaps)

    def starts(self, data: Lifetimes, count: int) -> Array:
        def at(location: Array) -> Array:
            base_starts = self.base.starts(_less(data, location), -(-count // len(_GAPS)))
            return jnp.column_stack([base_starts, jnp.full(len(base_starts), jnp.log(location))])

        return self._starts_from(at, self._typical_locations(data), count)

    def _is_collapsed(self, law: Any, data: Lifetimes) -> Array | bool:
        """Whether the location has reached the first failure, with an unbounded density there."""
        inner = self.base.hints.is_collapsed(law.components[0], _less(data, law.location))
        if not (rows := data.exact).size:
            return inner
        first = jnp.argmin(jnp.where(rows.count > 0, rows.time, jnp.inf))
        row = jax.tree.map(lambda column: column[first], rows)
        gap, density = row.time - law.location, for_rows(law.components[0], row).log_pdf
        close = gap < jnp.finfo(gap.dtype).eps ** 0.4 * row.time
        return inner | (close & ~(density(gap / 1000) - density(gap) < 0.01))
