"""Quantities. A quantity is any function from a law to a number.

Those made here also know their range, which gives them log or logit intervals.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np
from jax.typing import DTypeLike

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import make_from_text, number_between
from bsjax.families.parameters import Range
from bsjax.models.base import Model, law_type, reported_parameters, untied
from bsjax.models.parts import View, views_of
from bsjax.quantities.acceleration import ACCELERATION_FACTOR, AccelerationFactor
from bsjax.quantities.base import (
    Hazard,
    Mean,
    OfPopulation,
    OwnParameter,
    Predicted,
    Quantile,
    Quantity,
    Reliability,
    RemainingLife,
    StaticFunction,
    UserQuantity,
)
from bsjax.quantities.causes import Incidence
from bsjax.quantities.formula import FormulaQuantity
from bsjax.quantities.higher_moments import Kurtosis, Moment, Skewness
from bsjax.quantities.moments import (
    Entropy,
    EntropyOfOrder,
    MeanResidualLife,
    PerformanceIndex,
    StandardDeviation,
)
from bsjax.quantities.predictions import censored_failure, future_failure
from bsjax.quantities.restricted_mean import RestrictedMean

__all__ = ["custom", "hazard", "mean", "quantile", "reliability"]

QuantityLike = str | Callable[[Any], Any]
_RANGES = {"real": Range.REAL, "positive": Range.POSITIVE, "probability": Range.UNIT}


def reliability(time: Any) -> Quantity:
    """P(T > time).

    Args:
        time: A positive number.

    >>> import bsjax
    >>> round(float(reliability(2.0)(bsjax.Exponential(scale=2.0))), 4)
    0.3679
    """
    return Reliability(number_between("the time of a reliability", time))


def hazard(time: Any) -> Quantity:
    """The density over the survival function, at `time`.

    Args:
        time: A positive number.
    """
    return Hazard(number_between("the time of a hazard", time))


def quantile(share: Any) -> Quantity:
    """The time by which this share of units have failed: `quantile(0.1)` is the B10 life.

    Args:
        share: A number between 0 and 1.
    """
    return Quantile(number_between("the share of a quantile", share, 0, 1))


mean: Quantity = Mean()
"""The mean life."""


def custom(function: Callable[[Any], Any], name: str, range: str = "real") -> Quantity:
    """A function of a law as a quantity. A bare function takes its own name and the range `real`.

    Args:
        function: From a law to one number, written with `jax.numpy`.
        name: Its name in results.
        range: `real`, `positive` or `probability`. Its intervals stay within that range.

    Raises:
        DataError: For an unknown range.
    """
    if range not in _RANGES:
        raise unknown("range", range, _RANGES)
    return UserQuantity(name, _RANGES[range], StaticFunction(function))


def _entropy_of_order(author: str, order: float) -> Quantity:
    if number_between(f"the order of {author}-entropy", order) == 1:
        raise DataError(f"{author}-entropy needs an order other than 1, at which it is entropy.")
    return EntropyOfOrder(order, author)


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    "reliability": reliability,
    "hazard": hazard,
    "quantile": quantile,
    "mean": lambda: mean,
    "sd": lambda: StandardDeviation(),
    "cv": lambda: StandardDeviation(relative=True),
    "skewness": lambda: Skewness(),
    "kurtosis": lambda: Kurtosis(),
    "moment": lambda order: Moment(number_between("the order of a moment", order, -100, 100)),
    "mean-residual-life": lambda time: MeanResidualLife(
        number_between("the time of a mean residual life", time)
    ),
    "restricted-mean": lambda time: RestrictedMean(
        number_between("the time of a restricted mean", time)
    ),
    "performance-index": lambda limit: PerformanceIndex(
        number_between("the limit of a performance index", limit, -math.inf)
    ),
    "entropy": lambda: Entropy(),
    "renyi-entropy": lambda order: _entropy_of_order("renyi", order),
    "tsallis-entropy": lambda order: _entropy_of_order("tsallis", order),
    "incidence": lambda time: Incidence(number_between("the time of an incidence", time)),
    "remaining-life": lambda: RemainingLife(),
    "censored-failure": censored_failure,
    "future-failure": future_failure,
}
_PLAIN_IN_FORMULAS = ("mean", "sd", "cv", "skewness", "kurtosis", "entropy")
_CALLED_IN_FORMULAS = (
    *("reliability", "hazard", "quantile", "mean-residual-life", "performance-index"),
    *("renyi-entropy", "tsallis-entropy", "restricted-mean", "acceleration-factor", "moment"),
)


def _from_formula(
    text: str, model: Model, earlier: Mapping[str, Quantity], own: Mapping[str, Quantity]
) -> Quantity:
    parameters = reported_parameters(model)
    # Without its group's bracket, a parameter is that of each group in turn. It may be fixed.
    by_name = {p.name: OwnParameter(p) for p in (*reported_parameters(untied(model)), *parameters)}
    known = {**earlier, **by_name, **own}
    names = dict.fromkeys([*known, *_PLAIN_IN_FORMULAS])
    # A family may have a parameter called moment.
    calls = [call for call in _CALLED_IN_FORMULAS if call != "moment" or call not in known]
    return FormulaQuantity.parse(
        text, names, calls, lambda name: known.get(name) or as_quantity(name, model)
    )


def as_quantity(
    quantity: QuantityLike,
    model: Model,
    earlier: Mapping[str, Quantity] | None = None,
    own: Mapping[str, Quantity] | None = None,
) -> Quantity:
    """The quantity that a parameter's name, a text such as `hazard(10)` or a function means.

    A formula may use the names in `earlier`. Those in `own` go before any parameter's.
    """
    if isinstance(quantity, Quantity):
        return quantity
    if callable(quantity):
        return custom(quantity, getattr(quantity, "__name__", "quantity"))
    if not isinstance(quantity, str):
        raise DataError(f"a quantity is a name or a function of a law, not {quantity!r}.")
    if own and quantity in own:
        return own[quantity]
    for parameter in reported_parameters(model):
        if parameter.name == quantity:
            return OwnParameter(parameter)
    if match := ACCELERATION_FACTOR.fullmatch(quantity):
        return AccelerationFactor.parse(match[1] or "", model.outline.conditions)
    if "=" in quantity:
        return _from_formula(quantity, model, earlier or {}, own or {})
    for cause in model.outline.causes:
        if quantity == f"share[{cause}]":
            return Incidence(cause=cause)
    return make_from_text("quantity", quantity, QUANTITIES)


def as_quantities(quantities: Iterable[QuantityLike], model: Model) -> list[Quantity]:
    """Convert each with `as_quantity`. A formula may refer to earlier formulas by name."""
    converted: list[Quantity] = []
    for quantity in quantities:
        named = {q.name: q for q in converted if isinstance(q, FormulaQuantity)}
        converted.append(as_quantity(quantity, model, named))
    return converted


def _is_of_whole_model(quantity: Quantity, model: Model) -> bool:
    """Whether the quantity has one value for the model, not one for each population."""
    if isinstance(quantity, FormulaQuantity):
        return all(_is_of_whole_model(term, model) for term in quantity.terms.values())
    if isinstance(quantity, OwnParameter):
        by_group = {p.key for p in reported_parameters(model) if p.group is not None}
        return quantity.parameter.group is not None or quantity.parameter.key not in by_group
    return False


def of_population(quantity: Quantity, view: View, model: Model) -> Quantity:
    """The quantity of one population, as a function of the whole model's law."""
    if isinstance(quantity, FormulaQuantity):
        return quantity.with_terms(lambda term: of_population(term, view, model), view.suffix)
    if _is_of_whole_model(quantity, model):
        return quantity
    if isinstance(quantity, OwnParameter):
        return OwnParameter(quantity.parameter._replace(group=view.group, suffix=view.suffix))
    if isinstance(quantity, AccelerationFactor):
        return quantity._replace(view=view)
    return OfPopulation(quantity, view)


