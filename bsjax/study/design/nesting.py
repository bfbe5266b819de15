"""The true law in the parameters of a model with other formulas, if that model contains it."""

import math
import re

import numpy as np

from bsjax.families.base import Family
from bsjax.families.law import Law
from bsjax.families.parameters import Range, Value
from bsjax.models.base import Model
from bsjax.models.plain import Plain
from bsjax.models.regression.links import INTERCEPT, TIME
from bsjax.models.regression.predictor import Predictor


def _slope_names(model: Model) -> dict[object, str]:
    """Each slope's name, under a key that says what it multiplies however that was written."""
    return {
        (each.link.left, frozenset(column.multiplicands)): each.link.coefficient_name(column.name)
        for each in model.outline.predictors
        for column in each.columns
    }


def _lefts(model: Model) -> set[str]:
    return {each.link.left for each in model.outline.predictors}


def _offsets(model: Model) -> set[object]:
    predictors = model.outline.predictors
    return {
        (each.link.left, offset.multiplicands) for each in predictors for offset in each.offsets
    }


def _on_link_scale(value: Value, range_: object) -> Value:
    with np.errstate(divide="ignore"):
        if range_ is Range.POSITIVE:
            return np.log(value)
        if range_ is Range.UNIT:
            return np.log(value) - np.log1p(-value)
    return value if range_ is Range.REAL else math.nan


def _has_plain_scale(family: type[Family], predictor: Predictor) -> bool:
    """Whether the intercept of time replaces a scale, and nothing else has a time unit."""
    timed = [(p.key, p.time_power) for p in Plain(family).parameters if p.time_power]
    replaced = predictor.link.replaced
    return family.rescaled is Family.rescaled and bool(replaced and timed == [(replaced.key, 1)])


def _other_than_slopes(true: Model, law: Law, fitted: Model) -> dict[str, Value]:
    """The true values of the fitted model's parameters and intercepts, where they are known."""
    values = {p.name: p.of(law) for p in true.parameters if p.slope is None}
    for predictor in fitted.outline.predictors:
        link, replaced = predictor.link, predictor.link.replaced
        if link.left in _lefts(true) or replaced is None:
            continue
        # Otherwise the other parameters become those of the law whose time scale is one.
        if link.left == TIME and not all(
            _has_plain_scale(family, predictor) for family in fitted.outline.families
        ):
            return {}
        pattern = rf"{re.escape(replaced.name)}(\[[^\[\]]*\])*"
        for name in [name for name in values if re.fullmatch(pattern, name)]:
            intercept = link.coefficient_name(INTERCEPT) + name.removeprefix(replaced.name)
            values[intercept] = _on_link_scale(values[name], replaced.range)
    return values


def nested_law(true: Model, law: Law, fitted: Model) -> Law | None:
    """`law` as one of `fitted`, or `None` if that lacks any of its terms. Neither has groups.

    A slope that the true model lacks is zero. A parameter whose value is not known is NaN.
    """
    if (true.name, true.outline.families) != (fitted.name, fitted.outline.families):
        return None
    if not _lefts(true) <= _lefts(fitted):
        return None
    true_slopes, fitted_slopes = _slope_names(true), _slope_names(fitted)
    if not true_slopes.keys() <= fitted_slopes.keys() or _offsets(true) != _offsets(fitted):
        return None
    true_name = {fitted_slopes[key]: name for key, name in true_slopes.items()}
    slopes = {p.name: p.of(law) for p in true.parameters if p.slope is not None}
    others = _other_than_slopes(true, law, fitted)
    values: list[Value] = []
    for parameter in fitted.parameters:
        if parameter.slope is None:
            values.append(others.get(parameter.name, math.nan))
        elif parameter.slope.name in true_name:
            bracket = parameter.name.removeprefix(parameter.slope.name)
            values.append(slopes[true_name[parameter.slope.name] + bracket])
        else:
            values.append(0.0)
    return fitted.law(values)
