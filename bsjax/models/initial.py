"""Initial values, from which a local search starts."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model, constrained, unconstrained
from bsjax.models.parameters import Parameter


def parameters_named(model: Model, name: str) -> list[Parameter]:
    return [parameter for parameter in model.parameters if parameter.is_called(name)]


def with_initial(model: Model, values: Mapping[str, object]) -> Model:
    """The model, to be searched from these values."""
    if not values:
        return model
    fixed = model.describe().get("fixed", {})
    initial: dict[str, Value] = {}
    # A value for one group or component overrides one for all, so it comes later.
    for name in sorted(values, key=len):
        named = parameters_named(model, name)
        if name in fixed:
            raise DataError(f"{name} is fixed, so it takes no initial value.")
        if not named:
            raise unknown("parameter for an initial value", name, model.parameter_names)
        initial |= {p.name: p.checked(values[name], "the initial ") for p in named}
    _require_every_group(model, initial)
    return model._replace(initial=initial)


def _require_every_group(model: Model, initial: Mapping[str, Value]) -> None:
    """Raise `DataError` unless each parameter has an initial value in every group or in none.

    Groups that are fitted separately run the same compiled program.
    """
    outline = model.outline
    if outline.of_each_group is None:
        return
    for name in outline.of_each_group.parameter_names:
        missing = [group for group in outline.groups if f"{name}[{group}]" not in initial]
        if 0 < len(missing) < len(outline.groups):
            raise DataError(f"{name} has no initial value in group {missing[0]}.")


def search_record(model: Model) -> dict[str, Any]:
    """The entries of a result that say whether the search was global, or where it started."""
    if model.initial is None:
        return {"search": "global"}
    return {"search": "local", "initial": dict(model.initial)}


def starting_at(model: Model, law: Law) -> Model:
    """The model for a refit. A local search starts from `law`, and a global one stays global."""
    if model.initial is None:
        return model
    return model._replace(initial=dict(zip(model.parameter_names, model.values(law), strict=True)))


def initial_point(model: Model, data: Lifetimes, unit: Array | None) -> Array:
    """The unconstrained values at which to start, for `data` that are measured in `unit`.

    The initial values are in the user's time unit. A parameter that has none starts where a global
    search would.
    """
    initial, parameters = model.initial, model.parameters
    assert initial is not None

    def in_unit(values: Mapping[str, Value]) -> Array:
        law = model.law([values[parameter.name] for parameter in parameters])
        return unconstrained(model, law if unit is None else law.rescaled(1 / unit))

    if len(initial) == len(parameters):
        # A fitted law has NaN for the parameters of a cause with no failure.
        point = in_unit(initial)
        return jnp.where(jnp.isnan(point), 0.0, point)
    default_start = model.starts(data, 1)[0]
    law = constrained(model, default_start)
    law = law if unit is None else law.rescaled(unit)
    given = in_unit({parameter.name: parameter.of(law) for parameter in parameters} | initial)
    return jnp.stack(
        [(given if p.name in initial else default_start)[i] for i, p in enumerate(parameters)]
    )
