"""A global search: runs of Newton's method from several starts, and then two walks along a ridge.

Each run is an `ascent.Ascent`. After the runs, two walks follow the flattest ridge through the best
peak, one each way, in search of higher ground beyond a dip (see `ridge_walk`). The result is the
end of every run and walk, among which the caller chooses.

Runs and walks take turns in a single loop, whose body is one Newton pass. When one ends, the same
pass sets up the next. Under `vmap`, runs side by side would all wait for the slowest. In turns, the
objective is traced only once, and a run can stop early on what those before it found:

- if its next step would land on a peak that is already known (`_repeats`);
- if it is converging on something no higher than the best value so far (`_lags`), when the caller
  wants only the highest peak.

A start far from the first one was probably put there to explore another part of the ridge, and a
free run would slide straight back. So with three or more parameters, such a run holds its most
displaced coordinate until it has reached the crest.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.solvers import ridge_walk
from bsjax.numerics.solvers.ascent import Ascent
from bsjax.numerics.solvers.bending import Landmarks
from bsjax.numerics.solvers.newton import Climb, Optimum, newton_step
from bsjax.numerics.solvers.ridge_walk import Walk
from bsjax.numerics.tracing.pytree import materialised, select

WALKS = 2
_DISPLACED = 1.5
"""A run holds a coordinate at first if its start differs from the first start by more than this."""


class Runs(NamedTuple):
    """The runs to make. Distances are measured from the first start."""

    starts: Array
    weights: Array | None = None
    """For each run, the objective's second argument, such as a weight on the likelihood. A run
    does not stop at a peak that was found under another weight."""
    preparatory: np.ndarray | None = None
    """A mask of the runs that only find a start for the next run. They are those whose weight is
    not one."""
    one_suffices: Array | bool = False
    """Whether the objective is known to have one peak, so that the first to be found is enough."""


class Terrain(NamedTuple):
    """What is known of the objective's ridges."""

    landmarks: Landmarks | None = None
    holdable: np.ndarray | None = None
    """A mask of the coordinates that change monotonically along any ridge, and so can be held to
    fix a place on it. With `None` there are no walks."""


class _State(NamedTuple):
    turn: Array
    run: Ascent
    walk: Walk
    results: Optimum


def _entry(rows: Array | np.ndarray, chosen: Array) -> Array:
    """The row that the mask `chosen` marks. Under `vmap`, this is quicker than indexing."""
    return jnp.sum(jnp.where(chosen.reshape(-1, *[1] * (rows.ndim - 1)), rows, 0), axis=0)


def _repeats(run: Ascent, results: Optimum, known: Array) -> Array:
    """Whether the next step would land close to a `known` peak, in both position and value."""
    climb = run.climb
    reach = jnp.minimum(0.3, 0.5 * jnp.sqrt(jnp.diagonal(climb.covariance)))
    close = jnp.all(jnp.abs(results.x - (climb.x + climb.step)[None]) < reach[None], axis=1)
    level = jnp.abs(results.value - (climb.value + climb.gain / 2)) < 0.05 + 0.1 * climb.gain
    return run.is_free & climb.definite & (climb.gain < 2) & jnp.any(known & close & level)


def _lags(before: Climb, run: Ascent, top: Array) -> Array:
    """Whether the run is converging, and eight times its predicted rise would not beat `top`."""
    climb = run.climb
    slowing = before.definite & climb.definite & (climb.gain < before.gain) & (run.misses == 0)
    return run.is_free & slowing & (climb.value + 4 * before.gain < top + 0.003)


def _best_value(results: Optimum, among: np.ndarray) -> Array:
    """The highest value of the peaks and plateaus so far.

    A run that diverged while still steep is left out, since it may be climbing an unbounded spike.
    """
    flat = jnp.max(jnp.diagonal(results.covariance, axis1=1, axis2=2), axis=1) > 1e3
    bounded = (results.status == Status.OK) | ((results.status == Status.NO_MAXIMUM) & flat)
    return jnp.max(jnp.where(bounded & among, results.value, -jnp.inf))


def _best_peak(results: Optimum, among: np.ndarray) -> tuple[Optimum, Array]:
    """The highest peak, and whether there is one. If not, the first run's end stands in."""
    values = jnp.where((results.status == Status.OK) & among, results.value, -jnp.inf)
    chosen = np.arange(len(values)) == jnp.argmax(values)
    return jax.tree.map(lambda rows: _entry(rows, chosen), results), jnp.isfinite(jnp.max(values))


