"""Newton's method for objectives that have long ridges.

It adds three things to `newton.Climb`. Steps are bent to follow a ridge. They grow while they keep
their direction, so that a limit at infinity is recognised in a few passes. And one coordinate can
be held, so that the run finds the crest of a ridge there and does not move along it.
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
"""Near a peak, a gain this small shrinks many times over at each pass. Along a ridge it lingers."""


def _length(step: Array) -> Array:
    return jnp.max(jnp.abs(step))


class Ascent(NamedTuple):
    """The state of one run."""

    climb: Climb
    origin: Array
    """The point from which distances are measured."""
    held: Array
    """A mask with at most one true entry. `climb` then has the step and the gain of the others."""
    pull: Array
    """The step that Newton's method would take in the held coordinate."""
    move: Array
    """From the best point to the next trial, before any bending."""
    stretch: Array
    """The multiple of Newton's step along the ridge that `move` holds."""
    bends: Array
    """Bending misleads where a ridge follows one extreme time, so each miss turns it on or off."""
    misses: Array
    """How many trials in a row have failed."""
    creeping: Array
    """How many steps, far from the origin, have neither gained much nor come near to a peak."""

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
        return jnp.arange(len(self.held)) == jnp.argmax(jnp.diagonal(self.climb.covariance))

    def after(self, found: tuple[Array, ...]) -> Self:
        """One pass later, given `newton_step` at the trial point."""
        old = self.climb
        there = self._replace(climb=Climb._make((*found, old.passes))).without_held_step()
        new = there.climb
        # Far out, a formula's terms can cancel and leave a huge value that no slope foretold.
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
        climb = self.climb
        pull = jnp.sum(climb.step * self.held)
        variance = jnp.sum(jnp.diagonal(climb.covariance) * self.held)
        step = jnp.where(self.is_free, climb.step, climb.step - self.tangent * pull)
        gain = jnp.where(self.is_free, climb.gain, climb.gain - pull**2 / variance)
        return self._replace(climb=climb._replace(step=step, gain=gain), pull=pull)

    def _next_move(self, there: Self) -> tuple[Array, Array]:
        """Newton's step from `there`, with its part along the ridge stretched or cut on its own."""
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
        return share * across + jnp.minimum(
            stretch * share, radius / _length(along)
        ) * along, stretch

    def has_peaked(self) -> Array:
        climb = self.climb
        least_gain, plateau = limits(climb.x.dtype)
        # On a curved ridge of equal maxima, the curvature along it fades with the root of the gain.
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

    # `vmap` goes over a loop's body until it knows what is batched, but over a `jit` only once.
    @jax.jit
    def advance(run: Ascent) -> Ascent:
        return run.after(newton_step(objective, run.trial(landmarks)))

    last: Ascent = jax.lax.while_loop(
        lambda run: ~run.has_ended(), advance, Ascent.at(start, start)
    )
    return jax.lax.stop_gradient(last).result()
