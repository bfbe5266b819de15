"""Profile-likelihood intervals for any quantity.

Whatever maximises ℓ(x) − ((q(x) − c) / width)² / 2 also maximises ℓ among the points with its
value of q. So moving c traces the profile exactly, with no need to solve q for a parameter.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.numerics import linalg, newton
from bsjax.numerics.grid import farthest
from bsjax.numerics.pytree import select

_MOST_STEPS = 60
_LEVEL_BEYOND = 12.0
"""Past this distance, a profile that has stopped falling is taken never to fall again."""


class _Search(NamedTuple):
    aim: Array
    """How far c lies from the estimate."""
    low: Array
    high: Array
    x: Array
    heading: Array
    """The last point inside the interval, and its change for each unit of aim."""
    end: Array
    """The answer as a distance from the estimate, NaN until it is known."""
    steps: Array


def profile_end(
    log_likelihood: newton.ScalarFunction,
    peak: newton.Optimum,
    quantity: Callable[[Array], Array],
    score: Array,
) -> Array:
    """The value of `quantity` at which the signed root of the deviance is `score`.

    It is infinite if the profile never falls that far, and NaN if the search fails.
    """
    estimate, gradient = quantity(peak.x), jax.jacfwd(quantity)(peak.x)
    se = jnp.sqrt(linalg.quadratic_form(peak.covariance, gradient))
    side, wanted = jnp.sign(score), jnp.abs(score)
    tolerance = jnp.finfo(se.dtype).eps ** 0.4
    limit = farthest(se.dtype) / 2 * jnp.maximum(1.0, se)

    def advance(s: _Search) -> _Search:
        width = 0.2 * jnp.maximum(s.aim / wanted, se / 4)

        def gap(x: Array) -> Array:
            return s.aim - side * (quantity(x) - estimate)

        guess = s.x + s.heading * (s.aim - s.low)
        guess = jnp.where(jnp.isfinite(log_likelihood(guess) + gap(guess)), guess, s.x)
        x = newton.maximise(lambda x: log_likelihood(x) - 0.5 * (gap(x) / width) ** 2, guess).x
        distance, fall = s.aim - gap(x), gap(x) / width**2
        root = jnp.sqrt(2 * jnp.maximum(peak.value - log_likelihood(x), 0.0))
        step = (wanted - root) * root / fall
        inside = root < wanted
        level = inside & (distance > _LEVEL_BEYOND) & (jnp.abs(fall) * distance < tolerance)
        # Far out, the quantity either follows c without end or has stopped at a limit of its own.
        at_limit = jnp.where(distance > s.aim / 2, jnp.inf, distance)
        end = jnp.where(inside & (s.aim >= limit), at_limit, jnp.where(level, jnp.inf, jnp.nan))
        end = jnp.where(jnp.abs(root - wanted) < tolerance, distance + step, end)

        low, high = jnp.where(inside, s.aim, s.low), jnp.where(inside, s.high, s.aim)
        aim = s.aim + step * jnp.clip(s.aim / distance, 1.0, 4.0)
        fallback = jnp.where(jnp.isfinite(high), (low + high) / 2, 2 * low)
        aim = jnp.where((low < aim) & (aim < jnp.minimum(high, 2 * s.aim)), aim, fallback)
        x, heading = select(inside, (x, (x - s.x) / (s.aim - s.low)), (s.x, s.heading))
        return _Search(jnp.minimum(aim, limit), low, high, x, heading, end, s.steps + 1)

    zero = jnp.zeros_like(se)
    first = _Search(
        aim=jnp.minimum(1.04 * wanted * se, jnp.maximum(2.0, 0.1 * wanted * se)),
        low=zero,
        high=zero + jnp.inf,
        x=peak.x,
        heading=side * linalg.matvec(peak.covariance, gradient) / se**2,
        end=jnp.where(se > 0, jnp.nan, zero),
        steps=zero.astype(jnp.int32),
    )
    last = jax.lax.while_loop(lambda s: jnp.isnan(s.end) & (s.steps < _MOST_STEPS), advance, first)
    return estimate + side * last.end
