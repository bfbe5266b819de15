"""What the pure functions share: from their arguments to a model, and to a summary."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.data.group_order import warn_if_unordered
from bsjax.data.lifetimes import Lifetimes, factor_levels, require_single
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list, is_traced
from bsjax.methods import make_method
from bsjax.methods.base import Method, Solution
from bsjax.methods.summary import Request, Summary, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike, model_of_data
from bsjax.models.parts import part_model
from bsjax.models.regression.of_data import covariates_in
from bsjax.models.regression.temperature_doubts import (
    TemperatureWarning,
    doubt_of_unit,
    temperatures,
)
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.priors import PriorLike, as_prior
from bsjax.quantities import as_quantities, for_populations
from bsjax.quantities.base import Predicted


def model_and_data(
    family: FamilyLike, data: Lifetimes, covariates: Any, **ties: Any
) -> tuple[Model, Lifetimes]:
    """Build the model. By default it takes every covariate in the data, untransformed."""
    require_single(data)
    if covariates is None and not (isinstance(family, Model) or ties.get("regress")):
        covariates = [
            f"{name}:{'factor' if column in factor_levels(data) else 'linear'}"
            for name, column in covariates_in(data).items()
        ]
    warn_if_unordered(data.groups, stacklevel=3)
    model, data = model_of_data(family, data, covariates, **ties)
    _warn_of_temperatures(model, data)
    return model, data


def _warn_of_temperatures(model: Model, data: Lifetimes) -> None:
    """Warn if temperatures seem to be in the wrong unit.

    This is not an error, because traced values cannot be checked, and `jit` should not change what
    is refused.
    """
    if is_traced(model):
        return
    for doubt in filter(None, map(doubt_of_unit, temperatures(model, data))):
        warnings.warn(doubt.message, TemperatureWarning, stacklevel=4)


@safe_jit
def _answer(solution: Solution, request: Request) -> Summary:
    summary: Summary = over_groups(lambda one: one.answer(jax.random.key(0), request), solution)
    return summary


def summary_of(
    solution: Solution, quantities: Any, request: Request, use: Mapping[str, float] | None
) -> Summary:
    model = solution.target.model
    given = as_quantities(as_list(quantities), model)
    for quantity in given:
        if isinstance(quantity, Predicted):
            raise DataError(f"{quantity} is a prediction, which bsjax.fit and studies give.")
    chosen = for_populations(given, model, use or {}, solution.target.dtype)
    return _answer(solution, request.with_quantities(chosen))


def over_groups(function: Callable[[Any], Any], solution: Solution) -> Any:
    """Map over the leading axes that a batch, or groups that share nothing, give a solution."""
    function = bounded(function)
    for _ in range(jnp.ndim(solution.status)):
        function = jax.vmap(function)
    return function(solution)


def named_method(
    name: str, model: Model, data: Lifetimes, prior: PriorLike, options: Mapping[str, Any]
) -> Method:
    """The method for each part of the model, in the data's dtype."""
    checked = as_prior(prior, part_model(model), float_dtype(data.exact.time))
    method = make_method(name, part_model(model), checked, blank_request(0.95, None, None), options)
    method.check_data(part_model(model), data)
    return method
