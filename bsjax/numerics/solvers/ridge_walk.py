"""A walk downhill along the ridge through a peak, in search of higher ground beyond.

A family's other maxima, and its limits at infinity, nearly always lie on the flattest ridge through
the first maximum. A walk takes ever longer strides along that ridge. After each it holds one
coordinate and climbs back to the crest. If the crest rises again there, the hold is released, and
the run goes on as any other. Otherwise the walk ends once the crest is too low or has levelled off.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.solvers.ascent import Ascent
from bsjax.numerics.solvers.newton import Optimum
from bsjax.numerics.tracing.pytree import select

_FIRST_STRIDE, _GROWTH = 1.5, 1.6
_SHORTEST_WALK, _FARTHEST = 4.0, 7.0
"""A walk that has gone the first distance ends once it is the second from the origin."""
_DEPTH = 8.0
"""A walk goes no further below the best value than this."""
_LONGEST_DROP = 10.0
"""A stride that lands further than this below its start is shortened."""
_ON_CREST, _MOST_CORRECTIONS = 0.1, 6
"""A run is on the crest once its gain is this small, or after so many passes."""


class Walk(NamedTuple):
    heading: Array
    """The direction of the last stride. It is zero for a run that only has to find the crest."""
    stride: Array
    travelled: Array
    floor: Array
    corrections: Array

    @classmethod
    def nowhere(cls, like: Array) -> Self:
        zero = jnp.zeros_like(like[0])
        return cls(jnp.zeros_like(like), zero + _FIRST_STRIDE, zero, zero, zero.astype(jnp.int32))


def largest(sizes: Array, among: np.ndarray) -> Array:
    """A mask of the first largest entry."""
    return jnp.arange(len(sizes)) == jnp.argmax(jnp.where(among, sizes, -1))


def setting_out(
    base: Optimum, is_peak: Array, side: Array, top: Array, origin: Array, holdable: np.ndarray
) -> tuple[Ascent, Walk]:
    """A walk to one `side` of a peak. If `base` is none, the walk starts from `origin`."""
    variances = jnp.diagonal(base.covariance)
    held = largest(variances, holdable)
    stride = jnp.minimum(2 * jnp.sqrt(jnp.sum(variances * held)), _FIRST_STRIDE)
    walk = Walk.nowhere(origin)._replace(
        heading=side * held.astype(origin.dtype), stride=stride, floor=top - _DEPTH
    )
    run = Ascent.at(base.x, base.x, held)
    known = run.climb._replace(
        value=base.value, covariance=base.covariance, gain=0 * top, passes=run.climb.passes + 1
    )
    from_peak = _after_stride(run._replace(climb=known, origin=origin), walk, holdable)
    return select(is_peak, from_peak, (Ascent.at(origin, origin, held), walk))


def _after_stride(run: Ascent, walk: Walk, holdable: np.ndarray) -> tuple[Ascent, Walk]:
    climb, tangent = run.climb, run.tangent
    held = largest(jnp.abs(tangent), holdable)
    tangent *= jnp.sign(jnp.sum(tangent * walk.heading)) / jnp.sum(jnp.abs(tangent) * held)
    # With its value lowered, the run accepts a point that is downhill.
    onward = climb._replace(
        value=climb.value - _LONGEST_DROP,
        gain=climb.gain + 1,
    )
    following = walk._replace(
        heading=tangent * holdable,
        stride=_GROWTH * walk.stride,
        travelled=walk.travelled + walk.stride,
        corrections=jnp.zeros_like(walk.corrections),
    )
    move = climb.step + walk.stride * tangent
    return run._replace(climb=onward, held=held, move=move), following


def _released(run: Ascent, walk: Walk) -> Ascent:
    along = jnp.clip(run.pull, -walk.stride, walk.stride) * run.tangent
    climb = run.climb._replace(step=run.climb.step + along, gain=run.climb.gain + 1)
    return run._replace(climb=climb, held=jnp.zeros_like(run.held), move=climb.step)


def steer(
    run: Ascent, walk: Walk, on_summit: Array, holdable: np.ndarray
) -> tuple[Ascent, Walk, Array]:
    """After a pass: the run and the walk as they go on, and whether the walk does.

    A walk that has been released and is `on_summit` strides on beyond it, since a ridge can have a
    small peak for each of the most extreme observations.
    """
    climb, is_walking = run.climb, jnp.any(walk.heading != 0)
    holding = run._replace(held=largest(jnp.diagonal(climb.covariance), holdable))
    run = select(on_summit, holding, run)
    walk = walk._replace(stride=jnp.where(on_summit, _FIRST_STRIDE, walk.stride))

    near_crest = (climb.gain < _ON_CREST) | (walk.corrections >= _MOST_CORRECTIONS)
    on_crest = on_summit | (~run.is_free & (run.misses == 0) & near_crest)
    rises = ~on_summit & (run.pull * jnp.sum(run.tangent * walk.heading) >= 0)
    outwards = jnp.sum(run.held * (climb.x - run.origin) * jnp.sign(walk.heading))
    far_enough = (walk.travelled > _SHORTEST_WALK) & (outwards > _FARTHEST)
    hopeless = (climb.value + climb.gain < walk.floor) | far_enough | ~is_walking

    onward = select(rises, (_released(run, walk), walk), _after_stride(run, walk, holdable))
    correcting = run, walk._replace(corrections=walk.corrections + 1)
    return *select(on_crest, onward, correcting), ~(on_crest & ~rises & hopeless)