def for_each_cause(quantity: Quantity, model: Model) -> list[Quantity]:
    """An incidence of no particular cause as one for each, and any other quantity alone."""
    if not isinstance(quantity, Incidence) or quantity.cause is not None:
        return [quantity]
    if not model.outline.causes:
        raise DataError(
            "incidence needs competing risks: use the family competing(FAMILY), with the "
            "causes in --cause COLUMN."
        )
    return [quantity._replace(cause=cause) for cause in model.outline.causes]


def for_populations(
    quantities: Iterable[Quantity],
    model: Model,
    use: Mapping[str, float],
    dtype: DTypeLike = np.float64,
) -> list[Quantity]:
    """The quantities in order, with each that depends on the population repeated for every one."""
    views = functools.cache(lambda: views_of(model, use))
    if use and use != model.outline.default_use:
        views()  # Raises for a bad use condition, even if no quantity needs it.
    expanded: list[Quantity] = []
    for quantity in (each for given in quantities for each in for_each_cause(given, model)):
        if _is_of_whole_model(quantity, model):
            expanded.append(quantity)
            continue
        if isinstance(quantity, Predicted):
            expanded += quantity.for_populations(views)
            continue
        if isinstance(quantity, UserQuantity):
            quantity = quantity.for_law(jax.eval_shape(views()[0], law_type(model, dtype)))
        expanded += [of_population(quantity, view, model) for view in views()]
    return expanded


def standard_quantities(
    model: Model, at: Iterable[float], extra: Iterable[QuantityLike], use: Mapping[str, float]
) -> list[Quantity]:
    """The parameters, the reliability and hazard at each time, then `extra`, without repeats.

    Competing risks add each cause's share of the failures, and its incidence at each time.
    """
    given: list[Quantity] = [*map(OwnParameter, reported_parameters(model))]
    # A mixture's shares are among its parameters.
    keys = {parameter.key for parameter in reported_parameters(model)}
    has_shares = any(f"share[{cause}]" in keys for cause in model.outline.causes)
    is_at_use = all(covariate.name in use for covariate in model.outline.conditions)
    if model.outline.causes and is_at_use and not has_shares:
        given.append(Incidence())
    makers: list[Callable[[float], Quantity]] = [reliability, hazard]
    if model.outline.causes:
        makers.append(QUANTITIES["incidence"])
    given += [make(time) for time in at for make in makers]
    by_name: dict[str, Quantity] = {}
    for quantity in for_populations(given + as_quantities(extra, model), model, use):
        first = by_name.setdefault(str(quantity), quantity)
        if jax.tree.flatten(first) != jax.tree.flatten(quantity):
            raise DataError(
                f"two different quantities are both called {quantity}. Times must differ within "
                "six digits, and bsjax.quantities.custom names a function."
            )
    return sorted(by_name.values(), key=lambda quantity: isinstance(quantity, Predicted))
