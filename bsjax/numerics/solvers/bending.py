"""Bending a straight step so that it follows a curved ridge.

Along a ridge of a likelihood the parameters change together while the law hardly changes. The
ridge is curved in the parameters, so a straight step soon leaves it, and Newton's method creeps.
A few numbers that describe the law, such as its cumulative hazard at two times, are far cheaper
than the likelihood. Here they are called landmarks. The end of a step is moved until they have
changed by just what their slopes predict, which keeps it on the ridge. The move is of second order
in the step, so Newton's method converges as fast as ever.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.numerics.solvers import linalg

Landmarks = Callable[[Array], Array]

_CORRECTIONS = 3
_LONGEST_BEND = 2.0
"""The largest correction, as a multiple of the step. Further out the likelihood may be rounding
error."""


class _Bend(NamedTuple):
    point: Array
    goal: Array
    """The landmarks that their slopes at x predict for the end of the step."""
    best: Array
    least_misfit: Array


def bent_step(landmarks: Landmarks, x: Array, step: Array, held: Array) -> Array:
    """x + step, corrected by Gauss-Newton steps in the coordinates that are not `held`."""
    straight, longest = x + step, _LONGEST_BEND * jnp.max(jnp.abs(step))

    # The first iteration is at x, and only sets the goal. Doing that in the loop means that the
    # landmarks are traced only once.
    def turn(index: Array, bend: _Bend) -> _Bend:
        slopes, values = jax.jacfwd(lambda y: (landmarks(y),) * 2, has_aux=True)(bend.point)
        goal = jnp.where(index == 0, values + linalg.matvec(slopes, step), bend.goal)
        gaps, slopes = values - goal, jnp.where(held[None], 0.0, slopes)
        # The shortest correction that closes the gaps, with a small ridge term for stability.
        gram = jnp.sum(slopes[:, None] * slopes[None], axis=2)
        gram += jnp.eye(len(gram), dtype=x.dtype) * jnp.finfo(x.dtype).eps ** 0.6 * jnp.trace(gram)
        correction = linalg.matvec(slopes.T, linalg.matvec(linalg.invert(gram).matrix, gaps))
        point = jnp.where(index == 0, straight, bend.point - correction)
        misfit = jnp.where(index == 0, jnp.inf, jnp.sum(gaps**2))
        better = (misfit < bend.least_misfit) & (jnp.max(jnp.abs(point - straight)) < longest)
        best = jnp.where(better, point, bend.best)
        return _Bend(point, goal, best, jnp.where(better, misfit, bend.least_misfit))

    # Under shard_map, what a loop carries must vary over the devices from the start.
    zero = jnp.zeros_like(straight[0])
    first = _Bend(x, zero + jnp.zeros(2, x.dtype), straight, zero + jnp.inf)
    last: _Bend = jax.lax.fori_loop(0, 1 + _CORRECTIONS, turn, first)
    return last.best
