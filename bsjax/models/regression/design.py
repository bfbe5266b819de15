"""The columns of a design matrix, as functions of the covariates."""

import functools
import itertools
import math
import operator
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError, listed
from bsjax.families.parameters import Value
from bsjax.formulas.syntax import Node
from bsjax.models.covariates import FACTOR, TRANSFORMS, Covariate, check_values
from bsjax.models.regression.arithmetic import evaluate
from bsjax.models.regression.terms import LINEAR, MOST_COLUMNS, Term, Variable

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


class Computed(NamedTuple):
    """Arithmetic on numeric covariates, as in `I(1/x)`."""

    tree: Node
    level_values: tuple[tuple[str, tuple[float, ...]], ...] = ()
    """For a covariate that another term takes as a factor, the number behind each level."""

    def __call__(self, values: Mapping[str, Value]) -> Value:
        numbers = {
            name: sum(number * (values[name] == i) for i, number in enumerate(of_levels))
            for name, of_levels in self.level_values
        }
        result: Value = evaluate(self.tree, {**values, **numbers})
        return result


Multiplicand = Transformed | Indicator | Computed


class Column(NamedTuple):
    """What one slope multiplies. It has several multiplicands if it is an interaction."""

    name: str
    multiplicands: tuple[Multiplicand, ...]
    term: str
    """The name of the term that it belongs to."""
    is_in_interaction: bool = False
    """Whether that term is part of a higher one in the same formula."""

    def __call__(self, values: Mapping[str, Value]) -> Value:
        """Its entries, from each covariate's values by name."""
        return functools.reduce(operator.mul, (each(values) for each in self.multiplicands))


def numeric(variable: Variable, covariates: Mapping[str, Covariate]) -> Transformed | Computed:
    """The values of a variable that is no factor."""
    level_values = []
    for name in dict.fromkeys(variable.tree.names()):
        try:
            if levels := covariates[name].levels:
                level_values.append((name, tuple(map(float, levels))))
        except ValueError:
            raise DataError(f"{name} is a factor, so it cannot be in {variable.label}.") from None
    if variable.kind in TRANSFORMS and not level_values:
        return Transformed(variable.column, variable.kind)
    tree = variable.tree
    if variable.kind in TRANSFORMS and variable.kind != LINEAR:
        tree = Node(variable.kind, (tree,))
    return Computed(tree, tuple(level_values))


def design_columns(terms: Sequence[Term], covariates: Mapping[str, Covariate]) -> list[Column]:
    """The columns of these terms beside an intercept, with R's coding and in R's order.

    A factor in a term has a column for each level but its baseline, provided that the term without
    that factor lies within an earlier term. Otherwise it has a column for every level.
    """
    columns: list[Column] = []
    for position, term in enumerate(terms):
        earlier = [set(), *map(set, terms[:position])]
        choices: list[list[tuple[str, Multiplicand]]] = []
        is_every_cell = True
        for variable in term:
            if variable.kind != FACTOR:
                choices.append([(variable.label, numeric(variable, covariates))])
                is_every_cell = False
                continue
            has_baseline = any(set(term) - {variable} <= other for other in earlier)
            is_every_cell &= not has_baseline
            levels = list(enumerate(covariates[variable.column].levels))[has_baseline:]
            name = variable.column
            choices.append([(f"{name}[{level}]", Indicator(name, i)) for i, level in levels])
        label = ":".join(variable.label for variable in term)
        if len(term) > 1 and (count := math.prod(map(len, choices))) > MOST_COLUMNS:
            raise too_many_columns(f"the term {label} has {count:,}")
        is_in_interaction = any(set(term) < set(other) for other in terms)
        # The first variable changes fastest.
        for combination in itertools.product(*reversed(choices)):
            names, multiplicands = zip(*reversed(combination), strict=True)
            columns.append(Column(":".join(names), multiplicands, label, is_in_interaction))
        if is_every_cell:
            # The cells add up to the intercept. R too gives the last of them no coefficient.
            columns.pop()
    return columns


def too_many_columns(how_many: str) -> DataError:
    return DataError(f"a regression may have at most {MOST_COLUMNS} columns, and {how_many}.")


def observed_values(covariates: Sequence[Covariate], data: Lifetimes) -> dict[str, np.ndarray]:
    """Each covariate's values in concrete data, without padding, and checked."""
    blocks = [
        (np.asarray(rows.covariates), np.asarray(rows.count) > 0) for rows in row_blocks(data)
    ]
    columns = {
        covariate.name: np.concatenate([table[:, j][present] for table, present in blocks])
        for j, covariate in enumerate(covariates)
    }
    for covariate in covariates:
        check_values(covariate, columns[covariate.name])
    return columns


@np.errstate(all="ignore")
def checked_entries(column: Column, values: Mapping[str, np.ndarray]) -> Value:
    """A column's or an offset's entries, which must be finite."""
    name, entries = column.name, column(values)
    if len(faults := np.flatnonzero(~np.isfinite(entries))):
        unit = ", ".join(
            f"{key} = {each[faults[0]]:g}" for key, each in values.items() if key in name
        )
        raise DataError(f"the term {name} is infinite or undefined where {unit}.")
    return entries


def check_columns(columns: Sequence[Column], values: Mapping[str, np.ndarray]) -> list[str]:
    """Refuse columns that are constant or collinear. Returns a warning if they nearly are."""
    if not columns:
        return []
    standardised = np.empty((len(columns), len(next(iter(values.values())))))
    for row, column in zip(standardised, columns, strict=True):
        row[:] = checked_entries(column, values)
        if np.ptp(row) <= 1e-12 * abs(row[0]):
            raise DataError(
                f"the column {column.name} is {row[0]:g} for every unit, so its effect cannot be "
                f"estimated. Leave out the term {column.term}, or merge levels."
            )
        row -= row.mean()
        row /= np.linalg.norm(row)
    sizes, directions = np.linalg.eigh(standardised @ standardised.T)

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
