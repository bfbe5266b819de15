"""The values of a model's parameters, from the tables in which users give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bsjax.data.labels import sorted_names
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list, assignments
from bsjax.models.base import Model


def values_by_name(setting: str, given: Any) -> dict[str, Any]:
    """Read values by name from a mapping, or from texts such as `shape=2.5`."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    return assignments(setting, as_list(given), example="shape=2.5")


def labels_in(values: Mapping[str, object]) -> tuple[str, ...]:
    """The labels that a table of parameters uses, as in `scale = {seal = 3, wear = 5}`."""
    labels = [
        str(label) for value in values.values() if isinstance(value, Mapping) for label in value
    ]
    labels += [name.rpartition("[")[2][:-1] for name in values if name.endswith("]")]
    return tuple(sorted_names(list(set(labels))))


def by_parameter(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each parameter, in the model's order.

    A name without its bracket has either a table by label, or one value for all labels.
    """
    names, derived = model.parameter_names, model.outline.derived
    given = {}
    for key, value in values.items():
        labelled = [name for name in names if name.startswith(f"{key}[")]
        if key in names or not labelled:
            given[key] = value
        elif isinstance(value, Mapping):
            given |= {f"{key}[{label}]": entry for label, entry in value.items()}
        else:
            given |= {name: value for name in labelled if name not in values}
    known = {*names, *(parameter.name for parameter in derived)}
    if misnamed := [key for key in given if key not in known]:
        raise unknown(f"{model.name} parameter", misnamed[0], names)
    if missing := [name for name in names if name not in given]:
        raise DataError(f"the key {missing[0]} is missing.")
    ordered = {name: given[name] for name in names}
    for parameter in derived:
        if parameter.name not in given:
            continue
        if not np.allclose(parameter.of(model.law([*ordered.values()])), given[parameter.name]):
            raise DataError(
                f"{parameter.name} follows from the other parameters, and differs from its value."
            )
    return ordered
