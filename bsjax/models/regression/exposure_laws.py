"""The law of a unit whose stress changes, by cumulative exposure (Nelson 1980).

After a change, a unit goes on as one of the age at which the new law has the same survival
probability. If the stress only stretches time, that is to use up life at each stress's own rate.
"""

import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.law import Law
from bsjax.families.parameters import Value


def _periods(changes: tuple[Value, ...]) -> list[tuple[Any, Any]]:
    """Each period's start and its length. The last has no length."""
    starts = (0.0, *changes)
    return list(zip(starts, [*(b - a for a, b in itertools.pairwise(starts)), None], strict=True))


def _within(time: Array, length: Any) -> Array:
    """How much of the `time` since a period began lies within that period.

    At the instant of a change, the derivative belongs to the period that ends.
    """
    inside = jnp.where(time > 0, time, 0.0)
    return inside if length is None else jnp.where(time > length, length, inside)


class ChangingScale(Law):
    """The law `standard`, with a time scale that changes at given times."""

    standard: Law
    changes: tuple[Value, ...]
    log_scales: tuple[Value, ...]

    def _steps(self) -> list[tuple[Any, Any, Any]]:
        pairs = zip(_periods(self.changes), self.log_scales, strict=True)
        return [(start, length, scale) for (start, length), scale in pairs]

    def _exposure(self, t: Array) -> Array:
        """The life used up by time t, in units of the time scale."""
        used = (_within(t - start, length) * jnp.exp(-s) for start, length, s in self._steps())
        return jnp.asarray(sum(used))

    def log_sf(self, t: Any) -> Array:
        return self.standard.log_sf(self._exposure(t))

    def log_cdf(self, t: Any) -> Array:
        return self.standard.log_cdf(self._exposure(t))

    def log_pdf(self, t: Any) -> Array:
        current = jnp.zeros_like(t)
        for start, _, scale in self._steps():
            current = jnp.where(t > start, scale, current)
        return self.standard.log_pdf(self._exposure(t)) - current

    def inverse_log_sf(self, value: Any) -> Array:
        left, time = self.standard.inverse_log_sf(value), jnp.zeros_like(value)
        for _, length, scale in self._steps():
            time += _within(left * jnp.exp(scale), length)
            left -= 0.0 if length is None else length * jnp.exp(-scale)
        return time


def _equivalent_age(law: Law, log_sf: Array) -> Array:
    """The age at which the law has this log S, or NaN if rounding the age would change log S.

    Time added to so great an age would be lost, and a search would find survival to be free there.
    """
    age = law.inverse_log_sf(log_sf)
    log_sensitivity = jnp.log(age) + law.log_pdf(age) - log_sf
    return jnp.where(log_sensitivity > -jnp.log(jnp.finfo(age.dtype).eps) / 2, jnp.nan, age)


class ChangingLaw(Law):
    """A law that changes at given times, in any of its parameters."""

    laws: tuple[Law, ...]
    changes: tuple[Value, ...]

    def _entries(self) -> list[tuple[Law, Any, Any, Any]]:
        """For each period: its law, its start, and the equivalent age and log S at that start."""
        entries: list[tuple[Law, Any, Any, Any]] = [(self.laws[0], 0.0, 0.0, 0.0)]
        for law, change in zip(self.laws[1:], self.changes, strict=True):
            before, start, age, _ = entries[-1]
            end = jnp.asarray(age + change - start)
            log_sf = jnp.where(end > 0, before.log_sf(jnp.where(end > 0, end, 1.0)), 0.0)
            is_new = log_sf > -jnp.finfo(log_sf.dtype).tiny
            age = _equivalent_age(law, jnp.where(is_new, -1.0, log_sf))
            age = jnp.where(is_new, 0.0, age)
            entries.append((law, change, age, log_sf))
        return entries

    def _at(self, function: Callable[[Law, Array], Array], t: Array) -> Array:
        value = jnp.zeros_like(t)
        for (law, start, age, _), end in zip(
            self._entries(), (*self.changes, jnp.inf), strict=True
        ):
            inside = (t > start) & (t <= end)
            # Outside its period a law is asked for its median, where all is finite.
            harmless = jax.lax.stop_gradient(law).inverse_log_sf(-0.7)
            value = jnp.where(
                inside, function(law, jnp.where(inside, age + (t - start), harmless)), value
            )
        return value

    def log_sf(self, t: Any) -> Array:
        return self._at(lambda law, age: law.log_sf(age), t)

    def log_pdf(self, t: Any) -> Array:
        return self._at(lambda law, age: law.log_pdf(age), t)

    def inverse_log_sf(self, value: Any) -> Array:
        time = jnp.zeros_like(value)
        for law, start, age, log_sf in self._entries():
            time = jnp.where(value < log_sf, start + law.inverse_log_sf(value) - age, time)
        return time
