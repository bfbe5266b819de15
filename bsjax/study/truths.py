"""The true value of each estimate in a cell."""

import jax
import numpy as np
from jax import Array

from bsjax.families.law import Law, parameter_values
from bsjax.models.base import View
from bsjax.quantities.base import OwnParameter, RemainingLife
from bsjax.quantities.sets import QuantitySet
from bsjax.runtime.programs import Optimisation, own_settings, program
from bsjax.study.arms import Arm
from bsjax.study.design import Cell


@program(optimisation=Optimisation.NONE)
def _quantities_of_parts(laws: Law, quantities: QuantitySet) -> Array:
    return jax.vmap(quantities)(laws)


def estimate_names(arm: Arm) -> list[str]:
    return [f"{q}{suffix}" for suffix in arm.model.part_suffixes for q in arm.quantities]


def true_values(cell: Cell, arm: Arm) -> np.ndarray:
    """NaN where there is none: for another family's parameter, or a shared one that differs."""
    parts = len(arm.model.part_suffixes)
    laws = jax.tree.map(
        lambda p: np.broadcast_to(p, (parts,)) if parts > 1 else np.array([p]), cell.law
    )
    truths, computed = np.full((parts, len(arm.quantities)), np.nan), {}
    for i, quantity in enumerate(arm.quantities):
        if not isinstance(quantity, OwnParameter | RemainingLife):
            computed[i] = quantity
        elif isinstance(quantity, OwnParameter) and arm.model.family is type(cell.law):
            values = parameter_values(View(group=quantity.parameter.group).of_each(laws))
            own = values[quantity.parameter.key].reshape(parts, -1)
            truths[:, i] = np.where(np.ptp(own, axis=1) == 0, own[:, 0], np.nan)
    if computed:
        with own_settings():
            truths[:, list(computed)] = _quantities_of_parts(
                laws, QuantitySet([*computed.values()])
            )
    return truths.ravel()
