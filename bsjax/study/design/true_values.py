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

    It is NaN for a prediction, for a parameter of a model that does not contain the truth, and for
    a shared parameter whose true value differs between groups.
    """
    if arm.true_law is None or "fitted_regress" in arm.labels:
        of_law = _at_law(cell.law, arm, [not _has_parameters(q) for q in arm.quantities])
        if arm.true_law is None:
            return of_law
        of_parameters = _at_law(arm.true_law, arm, list(map(_has_parameters, arm.quantities)))
        return np.where(np.isnan(of_law), of_parameters, of_law)
    return _at_law(arm.true_law, arm, [True] * len(arm.quantities))


def _at_law(law: Law, arm: Arm, wanted: list[bool]) -> np.ndarray:
    """The value of each wanted quantity in each part of the model, and NaN for the others."""
    parts = len(part_suffixes(arm.model))
    laws = jax.tree.map(lambda p: np.broadcast_to(p, (parts,)) if parts > 1 else np.array([p]), law)
    truths, computed = np.full((parts, len(arm.quantities)), np.nan), {}
    for i, quantity in enumerate(arm.quantities):
        if isinstance(quantity, Predicted) or not wanted[i]:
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
