"""Ways to divide the rows among components, from which the searches of such models start.

Each way is a mixture of normal laws in log time. Fitting one by EM costs far less than a run of
Newton's method on the model itself, so many are fitted, and the best that differ are kept.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.models.starts import overview_of
from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import log

_CANDIDATES_EACH, _EM_STEPS = 8, 12
_LEAST_WIDTH, _FEWEST_FAILURES = 0.01, 2.3
_ALIKE = 0.3
"""Two mixtures are alike if no centre differs by this many widths, nor any log width by this."""


class Normals(NamedTuple):
    """A mixture, in standard deviations of log time from the centre of the data."""

    shares: Array
    centres: Array
    widths: Array


class _Rows(NamedTuple):
    place: Array
    units: Array
    survived: np.ndarray


def _rows_of(data: Lifetimes) -> _Rows:
    overview, blocks = overview_of(data), row_blocks(data)
    times = jnp.concatenate([rows.time if rows.upper is None else rows.upper for rows in blocks])
    survived = np.repeat([False, True, False, False], [rows.size for rows in blocks])
    counts = jnp.concatenate([rows.count for rows in blocks])
    return _Rows((log(times) - overview.centre) / overview.spread, counts, survived)


def _expectation(normals: Normals, rows: _Rows) -> tuple[Array, Array, Array, Array]:
    """The E step.

    Returns the log-likelihood and, by component and row, the probability of membership, the
    standard score, and the normal hazard at that score.
    """
    scores = (rows.place[None] - normals.centres[:, None]) / normals.widths[:, None]
    log_density, log_sf = normal.log_pdf(scores), normal.log_sf(scores)
    logs = jnp.where(rows.survived[None], log_sf, log_density - jnp.log(normals.widths)[:, None])
    logs += jnp.log(normals.shares)[:, None]
    total = jax.nn.logsumexp(logs, axis=0)
    return (
        jnp.sum(rows.units * total),
        jnp.exp(logs - total[None]),
        scores,
        jnp.exp(log_density - log_sf),
    )


def _fitted(first: Normals, rows: _Rows) -> tuple[Normals, Array]:
    """The mixture after some steps of EM, and its log-likelihood, which is −∞ if it collapsed."""

    def step(_: Array, state: tuple[Normals, Array]) -> tuple[Normals, Array]:
        normals = state[0]
        value, chances, scores, hazards = _expectation(normals, rows)
        weights = rows.units[None] * chances
        units = jnp.sum(weights, axis=1) + 1e-6
        # A survivor's score is that of a normal law truncated below.
        mean = jnp.sum(weights * jnp.where(rows.survived[None], hazards, scores), axis=1) / units
        squares = jnp.where(rows.survived[None], 1 + scores * hazards, scores**2)
        variance = jnp.maximum(jnp.sum(weights * squares, axis=1) / units - mean**2, 0.0)
        following = Normals(
            units / jnp.sum(units),
            normals.centres + normals.widths * mean,
            jnp.maximum(normals.widths * jnp.sqrt(variance), _LEAST_WIDTH),
        )
        failures = jnp.sum(weights * ~rows.survived[None], axis=1)
        return following, jnp.where(jnp.min(failures) > _FEWEST_FAILURES, value, -jnp.inf)

    return jax.lax.fori_loop(0, _EM_STEPS, step, (first, jnp.zeros_like(first.centres[0])))


def scattered(count: int, size: int, dtype: np.dtype) -> Normals:
    """`count` mixtures of `size` components, made without the data. The first is evenly spaced."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(-2, 2, (count, size))
    widths = np.exp(rng.uniform(-1.6, 0.3, (count, size)))
    centres[0], widths[0] = np.linspace(-0.7, 0.7, size), 1.0
    shares = np.full_like(centres, 1 / size)
    return Normals(*(jnp.asarray(column, dtype) for column in (shares, centres, widths)))


def _on_failures(count: int, size: int, rows: _Rows) -> Normals:
    """Mixtures whose components lie on failures drawn at random, and have many widths."""
    rng, dtype = np.random.default_rng(1), rows.place.dtype
    levels = rng.random((count, size))
    # Half are spread evenly over the failures, which suits many components.
    levels[::2] = (
        levels[::2] + rng.permuted(np.tile(np.arange(size), (len(levels[::2]), 1)), axis=1)
    ) / size
    widths = np.exp(rng.uniform(-3.5, 0, (count, size)))
    widths[::2] = np.exp(rng.uniform(-1, 0.5, widths[::2].shape)) / size
    widths[1::2, :][np.arange(count // 2), rng.integers(size, size=count // 2)] = 1.0
    order = jnp.argsort(rows.place)
    reached = jnp.cumsum((rows.units * ~rows.survived)[order])
    ranks = jnp.searchsorted(reached, levels.astype(dtype) * reached[-1])
    shares = np.sqrt(widths) / np.sqrt(widths).sum(axis=1, keepdims=True)
    return Normals(jnp.asarray(shares, dtype), rows.place[order][ranks], jnp.asarray(widths, dtype))


def best_fitting(data: Lifetimes, count: int, size: int, *, ordered: bool) -> Normals:
    """The `count` best mixtures that differ. If `ordered`, components are sorted by centre."""
    rows = _rows_of(data)
    candidates = _on_failures(_CANDIDATES_EACH * count, size, rows)
    fits, values = jax.lax.map(lambda first: _fitted(first, rows), candidates)
    if ordered:
        order = jnp.argsort(fits.centres, axis=1)
        fits = jax.tree.map(lambda column: jnp.take_along_axis(column, order, axis=1), fits)

    # Take the best fit that remains. Then penalise those like it, and it most of all.
    def pick(penalties: Array, _: None) -> tuple[Array, Normals]:
        scores = jnp.where(
            jnp.isfinite(values), jnp.maximum(values - jnp.nanmax(values), -1e3), -2e3
        )
        best = jax.tree.map(lambda column: column[jnp.argmax(scores - penalties)], fits)
        moves = jnp.abs(fits.centres - best.centres[None]) / best.widths[None]
        stretches = jnp.abs(jnp.log(fits.widths / best.widths[None]))
        distances = jnp.max(jnp.maximum(moves, stretches), axis=1)
        return penalties + 1e4 * (distances < _ALIKE) + 1e5 * ~(distances > 0), best

    picked: Normals = jax.lax.scan(pick, jnp.zeros_like(values), length=count)[1]
    return picked


def memberships(normals: Normals, data: Lifetimes) -> list[Array]:
    """For each block, each row's chance of belonging to each component: (components, rows)."""
    chances = _expectation(normals, _rows_of(data))[1]
    # A row with any weight at all would widen a component's start.
    chances = jnp.where(chances > 0.03, chances, 0.0)
    return jnp.split(chances, np.cumsum([rows.size for rows in row_blocks(data)])[:-1], axis=1)
