"""The search for the maximum of a likelihood or the mode of a posterior. Methods start from it.

If the model has initial values, or is known to have one peak, the search is one run of Newton's
method. Otherwise it is global: it makes a run from each of several starts, which the model derives
from the data. Truncated data other than records get many starts, since truncation can add peaks and
plateaus. The search then follows the ridge through the best run towards the edge of the parameter
space. If the objective is higher there than at every peak, no maximum exists.

`runs` judges where each run ended. `maximum` chooses among the runs on a likelihood, and `modes`
among those on a posterior. `drift` describes a failed search for the error message.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, is_truncated, map_times, require_single, unnumbered
from bsjax.data.sampling import are_records
from bsjax.families.base import Peaks
from bsjax.methods.search.drift import Drift
from bsjax.methods.search.maximum import highest_maximum, nearest_maximum
from bsjax.methods.search.modes import TEMPERED_UNITS, SecondMode, largest_mode, nearest_mode
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.models.coordinates import Coordinates
from bsjax.models.hints import MANY_STARTS
from bsjax.models.initial import initial_point
from bsjax.models.objectives.likelihood import Likelihood, Objective
from bsjax.models.starts import overview_of, with_positive_times
from bsjax.numerics.solvers import newton
from bsjax.numerics.solvers.multistart import WALKS
from bsjax.numerics.tracing.pytree import Pytree, cast_floats, float_dtype, materialised, static
from bsjax.priors.base import Prior

__all__ = ["Mode", "NoSearch", "Search", "SecondMode"]

_TYPICAL_SCORES = np.array([-0.8, 0.8])
"""An early and a late time, in standard deviations of log time from the centre of the failures."""


class Mode(NamedTuple):
    """The result of a search: the function that was maximised, and where the search ended."""

    target: Target
    peak: newton.Optimum
    second: SecondMode | None = None
    local_peak: Array | None = None
    """Where a global search finds no maximum, the highest local one. It is NaN if there is none."""


class Search(Pytree):
    """The settings of a search. With a prior it seeks the posterior mode."""

    prior: Prior | None = None
    within_bounds: bool = static(default=True)
    """Whether the coordinates put the prior's bounds at infinity."""
    rescue: bool = static(default=False)
    """Whether L-BFGS takes over where Newton's method stalls."""
    objective: type[Objective] = static(default=Likelihood)
    least_starts: int = static(default=1)
    """The fewest starts, for an objective that can have more peaks than the likelihood."""

    @property
    def _tempered_starts(self) -> int:
        return self.prior.tempered_starts if self.prior else 0

    def start_count(self, model: Model, data: Lifetimes | None) -> int:
        if model.initial is not None:
            return 1
        count = 1 if model.hints.peaks >= Peaks.ONE else model.hints.start_count
        # Records cover all ages from the first with no gap, as one censored unit would.
        if data is not None and is_truncated(data) and not are_records(data):
            count = MANY_STARTS
        return max(count, self._tempered_starts, self.least_starts)

    def is_one_run(self, model: Model, data: Lifetimes | None) -> bool:
        if model.initial is not None:
            return True
        has_one_peak = model.hints.peaks >= Peaks.ONE and not self._tempered_starts
        return has_one_peak and self.start_count(model, data) == 1

    def run_count(self, model: Model, data: Lifetimes | None = None) -> int:
        """About how many runs of Newton's method it makes."""
        if self.is_one_run(model, data):
            return 1
        tempered_runs = 2 * self._tempered_starts * len(TEMPERED_UNITS)
        return self.start_count(model, data) + tempered_runs + WALKS

    def __call__(self, model: Model, data: Lifetimes) -> Mode:
        """Run the search.

        Derivatives with respect to the data and the prior pass through the returned target, but not
        through the peak. `newton.differentiable` restores those of the peak.
        """
        target, starts = self.target(model, data)
        frozen, is_one_run = jax.lax.stop_gradient(target), self.is_one_run(model, data)
        if self.prior is not None and is_one_run:
            return Mode(target, nearest_mode(frozen))
        if self.prior is not None:
            return Mode(target, *largest_mode(frozen, starts, self._tempered_starts))
        if is_one_run:
            return Mode(target, nearest_maximum(frozen, rescue=self.rescue))
        peak, local_peak = highest_maximum(frozen, starts, rescue=self.rescue)
        return Mode(target, peak, local_peak=local_peak)

    def target(self, model: Model, data: Lifetimes) -> tuple[Target, Array]:
        """Build the target, and the starting points, of shape (starts, parameters).

        Where the model allows, times are divided by a typical time, so that the search does not
        depend on the user's time unit.
        """
        require_single(data)
        dtype = float_dtype(data.exact.time)
        model = cast_floats(model, dtype)
        data = materialised(jax.tree.map(jnp.asarray, unnumbered(data)))
        overview = overview_of(with_positive_times(model.outline, jax.lax.stop_gradient(data)))
        prior = None if self.prior is None else cast_floats(self.prior.for_data(model, data), dtype)
        # A prior's ranges are in the user's time unit. After rescaling, a range could depend on
        # other parameters, so the times are then left as they are.
        ranges = None if prior is None else prior.ranges(model)
        unit = jnp.exp(overview.centre) if model.hints.rescalable and not ranges else None
        scaled = data if unit is None else map_times(data, lambda times, _: times / unit)
        bounds = prior.limits(model) if prior is not None and self.within_bounds else {}

        fixed_model, fixed_data = jax.lax.stop_gradient((model, scaled))
        positive = with_positive_times(model.outline, fixed_data)
        if model.initial is None:
            values = fixed_model.starts(positive, self.start_count(model, data))
        else:
            values = initial_point(fixed_model, positive, unit)[None]
        coordinates = Coordinates(model, fixed_data, unit, values[0], bounds, ranges)
        starts = jax.lax.stop_gradient(jax.vmap(coordinates.point)(values))
        typical_times = jnp.exp(overview.centre + overview.spread * _TYPICAL_SCORES.astype(dtype))
        target = Target(
            coordinates=coordinates,
            objective=self.objective(model, scaled),
            prior=prior,
            valid=overview.valid,
            degenerate=overview.degenerate,
            endless=overview.endless,
            typical_times=typical_times / coordinates.unit,
            start=starts[0],
        )
        return target, starts

    def drift(self, mode: Mode) -> Drift | None:
        """Where the search went, for the message if it found no peak."""
        return Drift.of(mode)

    def without_rows(self, mode: Mode) -> Mode:
        """Drop the data rows and the local peak, to keep a stored mode small."""
        return mode._replace(target=mode.target._replace(objective=None), local_peak=None)

    def with_rows(self, mode: Mode, data: Lifetimes) -> Mode:
        """Restore the objective that `without_rows` dropped."""
        scaled = map_times(data, lambda times, _: times / mode.target.coordinates.unit)
        objective = materialised(self.objective(mode.target.model, scaled))
        return mode._replace(target=mode.target._replace(objective=objective))


class NoSearch(Search):
    """A stand-in for a search, which passes on the model and the data unchanged."""

    def __call__(self, model: Model, data: Lifetimes) -> Any:
        return model, data

    def drift(self, mode: Any) -> None:
        return None

    def without_rows(self, mode: Any) -> Any:
        return mode[0]

    def with_rows(self, mode: Any, data: Lifetimes) -> Any:
        return mode, data
