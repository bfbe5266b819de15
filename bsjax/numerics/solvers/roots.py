"""Roots of increasing functions, elementwise.

The search takes Newton's step if that stays within the bracket and is at most half the step before
last. Otherwise it bisects the bracket, or if that is still open on one side, steps outwards by a
distance that doubles each time.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.numerics.tracing.pytree import materialised, select

_MAX_STEPS = 100


class _End(NamedTuple):
    """One end of the bracket."""

    x: Array
    overflows: Array
    """Whether the function is not finite here."""
    steep: Array
    """Whether the slope here is so large as to suggest a pole."""


class _Search(NamedTuple):
    x: Array
    previous: Array
    earlier: Array
    """The point before `previous`."""
    low: _End
    high: _End
    reach: Array
    """The longest step allowed next."""


def _resolution(x: Array) -> Array:
    return jnp.finfo(x.dtype).eps ** 0.75 * (1 + jnp.abs(x))


def _moving(search: _Search) -> Array:
    # This is judged from the stored points alone. XLA may compute the function once for each result
    # of a step, with different rounding, so a flag set within the step could contradict the move.
    return jnp.abs(search.x - search.previous) > _resolution(search.x)


def _newton_bisection(
    function: Callable[[Array], Array], start: Array, first_reach: ArrayLike
) -> Array:
    def step(counted: tuple[Array, _Search]) -> tuple[Array, _Search]:
        steps, search = counted
        x, reach = search.x, search.reach
        value, slope = materialised(jax.jvp(function, (x,), (jnp.ones_like(x),)))
        # A NaN comes from overflow, which lies beyond the root as seen from the start.
        below = jnp.where(jnp.isnan(value), x < start, value < 0)
        here = _End(x, ~jnp.isfinite(value), slope * jnp.sqrt(_resolution(x)) > 1)
        low, high = select(below, here, search.low), select(below, search.high, here)
        move = -jnp.clip(value / slope, -reach, reach)
        inside = (low.x <= x + move) & (x + move <= high.x)
        # Steps that do not shrink are cycling, or creeping down an exponential.
        shrinking = jnp.abs(move) <= jnp.abs(search.previous - search.earlier) / 2
        usable = jnp.isfinite(slope) & ((inside & shrinking) | (jnp.abs(move) <= _resolution(x)))
        outward = x + jnp.where(below, reach, -reach)
        fallback = jnp.where(jnp.isfinite(high.x - low.x), (low.x + high.x) / 2, outward)
        after = _Search(
            x=jnp.where(usable, x + move, fallback),
            previous=x,
            earlier=search.previous,
            low=low,
            high=high,
            reach=2 * reach,
        )
        return steps + 1, select(_moving(search), after, search)

    far, no = jnp.full_like(start, jnp.inf), jnp.zeros_like(start, bool)
    first = _Search(
        x=start,
        previous=far,
        earlier=-far,
        low=_End(-far, no, no),
        high=_End(far, no, no),
        reach=jnp.zeros_like(start) + first_reach,
    )
    _, last = jax.lax.while_loop(
        lambda counted: (counted[0] < _MAX_STEPS) & _moving(counted[1]).any(),
        step,
        (jnp.zeros((), int), first),
    )

    def at_overflow(end: _End) -> Array:
        return jnp.where(end.overflows & (abs(end.x - last.x) <= 2 * _resolution(last.x)), far, 0)

    # If the root lies beyond the point where the function overflows, bisection closes on that
    # point, and the root is reported as infinite. But a function that climbs steeply up to that
    # point has a pole there, as at the end of a support, and then the point itself is the root.
    beyond = jnp.where(last.low.steep, 0, at_overflow(last.high))
    root = last.x + beyond - jnp.where(last.high.steep, 0, at_overflow(last.low))
    return jnp.where(_moving(last), jnp.nan, root)


def increasing_root(
    function: Callable[[Array], Array], start: Array, reach: ArrayLike = 1
) -> Array:
    """Where an elementwise increasing `function` is zero. Differentiable implicitly.

    A root beyond the point where the function overflows is infinite, and a missing one is NaN.
    The first step is at most `reach`, and each may be twice the one before.
    """
    return jax.lax.custom_root(
        function,
        start,
        functools.partial(_newton_bisection, first_reach=reach),
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )
