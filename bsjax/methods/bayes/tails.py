"""A posterior's far tails, which decide whether it is proper and which of its means exist.

No sample reaches them, so they are visited on purpose: along each axis, and along the profile of
the density in each coordinate, which follows a curved ridge.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.methods.search import SecondMode
from bsjax.methods.summary import Request, flag
from bsjax.methods.target import Target
from bsjax.numerics.solvers import grid, linalg, newton
from bsjax.numerics.tracing.pytree import select

_STEPS = 18
_DEPTH_PER_STEP, _LONGEST_FALL = 3.5, 12.0
_UNSAMPLED_DEPTH = 12.0
"""Draws seldom reach where the log density has fallen this far."""
_TAIL_DEPTH = 3.0
_LEVEL_BEYOND = 8.0
_UNBOUNDED_RISE = 0.25
"""A log density that rises this fast for each unit of distance is on no plateau."""
_PLATEAU_DEPTH = 3.0
"""The data do not rule out a law whose log-likelihood is within this of typical ones'."""
_MOST_PROFILED = 12
NOTABLE_SHARE = 0.01
NOTABLE_MODE = 1e-3
"""A second mode with less than this mass, relative to the largest, is ignored."""


class Ridges(NamedTuple):
    """Points on the profiles, as far as `grid.DEPTH`.

    There is a path to each side of the peak along each coordinate, and the paths come in turn.
    """

    x: Array
    log_mass: Array
    """The posterior probability that each stands for, by Laplace's method."""
    depth: Array
    """How far the log of the marginal density has fallen from the peak."""
    improper: Array
    cut_short: Array
    """Whether overflow or underflow ended a path with notable probability still beyond it."""

    def unvisited(self, draws: Array) -> Array:
        """The greatest probability that lies, along any coordinate, beyond all of the draws."""
        size = draws.shape[1]
        own = jnp.diagonal(self.x.reshape(size, 2, _STEPS, size), axis1=0, axis2=3)
        below, above = own[0] < jnp.min(draws, 0)[None], own[1] > jnp.max(draws, 0)[None]
        masses = jnp.exp(self.log_mass).reshape(size, 2, _STEPS).transpose(1, 2, 0)
        return jnp.max(jnp.sum(masses * jnp.stack([below, above]), axis=1))


class _Position(NamedTuple):
    distance: Array
    depth: Array
    x: Array
    heading: Array
    stride: Array


