"""Covariates: their transforms, and checks of their values."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.labels import label_name
from bsjax.data.lifetimes import (
    Lifetimes,
    factor_levels,
    map_blocks,
    row_blocks,
    with_levels,
)
from bsjax.data.records import MAX_LEVELS
from bsjax.data.rows import Rows
from bsjax.errors import DataError, listed, unknown
from bsjax.errors.arguments import is_traced, number_between
from bsjax.models.covariate_names import by_own_names
from bsjax.models.temperatures import CELSIUS, KELVIN, UNIT_OF_TRANSFORM


class Transform(NamedTuple):
    function: Callable[[Any], Any]
    above: float
    """Values must exceed this."""


TRANSFORMS = {
    "linear": Transform(lambda value: value, -float("inf")),
    "log": Transform(lambda value: (jnp if isinstance(value, Array) else np).log(value), 0.0),
} | {
    name: Transform(unit.arrhenius, unit.absolute_zero) for name, unit in UNIT_OF_TRANSFORM.items()
}


FACTOR = "factor"


class Covariate(NamedTuple):
    name: str
    transform: str = "linear"
    levels: tuple[str, ...] = ()
    """A factor's levels, with the baseline first. The data hold indices into them."""

    @classmethod
    def parse(cls, text: str | int) -> Self:
        """From `NAME[:transform]`, in which the name may be a column's number."""
        if isinstance(text, Integral) and not isinstance(text, bool):
            return cls(str(text))
        if not isinstance(text, str) or not text:
            raise DataError(
                f"a covariate is a column's name, such as 'celsius:arrhenius', not {text!r}."
            )
        name, colon, transform = text.rpartition(":")
        if not colon:
            return cls(text)
        if transform not in (*TRANSFORMS, FACTOR):
            raise unknown("transform", transform, (*TRANSFORMS, FACTOR))
        return cls(name, transform)

    def code(self, value: Any) -> Any:
        """A value as the data hold it: for a factor, the index of a level."""
        if not self.levels:
            return value
        if label_name(value) not in self.levels:
            raise unknown(f"level of {self.name}", label_name(value), self.levels)
        return float(self.levels.index(label_name(value)))

    @property
    def neutral(self) -> float:
        """The value at which its columns of the design matrix are zero."""
        if self.transform in UNIT_OF_TRANSFORM:
            return math.inf
        return 1.0 if self.transform == "log" else 0.0

    @property
    def lowest(self) -> float:
        """Its values must exceed this."""
        return -math.inf if self.levels else TRANSFORMS[self.transform].above


def as_factor(data: Lifetimes, name: str) -> Lifetimes:
    """The data with a column of numeric codes made a factor."""
    index = data.covariate_names.index(name)
    columns = [rows.covariates[:, index] for rows in row_blocks(data)]
    if is_traced(columns):
        raise DataError(f"the levels of {name} must be static. Give that column as text.")
    values = np.unique(np.concatenate(columns))
    if len(values) > MAX_LEVELS:
        raise DataError(
            f"the factor {name} has {len(values):,} levels, and the limit is {MAX_LEVELS}."
        )

    def coded(rows: Rows) -> Rows:
        matrix = np.array(rows.covariates)
        matrix[:, index] = np.searchsorted(values, matrix[:, index])
        return rows._replace(covariates=matrix)

    levels = tuple(map(label_name, values.tolist()))
    return with_levels(map_blocks(data, coded), factor_levels(data) | {name: levels})


def with_covariates(data: Lifetimes, covariates: Sequence[Covariate]) -> Lifetimes:
    """The data with just these covariates, in this order."""
    names = tuple(covariate.name for covariate in covariates)
    for name in names:
        if name not in data.covariate_names:
            raise unknown("covariate", name, data.covariate_names or ["(the data have none)"])
    if names and names == data.covariate_names:
        return data
    index = np.array([data.covariate_names.index(name) for name in names])
    chosen = map_blocks(
        data, lambda rows: rows._replace(covariates=rows.covariates[..., index] if names else None)
    )
    levels = {name: own for name, own in factor_levels(data).items() if name in names}
    return with_levels(chosen, levels)._replace(covariate_names=names)


def _out_of_range(covariate: Covariate, value: float) -> DataError:
    name, transform, _ = covariate
    message = (
        f"the covariate {name} has the value {value:g}, but {transform} needs values above "
        f"{covariate.lowest:g}."
    )
    if transform == KELVIN.transform:
        message += f' For {CELSIUS.words}, give the covariate as "{name}:{CELSIUS.transform}".'
    return DataError(message)


def check_values(covariate: Covariate, values: np.ndarray) -> None:
    """Refuse values that are out of range or constant, or that miss a level of a factor."""
    name = covariate.name
    present = np.unique(values) if covariate.levels else ()
    if unused := sorted(set(range(len(covariate.levels))) - set(present)):
        raise DataError(
            f"no unit has the level {covariate.levels[unused[0]]} of the factor {name}."
        )
    if values.min() <= covariate.lowest:
        raise _out_of_range(covariate, values.min())
    if not covariate.levels and np.ptp(values) <= 1e-12 * abs(values[0]):
        raise DataError(
            f"the covariate {name} is {values[0]:g} for every unit, so its effect cannot be "
            "estimated. Leave it out."
        )


def use_condition(covariates: Sequence[Covariate], use: Mapping[str, float]) -> tuple[float, ...]:
    """Each covariate's value at the use condition, checked."""
    names = [covariate.name for covariate in covariates]
    use = by_own_names(use, names)
    for name in use:
        if name not in names:
            raise unknown("covariate in the use condition", name, names)
    if missing := [name for name in names if name not in use]:
        raise DataError(
            f"quantities need a use condition with a value of {listed(missing)}: give "
            f"--use {missing[0]}=VALUE, or use={{...}} in Python."
        )
    return tuple(
        number_between(f"the use value of {c.name}", c.code(use[c.name]), c.lowest, math.inf)
        for c in covariates
    )
