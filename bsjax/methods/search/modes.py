"""The modes of a posterior.

Modes are ranked by their probability under Laplace's approximation, since a low and wide mode can
hold more than a high and narrow one. The runner-up is kept, so that a method can cover it or warn
that it has not.

A prior that conflicts with the data can make a mode far from every start, because the starts come
from the data. Tempered runs look for it: they first climb a posterior whose likelihood is raised to
a small power, and then the true posterior from there.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import row_blocks
from bsjax.errors.status import Status
from bsjax.methods.search import runs
from bsjax.methods.target import Target
from bsjax.models.base import unconstrained
from bsjax.numerics.solvers import linalg
from bsjax.numerics.solvers.multistart import Runs, maximise_each
from bsjax.numerics.solvers.newton import Optimum
from bsjax.numerics.tracing.batching import bounded_map

TEMPERED_UNITS = (2.0, 0.1)
"""The sample sizes to which tempering reduces the weight of the likelihood."""


class SecondMode(NamedTuple):
    """The posterior's next largest mode."""

    x: Array
    precision: Array
    mass: Array
    """Relative to the largest, by Laplace's method. It is zero if there is no other mode."""


def nearest_mode(target: Target) -> Optimum:
    """The mode that lies uphill from the target's start."""
    return _as_mode(target, runs.single_run(target.log_posterior, target))


def largest_mode(target: Target, starts: Array, tempered: int) -> tuple[Optimum, SecondMode]:
    """The mode with the most mass, and the next. `tempered` is as in `Prior.tempered_starts`."""

    def log_density(x: Array, weight: Array | None) -> Array:
        value = target.log_likelihood(x)
        return (value if weight is None else weight * value) + target.log_prior(x)

    def judge(run: Optimum) -> tuple[Optimum, Array]:
        run = runs.without_divergence(runs.without_collapse(target, run), target.start)
        return run, runs.sure_value(target.log_posterior, run)

    # A lower mode may hold more mass, so no run is dropped for lagging.
    planned, terrain = _with_tempered_runs(target, starts, tempered), runs.terrain_of(target)
    ends = maximise_each(log_density, planned, terrain, drop_laggards=False)
    ends, values = bounded_map(judge, ends, runs.judging_cost(target))
    curvatures = jax.vmap(linalg.invert)(ends.covariance)
    log_masses = ends.value + curvatures.log_determinant / 2
    best, highest = runs.best_and_highest(ends, values, log_masses)
    # A run that stalled above the peaks is at the edge of the prior's support, or may be diverging.
    stalled = (highest != best) & (ends.status[highest] == Status.NOT_CONVERGED)
    chosen = runs.take(ends, jnp.where(stalled & (ends.status[best] == Status.OK), best, highest))

    squared_distances = jax.vmap(linalg.quadratic_form)(curvatures.matrix, ends.x - chosen.x[None])
    is_other_mode = (ends.status == Status.OK) & (squared_distances > 0.01)
    if target.model.hints.interchangeable:
        # The same mode with its components in another order is no second mode.
        ordered = jax.vmap(lambda x: unconstrained(target.model, target.law(x)))(ends.x)
        is_other_mode &= jnp.max(jnp.abs(ordered - ordered[best][None]), axis=1) > 0.3
    masses = jnp.where(is_other_mode, jnp.exp(log_masses - log_masses[best]), 0.0)
    index = jnp.where(stalled, highest, jnp.argmax(masses))
    mass = jnp.where(stalled, 1.0, masses[index])
    return _as_mode(target, chosen), SecondMode(ends.x[index], curvatures.matrix[index], mass)


def _with_tempered_runs(target: Target, starts: Array, tempered: int) -> Runs:
    """The plain runs, and then pairs that seek a mode on the side of the prior.

    The first of a pair climbs a posterior in which the data weigh little. The second goes on from
    there with the data at their full weight.
    """
    if not tempered:
        return Runs(starts)
    units = sum(jnp.sum(rows.count) for rows in row_blocks(target.data))
    powers = np.repeat(TEMPERED_UNITS, tempered).astype(starts.dtype) / jnp.maximum(units, 8)
    pairs = jnp.stack([powers, jnp.ones_like(powers)], axis=1).ravel()
    firsts = jnp.concatenate([starts[:tempered]] * len(TEMPERED_UNITS))
    return Runs(
        starts=jnp.concatenate([starts, jnp.repeat(firsts, 2, axis=0)]),
        weights=jnp.concatenate([jnp.ones_like(starts[:, 0]), pairs]),
        preparatory=np.r_[np.zeros(len(starts), bool), np.tile([True, False], len(powers))],
    )


def _as_mode(target: Target, run: Optimum) -> Optimum:
    """The run with the status that it implies for the posterior."""
    start = target.start
    run = runs.without_divergence(run, start)
    # A run can go far along a plateau of the likelihood without converging. If the prior decays
    # in that direction a mode exists, and the run's end is near enough to it to start from.
    bounded = ~target.is_unbounded_at(run.x) & jnp.isfinite(run.value)
    ended = bounded & (target.has_proper_prior(start) | target.prior_falls_at(run.x, run.x - start))
    run = runs.with_status(run, (run.status == Status.NO_MAXIMUM) & ended, Status.OK)
    run = runs.with_faults_of_data(target, runs.without_collapse(target, run))
    # A posterior that rises or stays level for ever is improper.
    improper = (run.status == Status.NO_MAXIMUM) | target.too_few_failures
    return runs.with_status(run, improper, Status.IMPROPER_POSTERIOR)
