"""The columns of a design matrix, as functions of the covariates."""

import functools
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError, listed
from bsjax.families.parameters import Value
from bsjax.models.covariates import TRANSFORMS, Covariate, check_values

_COLLINEAR, _NEARLY_COLLINEAR = 1e-12, 1e-4
"""Limits on the least eigenvalue of the columns' correlation matrix."""


class Transformed(NamedTuple):
    """A numeric covariate under one of `TRANSFORMS`."""

    covariate: str
    transform: str

    def __call__(self, values: Mapping[str, Value]) -> Value:
        return TRANSFORMS[self.transform].function(values[self.covariate])


class Indicator(NamedTuple):
    """One where a factor has the level with this index, and zero elsewhere."""

    covariate: str
    level: int

    def __call__(self, values: Mapping[str, Value]) -> Value:
        return 1.0 * (values[self.covariate] == self.level)


class Column(NamedTuple):
    """What one slope multiplies. It has several multiplicands if it is an interaction."""

    name: str
    multiplicands: tuple[Transformed | Indicator, ...]

    def __call__(self, values: Mapping[str, Value]) -> Value:
        """Its entries, from each covariate's values by name."""
        return functools.reduce(operator.mul, (each(values) for each in self.multiplicands))


def main_effects(covariates: Sequence[Covariate]) -> tuple[Column, ...]:
    """A column for each numeric covariate, and one for each level of a factor but the first."""
    columns = []
    for name, transform, levels in covariates:
        if not levels:
            columns.append(Column(name, (Transformed(name, transform),)))
        for index, level in enumerate(levels[1:], start=1):
            columns.append(Column(f"{name}[{level}]", (Indicator(name, index),)))
    return tuple(columns)


def observed_values(covariates: Sequence[Covariate], data: Lifetimes) -> dict[str, np.ndarray]:
    """Each covariate's values in concrete data, without padding, and checked."""
    present = np.concatenate([rows.count for rows in row_blocks(data)]) > 0
    table = np.concatenate([rows.covariates for rows in row_blocks(data)])[present]
    for covariate, values in zip(covariates, table.T, strict=True):
        check_values(covariate, values)
    return {covariate.name: values for covariate, values in zip(covariates, table.T, strict=True)}


def check_columns(columns: Sequence[Column], values: Mapping[str, np.ndarray]) -> list[str]:
    """Refuse columns that are collinear. Returns a warning if they nearly are."""
    entries = [np.asarray(column(values)) for column in columns]
    standardised = [(each - each.mean()) / each.std() for each in entries]
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(standardised)))

    def involved(limit: float) -> str:
        weights = np.abs(directions[:, sizes < limit]).max(axis=1)
        return listed([c.name for c, weight in zip(columns, weights, strict=True) if weight > 0.01])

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
