"""Families whose lifetimes are whole numbers, such as counts of cycles or of demands."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.families.base import Family
from bsjax.families.expectations import Nodes
from bsjax.families.law import elementwise
from bsjax.numerics.special.elementary import log1mexp
from bsjax.numerics.tracing.pytree import float_dtype

_TERMS = 4096
"""A sum over the lifetimes has this many terms. A wider law has several lifetimes in each."""
_LAST_HAZARD = 100.0
"""The sum ends at this cumulative hazard."""


def _longest(dtype: np.dtype) -> float:
    """The time at which searches and sums give up."""
    return float(jnp.finfo(dtype).max) ** 0.3


def _log_difference(log_first: Array, log_second: Array) -> Array:
    """log(exp(first) − exp(second)). Where nothing is left it is −∞, with a derivative of zero."""
    some, whole = log_first > log_second, log_second == -jnp.inf
    gap = jnp.where(some & ~whole, log_second - log_first, -1.0)
    empty = jnp.where(jnp.isnan(log_first) | jnp.isnan(log_second), jnp.nan, -jnp.inf)
    return jnp.where(some, log_first + jnp.where(whole, 0.0, log1mexp(gap)), empty)


def _offsets(span: Array) -> Array:
    """`_TERMS` + 1 whole numbers that rise from 0 to `span`, by ones and then by ever more.

    They are expm1(r j) / r, rounded. The rate r is the fixed point of log1p(r · span) / `_TERMS`.
    """
    index = jnp.arange(_TERMS + 1, dtype=span.dtype).reshape(-1, *[1] * span.ndim)
    rate = jax.lax.fori_loop(0, 12, lambda _, r: jnp.log1p(r * span) / _TERMS, jnp.ones_like(span))
    rate = jnp.maximum(rate, 1e-12)[None]
    return jnp.minimum(jnp.round(jnp.expm1(rate * index) / rate), span[None])


class Discrete(Family):
    """A family on the whole numbers from one end of `support` to the other, both included.

    `sf` is P(T > t), `pdf` is P(T = t), and `hazard` is P(T = t | T ≥ t).
    """

    has_whole_lifetimes: ClassVar[bool] = True
    has_tied_lifetimes: ClassVar[bool] = True

    _smooth_log_sf: ClassVar[Callable[[Any, Array], Array]]
    """A method that equals log P(T > t) at the whole numbers of the support, bar the last."""

    def log_sf(self, t: Any) -> Array:
        (low, high), whole = self.support, jnp.floor(t)
        inside = (whole >= low) & (whole < high)
        # A power of t has no derivative in its exponent at zero itself.
        least = max(low, float(jnp.finfo(t.dtype).tiny) ** 0.9)
        value = self._smooth_log_sf(jnp.maximum(jnp.where(inside, whole, low), least))
        return jnp.where(inside, value, jnp.where(whole < low, 0.0, -jnp.inf))

    def log_cdf(self, t: Any) -> Array:
        return _log_difference(jnp.zeros_like(t), self.log_sf(t))

    def log_pdf(self, t: Any) -> Array:
        return _log_difference(self.log_sf(jnp.ceil(t) - 1), self.log_sf(t))

    def log_hazard(self, t: Any) -> Array:
        return self.log_pdf(t) - self.log_sf(jnp.ceil(t) - 1)

    @elementwise
    def sf(self, t: Any) -> Array:
        return jnp.exp(self.log_sf(t))

    @elementwise
    def cdf(self, t: Any) -> Array:
        return jnp.exp(self.log_cdf(t))

    @elementwise
    def pdf(self, t: Any) -> Array:
        return jnp.exp(self.log_pdf(t))

    @elementwise
    def hazard(self, t: Any) -> Array:
        return jnp.exp(self.log_hazard(t))

    def inverse_log_sf(self, value: Any) -> Array:
        """The least whole number at which `log_sf` is at most `value`.

        The search doubles its distance from the start of the support until it passes that number,
        and then bisects.
        """
        law, value = jax.lax.stop_gradient((self, value))
        first, longest = self.support[0], _longest(value.dtype)
        # A quantile that falls just on a step must not pass it by rounding.
        goal = value * (1 - 16 * jnp.finfo(value.dtype).eps)
        zero = jnp.zeros_like(value + sum(jax.tree.leaves(law)))
        never = (law.mass_at_infinity > 0) & (jnp.exp(value) <= law.mass_at_infinity)

        def trial(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            """The next time to try, and whether it lies between the ends."""
            before, after = ends
            time = jnp.where(after < jnp.inf, (before + after) / 2, 2 * before + 2 - first)
            time = jnp.floor(time)
            return time, (before < time) & (time < after) & (before < longest) & ~never

        def narrowed(ends: tuple[Array, Array]) -> tuple[Array, Array]:
            time, is_open = trial(ends)
            passed = ~(law.log_sf(time) > goal)
            return (
                jnp.where(is_open & ~passed, time, ends[0]),
                jnp.where(is_open & passed, time, ends[1]),
            )

        ends = zero + (first - 1), zero + math.inf
        time = jax.lax.while_loop(lambda ends: jnp.any(trial(ends)[1]), narrowed, ends)[1]
        return jnp.where(jnp.isnan(value + sum(jax.tree.leaves(law))), jnp.nan, time)

    def expectation_nodes(
        self, after: ArrayLike | None = None, *, densities: bool = False
    ) -> Nodes:
        return self._sum(after, 1)

    def moment_of_minimum(self, units: ArrayLike, power: int) -> Array:
        nodes = self._sum(None, units)
        return jnp.exp(nodes.log_sum(power * nodes.log_time))

    def _sum(self, after: ArrayLike | None, units: ArrayLike) -> Nodes:
        """The possible times of the first failure among `units` that have all outlived `after`.

        The sum is exact if at most `_TERMS` times matter. Otherwise later times are taken in
        blocks, each with its exact probability at its middle.
        """
        dtype, constant = float_dtype(self), jax.lax.stop_gradient(self)
        at_start = 0.0 if after is None else self.log_sf(after)
        level = jnp.asarray(constant.mass_at_infinity, dtype)
        far = jnp.maximum(at_start - _LAST_HAZARD / units, jnp.log(level) + 1e-12)
        last = jnp.minimum(constant.inverse_log_sf(far), _longest(dtype))
        if after is None:
            start = constant.inverse_log_sf(jnp.asarray(-1e-30, dtype)) - 1
        else:
            start = jnp.floor(jnp.asarray(after, dtype)) + jnp.zeros_like(last)
        span = jax.lax.stop_gradient(last - start)
        edges = start[None] + _offsets(span)
        log_sf = jax.vmap(self.log_sf)(edges) - jnp.asarray(at_start + 0 * span)[None]
        log_sf *= jnp.asarray(units, dtype)
        log_weight = _log_difference(log_sf[:-1], log_sf[1:])
        time = (edges[:-1] + 1 + edges[1:]) / 2
        log_mass = jnp.where(
            log_weight > -jnp.inf, log_weight - jnp.log(jnp.diff(edges, axis=0)), 0
        )
        is_cut_short = last >= _longest(dtype)
        is_outermost = (edges[1:] > edges[-1:] / 2) & is_cut_short[None]
        # If such rare lifetimes still matter, the tail is too heavy for the sum to converge.
        is_outermost |= log_sf[:-1] < -0.95 * _LAST_HAZARD
        log_time = jnp.log(jnp.maximum(time, jnp.finfo(dtype).tiny))
        # Users of the rule may multiply a log weight by zero.
        log_weight = jnp.maximum(log_weight, -1e30)
        return Nodes(log_weight, log_time, is_outermost, time, log_mass, log_mass)
