"""A nested grid that follows a density, however curved and long its ridge.

A product grid wastes most of its nodes on a posterior that is a thin, curved ridge. Here only the
first axis has fixed nodes. At each of them the next axis is laid out afresh, for the conditional
density at that node, and so on. The integral is then an iterated one, with a rule of its own on
each line. An axis is laid out in three steps.

1. Find its ends. From the peak, `_walk` strides out to each side along the profile: the log density
   maximised over the later coordinates. It stops once it has bracketed the place where the profile
   is `DEPTH` below the peak, or where exponentials would overflow.
2. Place its nodes. They are evenly spaced in u, where x = mode + scale · sinh(u) and the scale is a
   few standard deviations. So they are nearly even in the core and spread out geometrically in the
   tails, and a long tail costs few of them. Each node's width is dx/du times the spacing. That is
   the trapezoid rule in u, whose error falls geometrically for a smooth density that vanishes at
   both ends. A `Focus` crowds the first axis's nodes at a second mode too.
3. At each node, find the conditional peak of the later coordinates, and lay out the next axis
   around it. The search starts from the path that the walk recorded, so it stays on the ridge.

The peaks only position the nodes, so they are found roughly.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.solvers import newton
from bsjax.numerics.solvers.roots import increasing_root
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import select

LogDensity = Callable[..., Array]
"""A function of one scalar for each axis. With the scalars kept apart, a term that depends only
on outer axes is computed once for a whole line of nodes."""

DEPTH = 25.0
"""Each axis ends where the log density has fallen this far."""
_MOST_STRIDES = 16
_STRETCH = 2.5
"""An axis's scale, in standard deviations."""
_ROUGH_GAIN = 1e-3


class Grid(NamedTuple):
    """The nodes of a nested grid, and the log of the volume that each stands for.

    `axes[k]` holds coordinate k, and has the shape of the first k + 1 axes. `log_widths` has the
    shape of the whole grid.
    """

    axes: tuple[Array, ...]
    log_widths: Array


class _Point(NamedTuple):
    """A point on the profile, at some distance from the peak and some depth below it."""

    distance: Array
    depth: Array
    rest: Array
    """The best values of the later coordinates."""


class _Walk(NamedTuple):
    """The search for one end of an axis."""

    inside: _Point
    """The furthest point so far with a depth below `DEPTH`."""
    outside: _Point
    """The nearest point so far that is deeper. At first it is infinitely far."""
    heading: Array
    """The change in the later coordinates for each unit of distance."""
    knots: Array
    turns: Array
    """The later coordinates follow a broken line, whose heading changes by `turns` at the
    distances `knots`."""
    strides: Array


def farthest(dtype: np.dtype) -> float:
    """A distance at which exponentials are about to overflow."""
    return 0.9 * math.log(jnp.finfo(dtype).max)


def _rough_peak(log_density: LogDensity, start: Array) -> newton.Optimum:
    return newton.maximise(lambda x: log_density(*x), start, steps=40, tolerance=_ROUGH_GAIN)


def _walk(log_density: LogDensity, peak: newton.Optimum, sd: Array, side: Array) -> _Walk:
    """Follow the profile from the peak to one side, until it has fallen by `DEPTH`."""
    limit = farthest(sd.dtype)

    @jax.jit
    def visit(distance: Array, guess: Array) -> _Point:
        first = peak.x[0] + side * distance
        if not len(guess):
            return _Point(distance, peak.value - log_density(first), guess)
        best = _rough_peak(lambda *rest: log_density(first, *rest), guess)
        return _Point(distance, peak.value - best.value, best.x)

    def unfinished(walk: _Walk) -> Array:
        near_enough = walk.outside.depth < 2 * DEPTH
        return ~near_enough & (walk.inside.distance < limit) & (walk.strides < _MOST_STRIDES)

    def stride(walk: _Walk) -> _Walk:
        inside, outside = walk.inside, walk.outside
        # Aim a little beyond the end as if the profile were a parabola, and bisect once a point
        # beyond it is known.
        aim = jnp.sqrt(1.2 * DEPTH / jnp.maximum(inside.depth, 1.0))
        growth = jnp.clip(aim, 1.1 + 0.1 * walk.strides.astype(sd.dtype), 2.5)
        distance = jnp.where(inside.distance > 0, inside.distance * growth, 4 * sd)
        distance = jnp.minimum(
            distance, jnp.minimum((inside.distance + outside.distance) / 2, limit)
        )
        stretch = distance - inside.distance
        point = visit(distance, inside.rest + walk.heading * stretch)
        within = point.depth < DEPTH
        heading = jnp.where(
            point.depth < 2 * DEPTH, (point.rest - inside.rest) / stretch, walk.heading
        )
        here = jnp.arange(_MOST_STRIDES) == walk.strides
        return _Walk(
            inside=select(within, point, inside),
            outside=select(within, outside, point),
            heading=heading,
            knots=jnp.where(here, inside.distance, walk.knots),
            turns=jnp.where(here[:, None], (heading - walk.heading)[None], walk.turns),
            strides=walk.strides + 1,
        )

    zero = jnp.zeros_like(sd)
    slope = peak.covariance[1:, 0] / peak.covariance[0, 0]
    first = _Walk(
        inside=_Point(zero, zero, peak.x[1:]),
        outside=_Point(zero + jnp.inf, zero + jnp.inf, peak.x[1:]),
        heading=side * slope,
        knots=zero + jnp.zeros(_MOST_STRIDES, sd.dtype),
        turns=zero + jnp.zeros((_MOST_STRIDES, len(slope)), sd.dtype),
        strides=zero.astype(jnp.int32),
    )
    last = jax.lax.while_loop(unfinished, stride, first)
    return last._replace(turns=last.turns.at[0].add(side * slope))


