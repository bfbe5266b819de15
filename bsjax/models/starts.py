"""Starting values for the searches for a maximum.

`overview_of` summarises the data by a median and a spread of log time, allowing roughly for
censoring. The first start is a law with about that median and spread. Later starts shift the median
and scale the spread by fixed amounts, so the same data always give the same starts.

A family's own `start` method turns a median and a spread into a law. If it has none, or has more
than two parameters, scattered parameter values are moved until the law's quartiles match those of a
lognormal law with that median and spread. With more than two parameters many laws match, so these
starts also differ in shape.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_blocks, map_times, row_blocks
from bsjax.data.rows import Rows
from bsjax.families.base import Family, from_unconstrained, to_unconstrained
from bsjax.families.builtin.weibull import SHAPE_TIMES_SPREAD
from bsjax.families.law import POSITIVE_TIMES, time_in_support
from bsjax.models.outline import Outline
from bsjax.numerics.solvers import linalg
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import materialised

_QUARTILE_SCORES = np.array([-0.6745, 0.6745])
_QUARTILE_LOG_HAZARDS = np.log(-np.log([0.75, 0.25]))
_MOVING_STEPS, _SETTLING_STEPS = 24, 8
_SHIFTS = (0.0, -1.0, 1.0, -0.4, 0.4, -2.0, 2.0, -4.0)
"""The shift of each start's log median, in standard deviations of log time."""
_WIDENINGS = (1.0, 1.0, 0.25, 1.0, 2.5)
"""The factor on each start's spread. The two lengths are coprime, so the pairs vary."""
_SCATTER = 3.0
"""The half-width of the uniform offsets to the unconstrained parameters."""


class Overview(NamedTuple):
    """The location and spread of the data in log time, and whether they can be fitted."""

    centre: Array
    log_median: Array
    spread: Array
    valid: Array
    degenerate: Array
    """Whether one failure time agrees with every row, so that a point mass there fits best."""
    endless: Array
    """Whether a simulated test waits for a unit that never fails."""


class _Block(NamedTuple):
    units: Array
    logs: Array
    """The log of a typical time in each row."""
    lower: Array | float
    upper: Array | float
    failed: bool


def _blocks(data: Lifetimes) -> list[_Block]:
    """The exact failures, and each block of censored rows that is not empty.

    The blocks are not joined, so that the compiler can share their logarithms with a family's fast
    path.
    """
    exact, right, left, interval = row_blocks(data)
    described = [
        (exact, exact.time, exact.time, exact.time),
        (right, right.time, right.time, np.inf),
        (left, left.time / 2, 0.0, left.time),
        (
            interval,
            jnp.sqrt(interval.time) * jnp.sqrt(interval.upper),
            interval.time,
            interval.upper,
        ),
    ]
    return [
        _Block(jnp.asarray(rows.count), materialised(log(time)), lower, upper, failed=i != 1)
        for i, (rows, time, lower, upper) in enumerate(described)
        if rows.size or i == 0
    ]


def with_positive_times(outline: Outline, data: Lifetimes) -> Lifetimes:
    """The data for rules that take logarithms: a time of zero becomes half the next least."""
    if not outline.has_ties:
        return data
    times = jnp.concatenate([rows.time for rows in row_blocks(data)])
    least = jnp.min(jnp.where(times > 0, times, jnp.inf))
    early = jnp.where(least < jnp.inf, least / 2, 0.5)

    def moved(rows: Rows) -> Rows:
        time, upper = jax.tree.map(lambda t: jnp.where(t == 0, early, t), (rows.time, rows.upper))
        return rows._replace(time=time, upper=upper)

    return map_blocks(data, moved)


def overview_of(data: Lifetimes) -> Overview:
    blocks = _blocks(data)

    def total(term: Callable[[_Block], Array | float]) -> Array:
        return jnp.asarray(sum(jnp.sum(term(block)) for block in blocks))

    def greatest(term: Callable[[_Block], Array | float], least: float) -> Array:
        """The maximum of `term` over the rows that are not padding, and at least `least`."""
        tops = (jnp.max(jnp.where(b.units > 0, term(b), least), initial=least) for b in blocks)
        return functools.reduce(jnp.maximum, tops)

    failures, units = total(lambda b: b.units * b.failed), total(lambda b: b.units)

    def mean(term: Callable[[_Block], Array]) -> Array:
        """The mean of `term` over the failures, or over all units if there are none."""
        terms = total(lambda b: b.units * (b.failed | (failures == 0)) * term(b))
        return terms / jnp.where(failures > 0, failures, units)

    def offsets(block: _Block) -> Array:
        return jnp.where(block.units > 0, block.logs - centre, 0.0)

    centre = mean(lambda b: b.logs)
    # A survivor far beyond the failures must widen the start, or its term would overflow.
    spread = jnp.maximum(
        jnp.sqrt(mean(lambda b: offsets(b) ** 2)), greatest(offsets, 0.0) / (3 + jnp.log(units))
    )
    spread = jnp.where(
        spread > 100 * jnp.finfo(centre.dtype).eps * (1 + jnp.abs(centre)), spread, 1.0
    )
    # The Weibull estimate of the median, given the shape, allows for the censoring.
    shape = SHAPE_TIMES_SPREAD / spread
    exposure = total(lambda b: b.units * materialised(jnp.exp(shape * offsets(b))))
    latest = greatest(lambda b: b.lower, 0.0)
    return Overview(
        centre=centre,
        log_median=centre + jnp.log(exposure / jnp.maximum(failures, 0.5) * jnp.log(2.0)) / shape,
        spread=spread,
        valid=jnp.isfinite(centre) & (total(lambda b: b.units < 0) == 0),
        degenerate=latest <= -greatest(lambda b: -b.upper, -np.inf),
        endless=latest == jnp.inf,
    )


