"""Profile-likelihood intervals for any quantity.

Whatever maximises ℓ(x) − ((q(x) − c) / width)² / 2 also maximises ℓ among the points with its
value of q. So moving c traces the profile exactly, with no need to solve q for a parameter.

A profile may follow a ridge of the likelihood until some parameter overflows. The numbers there
are noise, and can look like a crossing. So the search keeps within a wall well short of that, and
an end that lies beyond the wall is open.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.solvers.grid import farthest
from bsjax.numerics.tracing.pytree import select

_MOST_STEPS, _MOST_RETRIES = 80, 3
_PRESSING, _NEAR = 0.002, 0.05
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
    retries: Array
    """How many times in a row the step was halved because the maximisation did not converge."""
    high_is_sure: Array
    """Whether the maximisation at `high` converged."""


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
    # Second derivatives overflow at half the distance at which values do.
    wall = 0.3 * farthest(se.dtype)

    def within_wall(x: Array) -> Array:
        return log_likelihood(x) - jnp.sum(jnp.maximum(jnp.abs(x - peak.x) - wall, 0.0) ** 2)

    def advance(s: _Search) -> _Search:
        width = 0.2 * jnp.maximum(s.aim / wanted, se / 4)

        def gap(x: Array) -> Array:
            return s.aim - side * (quantity(x) - estimate)

        guess = s.x + s.heading * (s.aim - s.low)
        guess = jnp.where(jnp.isfinite(log_likelihood(guess) + gap(guess)), guess, s.x)
        found = newton.maximise(lambda x: within_wall(x) - 0.5 * (gap(x) / width) ** 2, guess)
        x = found.x
        distance, fall = s.aim - gap(x), gap(x) / width**2
        root = jnp.sqrt(2 * jnp.maximum(peak.value - log_likelihood(x), 0.0))
        step = (wanted - root) * root / fall
        inside = root < wanted
        # A point short of the maximum shows that the profile is inside, but never that it is not.
        converged = found.status != Status.NOT_CONVERGED
        retry = ~inside & ~converged & (s.retries < _MOST_RETRIES)

        level = inside & (distance > _LEVEL_BEYOND) & (jnp.abs(fall) * distance < tolerance)
        crossed = jnp.abs(root - wanted) < tolerance
        # A ridge that merely leads to the wall hardly presses on it, as a quantity that needs to
        # go beyond does.
        level |= (inside | crossed) & jnp.any(jnp.abs(x - peak.x) > wall + _PRESSING)
        # Far out, the quantity either follows c without end or has stopped at a limit of its own.
        at_limit = jnp.where(distance > s.aim / 2, jnp.inf, distance)
        end = jnp.where(inside & (s.aim >= limit), at_limit, jnp.nan)
        end = jnp.where(crossed, distance + step, end)
        end = jnp.where(level, jnp.inf, end)

        low, high = jnp.where(inside, s.aim, s.low), jnp.where(inside | retry, s.high, s.aim)
        high_is_sure = jnp.where(inside | retry, s.high_is_sure, converged)
        # From close by, and with a better first guess, a doubtful limit is worth another try.
        is_near = inside & converged & (high - low < _NEAR * low)
        high = jnp.where(is_near & ~high_is_sure, jnp.inf, high)
        aim = s.aim + step * jnp.clip(s.aim / distance, 1.0, 4.0)
        fallback = jnp.where(jnp.isfinite(high), (low + high) / 2, 2 * low)
        aim = jnp.where((low < aim) & (aim < jnp.minimum(high, 2 * s.aim)), aim, fallback)
        aim = jnp.where(retry, (s.low + s.aim) / 2, aim)

        moved = s._replace(x=x, heading=(x - s.x) / (s.aim - s.low))
        return select(inside, moved, s)._replace(
            aim=jnp.minimum(aim, limit),
            low=low,
            high=high,
            end=end,
            steps=s.steps + 1,
            retries=jnp.where(retry, s.retries + 1, 0),
            high_is_sure=high_is_sure,
        )

    zero = jnp.zeros_like(se)
    first = _Search(
        aim=jnp.minimum(1.04 * wanted * se, jnp.maximum(2.0, 0.1 * wanted * se)),
        low=zero,
        high=zero + jnp.inf,
        x=peak.x,
        heading=side * linalg.matvec(peak.covariance, gradient) / se**2,
        end=jnp.where(se > 0, jnp.nan, zero),
        steps=zero.astype(jnp.int32),
        retries=zero.astype(jnp.int32),
        high_is_sure=zero > 0,
    )
    last = jax.lax.while_loop(lambda s: jnp.isnan(s.end) & (s.steps < _MOST_STEPS), advance, first)
    return estimate + side * last.end
