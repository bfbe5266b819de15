"""Links: what a linear predictor does to a law."""

import abc
import dataclasses

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Family, log_time_scale_of
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.parameters import Parameter
from bsjax.models.regression.scaled_laws import Scaled, ScaledHazard

INTERCEPT, TIME, HAZARD = "intercept", "time", "hazard"


@dataclasses.dataclass(frozen=True)
class Link(abc.ABC):
    """A linear predictor η can set one parameter of a law, and can then transform that law."""

    replaced: Parameter | None
    """The parameter whose place the predictor's intercept takes, if it has an intercept."""

    @property
    @abc.abstractmethod
    def left(self) -> str:
        """The left side of its formula."""

    @property
    @abc.abstractmethod
    def ratio(self) -> str | None:
        """What exp(slope) is a ratio of, if it is one."""

    @abc.abstractmethod
    def coefficient_name(self, column: str) -> str:
        """The name of the coefficient of a column, or of the intercept, in results."""

    def replacement(self, predictor: Value) -> Value:
        """The value that `replaced` takes."""
        assert self.replaced is not None
        return self.replaced.range.constrain(predictor)

    def separated(self, law: Law) -> tuple[Law, Array]:
        """A law of the base model, as the law to take the other parameters from, and an intercept.

        With slopes of zero, the two must give back the same law.
        """
        assert self.replaced is not None
        return law, self.replaced.range.free(self.replaced.of(law))

    def transformed(self, law: Law, predictor: Value) -> Law:
        """A unit's law, from the one in which `replaced` has its `replacement`."""
        return law


class OnParameter(Link):
    """η is the logarithm of a positive parameter, the logit of a share, or a real one itself."""

    replaced: Parameter

    @property
    def left(self) -> str:
        return self.replaced.name

    @property
    def ratio(self) -> str | None:
        ratios = {Range.POSITIVE.value: self.left, Range.UNIT.value: f"the odds of {self.left}"}
        return ratios.get(self.replaced.range.value)

    def coefficient_name(self, column: str) -> str:
        return f"{self.replaced.name}({column})"


class OnTime(Link):
    """Accelerated life: a unit's lifetime is exp(η) times one from the family's law.

    If the family has a time scale, that is set to one and η has an intercept. The other parameters
    are then those of that standard law.
    """

    left = TIME
    ratio = "life"

    def coefficient_name(self, column: str) -> str:
        return column

    def replacement(self, predictor: Value) -> Value:
        assert self.replaced is not None
        return self.replaced.range.constrain(jnp.zeros_like(predictor))

    def separated(self, law: Law) -> tuple[Law, Array]:
        assert isinstance(law, Family)
        log_scale = log_time_scale_of(law)
        return law.rescaled(jnp.exp(-log_scale)), log_scale

    def transformed(self, law: Law, predictor: Value) -> Law:
        if self.replaced is None:
            return Scaled(law, predictor)
        return law.rescaled(jnp.exp(predictor))


class OnHazard(Link):
    """Proportional hazards: a unit's hazard is exp(η) times the family's. η has no intercept."""

    left = HAZARD
    ratio = "the hazard"

    def coefficient_name(self, column: str) -> str:
        return f"log-hazard-ratio({column})"

    def transformed(self, law: Law, predictor: Value) -> Law:
        return ScaledHazard(law, predictor)
