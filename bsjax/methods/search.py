"""The search for the highest peak of a likelihood or a posterior, with which every method starts.

Where there is known to be one peak, it is one run of Newton's method. Elsewhere runs start from
many laws, and some of them follow any ridge to the boundary. A peak below such a ridge is not a
maximum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import (
    Lifetimes,
    is_truncated,
    map_times,
    require_single,
    row_blocks,
    row_count,
    unnumbered,
)
from bsjax.errors.status import Status
from bsjax.families.base import Peaks
from bsjax.methods.target import Target
from bsjax.models.base import MANY_STARTS, Model, unconstrained
from bsjax.models.coordinates import Coordinates
from bsjax.models.likelihood import Likelihood, Objective
from bsjax.models.starts import overview_of
from bsjax.numerics import linalg, newton
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.multistart import Runs, maximise_each
from bsjax.numerics.pytree import Pytree, cast_floats, float_dtype, materialised, static
from bsjax.priors.base import Prior

_FAR = 15.0
"""A distance in the coordinates at which a run is taken to be diverging."""
_TEMPERED_UNITS = (2.0, 0.1)
"""A tempered likelihood weighs as much as this many units."""


class SecondMode(NamedTuple):
    """The posterior's next largest mode."""

    x: Array
    precision: Array
    mass: Array
    """Relative to the largest, by Laplace's method. It is zero if there is no other mode."""


class Mode(NamedTuple):
    target: Target
    peak: newton.Optimum
    second: SecondMode | None = None


def _take(runs: newton.Optimum, index: Array) -> newton.Optimum:
    run: newton.Optimum = jax.tree.map(lambda leaf: leaf[index], runs)
    return run


def _sure_value(function: newton.ScalarFunction, run: newton.Optimum) -> Array:
    """The least value close by. Far along a ridge, rounding can give a high value by chance."""
    nudges = np.array([[-1.0], [0.7], [1.3]], run.x.dtype) * jnp.finfo(run.x.dtype).eps ** 0.6
    values = jax.vmap(function)(run.x[None] + nudges * (1 + jnp.abs(run.x))[None])
    return jnp.nan_to_num(jnp.minimum(jnp.min(values), run.value), nan=-jnp.inf, neginf=-jnp.inf)


def _highest(runs: newton.Optimum, values: Array, scores: Array) -> tuple[Array, Array]:
    """The index of the peak with the best score, and of any run that rose above every peak."""
    peaked = runs.status == Status.OK
    rounding = jnp.finfo(values.dtype).eps ** 0.4
    # Of the runs that reach one peak take the first, so that rounding does not choose among them.
    scores = jnp.where(peaked, scores, -jnp.inf)
    best = jnp.argmax(scores >= jnp.max(scores) - 10 * rounding)
    top = jnp.max(jnp.where(peaked, runs.value, -jnp.inf))
    above = ~peaked & (values - rounding * (1 + jnp.abs(values)) > top)
    return best, jnp.where(above.any(), jnp.argmax(jnp.where(above, values, -jnp.inf)), best)