def maximise_each(
    objective: Callable[[Array, Array | None], Array],
    runs: Runs,
    terrain: Terrain = Terrain(),
    *,
    drop_laggards: bool,
) -> Optimum:
    """The end of each run that is not preparatory, and then of each walk, stacked.

    A run that was stopped early has the value −∞.

    Args:
        objective: A function of a point and the run's weight, which is `None` if runs have none.
        runs: The starts.
        terrain: What is known of the ridges.
        drop_laggards: Whether to stop a run that will not beat the best value so far. Leave it
            off if lower peaks matter, or if the best may later be rejected.
    """
    origin, (landmarks, holdable) = runs.starts[0], terrain
    walks = 0 if holdable is None else WALKS
    # Each turn is a run or a walk. Its side is 0 for a run, and 1 or −1 for a walk's direction.
    sides = np.r_[np.zeros(len(runs.starts)), np.resize([1, -1], walks)].astype(origin.dtype)
    starts = jnp.concatenate([runs.starts, jnp.repeat(origin[None], walks, axis=0)])
    turns, weights = len(starts), runs.weights
    if weights is not None:
        weights = jnp.concatenate([weights, jnp.ones(walks, weights.dtype)])
    counted = np.ones(turns, bool)
    if runs.preparatory is not None:
        counted[: len(runs.starts)] = ~runs.preparatory

    def beginning(turn: Array, results: Optimum, start: Array) -> tuple[Ascent, Walk]:
        """The state in which the turn that the mask `turn` marks begins."""
        if holdable is None:
            return Ascent.at(start, origin), Walk.nowhere(start)
        offsets = jnp.abs(start - origin)
        held = ridge_walk.largest(offsets, holdable) & (offsets > _DISPLACED) & (len(start) > 2)
        side, top = _entry(sides, turn), _best_value(results, counted)
        base, is_peak = _best_peak(results, counted & (sides == 0))
        walk = ridge_walk.setting_out(base, is_peak, side, top, origin, holdable)
        return select(side == 0, (Ascent.at(start, origin, held), Walk.nowhere(start)), walk)

    # `vmap` traces a loop's body again and again until it knows what is batched. Inside a `jit`,
    # that work is done only once.
    @jax.jit
    def advance(state: _State) -> _State:
        index, before, walk, results = state
        this_turn, next_turn = np.arange(turns) == index, np.arange(turns) == index + 1
        weight = None if weights is None else _entry(weights, this_turn)
        run = before.after(newton_step(lambda x: objective(x, weight), before.trial(landmarks)))

        known = results.status == Status.OK
        if weights is not None:
            known &= weights == weight
        finished, repeats, result = run.has_ended(), _repeats(run, results, known), run.result()
        peaked = result.status == Status.OK
        lags = _lags(before.climb, run, _best_value(results, counted)) if drop_laggards else False
        ended = finished | repeats | lags
        reached = run.climb.x + run.climb.step
        # A run that has reached a peak ends there, and a walk strides on. `steer` tells them apart.
        if holdable is not None:
            on_summit = (peaked | lags) & ~repeats & ~run.has_stalled()
            run, walk, goes_on = ridge_walk.steer(run, walk, on_summit, holdable)
            ended = ~goes_on | (ended & ~on_summit)
        # A walk can pass several peaks, and keeps the highest.
        better = this_turn & finished & (result.value >= results.value)
        results = jax.vmap(select, (0, None, 0))(better, materialised(result), results)

        start = _entry(starts, next_turn)
        if runs.preparatory is not None:
            start = jnp.where((repeats | peaked) & jnp.any(this_turn & ~counted), reached, start)
        run, walk = select(ended, beginning(next_turn, results, start), (run, walk))
        index = jnp.where(peaked & runs.one_suffices, turns, index + ended)
        return _State(index, run, walk, results)

    first = Ascent.at(origin, origin)
    blank = jax.vmap(lambda start: Ascent.at(start, start).result())(starts)
    state = _State(jnp.zeros_like(first.misses), first, Walk.nowhere(origin), blank)
    last = jax.lax.while_loop(lambda state: state.turn < turns, advance, state)
    ends: Optimum = jax.tree.map(lambda rows: rows[np.flatnonzero(counted)], last.results)
    return jax.lax.stop_gradient(ends)
