"""Covariates that change during a unit's life: the steps of a test, or each unit's own history.

Two steps with the stresses 0 and 1 are a partially accelerated test.
"""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from bsjax.data.histories import History
from bsjax.data.lifetimes import Lifetimes, map_blocks
from bsjax.data.rows import Rows, joined
from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.covariates import Covariate
from bsjax.models.hints import Hints
from bsjax.models.named_law import NamedLaw
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.regression.exposure_laws import ChangingLaw, ChangingScale
from bsjax.models.regression.model import RegressionLaw, baseline, linear_predictors
from bsjax.models.regression.plans import STRESS, Steps
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import Pytree, static

_FACTOR = "acceleration-factor"


class Periods(NamedTuple):
    changes: tuple[Value, ...]
    """The times at which the second and later periods begin."""
    conditions: list[list[Value]]
    """For each period, the value of each of the regression's covariates."""


class Schedule(Pytree):
    """How the conditions of a regression follow from a row's covariates."""

    @abc.abstractmethod
    def covariates(self, conditions: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        """The columns that the data must have. There are more or fewer than `conditions`."""

    @abc.abstractmethod
    def periods(self, conditions: tuple[Covariate, ...], values: Sequence[Value]) -> Periods:
        """From a value of each of those columns."""

    @property
    @abc.abstractmethod
    def default_use(self) -> dict[str, float]:
        """The conditions that users need not give."""

    @abc.abstractmethod
    def describe(self) -> dict[str, Any]: ...


class CommonSteps(Schedule):
    """All units go through the same steps. The stress is the last of the conditions."""

    changes: tuple[Value, ...]
    stresses: tuple[float, ...] = static()

    def covariates(self, conditions: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        return conditions[:-1]

    def periods(self, conditions: tuple[Covariate, ...], values: Sequence[Value]) -> Periods:
        return Periods(self.changes, [[*values, stress] for stress in self.stresses])

    @property
    def default_use(self) -> dict[str, float]:
        return {STRESS: self.stresses[0]}

    def describe(self) -> dict[str, Any]:
        return {"steps": str(Steps((0.0, *map(float, self.changes)), self.stresses))}


class OwnHistories(Schedule):
    """Each row has its own periods, in the columns that `history` lays out."""

    history: History = static()
    group_steps: tuple[tuple[str, Steps], ...] = static(default=())
    """If the histories are the steps of each row's group, those."""

    def covariates(self, conditions: tuple[Covariate, ...]) -> tuple[Covariate, ...]:
        sources = {
            column: covariate._replace(name=column)
            for covariate in conditions
            for column in self.history.sources(covariate.name)
        }
        return (*sources.values(), *map(Covariate, self.history.beginnings))

    def periods(self, conditions: tuple[Covariate, ...], values: Sequence[Value]) -> Periods:
        names = [covariate.name for covariate in self.covariates(conditions)]
        by_name = dict(zip(names, values, strict=True))
        by_period = zip(*(self.history.sources(each.name) for each in conditions), strict=True)
        return Periods(
            tuple(by_name[name] for name in self.history.beginnings),
            [[by_name[name] for name in columns] for columns in by_period],
        )

    @property
    def default_use(self) -> dict[str, float]:
        return {STRESS: self.group_steps[0][1].stresses[0]} if self.group_steps else {}

    def describe(self) -> dict[str, Any]:
        if self.group_steps:
            return {"steps": {name: str(steps) for name, steps in self.group_steps}}
        return {"changing": list(self.history.changing)}


class SteppedLaw(NamedLaw):
    """The law of a unit whose conditions change. `at` gives the law under constant ones."""

    under_constant: RegressionLaw
    changing_by: Schedule
    row_values: tuple[Value, ...] | None = None
    """The values of the row's covariates, once they are given."""
    life_begins: Value | None = None
    """The time on the test's clock at which the life begins, if that is not zero."""

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        return () if self.row_values else self.changing_by.covariates(self.use_covariates)

    @property
    def use_covariates(self) -> tuple[Covariate, ...]:
        return self.under_constant.covariates

    def given_covariates(self, covariates: Sequence[Any]) -> Law:
        if len(covariates) == len(self.use_covariates):
            return self.under_constant.given_covariates(covariates)
        return self._replace(row_values=tuple(covariates))

    def delayed_by(self, time: Any) -> Law:
        return self._replace(
            life_begins=time + (0 if self.life_begins is None else self.life_begins)
        )

    def _of_unit(self) -> Law:
        if self.covariates:
            raise DataError("a law with covariates needs their values first: use law.at({...}).")
        law = self.under_constant
        changes, conditions = self.changing_by.periods(self.use_covariates, self.row_values or ())
        if self.life_begins is not None:
            changes = tuple(jnp.maximum(time - self.life_begins, 0.0) for time in changes)
        if not law.regression_model.outline.only_stretches_time:
            return ChangingLaw(tuple(map(law.given_covariates, conditions)), changes)
        log_scales = tuple(linear_predictors(law, values)[0] for values in conditions)
        return ChangingScale(baseline(law), changes, log_scales)

    def log_sf(self, t: Any) -> Array:
        return self._of_unit().log_sf(t)

    def log_cdf(self, t: Any) -> Array:
        return self._of_unit().log_cdf(t)

    def log_pdf(self, t: Any) -> Array:
        return self._of_unit().log_pdf(t)

    def inverse_log_sf(self, value: Any) -> Array:
        return self._of_unit().inverse_log_sf(value)

    def parameter_values(self) -> dict[str, Value]:
        return self.under_constant.parameter_values()

    def derived_values(self) -> dict[str, Value]:
        values = self.parameter_values()
        return {_FACTOR: jnp.exp(-values[STRESS])} if STRESS in values else {}


class StepStress(Wrapper):
    """`base` is a regression, whose covariates follow the schedule."""

    schedule: Schedule

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.base.parameters

    def law(self, values: Sequence[Value]) -> Law:
        return SteppedLaw(cast(RegressionLaw, self.base.law(values)), self.schedule)

    def base_law(self, law: Law) -> Law:
        return cast(SteppedLaw, law).under_constant

    def starts(self, data: Lifetimes, count: int) -> Array:
        return self.base.starts(self._by_period(data, slice(1)), count)

    @property
    def _is_partially_accelerated(self) -> bool:
        """Whether the stress goes from 0 to 1, and only adds its one slope to the log of time."""
        outline = self.base.outline
        slopes = [p.slope for p in self.parameters if p.slope and p.name == STRESS]
        is_alone = bool(slopes) and not slopes[0].is_in_interaction and outline.only_stretches_time
        is_switch = isinstance(self.schedule, CommonSteps) and self.schedule.stresses == (0, 1)
        return is_alone and is_switch and outline.conditions[-1].transform == "linear"

    @property
    def outline(self) -> Outline:
        outline = super().outline
        return outline._replace(
            derived=(Parameter(_FACTOR, Range.POSITIVE),) if self._is_partially_accelerated else (),
            covariates=self.schedule.covariates(outline.conditions),
            default_use=self.schedule.default_use,
            only_stretches_time=False,
            no_maximum="{rising}. That can happen when a step has no failure. Try a Bayesian "
            "method with a prior on stress.",
        )

    @property
    def hints(self) -> Hints:
        centres = self.base.hints.centres
        return super().hints._replace(centres=lambda data: centres(self._by_period(data, slice(1))))

    def _by_period(self, data: Lifetimes, chosen: slice = slice(None)) -> Lifetimes:
        """A copy of the rows for each period, with its conditions as the covariates."""
        conditions = self.base.outline.conditions

        def copies(rows: Rows) -> Rows:
            values = [] if rows.covariates is None else list(rows.covariates.T)
            each = self.schedule.periods(conditions, values).conditions[chosen]
            tables = ([jnp.broadcast_to(x, rows.time.shape) for x in period] for period in each)
            matrices = (jnp.stack(table, axis=1).astype(rows.time.dtype) for table in tables)
            return joined(*(rows._replace(covariates=matrix) for matrix in matrices))

        names = tuple(covariate.name for covariate in conditions)
        return map_blocks(data, copies)._replace(covariate_names=names)

    def _whitening(self, data: Lifetimes) -> Array | None:
        return self.base.hints.whitening(self._by_period(data))

    def check(self, data: Lifetimes) -> list[str]:
        return self.base.check(self._by_period(data))

    def describe(self) -> dict[str, Any]:
        return self.base.describe() | self.schedule.describe()
