"""Quantities. A quantity is any function from a law to a number.

Those made here also know their range, which gives them log or logit intervals.
"""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import make_from_text, number_between
from bsjax.families.parameters import Range
from bsjax.models.base import Model, law_type
from bsjax.quantities.base import (
    Hazard,
    Mean,
    OfPopulation,
    OwnParameter,
    Quantile,
    Quantity,
    Reliability,
    RemainingLife,
    StaticFunction,
    UserQuantity,
)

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


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    "reliability": reliability,
    "hazard": hazard,
    "quantile": quantile,
    "mean": lambda: mean,
    "remaining-life": lambda: RemainingLife(),
}


def as_quantity(quantity: QuantityLike, model: Model) -> Quantity:
    """The quantity that a parameter's name, a text such as `hazard(10)` or a function means."""
    if isinstance(quantity, Quantity):
        return quantity
    if callable(quantity):
        return custom(quantity, getattr(quantity, "__name__", "quantity"))
    if not isinstance(quantity, str):
        raise DataError(f"a quantity is a name or a function of a law, not {quantity!r}.")
    for parameter in model.parameters:
        if parameter.name == quantity:
            return OwnParameter(parameter)
    return make_from_text("quantity", quantity, QUANTITIES)


def for_populations(
    quantities: Iterable[Quantity], model: Model, use: Mapping[str, float], dtype: Any = np.float64
) -> list[Quantity]:
    """The quantities in their order, with each one of a lifetime taken for every population."""
    views = functools.cache(lambda: model.views(use))
    if use:
        views()
    found: list[Quantity] = []
    for quantity in quantities:
        if isinstance(quantity, OwnParameter | RemainingLife):
            found.append(quantity)
            continue
        if isinstance(quantity, UserQuantity):
            quantity = quantity.for_law(jax.eval_shape(views()[0], law_type(model, dtype)))
        found += [OfPopulation(quantity, view) for view in views()]
    return found


def standard_quantities(
    model: Model, at: Iterable[float], extra: Iterable[QuantityLike], use: Mapping[str, float]
) -> list[Quantity]:
    """The parameters, the reliability and hazard at each time, then `extra`, without repeats."""
    timed = [make(time) for time in at for make in (reliability, hazard)]
    given = [*map(OwnParameter, model.parameters), *timed, *(as_quantity(q, model) for q in extra)]
    by_name: dict[str, Quantity] = {}
    for quantity in for_populations(given, model, use):
        first = by_name.setdefault(str(quantity), quantity)
        if jax.tree.flatten(first) != jax.tree.flatten(quantity):
            raise DataError(
                f"two different quantities are both called {quantity}. Times must differ within "
                "six digits, and bsjax.quantities.custom names a function."
            )
    return sorted(by_name.values(), key=lambda quantity: isinstance(quantity, RemainingLife))