def follow_ridges(target: Target, peak: newton.Optimum) -> Ridges:
    """Follow each coordinate's marginal density to both sides of the peak."""
    peak, size = jax.lax.stop_gradient(peak), len(peak.x)
    target = jax.lax.stop_gradient(target)
    log_density, proper_prior = target.log_posterior, target.has_proper_prior(peak.x)
    log_volume = linalg.invert(peak.covariance).log_determinant
    limit = grid.farthest(peak.x.dtype)

    def follow(axis: Array, side: Array) -> Ridges:
        column = jnp.sum(peak.covariance * axis[None], axis=1)
        variance = jnp.sum(column * axis)

        @jax.jit
        def marginal(guess: Array, wanted: Array) -> tuple[Array, Array]:
            if size > _MOST_PROFILED:
                return guess, log_density(guess)

            def held(x: Array) -> Array:
                return (
                    log_density(jnp.where(axis, guess, x)) - jnp.sum((axis * (x - guess)) ** 2) / 2
                )

            found = newton.maximise(held, guess, steps=30 * wanted, tolerance=1e-3)
            widening = (
                linalg.invert(found.covariance).log_determinant - log_volume + jnp.log(variance)
            )
            return found.x, found.value + jnp.where(found.status == Status.OK, widening / 2, 0.0)

        def step(here: _Position, _: None) -> tuple[_Position, Any]:
            wanted = (here.depth < grid.DEPTH) & (here.distance < limit)
            x, value = marginal(here.x + here.stride * here.heading, wanted)
            distance, depth = here.distance + here.stride, log_density(peak.x) - value
            fall = depth - here.depth
            moved = wanted & (fall < _LONGEST_FALL)
            stride = jnp.minimum(here.stride * _DEPTH_PER_STEP / jnp.maximum(fall, 0.1), distance)
            there = _Position(distance, depth, x, (x - here.x) / here.stride, stride)
            # A density that falls more slowly than 1 / distance has no finite integral.
            level = (here.distance > _LEVEL_BEYOND) & (
                fall < 0.9 * jnp.log(distance / here.distance)
            )
            rises = fall < -_UNBOUNDED_RISE * here.stride
            level &= rises | ~target.prior_falls_at(x, there.heading)
            log_mass = jnp.log(here.stride / jnp.sqrt(2 * math.pi * variance)) - depth
            point = x, jnp.where(moved & (depth < grid.DEPTH), log_mass, -jnp.inf), depth
            following = select(moved, there, here._replace(stride=here.stride / 3))
            return following, (point, moved & level)

        zero = jnp.zeros_like(variance)
        stride = 3 * jnp.minimum(jnp.sqrt(variance), 1.0)
        first = _Position(zero, zero, peak.x, side * column / variance, stride)
        last, ((x, log_mass, depth), level) = jax.lax.scan(step, first, length=_STEPS)
        beyond = last.distance * jnp.exp(-last.depth) / jnp.sqrt(2 * math.pi * variance)
        cut_short = (last.distance > _LEVEL_BEYOND) & (beyond > NOTABLE_SHARE)
        never_falls = level.any() & (last.depth < grid.DEPTH)
        improper = never_falls & (~proper_prior | target.is_unbounded_at(last.x))
        return Ridges(x, log_mass, depth, improper, cut_short)

    axes, sides = np.eye(size, dtype=bool).repeat(2, 0), np.tile([-1, 1], size).astype(peak.x.dtype)
    found = jax.lax.stop_gradient(jax.vmap(follow)(jnp.asarray(axes), jnp.asarray(sides)))
    points = found.x.reshape(-1, size), found.log_mass.ravel(), found.depth.ravel()
    return Ridges(*points, found.improper.any(), found.cut_short.any())


def on_plateau(
    target: Target,
    peak: newton.Optimum,
    distances: Array,
    weights: Array,
    at: Callable[[Array], Array],
) -> Array:
    """Whether a notable part of the posterior lies far out, where only the prior ends it.

    Args:
        distances, weights: For each point of a grid or a sample, its largest coordinate's distance
            from the peak, and its probability.
        at: The coordinates of the point with a given index.
    """
    far = jnp.where(distances > _LEVEL_BEYOND, weights, 0.0)
    typical = at(jnp.argmax(far))
    at_peak, far_out = jax.vmap(target.log_likelihood)(jnp.stack([peak.x, typical]))
    fits_as_well = at_peak - far_out < _PLATEAU_DEPTH + target.size
    ended = target.prior_falls_at(typical, typical - peak.x)
    return (jnp.sum(far) > NOTABLE_SHARE) & fits_as_well & ended


def proper_status(status: Array, ridges: Ridges | None) -> Array:
    improper = False if ridges is None else (status == Status.OK) & ridges.improper
    return jnp.where(improper, Status.IMPROPER_POSTERIOR, status).astype(jnp.int32)


