"""Making runs of Newton's method on a target, and judging where they ended."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import row_count
from bsjax.errors.status import Status
from bsjax.families.base import Peaks
from bsjax.methods.target import Target
from bsjax.numerics.solvers import newton
from bsjax.numerics.solvers.ascent import ascend
from bsjax.numerics.solvers.multistart import Terrain
from bsjax.numerics.solvers.newton import Optimum

_FAR = 15.0
"""A distance in the coordinates at which a run is taken to be diverging."""


def terrain_of(target: Target) -> Terrain:
    """What is known of the target's ridges.

    Two landmarks say little about a law of several components. With two parameters they would
    leave a step no freedom to bend. A time scale is never held, since along a ridge it changes
    ever faster, where a shape changes steadily.
    """
    model, ranges = target.model, target.coordinates.ranges
    has_landmarks = target.size > 2 and len(model.outline.families) == 1
    holdable = np.array([not p.time_power or i in ranges for i, p in enumerate(model.parameters)])
    return Terrain(
        landmarks=target.landmarks if has_landmarks else None,
        holdable=holdable if target.size > 1 and holdable.any() else None,
    )


def single_run(function: newton.ScalarFunction, target: Target) -> Optimum:
    """One run from the target's start. A family with one peak has no ridge to follow."""
    if target.model.hints.peaks >= Peaks.ONE:
        return newton.maximise(function, target.start)
    return ascend(function, target.start, terrain_of(target).landmarks)


def judging_cost(target: Target) -> int:
    return 4 * row_count(target.data)


def take(runs: Optimum, index: Array) -> Optimum:
    run: Optimum = jax.tree.map(lambda leaf: leaf[index], runs)
    return run


def sure_value(function: newton.ScalarFunction, run: Optimum) -> Array:
    """The least value close by. Far along a ridge, rounding can give a high value by chance."""
    nudges = np.array([[-1.0], [0.7], [1.3]], run.x.dtype) * jnp.finfo(run.x.dtype).eps ** 0.6
    values = jax.vmap(function)(run.x[None] + nudges * (1 + jnp.abs(run.x))[None])
    return jnp.nan_to_num(jnp.minimum(jnp.min(values), run.value), nan=-jnp.inf, neginf=-jnp.inf)


def best_and_highest(runs: Optimum, values: Array, scores: Array) -> tuple[Array, Array]:
    """The index of the peak with the best score, and of any run that rose above every peak.

    If no run did, the two are the same.
    """
    peaked = runs.status == Status.OK
    rounding = jnp.finfo(values.dtype).eps ** 0.4
    # Of the runs that reach one peak take the first, so that rounding does not choose among them.
    scores = jnp.where(peaked, scores, -jnp.inf)
    best = jnp.argmax(scores >= jnp.max(scores) - 10 * rounding)
    top = jnp.max(jnp.where(peaked, runs.value, -jnp.inf))
    above = ~peaked & (values - rounding * (1 + jnp.abs(values)) > top)
    return best, jnp.where(above.any(), jnp.argmax(jnp.where(above, values, -jnp.inf)), best)


def with_status(run: Optimum, condition: Array, status: Status) -> Optimum:
    return run._replace(status=jnp.where(condition, status, run.status).astype(jnp.int32))


def without_collapse(target: Target, run: Optimum) -> Optimum:
    """A law that collapses onto one time climbs until rounding stops it or makes a false peak."""
    is_doubtful = (run.status != Status.OK) | (jnp.max(jnp.abs(run.x)) > _FAR)
    return with_status(run, target.degenerate & is_doubtful, Status.NO_MAXIMUM)


def without_divergence(run: Optimum, start: Array) -> Optimum:
    """If the estimate diverges along a curve, a search reaches its limit on steps."""
    far = jnp.max(jnp.abs(run.x - start)) > _FAR
    return with_status(run, far & (run.status == Status.NOT_CONVERGED), Status.NO_MAXIMUM)


def with_faults_of_data(target: Target, run: Optimum) -> Optimum:
    run = with_status(run, ~target.valid, Status.INVALID_DATA)
    return with_status(run, target.endless, Status.NEVER_ENDS)
