"""A posterior's far tails, which decide whether it is proper and which of its means exist.

An average over draws or nodes is finite even when the true mean is not, so the tails are probed
separately, in two ways.

Along the axes, the integrand |g| × density is evaluated at two distant points on each side of the
peak. If it is no smaller at the farther one, E |g| is taken to be infinite. This is cheap, but it
misses a tail that lies along a curve.

Along the ridges, one coordinate is moved away from the peak in steps, and the density is maximised
over the others. Laplace's method turns that profile into a marginal density, so each point stands
for a known probability. If the points beyond the reach of a sample add a tenth to an expectation,
that expectation is set by the tail. If the marginal density decays too slowly to be integrable, and
the prior does not cut it off, the posterior is improper.

A plateau is a region far from the peak where the likelihood is level and nearly as high as at the
peak. The posterior may be proper there, but its mass depends on the prior alone, which earns a
caution.

Throughout, a depth is the fall in log density from the peak, and a distance is in the target's
coordinates. These are numerical checks at finitely many points, and not proofs.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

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
"""The number of points on each path along a ridge."""
_DEPTH_PER_STEP, _LONGEST_FALL = 3.5, 12.0
"""The fall that a step aims for, and the fall at which it is rejected as too long."""
_UNSAMPLED_DEPTH = 12.0
"""Draws seldom reach where the log density has fallen this far."""
_TAIL_DEPTH = 3.0
"""The depth at which the bulk ends and the tail begins."""
_LEVEL_BEYOND = 8.0
"""Only beyond this distance from the peak does a level density count as a plateau."""
_UNBOUNDED_RISE = 0.25
"""A log density that rises this fast for each unit of distance is on no plateau."""
_PLATEAU_DEPTH = 3.0
"""A law fits about as well as the peak if its log-likelihood is lower by less than this plus the
number of parameters."""
_MOST_PROFILED = 12
"""With more parameters than this, paths are straight lines, since profiling costs too much."""
NOTABLE_SHARE = 0.01
"""The share of a probability or of an expectation that is large enough for a caution."""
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
        stepped = jnp.diagonal(self.x.reshape(size, 2, _STEPS, size), axis1=0, axis2=3)
        below, above = stepped[0] < jnp.min(draws, 0)[None], stepped[1] > jnp.max(draws, 0)[None]
        masses = jnp.exp(self.log_mass).reshape(size, 2, _STEPS).transpose(1, 2, 0)
        return jnp.max(jnp.sum(masses * jnp.stack([below, above]), axis=1))


class _Position(NamedTuple):
    """The state of a walk along a ridge. `heading` is the change in x per unit of distance."""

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
        def marginal(guess: Array, is_active: Array) -> tuple[Array, Array]:
            """Maximise over the other coordinates. Return the point and its Laplace-adjusted
            height.
            """
            if size > _MOST_PROFILED:
                return guess, log_density(guess)

            def held(x: Array) -> Array:
                return (
                    log_density(jnp.where(axis, guess, x)) - jnp.sum((axis * (x - guess)) ** 2) / 2
                )

            profiled = newton.maximise(held, guess, steps=30 * is_active, tolerance=1e-3)
            widening = (
                linalg.invert(profiled.covariance).log_determinant - log_volume + jnp.log(variance)
            )
            return profiled.x, profiled.value + jnp.where(
                profiled.status == Status.OK, widening / 2, 0.0
            )

        def step(here: _Position, _: None) -> tuple[_Position, tuple[tuple[Array, ...], Array]]:
            is_active = (here.depth < grid.DEPTH) & (here.distance < limit)
            x, value = marginal(here.x + here.stride * here.heading, is_active)
            distance, depth = here.distance + here.stride, log_density(peak.x) - value
            fall = depth - here.depth
            moved = is_active & (fall < _LONGEST_FALL)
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
    paths = jax.lax.stop_gradient(jax.vmap(follow)(jnp.asarray(axes), jnp.asarray(sides)))
    points = paths.x.reshape(-1, size), paths.log_mass.ravel(), paths.depth.ravel()
    return Ridges(*points, paths.improper.any(), paths.cut_short.any())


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
    """Change an ok status to `IMPROPER_POSTERIOR` if the ridges show that."""
    improper = False if ridges is None else (status == Status.OK) & ridges.improper
    return jnp.where(improper, Status.IMPROPER_POSTERIOR, status).astype(jnp.int32)


class Tails(NamedTuple):
    """Laws in the far tails, at which integrands are probed.

    The first are on the axes, in pairs of which the second is twice as far from the peak. The
    points of the ridges follow. Each `log_integrand` below has shape (integrands, laws), and does
    not include the posterior density.
    """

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
        """For each integrand, whether its product with the density fails to decay on an axis."""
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
        """Whether the ridges beyond a sample's reach add over a tenth to exp(`log_bulk`)."""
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
    are_probabilities: np.ndarray

    @classmethod
    def of(cls, tails: Tails, request: Request) -> Self:
        quantities, loss = request.quantities, request.tilted_loss
        free = jax.lax.stop_gradient(jax.vmap(quantities.free, out_axes=1)(tails.laws))
        values, logs = quantities.constrain(free), quantities.log(free)
        sizes = jnp.where(quantities.links(2)[0], jnp.log(jnp.abs(values)), logs)
        tilts = None if loss is None else loss.tilt(values, logs)
        return cls(tails, values, sizes, tilts, quantities.links()[1])

    def on_axes(self) -> Infinite:
        # A probability may rise steeply between two probes, but its moments are finite.
        mean, square = (
            self.tails.diverges(power * self.log_sizes) & ~self.are_probabilities
            for power in (1, 2)
        )
        loss = jnp.zeros_like(mean) if self.tilts is None else self.tails.diverges(self.tilts)
        return Infinite(mean, square, loss)

    def on_ridges(self, centre: Array, sd: Array, log_mean_tilted: Array | None) -> Infinite:
        """Which expectations the ridges dominate, given the centre and spread of each bulk."""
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
    """The caution for a second mode with notable mass that no weighted point lies near."""
    if second is None:
        return jnp.int32(0)
    gaps = jax.vmap(linalg.quadratic_form, (None, 0))(second.precision, points - second.x[None])
    reached = jnp.any((weights > 0) & (gaps < len(second.x)))
    return flag((second.mass > NOTABLE_MODE) & ~reached, Caution.MULTIMODAL)
