"""Whether each method can take the kinds of row that a scheme gives, known before any work."""

from collections.abc import Hashable, Sequence

import jax
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.models.features import Feature
from bsjax.models.parts import part_model
from bsjax.models.regression.design import check_columns, checked_entries
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program, seed_key
from bsjax.schemes.base import Scheme
from bsjax.schemes.unit_by_unit import UnitByUnit
from bsjax.study.design.arms import Arm
from bsjax.study.design.factors import at
from bsjax.study.design.truth import Truth


@program(optimisation=Optimisation.NONE)
def _simulate(scheme: Scheme, key: Array, law: Law) -> Lifetimes:
    return scheme.simulate(key, law)


def check_suited(arms: Sequence[Arm], scheme: Scheme, law: Law, suited: set[Hashable]) -> None:
    """Raise `DataError` if an arm cannot take the scheme's data.

    `suited` collects the structures of schemes that have passed, so each is checked once.
    """
    # Most methods take any data, so most studies need not trace their schemes here.
    restricted = [arm for arm in arms if arm.method.accepts != frozenset(Feature)]
    if not restricted:
        return
    with own_settings(), at(f"with the scheme {scheme.kind}"):
        padded = scheme.with_padded_shapes()
        if (form := jax.tree.structure(padded)) in suited:
            return

        data = jax.eval_shape(lambda traced: traced.simulate(seed_key(0), law), padded)
        if data.exact.covariates is None:
            suited.add(form)
        else:
            # There must be enough failures at each setting, which one simulated test shows.
            data = jax.device_get(_simulate(padded, seed_key(0), law))
        for arm in restricted:
            arm.method.check_data(part_model(arm.model), data)


def check_design(arms: Sequence[Arm], scheme: Scheme, truth: Truth) -> None:
    """Raise `DataError` if a term is undefined at the covariates, or cannot be estimated."""
    has_formulas = truth.formulas or any("fitted_regress" in arm.labels for arm in arms)
    if truth.conditions.steps is not None or not (has_formulas or isinstance(scheme, UnitByUnit)):
        return
    traits = scheme.simulation_traits()
    values = dict(zip(traits.covariate_names, np.array(traits.covariate_values).T, strict=True))
    for predictor in truth.model.outline.predictors:
        for column in (*predictor.columns, *predictor.offsets):
            checked_entries(column, values)
    for predictor in dict.fromkeys(each for arm in arms for each in arm.model.outline.predictors):
        check_columns(predictor.columns, values)
