"""The true value of each estimate in a cell."""

import jax
import numpy as np
from jax import Array

from bsjax.families.law import Law
from bsjax.models.parts import View, part_model, part_suffixes
from bsjax.quantities.base import OwnParameter, Predicted, Quantity
from bsjax.quantities.sets import QuantitySet
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program
from bsjax.study.design.arms import Arm
from bsjax.study.design.cells import Cell


@program(optimisation=Optimisation.NONE)
def _quantities_of_parts(laws: Law, quantities: QuantitySet) -> Array:
    return jax.vmap(quantities)(laws)


def estimate_names(arm: Arm) -> list[str]:
    return [f"{q}{suffix}" for suffix in part_suffixes(arm.model) for q in arm.quantities]


def _has_parameters(quantity: Quantity) -> bool:
    parts = jax.tree.leaves(quantity, lambda part: isinstance(part, OwnParameter))
    return any(isinstance(part, OwnParameter) for part in parts)


def true_values(cell: Cell, arm: Arm) -> np.ndarray:
    """The true value of each of the arm's estimates.

    It is NaN for a prediction, for a parameter of a family other than the true one, and for a
    shared parameter whose true value differs between groups.
    """
    parts = len(part_suffixes(arm.model))
    laws = jax.tree.map(
        lambda p: np.broadcast_to(p, (parts,)) if parts > 1 else np.array([p]), cell.law
    )
    truths, computed = np.full((parts, len(arm.quantities)), np.nan), {}
    is_true_model = (arm.model.outline.families, arm.model.name) == (
        cell.truth.model.outline.families,
        cell.truth.model.name,
    )
    for i, quantity in enumerate(arm.quantities):
        if isinstance(quantity, Predicted) or (not is_true_model and _has_parameters(quantity)):
            continue
        if (
            not isinstance(quantity, OwnParameter)
            or quantity.parameter in part_model(arm.model).outline.derived
        ):
            computed[i] = quantity
        else:
            values = View(group=quantity.parameter.group).of_each(laws).parameter_values()
            by_part = np.reshape(values[quantity.parameter.key], (parts, -1))
            truths[:, i] = np.where(np.ptp(by_part, axis=1) == 0, by_part[:, 0], np.nan)
    if computed:
        with own_settings():
            truths[:, list(computed)] = _quantities_of_parts(
                laws, QuantitySet([*computed.values()])
            )
    return truths.ravel()
