"""Quantities of one row of new data: a unit with its own covariates, and perhaps its own age."""

import functools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.arguments import make_from_text, number_between, plain_name
from bsjax.families.law import Law
from bsjax.models.base import Model, law_type, reported_parameters, untied
from bsjax.models.objectives.censored_units import time_within
from bsjax.models.parts import View
from bsjax.quantities import QuantityLike, as_quantity, for_each_cause, of_population
from bsjax.quantities.base import (
    Mean,
    OfPopulation,
    OwnParameter,
    Predicted,
    Quantile,
    Quantity,
    UserQuantity,
    number_text,
)
from bsjax.quantities.formula import FormulaQuantity
from bsjax.quantities.moments import MeanResidualLife
from bsjax.quantities.predictions import FutureFailure


class UnitParameter(OwnParameter):
    """A parameter of one unit's law, such as its shape under `shape ~ load`."""


class ResidualLife(Quantity):
    """A quantile of the life that is left to a unit of some age. With no `share`, its mean."""

    share: Any = None
    age: Any = None

    def at_age(self, age: float) -> Quantity:
        if age == 0:
            return Mean() if self.share is None else Quantile(self.share)
        return MeanResidualLife(age) if self.share is None else self._replace(age=age)

    def free(self, law: Law) -> Array:
        return jnp.log(time_within(law, self.age, None, self.share) - self.age)

    def __str__(self) -> str:
        if self.share is None:
            return "remaining-life"
        return f"remaining-quantile({number_text(self.share)})"


def _remaining_quantile(share: float) -> Quantity:
    return ResidualLife(number_between("the share of a remaining quantile", share, 0, 1))


def _unit_parameters(model: Model, view: View) -> dict[str, Quantity]:
    """By name, the parameters of a unit's law, which include those that predictors set."""
    if view.condition is None:
        return {}

    def values(law: Law) -> dict[str, Any]:
        return view(law).parameter_values() | view(law).derived_values()

    reported = reported_parameters(untied(model))
    replaced = [predictor.link.replaced for predictor in model.outline.predictors]
    # Components have the same parameters, under names that differ in a bracket.
    by_stem = {p.key.partition("[")[0]: p for p in (*reported, *replaced) if p and not p.slope}
    by_key = {p.key: p for p in (*reported, *replaced) if p and not p.slope}
    slopes = {p.key for p in reported if p.slope}
    parameters: dict[str, Quantity] = {}
    for key in jax.eval_shape(values, law_type(model, np.float64)):
        like = by_key.get(key) or by_stem.get(key.partition("[")[0])
        if like is not None and key not in slopes:
            parameters[key] = UnitParameter(like._replace(key=key, suffix=""))
    return parameters


def row_quantities(given: Iterable[QuantityLike], model: Model, example: View) -> list[Quantity]:
    """The quantities that a user asks of each row. `example` is the view of any one row."""
    own = _unit_parameters(model, example) | {"remaining-life": ResidualLife()}
    if model.outline.groups:
        of_groups = {p.name: OwnParameter(p) for p in reported_parameters(untied(model))}
        own = of_groups | own
    formulas: dict[str, Quantity] = {}
    quantities: list[Quantity] = []
    for each in given:
        if isinstance(each, str) and plain_name(each) == "remaining-life":
            quantity: Quantity = ResidualLife()
        elif isinstance(each, str) and plain_name(each.partition("(")[0]) == "remaining-quantile":
            quantity = make_from_text("quantity", each, {"remaining-quantile": _remaining_quantile})
        else:
            quantity = as_quantity(each, model, formulas, own)
        if isinstance(quantity, FormulaQuantity):
            formulas[quantity.name] = quantity
        if isinstance(quantity, UserQuantity):
            quantity = quantity.for_law(jax.eval_shape(example, law_type(model, np.float64)))
        if isinstance(quantity, Predicted) and not isinstance(quantity, FutureFailure):
            raise DataError(f"{quantity} is about the units on test, and not about new rows.")
        quantities += for_each_cause(quantity, model)
    return quantities


def needs_age(quantity: Quantity) -> bool:
    """Whether a quantity depends on the row's age."""
    if isinstance(quantity, FormulaQuantity):
        return any(map(needs_age, quantity.terms.values()))
    return isinstance(quantity, ResidualLife)


def of_row(quantity: Quantity, view: View, age: float, model: Model) -> Quantity:
    """The quantity of one row, as a function of the whole model's law."""
    if isinstance(quantity, FormulaQuantity):
        return quantity.with_terms(functools.partial(of_row, view=view, age=age, model=model))
    if isinstance(quantity, ResidualLife):
        return OfPopulation(quantity.at_age(age), view)
    if isinstance(quantity, UnitParameter):
        return OfPopulation(quantity, view)
    if isinstance(quantity, FutureFailure):
        return quantity._replace(view=view, in_detail=True)
    return of_population(quantity, view, model)
