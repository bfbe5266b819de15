"""Making runs of Newton's method on a target, and judging where they ended.

The solver knows only whether it converged. The functions here revise that status with what is known
of the model and the data, to tell a run that needs more steps (`NOT_CONVERGED`) from an objective
that has no maximum (`NO_MAXIMUM`).
"""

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
    """What the solver needs to follow the target's ridges.

    Landmarks (see `Target.landmarks`) let a step bend with a curved ridge. They are left out for a
    law of several components, which two of them describe poorly, and for two parameters, where they
    would leave a step no freedom. A holdable parameter is one that a walk along a ridge may step
    while it maximises over the rest. A time scale is not holdable unless it is bounded: along a
    ridge it changes ever faster, where a shape changes steadily.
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
    """The cost of judging one run, for `bounded_map`."""
    return 4 * row_count(target.data)


def take(runs: Optimum, index: Array) -> Optimum:
    run: Optimum = jax.tree.map(lambda leaf: leaf[index], runs)
    return run


def sure_value(function: newton.ScalarFunction, run: Optimum) -> Array:
    """The least value of `function` at the end of a run and at three points close by.

    Far along a ridge, rounding can give one point a high value by chance.
    """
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
    """Report no maximum if the data are degenerate and the run failed or ended far out.

    If one time fits every row, a law gains by concentrating there. The run then climbs until
    rounding stops it or makes a false peak.
    """
    is_doubtful = (run.status != Status.OK) | (jnp.max(jnp.abs(run.x)) > _FAR)
    return with_status(run, target.degenerate & is_doubtful, Status.NO_MAXIMUM)


def without_divergence(run: Optimum, start: Array) -> Optimum:
    """Report no maximum if the run ended far from its start without converging.

    That is how a run ends when the estimate diverges along a curved ridge.
    """
    far = jnp.max(jnp.abs(run.x - start)) > _FAR
    return with_status(run, far & (run.status == Status.NOT_CONVERGED), Status.NO_MAXIMUM)


def with_faults_of_data(target: Target, run: Optimum) -> Optimum:
    run = with_status(run, ~target.valid, Status.INVALID_DATA)
    return with_status(run, target.endless, Status.NEVER_ENDS)
