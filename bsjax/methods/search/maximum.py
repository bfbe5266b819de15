"""The maximum of a likelihood, or of an objective that stands in its place.

Some likelihoods are unbounded: the density can form a spike on one or two failures, as when the
spread of a mixture's component goes to zero. Such a point is of no use as an estimate, so a run
that ends on a spike is discarded however high it rose. The estimate is the highest of the other
peaks, unless a run rose above them all without converging. That run and its status are then the
result.
"""

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import is_truncated
from bsjax.errors.status import Status
from bsjax.families.base import Peaks
from bsjax.methods.search import runs
from bsjax.methods.target import Target
from bsjax.models.objectives.likelihood import Likelihood
from bsjax.numerics.solvers import newton
from bsjax.numerics.solvers.multistart import Runs, maximise_each
from bsjax.numerics.solvers.newton import Optimum
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import nan_unless


def nearest_maximum(target: Target, *, rescue: bool) -> Optimum:
    """The maximum that lies uphill from the target's start."""
    run = runs.single_run(target.log_likelihood, target)
    if target.model.hints.peaks < Peaks.ONE:
        run = _without_spike(target, run)
    return _finished(target, run, rescue)


def highest_maximum(target: Target, starts: Array, *, rescue: bool) -> tuple[Optimum, Array]:
    """The global maximum, and the highest local one, which is NaN if no run reached any."""

    def judge(run: Optimum) -> tuple[Optimum, Array]:
        is_spike = target.is_spike(run.x)
        value = jnp.where(is_spike, -jnp.inf, runs.sure_value(target.log_likelihood, run))
        run = runs.without_collapse(target, run)
        return runs.with_status(run, is_spike, Status.NO_MAXIMUM), value

    terrain = runs.terrain_of(target)
    ends = maximise_each(
        lambda x, _: target.log_likelihood(x),
        Runs(starts, one_suffices=target.model.hints.has_one_peak(target.data)),
        terrain._replace(holdable=None) if _needs_no_walk(target) else terrain,
        # The peak that a run lags behind may turn out to be a collapsed law.
        drop_laggards=not _may_collapse(target),
    )
    ends, values = bounded_map(judge, ends, runs.judging_cost(target))
    best, highest = runs.best_and_highest(ends, values, ends.value)
    local_peak = nan_unless(ends.status[best] == Status.OK, ends.x[best])
    return _finished(target, runs.take(ends, highest), rescue), local_peak


def _needs_no_walk(target: Target) -> bool:
    """Groups or covariates would add parameters whose ranges the starts do not cover."""
    is_plain = isinstance(target.objective, Likelihood) and not is_truncated(target.data)
    return target.model.hints.starts_suffice and is_plain and target.size <= 3


def _without_spike(target: Target, run: Optimum) -> Optimum:
    return runs.with_status(run, target.is_spike(run.x), Status.NO_MAXIMUM)


def _finished(target: Target, run: Optimum, rescue: bool) -> Optimum:
    """Give a run its final status, after L-BFGS has had a try if `rescue` is set."""
    if rescue:
        run = runs.without_divergence(newton.rescue(target.log_likelihood, run), target.start)
        run = _without_spike(target, run)
    return runs.with_faults_of_data(target, runs.without_collapse(target, run))


def _may_collapse(target: Target) -> bool:
    """Whether the model tests for a collapsed law. This is known at tracing time."""

    def collapsed(x: Array) -> Array | None:
        verdict = target.model.hints.is_collapsed(target.coordinates.standard_law(x), target.data)
        return None if verdict is False else jnp.asarray(verdict)

    return jax.eval_shape(collapsed, target.start) is not None
