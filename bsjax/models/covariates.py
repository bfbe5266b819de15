"""Covariates: their transforms, and checks of their values."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_blocks, to_columns
from bsjax.errors import DataError, listed, unknown
from bsjax.errors.arguments import number_between

_ZERO_CELSIUS = 273.15
_KELVIN_PER_ELECTRONVOLT = 11604.518
_COLLINEAR, _NEARLY_COLLINEAR = 1e-12, 1e-4
"""Limits on the least eigenvalue of the covariates' correlation matrix."""


class Transform(NamedTuple):
    function: Callable[[Any], Any]
    above: float
    """Values must exceed this."""


TRANSFORMS = {
    "linear": Transform(lambda value: value, -float("inf")),
    "log": Transform(lambda value: (jnp if isinstance(value, Array) else np).log(value), 0.0),
    "arrhenius": Transform(
        lambda c: _KELVIN_PER_ELECTRONVOLT / (c + _ZERO_CELSIUS), -_ZERO_CELSIUS
    ),
}


class Covariate(NamedTuple):
    name: str
    transform: str = "linear"

    @classmethod
    def parse(cls, text: str) -> Self:
        """From `NAME[:transform]`."""
        if not isinstance(text, str) or not text:
            raise DataError(
                f"a covariate is a column's name, such as 'celsius:arrhenius', not {text!r}."
            )
        name, colon, transform = text.rpartition(":")
        if not colon:
            return cls(text)
        if transform not in TRANSFORMS:
            raise unknown("transform", transform, TRANSFORMS)
        return cls(name, transform)

    def term(self, value: Any) -> Any:
        """What its slope multiplies."""
        return TRANSFORMS[self.transform].function(value)

    @property
    def lowest(self) -> float:
        """Its values must exceed this."""
        return TRANSFORMS[self.transform].above


def with_covariates(data: Lifetimes, covariates: Sequence[Covariate]) -> Lifetimes:
    """The data with just these covariates, in this order."""
    names = tuple(covariate.name for covariate in covariates)
    for name in names:
        if name not in data.covariate_names:
            raise unknown("covariate", name, data.covariate_names or ["(the data have none)"])
    index = np.array([data.covariate_names.index(name) for name in names])
    chosen = map_blocks(
        data, lambda rows: rows._replace(covariates=rows.covariates[..., index] if names else None)
    )
    return chosen._replace(covariate_names=names)


def check_covariates(covariates: Sequence[Covariate], data: Lifetimes) -> list[str]:
    """Refuse covariates that are out of range, constant or collinear. Gives any warnings."""
    table, columns = to_columns(data), []
    for covariate in covariates:
        name, values = covariate.name, table[covariate.name]
        if values.min() <= covariate.lowest:
            raise DataError(
                f"the covariate {name} has the value {values.min():g}, but {covariate.transform} "
                f"needs values above {covariate.lowest:g}."
            )
        if np.ptp(values) <= 1e-12 * abs(values[0]):
            raise DataError(
                f"the covariate {name} is {values[0]:g} for every unit, so its effect cannot be "
                "estimated. Leave it out."
            )
        column = covariate.term(values)
        columns.append((column - column.mean()) / column.std())
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(columns)))

    def involved(limit: float) -> str:
        weights = np.abs(directions[:, sizes < limit]).max(axis=1)
        return listed([c.name for c, w in zip(covariates, weights, strict=True) if w > 0.01])

    if sizes[0] < _COLLINEAR:
        raise DataError(
            f"the covariates {involved(_COLLINEAR)} are collinear, so their effects cannot be "
            "told apart. Leave one out."
        )
    if sizes[0] >= _NEARLY_COLLINEAR:
        return []
    return [
        f"The covariates {involved(_NEARLY_COLLINEAR)} are nearly collinear, so their separate "
        "slopes are poorly determined. Quantities at conditions like those tested are sound."
    ]


def use_condition(covariates: Sequence[Covariate], use: Mapping[str, float]) -> tuple[float, ...]:
    """Each covariate's value at the use condition, checked."""
    names = [covariate.name for covariate in covariates]
    for name in use:
        if name not in names:
            raise unknown("covariate in the use condition", name, names)
    if missing := [name for name in names if name not in use]:
        raise DataError(
            f"quantities need a use condition with a value of {listed(missing)}: give "
            f"--use {missing[0]}=VALUE, or use={{...}} in Python."
        )
    return tuple(
        number_between(f"the use value of {c.name}", use[c.name], c.lowest, math.inf)
        for c in covariates
    )
