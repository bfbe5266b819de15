"""Checks of an accelerated life test's covariates and use condition."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between
from bsjax.models.regression import TRANSFORMS, Accelerated
from bsjax.quantities import AtCondition, OwnParameter, Quantity
from bsjax.runtime.programs import own_settings
from bsjax.text.messages import listed


def with_covariates(data: Lifetimes, names: Sequence[str]) -> Lifetimes:
    """The data with just these covariates, in this order."""
    for name in names:
        if name not in data.covariate_names:
            raise unknown("covariate", name, data.covariate_names or ["(the data have none)"])
    index = [data.covariate_names.index(name) for name in names]
    chosen = data._map_blocks(
        lambda r: r._replace(covariates=r.covariates[:, index] if names else None)
    )
    return chosen._replace(covariate_names=tuple(names))


def check_covariates(family: type[Accelerated], data: Lifetimes) -> None:
    """Refuse covariates that are out of range, constant or collinear, in any group."""
    for group in data.groups:
        try:
            check_covariates(family, data.select(group))
        except DataError as error:
            raise DataError(f"in group {group}, {error}") from None
    table, columns = data.to_dict(), []
    for name, how in family.covariates:
        values = table[name]
        if values.min() <= TRANSFORMS[how].above:
            raise DataError(
                f"the covariate {name} has the value {values.min():g}, but {how} needs values "
                f"above {TRANSFORMS[how].above:g}."
            )
        if np.ptp(values) <= 1e-12 * abs(values[0]):
            raise DataError(
                f"the covariate {name} is {values[0]:g} for every unit, so its effect cannot be "
                "estimated. Leave it out."
            )
        with own_settings():
            column = np.asarray(TRANSFORMS[how].function(values))
        columns.append((column - column.mean()) / column.std())
    sizes, directions = np.linalg.eigh(np.atleast_2d(np.corrcoef(columns)))
    if sizes[0] < 1e-8:
        involved = np.abs(directions[:, sizes < 1e-8]).max(axis=1) > 1e-3
        names = [name for (name, _), on in zip(family.covariates, involved, strict=True) if on]
        raise DataError(
            f"the covariates {listed(names)} are collinear, so their effects cannot be told apart. "
            "Leave one out."
        )


def checked_condition(family: type[Accelerated], use: Mapping[str, float]) -> dict[str, float]:
    known = dict(family.covariates)
    for name in use:
        if name not in known:
            raise unknown("covariate in the use condition", name, known)
    missing = [name for name in known if name not in use]
    if missing:
        raise DataError(
            f"quantities need a use condition with a value of {listed(missing)}: give "
            f"--use {missing[0]}=VALUE, or use={{...}} in Python."
        )
    return {
        name: number_between(f"the use value of {name}", use[name], TRANSFORMS[how].above, math.inf)
        for name, how in known.items()
    }


def at_condition(
    family: type[Accelerated], quantities: Sequence[Quantity], use: Mapping[str, float]
) -> list[Quantity]:
    """The quantities, with those of a lifetime taken at the use condition."""
    if not use and all(isinstance(quantity, OwnParameter) for quantity in quantities):
        return list(quantities)
    values = tuple(checked_condition(family, use).values())
    return [q if isinstance(q, OwnParameter) else AtCondition(q, values) for q in quantities]
