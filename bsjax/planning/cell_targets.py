"""What a cell of a spec is scored for: its model, and the functions whose variances count."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.models.base import Model, constrained, reported_parameters, unconstrained, untied
from bsjax.models.covariate_names import full_use
from bsjax.models.parts import View, views_of
from bsjax.models.ties.groups import joint
from bsjax.planning.criteria import Variance
from bsjax.planning.design_results import MEANINGS
from bsjax.quantities import (
    Predicted,
    Quantity,
    QuantityLike,
    as_quantities,
    for_populations,
    hazard,
    reliability,
)
from bsjax.quantities.base import OwnParameter
from bsjax.quantities.contrasts import contrasts
from bsjax.runtime.programs import program
from bsjax.study.design.arms import make_arm
from bsjax.study.design.cells import Cell
from bsjax.study.design.factors import Grid, at
from bsjax.study.design.spec import Spec

_MODEL_KEYS = ("fix", "share", "family", "regress")


class Targets(NamedTuple):
    model: Model
    x: np.ndarray
    """The true values of its unconstrained parameters."""
    in_medians: np.ndarray
    """The Jacobian of those parameters, when time is measured in medians."""
    gradients: dict[str, np.ndarray]
    """By name, the gradient of each quantity on its unconstrained scale."""
    meanings: dict[str, str]
    warnings: list[str]


def common_ties(spec: Spec) -> tuple[dict[str, Any], list[str]]:
    """The `fix` and `share` that every method of the spec has, and a warning if models differ."""
    choices: list[dict[str, Any]] = []
    for table in spec.method:
        keys = {key: value for key, value in table.items() if key in _MODEL_KEYS}
        choices += Grid.of("[[method]]", keys, ("share", "regress")).combinations()
    if not choices:
        return {}, []
    if all(each == choices[0] and each.keys() <= {"fix", "share"} for each in choices):
        return choices[0], []
    return {}, [
        "the methods name other models, or differ in fix or share. The scores are for the truth's "
        "own model, with no parameter fixed or shared."
    ]


@program()
def _slopes(
    model: Model, law: Law, views: list[View], quantities: list[Quantity]
) -> tuple[Array, Array, Array]:
    def log_median(population: Law) -> Array:
        """Of the units that fail."""
        return jnp.log(population.quantile((1 - population.mass_at_infinity) / 2))

    x = unconstrained(model, law)
    log_medians = [log_median(view(constrained(model, x))) for view in views]

    def targets(x: Array) -> tuple[Array, Array]:
        near = constrained(model, x)
        values = jnp.array([quantity.free(near) for quantity in quantities], x.dtype)
        if not views:
            return x, values
        factor = jnp.exp(-jnp.mean(jnp.stack(log_medians)))
        return unconstrained(model, near.rescaled(factor)), values

    in_medians, gradients = jax.jacfwd(targets)(x)
    # A quantile beyond the share that fails is infinite, and its gradient would read as zero.
    return x, in_medians, jnp.where(jnp.isfinite(targets(x)[1])[:, None], gradients, jnp.nan)


def _model(cell: Cell, spec: Spec, ties: dict[str, Any]) -> Model:
    """The model of all the cell's groups, which must contain the truth."""
    if not ties:
        return joint(
            cell.truth.fitted(cell.truth.recipe, cell.scheme.simulation_traits().groups, ())
        )
    without_quantities = spec.model_copy(update={"at": [], "quantities": [], "contrast": False})
    with at("[[method]]"):
        arm = make_arm(
            {"kind": "mle"} | ties, without_quantities, cell.truth, cell.law, cell.scheme
        )
        model = joint(arm.model)
        first_values = [np.ravel(value)[0] for value in model.values(cell.law)]
        tied = model.law(first_values).parameter_values()
        for name, value in cell.law.parameter_values().items():
            if not np.allclose(tied[name], value, rtol=1e-9, atol=0):
                raise DataError(
                    f"fix or share makes {name} differ from its truth, and a design is scored "
                    "under the true model."
                )
    return model


def targets_of(cell: Cell, spec: Spec, extra: list[QuantityLike], ties: dict[str, Any]) -> Targets:
    """The targets of a cell, with the `extra` quantities after those of the spec."""
    model = _model(cell, spec, ties)
    use = full_use(model, spec.use)
    with at("quantities"):
        at_times = [make(time) for time in spec.at for make in (reliability, hazard)]
        # A parameter's name without a bracket stands for that of each group.
        own = {p.name: OwnParameter(p) for p in reported_parameters(untied(model))}
        named = [own.get(q, q) if isinstance(q, str) else q for q in (*spec.quantities, *extra)]
        asked = as_quantities([*at_times, *named], model)
        estimated = [each for each in asked if not isinstance(each, Predicted)]
        quantities = for_populations(estimated, model, use)
        if spec.contrast:
            if len(model.outline.groups) != 2:
                raise DataError("contrast needs two groups: use a joint test, or samples.")
            quantities += contrasts(model, quantities, use)
        by_name = {str(quantity): quantity for quantity in quantities}
        if taken := by_name.keys() & MEANINGS.keys():
            raise DataError(f"{taken.pop()} is the name of a criterion. Rename the quantity.")
    views: list[View] = []
    if model.hints.rescalable and all(each.name in use for each in model.outline.conditions):
        views = views_of(model, use)
    x, in_medians, gradients = jax.device_get(_slopes(model, cell.law, views, [*by_name.values()]))
    return Targets(
        model,
        x,
        in_medians,
        gradients=dict(zip(by_name, gradients, strict=True)),
        meanings={name: Variance(quantity).meaning for name, quantity in by_name.items()},
        warnings=[
            f"{each} is a prediction, and is not scored."
            for each in asked
            if isinstance(each, Predicted)
        ],
    )
