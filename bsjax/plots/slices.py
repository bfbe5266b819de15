"""The slice through a regression that a panel of life against one covariate shows.

One covariate lies on the axis. Those that interact with it get a line for each of some values, and
the others are held at values that real units have.
"""

from typing import NamedTuple, Self

import numpy as np

from bsjax.models.covariates import Covariate
from bsjax.plots.canvas import COLOURS
from bsjax.plots.scene import Scene
from bsjax.plots.units import Units, interacting_with

_QUANTILES = ((0.1, 0.5, 0.9), (0.25, 0.75))
"""Of a continuous covariate in an interaction. The second set is for when colours run short."""


class Line(NamedTuple):
    values: dict[Covariate, float]
    """Those of the covariates that interact with the one on the axis."""
    rows: np.ndarray
    """Whether each unit is drawn with this line."""


class Slice(NamedTuple):
    axis: Covariate
    lines: list[Line]
    held: dict[Covariate, float]
    is_shown: np.ndarray
    """For each unit, whether any real unit has its levels together with those that are held."""

    @classmethod
    def of(cls, scene: Scene, axis: Covariate, units: Units) -> Self:
        lines = [Line({}, np.ones(len(units.counts), bool))]
        partners = interacting_with(axis.name, scene.model.outline)
        for covariate in sorted(scene.variables, key=lambda each: not units.has_arms(each)):
            if covariate.name in partners:
                lines = _divided(lines, covariate, units)
        varying = [axis, *lines[0].values]
        others = [each for each in scene.variables if each not in varying]
        use = {c: float(c.code(scene.use[c.name])) for c in others if c.name in scene.use}
        factors = [each for each in others if units.has_arms(each)]
        levels, is_shown = _held_levels(factors, _cells(varying, units), use, units)
        held = {each: _typical(each, units) for each in others} | levels | use
        return cls(axis, lines, held, is_shown)

    def columns(self, scene: Scene, line: Line, values: np.ndarray) -> list[np.ndarray]:
        """A column for each variable, on this line and at these values on the axis."""
        constants = self.held | line.values
        return [
            values if each == self.axis else np.full(len(values), constants[each])
            for each in scene.variables
        ]


def _divided(lines: list[Line], covariate: Covariate, units: Units) -> list[Line]:
    """The lines, each divided by a covariate's values, unless there are too few colours for that.

    A unit goes with the value that is nearest to its own.
    """
    own = units.values[covariate.name]
    if units.has_arms(covariate):
        choices = [np.unique(own)]
    else:
        choices = [np.unique(units.quantiles(covariate.name, shares)) for shares in _QUANTILES]
    for values in choices:
        nearest = np.searchsorted((values[:-1] + values[1:]) / 2, own)
        divided = [
            Line(line.values | {covariate: float(value)}, rows)
            for line in lines
            for i, value in enumerate(values)
            if (rows := line.rows & (nearest == i)).any()
        ]
        if len(divided) <= len(COLOURS):
            return divided
    return lines


def _typical(covariate: Covariate, units: Units) -> float:
    if units.has_arms(covariate):
        return float(units.commonest(covariate.name)[0])
    return float(units.quantiles(covariate.name, [0.5])[0])


def _cells(covariates: list[Covariate], units: Units) -> np.ndarray:
    """For each unit, a number for its combination of the levels of any factors among these."""
    cells = np.zeros(len(units.counts), int)
    for covariate in covariates:
        if covariate.levels:
            cells = cells * len(covariate.levels) + units.values[covariate.name].astype(int)
    return cells


def _held_levels(
    factors: list[Covariate], cells: np.ndarray, use: dict[Covariate, float], units: Units
) -> tuple[dict[Covariate, float], np.ndarray]:
    """A level for each factor or covariate of few values, and the units whose cell has them.

    Each factor in turn takes the commonest of those levels that, together with the levels chosen
    so far, occur in the most cells. A level of the use condition is taken whether it occurs or not.
    """
    matching, levels = np.ones(len(cells), bool), {}

    def cells_with(factor: Covariate, level: float) -> int:
        return len(np.unique(cells[matching & (units.values[factor.name] == level)]))

    for factor in sorted(factors, key=lambda each: each not in use):
        if factor in use:
            level = use[factor]
            if cells_with(factor, level) < len(np.unique(cells)):
                continue
        else:
            candidates = units.commonest(factor.name)
            level = candidates[np.argmax([cells_with(factor, each) for each in candidates])]
        levels[factor] = float(level)
        matching &= units.values[factor.name] == level
    return levels, np.isin(cells, cells[matching])