def _span(family: type[Family]) -> tuple[float, float]:
    """An open interval that holds the family's lifetimes."""
    low, high = family.support
    return (low - 0.5, high + 0.5) if family.has_whole_lifetimes else (low, high)


def _log_sf(law: Family, times: Array) -> Array:
    """`log_sf`, and for a discrete law its value at the nearest time that some units outlive."""
    low, high = law.support
    return law.log_sf(jnp.clip(times, low, high - 1) if law.has_whole_lifetimes else times)


def _with_quartiles(family: type[Family], x: Array, origin: Array, goal: Array) -> Array:
    """Move x until its law has the log median and log spread `goal`, by Gauss-Newton steps.

    The goal is approached from `origin` by degrees, since far from its own times a law overflows.
    """
    scores, log_hazards = _QUARTILE_SCORES.astype(x.dtype), _QUARTILE_LOG_HAZARDS.astype(x.dtype)

    def step(i: Array, x: Array) -> Array:
        share = jnp.minimum((i + 1) / _MOVING_STEPS, 1).astype(x.dtype)
        log_median, log_spread = origin + share * (goal - origin)
        times = time_in_support(_span(family), log_median + jnp.exp(log_spread) * scores)

        def misfit(x: Array) -> tuple[Array, Array]:
            gaps = jnp.log(-_log_sf(from_unconstrained(family, x), times)) - log_hazards
            return gaps, gaps

        slopes, gaps = jax.jacfwd(misfit, has_aux=True)(x)
        # Large coordinates take large steps: a rate's logarithm can be in the hundreds.
        reach = 1 + 0.1 * jnp.abs(x)
        slopes *= reach[None]
        gram = jnp.sum(slopes[:, None] * slopes[None], axis=2) + 0.01 * jnp.eye(2, dtype=x.dtype)
        move = linalg.matvec(slopes.T, linalg.matvec(linalg.invert(gram).matrix, gaps))
        move = reach * move / jnp.maximum(1.0, jnp.max(jnp.abs(move)))
        return jnp.where(jnp.isfinite(move).all(), x - move, 0.7 * x)

    moved: Array = jax.lax.fori_loop(0, _MOVING_STEPS + _SETTLING_STEPS, step, x)
    return moved


def _on_line(support: tuple[float, float], data: Lifetimes) -> Lifetimes:
    """Map the times from the family's support onto (0, ∞)."""
    low, high = support
    if (low, high) == POSITIVE_TIMES:
        return data

    def stretched(times: Array, _: Rows) -> Array:
        odds = times - low if high == math.inf else (times - low) / jnp.maximum(high - times, 0)
        return jnp.clip(odds, 1e-12, 1e12)

    return map_times(data, stretched)


def family_starts(family: type[Family], data: Lifetimes, count: int) -> Array:
    """Unconstrained parameters of `count` laws that differ in median, in spread and in shape."""
    overview = overview_of(_on_line(_span(family), data))
    dtype, size = overview.spread.dtype, len(family.parameter_names)

    def family_rule(log_median: Array, spread: Array) -> Array | None:
        law = family.start(time_in_support(family.support, log_median), spread)
        return None if law is None else to_unconstrained(law).astype(dtype)

    first = family_rule(overview.log_median, overview.spread)
    if first is not None and count == 1:
        return first[None]

    def start(shift: Array, widening: Array, offset: Array) -> Array:
        log_median, spread = (
            overview.log_median + shift * overview.spread,
            widening * overview.spread,
        )
        goal, guess = jnp.stack([log_median, jnp.log(spread)]), family_rule(log_median, spread)
        if guess is None:
            return _with_quartiles(family, offset + 0 * spread, 0 * goal, goal)
        # A median and a spread leave nothing else to choose in a family of two parameters.
        return guess if size <= 2 else _with_quartiles(family, guess + offset, goal, goal)

    offsets = np.random.default_rng(0).uniform(-_SCATTER, _SCATTER, (count, size))
    # Not zero: a formula may be 0/0 where a parameter is one.
    offsets[0] = 0.1
    design = np.resize(_SHIFTS, count), np.resize(_WIDENINGS, count), offsets
    starts = jax.vmap(start)(*(jnp.asarray(column, dtype) for column in design))
    return starts if first is None else starts.at[0].set(first)