def _reach(walk: _Walk) -> Array:
    """The distance at which the depth is `DEPTH`.

    Interpolating the log of the depth errs on the far side, which loses no mass.
    """
    inside, outside = walk.inside, walk.outside
    near, far = jnp.log(jnp.maximum(inside.depth, 1.0)), jnp.log(outside.depth)
    share = (math.log(DEPTH) - near) / (far - near)
    crossing = inside.distance + share * (outside.distance - inside.distance)
    return jnp.where(jnp.isfinite(outside.depth), crossing, inside.distance)


class Focus(NamedTuple):
    """A second place on the first axis at which to crowd the nodes, if `wanted`."""

    centre: Array
    sd: Array
    wanted: Array


def _around_one(reach: Array, scale: Array, size: int) -> tuple[Array, Array]:
    """The nodes' offsets from the peak, and their widths."""
    low, high = jnp.arcsinh(reach / scale) * np.array([-1, 1], scale.dtype)
    spacing = (high - low) / (size - 1)
    growth = jnp.exp(low + spacing * np.arange(size, dtype=scale.dtype))
    return scale * (growth - 1 / growth) / 2, scale * spacing * (growth + 1 / growth) / 2


def _around_two(reach: Array, scale: Array, size: int, focus: Focus) -> tuple[Array, Array]:
    """As `_around_one`, with nodes evenly spaced in the sum of the peak's u and the focus's u."""
    centre, sd = jnp.where(focus.wanted, focus.centre, 0), jnp.where(focus.wanted, focus.sd, 0)
    ends = jnp.stack(
        [jnp.minimum(-reach[0], centre - 8 * sd), jnp.maximum(reach[1], centre + 8 * sd)]
    )
    focus_scale = jnp.where(focus.wanted, _STRETCH * sd, scale)

    def u(offset: Array) -> Array:
        return jnp.arcsinh(offset / scale) + jnp.arcsinh((offset - centre) / focus_scale)

    low, high = u(ends)
    spacing = (high - low) / (size - 1)
    marks = low + spacing * np.arange(size, dtype=scale.dtype)
    offsets = increasing_root(lambda offset: u(offset) - marks, jnp.zeros_like(marks))
    return offsets, spacing / jax.jvp(u, (offsets,), (jnp.ones_like(offsets),))[1]


def lay_grid(
    log_density: LogDensity, peak: newton.Optimum, sizes: Sequence[int], focus: Focus | None = None
) -> Grid:
    """A grid of shape `sizes` around `peak`. The nodes are not meant to be differentiated."""
    dtype = peak.x.dtype
    sd = jnp.minimum(jnp.sqrt(peak.covariance[0, 0]), 2.0)
    sides = jnp.array([-1.0, 1.0], dtype)
    walks = jax.lax.map(lambda side: _walk(log_density, peak, sd, side), sides)
    reach = jnp.maximum(jax.vmap(_reach)(walks), jnp.finfo(dtype).tiny ** 0.5)
    scale = _STRETCH * jnp.minimum(sd, jnp.min(reach) / 4)
    if focus is None:
        offsets, widths = _around_one(reach, scale, sizes[0])
    else:
        focus = focus._replace(centre=focus.centre - peak.x[0])
        offsets, widths = _around_two(reach, scale, sizes[0], focus)
    nodes, log_widths = peak.x[0] + offsets, jnp.log(widths)
    if len(sizes) == 1:
        return Grid((nodes,), log_widths)

    def line(inputs: tuple[Array, Array]) -> Grid:
        node, offset = inputs
        beyond = jnp.maximum(sides[:, None] * offset - walks.knots, 0.0)
        guess = peak.x[1:] + jnp.sum(beyond[:, :, None] * walks.turns, axis=(0, 1))

        def conditional(*rest: Array) -> Array:
            return log_density(node, *rest)

        return lay_grid(conditional, _rough_peak(conditional, guess), sizes[1:])

    # Under `vmap`, every plane of a grid would wait for the searches of the slowest.
    inner = (
        jax.lax.map(line, (nodes, offsets)) if len(sizes) > 2 else jax.vmap(line)((nodes, offsets))
    )
    outer = log_widths.reshape(-1, *[1] * (len(sizes) - 1))
    return Grid((nodes, *inner.axes), outer + inner.log_widths)


def over_grid(
    function: Callable[..., Array],
    axes: Sequence[Array],
    cost: int = 1,
    *,
    sequentially: bool = False,
) -> Array:
    """The values of `function` at every node. One call of it works on about `cost` elements.

    Going through the first of several axes `sequentially` uses less memory, which leaves room in
    the cache for a batch of grids.
    """
    if len(axes) == 1:
        return bounded_map(function, axes[0], cost)

    def line(inputs: Sequence[Array]) -> Array:
        return over_grid(lambda *rest: function(inputs[0], *rest), inputs[1:], cost)

    if sequentially:
        return jax.lax.map(line, tuple(axes))
    return bounded_map(line, tuple(axes), cost * axes[-1][0].size)
