"""A walk downhill along the ridge through a peak, in search of higher ground beyond.

A family's other maxima, and its limits at infinity, nearly always lie on the flattest ridge through
the first maximum. Newton's method never crosses the dip between them, so a walk traces the profile
of the objective along that ridge. It steers an `ascent.Ascent` through this cycle.

1. Stride along the crest's tangent, accepting a point that is downhill. The first stride is two
   standard deviations, up to 1.5, and each is 1.6 times the one before.
2. Hold the coordinate that changes most along the crest, and climb back to the crest in the others.
3. Look at which way Newton's method would move the held coordinate. If it is onwards, the profile
   is rising again, so release the hold and let the run climb freely. If it then reaches a new peak,
   the walk strides on from there.
4. Otherwise stride again, unless the crest has sunk too far below the best value or the walk has
   gone far enough.

An ordinary run that starts with a held coordinate uses steps 2 and 3 alone, and is released as soon
as it is on the crest.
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
"""A walk ends once it has travelled the first distance and is also the second from the origin."""
_DEPTH = 8.0
"""A walk ends once the crest is this far below the best value."""
_LONGEST_DROP = 10.0
"""A stride that lands further than this below its start is shortened."""
_ON_CREST, _MOST_CORRECTIONS = 0.1, 6
"""A run is on the crest once its gain is this small, or after so many passes."""


class Walk(NamedTuple):
    """The state of a walk, beside that of its run."""

    heading: Array
    """The direction of the last stride. It is zero for an ordinary run."""
    stride: Array
    """The length of the next stride."""
    travelled: Array
    floor: Array
    """The value below which the walk ends."""
    corrections: Array
    """The passes since the last stride."""

    @classmethod
    def nowhere(cls, like: Array) -> Self:
        """The state for an ordinary run, which does not walk."""
        zero = jnp.zeros_like(like[0])
        return cls(
            heading=jnp.zeros_like(like),
            stride=zero + _FIRST_STRIDE,
            travelled=zero,
            floor=zero,
            corrections=zero.astype(jnp.int32),
        )


def largest(sizes: Array, among: np.ndarray) -> Array:
    """A mask of the largest of the entries that `among` marks, or the first of them if they tie."""
    return jnp.arange(len(sizes)) == jnp.argmax(jnp.where(among, sizes, -1))


def setting_out(
    base: Optimum, is_peak: Array, side: Array, top: Array, origin: Array, holdable: np.ndarray
) -> tuple[Ascent, Walk]:
    """The start of a walk to one `side` of `base`, given `top`, the best value so far.

    Unless `base` is a peak, the walk starts by finding the crest at `origin`.
    """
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
    """The run and the walk, with the next move set to a stride along the crest."""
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
    """The run with its hold released, and its step extended along the crest by at most a stride."""
    along = jnp.clip(run.pull, -walk.stride, walk.stride) * run.tangent
    climb = run.climb._replace(step=run.climb.step + along, gain=run.climb.gain + 1)
    return run._replace(climb=climb, held=jnp.zeros_like(run.held), move=climb.step)


def steer(
    run: Ascent, walk: Walk, on_summit: Array, holdable: np.ndarray
) -> tuple[Ascent, Walk, Array]:
    """The run and the walk after a pass, and whether they go on.

    `on_summit` says that a free run is at a new peak, or converging on a low one. An ordinary run
    ends there. A walk strides on, since a ridge can have a small peak for each of the most extreme
    observations.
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