class Tails(NamedTuple):
    """Laws in the far tails: pairs on each axis, one twice as far as the other, then on ridges."""

    laws: Law
    axis_log_density: Array
    ridge_log_mass: Array
    ridge_depth: Array

    @classmethod
    def of(cls, target: Target, centre: Array, ridges: Ridges | None) -> Self:
        distance = min(grid.farthest(centre.dtype) / 4, 20.0)
        offsets = np.kron(np.eye(len(centre)), [[1.0], [2.0], [-1.0], [-2.0]]) * distance
        x = centre[None] + offsets.astype(centre.dtype)
        log_density = jax.vmap(target.log_posterior)(x)
        if ridges is None:
            return cls(target.laws(x), log_density, log_density[:0], log_density[:0])
        return cls(target.laws(jnp.concatenate([x, ridges.x])), log_density, *ridges[1:3])

    def diverges(self, log_integrand: Array) -> Array:
        """For each row of values at `laws`, whether its integrand stops falling along an axis."""
        count = len(self.axis_log_density)
        terms = log_integrand[:, :count] + self.axis_log_density[None]
        near, far = terms[:, ::2], terms[:, 1::2]
        return jnp.any(jnp.isfinite(near) & jnp.isfinite(far) & (far > near - 0.01), axis=1)

    def overflows(self, log_integrand: Array) -> Array:
        """Whether an integrand overflows on an axis where the density is too high to offset it."""
        largest = math.log(jnp.finfo(log_integrand.dtype).max)
        reached = self.axis_log_density > -largest / 2
        return jnp.any((log_integrand[:, : len(reached)] == jnp.inf) & reached[None], axis=1)

    def within_reach(self, log_integrand: Array, draws: Array) -> Array:
        """For each row of values at `laws`, Laplace's estimate of its integral over the tails.

        Each point counts by the chance that a sample of so many `draws` reaches it.
        """
        log_chance = jnp.minimum(jnp.log(draws)[:, None] + self.ridge_log_mass[None], 0.0)
        terms = log_integrand[:, len(self.axis_log_density) :] + self.ridge_log_mass[None]
        terms += log_chance
        counted = (self.ridge_depth > _TAIL_DEPTH)[None] & ~jnp.isnan(terms)
        paths = jnp.where(counted, jnp.exp(terms), 0.0).reshape(len(terms), -1, _STEPS)
        # Several coordinates' paths can follow the same tail, so they are not added up.
        return jnp.max(jnp.sum(paths, axis=2), axis=1, initial=0.0)

    def outweighs(self, log_integrand: Array, log_bulk: Array) -> Array:
        """Whether the ridges beyond a sample's reach add a tenth to an integral of this size."""
        values = log_integrand[:, len(self.axis_log_density) :]
        counted = (self.ridge_depth > _UNSAMPLED_DEPTH)[None] | (values == jnp.inf)
        counted &= jnp.isfinite(self.ridge_log_mass)[None] & ~jnp.isnan(values)
        shares = jnp.exp(values + self.ridge_log_mass[None] - log_bulk[:, None])
        return jnp.sum(jnp.where(counted, shares, 0.0), axis=1) > 0.1


class Infinite(NamedTuple):
    """For each quantity, which expectations are infinite or set by the far tail."""

    mean: Array
    square: Array
    loss: Array


class TailValues(NamedTuple):
    """Quantities at the laws of `tails`, of shape (quantities, laws)."""

    tails: Tails
    values: Array
    log_sizes: Array
    tilts: Array | None

    @classmethod
    def of(cls, tails: Tails, request: Request) -> Self:
        quantities, loss = request.quantities, request.tilted_loss
        free = jax.lax.stop_gradient(jax.vmap(quantities.free, out_axes=1)(tails.laws))
        values, logs = quantities.constrain(free), quantities.log(free)
        sizes = jnp.where(quantities.links(2)[0], jnp.log(jnp.abs(values)), logs)
        return cls(tails, values, sizes, None if loss is None else loss.tilt(values, logs))

    def on_axes(self) -> Infinite:
        mean, square = (self.tails.diverges(power * self.log_sizes) for power in (1, 2))
        loss = jnp.zeros_like(mean) if self.tilts is None else self.tails.diverges(self.tilts)
        return Infinite(mean, square, loss)

    def on_ridges(self, centre: Array, sd: Array, log_mean_tilted: Array | None) -> Infinite:
        """Given each quantity's centre and the standard deviation of its bulk."""
        never = jnp.zeros(len(centre), bool)
        if not len(self.tails.ridge_depth):
            return Infinite(never, never, never)
        distances = jnp.log(jnp.abs(self.values - centre[:, None]))
        mean, square = (
            (sd > 0) & self.tails.outweighs(power * distances, power * jnp.log(sd))
            for power in (1, 2)
        )
        if self.tilts is None or log_mean_tilted is None:
            return Infinite(mean, square, never)
        return Infinite(mean, square, self.tails.outweighs(self.tilts, log_mean_tilted))


def missed_mode(second: SecondMode | None, points: Array, weights: Array) -> Array:
    """The caution for a second mode of some weight that none of `points` lies near."""
    if second is None:
        return jnp.int32(0)
    gaps = jax.vmap(linalg.quadratic_form, (None, 0))(second.precision, points - second.x[None])
    reached = jnp.any((weights > 0) & (gaps < len(second.x)))
    return flag((second.mass > NOTABLE_MODE) & ~reached, Caution.MULTIMODAL)
