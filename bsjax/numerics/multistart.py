"""Runs of Newton's method from many starts, one after another in a single loop.

Side by side, every run would wait for the slowest. In turn, each can also learn from those before
it: a run ends early if it nears a known peak, or is creeping along far below one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Status
from bsjax.numerics.newton import MOST_PASSES, Climb, Optimum, limits, newton_step
from bsjax.numerics.pytree import materialised, select

_REVIEW_EVERY = 10
_NEAR = 0.05
"""In each coordinate, and in the objective's value."""


class Runs(NamedTuple):
    starts: Array
    weights: Array | None = None
    """What the objective is given beside x. Runs with different weights are never compared."""
    continues: np.ndarray | None = None
    """Whether a run starts from the previous one's peak instead, if that reached one."""


class _State(NamedTuple):
    run: Array
    climb: Climb
    reviewed: tuple[Array, Array]
    """The run's value and gain when its progress was last reviewed."""
    results: Optimum


def _entry(rows: Any, chosen: Array) -> Array:
    """The chosen row. Under `vmap`, this is quicker than indexing."""
    return jnp.sum(jnp.where(chosen.reshape(-1, *[1] * (rows.ndim - 1)), rows, 0), axis=0)


def _repeats(climb: Climb, results: Optimum, known: Array) -> Array:
    """Whether the next step would all but reach one of the `known` peaks."""
    reach = jnp.minimum(_NEAR, 0.2 * jnp.sqrt(jnp.diagonal(climb.covariance)))
    close = jnp.all(jnp.abs(results.x - climb.trial[None]) < reach[None], axis=1)
    level = jnp.abs(results.value - (climb.value + climb.gain / 2)) < _NEAR
    return climb.definite & (climb.gain < 1) & jnp.any(known & close & level)


def _lags(climb: Climb, reviewed: tuple[Array, Array], top: Array) -> Array:
    """Whether the run is slowing, and at its recent pace would end below `top`."""
    value, gain = reviewed
    rise = (climb.value - value) * (MOST_PASSES / _REVIEW_EVERY)
    return (climb.gain <= gain) & (climb.value + rise + climb.gain < top - _NEAR)


def maximise_each(
    objective: Callable[[Array, Any], Array], runs: Runs, *, drop_laggards: bool
) -> Optimum:
    """Each run's result, stacked. One that ended early has not converged.

    `drop_laggards` suits a search in which any peak counts, so that a run below one is of no use.
    """
    starts, weights, continues = runs
    count, least_gain = len(starts), limits(starts.dtype)[0]
    step_at = jax.jit(lambda x, weight: newton_step(lambda x: objective(x, weight), x))

    def advance(state: _State) -> _State:
        index, climb, reviewed, results = state
        here, following = (np.arange(count) == index + ahead for ahead in (0, 1))
        weight = None if weights is None else _entry(weights, here)
        climb = climb.after(step_at(climb.trial, weight))

        known = results.status == Status.OK
        known = known if weights is None else known & (weights == weight)
        repeats, result = _repeats(climb, results, known), climb.result(least_gain)
        ended = repeats | climb.arrived(least_gain) | ~climb.can_go_on(MOST_PASSES)
        if drop_laggards:
            due = climb.passes % _REVIEW_EVERY == 0
            top = jnp.max(jnp.where(known, results.value, -jnp.inf))
            ended |= due & (climb.passes > _REVIEW_EVERY) & _lags(climb, reviewed, top)
            reviewed = select(due, (climb.value, climb.gain), reviewed)

        start = _entry(starts, following)
        if continues is not None:
            reached = repeats | (result.status == Status.OK)
            start = jnp.where(reached & jnp.any(continues & following), climb.trial, start)
        results = jax.vmap(select, (0, None, 0))(here, materialised(result), results)
        return _State(index + ended, select(ended, Climb.at(start), climb), reviewed, results)

    first = Climb.at(starts[0])
    blank = jax.vmap(lambda start: Climb.at(start).result(least_gain))(starts)
    state = _State(first.passes, first, (first.value, first.gain), blank)
    last = jax.lax.while_loop(lambda state: state.run < count, advance, state)
    found: Optimum = jax.lax.stop_gradient(last.results)
    return found