class Search(Pytree):
    prior: Prior | None = None
    within_bounds: bool = static(default=True)
    """Whether the coordinates put the prior's bounds at infinity."""
    rescue: bool = static(default=False)
    """Whether L-BFGS takes over where Newton's method stalls."""
    objective: type[Objective] = static(default=Likelihood)

    def start_count(self, model: Model, data: Lifetimes) -> int:
        count = 1 if model.peaks >= Peaks.ONE else model.start_count
        return max(
            MANY_STARTS if is_truncated(data) else count,
            self.prior.tempered_starts if self.prior else 0,
        )

    def run_count(self, model: Model, data: Lifetimes) -> int:
        tempered = self.prior.tempered_starts if self.prior else 0
        return self.start_count(model, data) + 2 * tempered * len(_TEMPERED_UNITS)

    def __call__(self, model: Model, data: Lifetimes) -> Mode:
        """The target can be differentiated. Its peak cannot: see `newton.differentiable`."""
        target, starts = self.target(model, data)
        frozen = jax.lax.stop_gradient(target)
        if self.prior is None:
            return Mode(target, self._maximum(frozen, starts))
        return Mode(target, *self._modes(frozen, starts))

    def target(self, model: Model, data: Lifetimes) -> tuple[Target, Array]:
        """The target, and the points to start from."""
        require_single(data)
        dtype = float_dtype(data.exact.time)
        model, data = (
            cast_floats(model, dtype),
            materialised(jax.tree.map(jnp.asarray, unnumbered(data))),
        )
        seen = overview_of(jax.lax.stop_gradient(data))
        prior = None if self.prior is None else cast_floats(self.prior.for_data(model, data), dtype)
        # A prior's ranges hold in the user's time unit, and may be no ranges in another.
        ranges = None if prior is None else prior.ranges(model)
        unit = jnp.exp(seen.centre) if model.rescalable and not ranges else None
        scaled = data if unit is None else map_times(data, lambda times, _: times / unit)
        bounds = prior.limits(model) if prior is not None and self.within_bounds else {}

        fixed_model, fixed_data = jax.lax.stop_gradient((model, scaled))
        starts = fixed_model.starts(fixed_data, self.start_count(model, data))
        coordinates = Coordinates(model, fixed_data, unit, starts[0], bounds, ranges)
        objective = self.objective(model, scaled)
        target = Target(coordinates, objective, prior, seen.valid, seen.degenerate, seen.endless)
        return target, jax.lax.stop_gradient(jax.vmap(coordinates.point)(starts))

    def without_rows(self, mode: Mode) -> Mode:
        """All of the mode that `with_rows` cannot quickly make again from the data."""
        return mode._replace(target=mode.target._replace(objective=None))

    def with_rows(self, mode: Mode, data: Lifetimes) -> Mode:
        scaled = map_times(data, lambda times, _: times / mode.target.coordinates.unit)
        objective = materialised(self.objective(mode.target.model, scaled))
        return mode._replace(target=mode.target._replace(objective=objective))

    def _maximum(self, target: Target, starts: Array) -> newton.Optimum:
        function = target.log_likelihood

        def judge(run: newton.Optimum) -> tuple[newton.Optimum, Array]:
            run = _without_collapse(target, run)
            spike = target.is_spike(run.x)
            value = jnp.where(spike, -jnp.inf, _sure_value(function, run))
            return _with_status(run, spike, Status.NO_MAXIMUM), value

        if len(starts) == 1:
            found = newton.maximise(function, starts[0])
        else:
            runs = maximise_each(
                lambda x, _: function(x), Runs(starts), drop_laggards=not _may_collapse(target)
            )
            runs, values = bounded_map(judge, runs, _run_cost(target))
            found = _take(runs, _highest(runs, values, runs.value)[1])
        if self.rescue:
            found = _without_divergence(newton.rescue(function, found), starts[0])
            found = _with_status(found, target.is_spike(found.x), Status.NO_MAXIMUM)
        return _checked(target, _without_collapse(target, found))

    def _modes(self, target: Target, starts: Array) -> tuple[newton.Optimum, SecondMode | None]:
        assert self.prior is not None
        second = None
        if len(starts) == 1 and not self.prior.tempered_starts:
            found = newton.maximise(target.log_posterior, starts[0])
        else:
            found, second = _largest_mode(target, starts, self.prior.tempered_starts)
        found = _checked(target, _as_mode(target, found, starts[0]))
        # A posterior that rises or stays level for ever is improper.
        improper = (found.status == Status.NO_MAXIMUM) | target.too_few_failures
        return _with_status(found, improper, Status.IMPROPER_POSTERIOR), second


def _may_collapse(target: Target) -> bool:
    def collapsed(x: Array) -> Array | None:
        found = target.model.is_collapsed(target.coordinates.standard_law(x), target.data)
        return None if found is False else jnp.asarray(found)

    return jax.eval_shape(collapsed, jnp.zeros(target.size, target.dtype)) is not None


def _run_cost(target: Target) -> int:
    return 4 * row_count(target.data)


def _tempered_runs(target: Target, starts: Array, tempered: int) -> Runs:
    """After the plain runs come pairs. The first of each climbs a posterior in which the data
    weigh little, towards the prior, and the second goes on from there."""
    if not tempered:
        return Runs(starts)
    units = sum(jnp.sum(rows.count) for rows in row_blocks(target.data))
    light = np.repeat(_TEMPERED_UNITS, tempered).astype(starts.dtype) / jnp.maximum(units, 8)
    pairs = jnp.stack([light, jnp.ones_like(light)], axis=1).ravel()
    firsts = jnp.concatenate([starts[:tempered]] * len(_TEMPERED_UNITS))
    return Runs(
        jnp.concatenate([starts, jnp.repeat(firsts, 2, axis=0)]),
        jnp.concatenate([jnp.ones_like(starts[:, 0]), pairs]),
        np.concatenate([np.zeros(len(starts), bool), np.tile([False, True], len(light))]),
    )


