"""Newton's method for objectives that have long ridges.

With three or more parameters, a likelihood often has a narrow, curved ridge, along which the law
hardly changes. Plain Newton steps creep along it, whether it ends in a peak or rises towards a
limit at infinity. The ridge is taken to run in the direction of the coordinate with the largest
variance, with the other coordinates following as the covariance predicts. Its crest is where the
objective is highest, given that coordinate. An `Ascent` adds three things to a `newton.Climb`.

- Each step is split into a part along the ridge and a part across it. While successive steps keep
  their direction and length, as they do on the way to a limit, the part along the ridge is
  stretched, up to fourfold. A limit is then recognised in a few passes. Each part is also cut to a
  trust radius of its own, so a huge step along the ridge does not shrink the step back to the
  crest.
- The step is bent to follow the ridge's curve: see `bending`.
- One coordinate can be held. The run then climbs to the crest at that value of the coordinate, and
  does not move along the ridge. `ridge_walk` uses this to explore a ridge downhill.

A run ends in one of three ways. It has peaked, and its status is `OK`. It has levelled off, and its
status is `NO_MAXIMUM`. Or it has stalled, which counts as `NO_MAXIMUM` far from the origin and as
`NOT_CONVERGED` near it. `newton` explains the gain, and the test for a plateau.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.solvers.bending import Landmarks, bent_step
from bsjax.numerics.solvers.grid import farthest
from bsjax.numerics.solvers.newton import (
    MOST_PASSES,
    Climb,
    NewtonStep,
    Optimum,
    ScalarFunction,
    limits,
    newton_step,
)
from bsjax.numerics.tracing.pytree import select

_LEAST_RADIUS, _MOST_STRETCH, _MOST_MISSES = 2.0, 4.0, 10
_FAR = 10.0
"""A distance from the origin beyond which a run that cannot settle is taken to be diverging."""
_CREEPING_GAIN, _MOST_CREEPING = 1e-3, 4
"""A pass creeps if its gain is below the first number and yet over a quarter of the one before.
Near a peak it would shrink far faster. The second is how many such passes end a run."""


def _length(step: Array) -> Array:
    return jnp.max(jnp.abs(step))


class Ascent(NamedTuple):
    """The state of one run."""

    climb: Climb
    origin: Array
    """The point from which distances are measured."""
    held: Array
    """A mask of the held coordinate, if any. The step and gain in `climb` are then those of the
    others."""
    pull: Array
    """The step that Newton's method would take in the held coordinate."""
    move: Array
    """The move from the best point to the next trial, before any bending."""
    stretch: Array
    """The multiple of Newton's step along the ridge that `move` holds."""
    bends: Array
    """Whether the next move is bent. Bending misleads where a ridge follows one extreme
    observation, so each failed trial switches it off or on."""
    misses: Array
    """How many trials in a row have failed."""
    creeping: Array
    """How many passes have crept while far from the origin."""

    @classmethod
    def at(cls, start: Array, origin: Array, held: Array | None = None) -> Self:
        climb = Climb.at(start)
        held = start > jnp.inf if held is None else held
        return cls(
            climb=climb,
            origin=origin,
            held=held,
            pull=jnp.zeros_like(start[0]),
            move=climb.step,
            stretch=climb.fraction,
            bends=climb.passes == 0,
            misses=climb.passes,
            creeping=climb.passes,
        )

    @property
    def is_free(self) -> Array:
        return ~self.held.any()

    @property
    def variance(self) -> Array:
        """The largest variance of any coordinate."""
        return jnp.max(jnp.diagonal(self.climb.covariance))

    @property
    def distance(self) -> Array:
        return _length(self.climb.x - self.origin)

    @property
    def tangent(self) -> Array:
        """The crest's direction: the change in each coordinate for one unit of the held one."""
        column = jnp.sum(self.climb.covariance * self.held[None], axis=1)
        return column / jnp.sum(column * self.held)

    def trial(self, landmarks: Landmarks | None) -> Array:
        """The point at which to evaluate the objective next."""
        climb = self.climb
        if landmarks is None:
            return climb.x + self.move
        held = jnp.where(self.is_free, self.flattest, self.held)
        return jnp.where(
            self.bends, bent_step(landmarks, climb.x, self.move, held), climb.x + self.move
        )

    @property
    def flattest(self) -> Array:
        """A mask of the coordinate with the largest variance."""
        return jnp.arange(len(self.held)) == jnp.argmax(jnp.diagonal(self.climb.covariance))

    def after(self, evaluated: NewtonStep) -> Self:
        """The run one pass later, given `newton_step` at the trial point."""
        old = self.climb
        there = self._replace(climb=Climb._make((*evaluated, old.passes))).without_held_step()
        new = there.climb
        # Far out, a formula's terms can cancel and leave a huge value that is only rounding error.
        # So a rise that is a thousand times what the gain allows is rejected.
        incredible = (old.passes > 0) & (new.value - old.value > 1e3 * (1 + old.gain))
        creeps = (
            (0.25 * old.gain < new.gain)
            & (new.gain < _CREEPING_GAIN)
            & (there.distance > _FAR)
            & self.is_free
        )
        move, stretch = self._next_move(there)
        there = there._replace(
            move=move,
            stretch=stretch,
            misses=jnp.zeros_like(self.misses),
            creeping=self.creeping + creeps,
        )
        here = self._replace(move=self.move / 3, misses=self.misses + 1, bends=~self.bends)
        following = select(old.is_beaten_by(new) & ~incredible, there, here)
        return following._replace(climb=following.climb._replace(passes=old.passes + 1))

    def without_held_step(self) -> Self:
        """Turn the full Newton step into the best one that leaves the held coordinate as it is."""
        climb = self.climb
        pull = jnp.sum(climb.step * self.held)
        variance = jnp.sum(jnp.diagonal(climb.covariance) * self.held)
        step = jnp.where(self.is_free, climb.step, climb.step - self.tangent * pull)
        gain = jnp.where(self.is_free, climb.gain, climb.gain - pull**2 / variance)
        return self._replace(climb=climb._replace(step=step, gain=gain), pull=pull)

    def _next_move(self, there: Self) -> tuple[Array, Array]:
        """The move from `there`, and its stretch.

        It is Newton's step, with the parts along and across the ridge sized separately.
        """
        old, new, first_try = self.climb, there.climb, self.misses == 0
        cosine = jnp.sum(new.step * old.step) / jnp.sqrt(
            jnp.sum(new.step**2) * jnp.sum(old.step**2)
        )
        # Towards a limit at infinity, Newton's steps keep their direction and do not shrink.
        steady = (cosine > 0.9) & (_length(new.step) > 0.8 * _length(old.step)) & (new.gain < 1)
        stretch = jnp.where(steady & first_try, jnp.minimum(2 * self.stretch, _MOST_STRETCH), 1)
        radius = 2 * _length(self.move)
        radius = jnp.where(first_try, jnp.maximum(radius, _LEAST_RADIUS), radius)
        flat = there._replace(held=there.flattest)
        along = flat.tangent * jnp.sum(new.step * flat.held) * self.is_free
        across = new.step - along
        share = jnp.minimum(1.0, radius / _length(across))
        move = share * across + jnp.minimum(stretch * share, radius / _length(along)) * along
        return move, stretch

    def has_peaked(self) -> Array:
        climb = self.climb
        least_gain, plateau = limits(climb.x.dtype)
        # Just off a curved ridge of equal maxima, the objective seems to curve along the ridge too,
        # by an amount that fades as the root of the gain. There gain · variance² stays near one,
        # and at a true peak it goes to zero.
        curvature_is_known = climb.gain * self.variance**2 < 1e-3
        curved = climb.definite & (self.variance < plateau) & curvature_is_known
        return self.is_free & climb.arrived(least_gain) & curved

    def has_levelled(self) -> Array:
        """Whether the run is on its way to a limit at infinity, or on a plateau."""
        climb, dtype = self.climb, self.climb.x.dtype
        least_gain, plateau = limits(dtype)
        # Where the objective curves upwards, a small gain may be the start of a long rise.
        spent = climb.gain < jnp.where(climb.definite, 10 / plateau, 100 * least_gain)
        flat = self.is_free & spent & (self.variance >= plateau)
        endless = (self.creeping >= _MOST_CREEPING) | (self.distance > 0.3 * farthest(dtype))
        return jnp.isfinite(climb.value) & (flat | endless)

    def has_stalled(self) -> Array:
        """Whether the run is out of passes, keeps finding no better point, or had a bad start."""
        return ~self.climb.can_go_on(MOST_PASSES) | (self.misses > _MOST_MISSES)

    def has_ended(self) -> Array:
        return self.has_peaked() | self.has_levelled() | self.has_stalled()

    def result(self) -> Optimum:
        climb, peaked = self.climb, self.has_peaked()
        diverged = self.has_levelled() | (self.has_stalled() & (self.distance > _FAR))
        failure = jnp.where(diverged, Status.NO_MAXIMUM, Status.NOT_CONVERGED)
        return Optimum(
            jnp.where(peaked, climb.x + climb.step, climb.x),
            jnp.where(peaked, climb.value + climb.gain / 2, climb.value),
            climb.covariance,
            jnp.where(peaked, Status.OK, failure).astype(jnp.int32),
        )


def ascend(objective: ScalarFunction, start: Array, landmarks: Landmarks | None) -> Optimum:
    """One run, to the local maximum or the limit that lies uphill from `start`."""

    # `vmap` traces a loop's body again and again until it knows what is batched. Inside a `jit`,
    # that work is done only once.
    @jax.jit
    def advance(run: Ascent) -> Ascent:
        return run.after(newton_step(objective, run.trial(landmarks)))

    last: Ascent = jax.lax.while_loop(
        lambda run: ~run.has_ended(), advance, Ascent.at(start, start)
    )
    return jax.lax.stop_gradient(last).result()