def _largest_mode(
    target: Target, starts: Array, tempered: int
) -> tuple[newton.Optimum, SecondMode]:
    def log_density(x: Array, weight: Array | None) -> Array:
        value = target.log_likelihood(x)
        return (value if weight is None else weight * value) + target.log_prior(x)

    def judge(inputs: tuple[newton.Optimum, Array]) -> tuple[newton.Optimum, Array]:
        run, start = inputs
        run = _without_divergence(_without_collapse(target, run), start)
        return run, _sure_value(target.log_posterior, run)

    planned = _tempered_runs(target, starts, tempered)
    # A lower mode may hold more mass, so no run is dropped for lagging.
    both = maximise_each(log_density, planned, drop_laggards=False), planned.starts
    whole = np.r_[: len(starts), len(starts) + 1 : len(planned.starts) : 2]
    runs, values = bounded_map(judge, jax.tree.map(lambda x: x[whole], both), _run_cost(target))
    curvatures = jax.vmap(linalg.invert)(runs.covariance)
    log_masses = runs.value + curvatures.log_determinant / 2
    best, highest = _highest(runs, values, log_masses)
    # A run that stalled above the peaks is at the edge of the prior's support, or may be diverging.
    stalled = (highest != best) & (runs.status[highest] == Status.NOT_CONVERGED)
    found = _take(runs, jnp.where(stalled & (runs.status[best] == Status.OK), best, highest))

    gaps = jax.vmap(linalg.quadratic_form)(curvatures.matrix, runs.x - found.x[None])
    others = (runs.status == Status.OK) & (gaps > 0.01)
    if target.model.interchangeable:
        # The same mode with its components in another order is no second mode.
        values = jax.vmap(lambda x: unconstrained(target.model, target.law(x)))(runs.x)
        others &= jnp.max(jnp.abs(values - values[best][None]), axis=1) > 0.3
    masses = jnp.where(others, jnp.exp(log_masses - log_masses[best]), 0.0)
    index = jnp.where(stalled, highest, jnp.argmax(masses))
    mass = jnp.where(stalled, 1.0, masses[index])
    return found, SecondMode(runs.x[index], curvatures.matrix[index], mass)


def _with_status(run: newton.Optimum, condition: Array, status: Status) -> newton.Optimum:
    return run._replace(status=jnp.where(condition, status, run.status).astype(jnp.int32))


def _without_collapse(target: Target, run: newton.Optimum) -> newton.Optimum:
    """A law that collapses onto one time climbs until rounding stops it or makes a false peak."""
    far = jnp.max(jnp.abs(run.x)) > _FAR
    return _with_status(
        run, target.degenerate & ((run.status != Status.OK) | far), Status.NO_MAXIMUM
    )


def _without_divergence(run: newton.Optimum, start: Array) -> newton.Optimum:
    """If the estimate diverges along a curve, a search reaches its limit on steps."""
    far = jnp.max(jnp.abs(run.x - start)) > _FAR
    return _with_status(run, far & (run.status == Status.NOT_CONVERGED), Status.NO_MAXIMUM)


def _as_mode(target: Target, run: newton.Optimum, start: Array) -> newton.Optimum:
    """A run that crept far along a plateau is near enough to the mode if the prior ends that."""
    run = _without_divergence(run, start)
    bounded = ~target.is_unbounded_at(run.x) & jnp.isfinite(run.value)
    ended = bounded & (target.has_proper_prior(start) | target.prior_falls_at(run.x, run.x - start))
    run = _with_status(run, (run.status == Status.NO_MAXIMUM) & ended, Status.OK)
    return _without_collapse(target, run)


def _checked(target: Target, run: newton.Optimum) -> newton.Optimum:
    run = _with_status(run, ~target.valid, Status.INVALID_DATA)
    return _with_status(run, target.endless, Status.NEVER_ENDS)
