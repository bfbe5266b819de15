"""From what a user types to a model."""

from collections.abc import Collection
from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.families.base import Family
from bsjax.models.base import Model
from bsjax.models.composite import Composite, as_recipe, assembled
from bsjax.models.covariates import with_covariates
from bsjax.models.initial import with_initial
from bsjax.models.regression.assembly import Effects
from bsjax.models.regression.of_data import effects_on
from bsjax.models.ties.fixed import Fixed
from bsjax.models.ties.groups import Separate, Shared
from bsjax.models.values import values_by_name

FamilyLike = str | type[Family] | Composite | Model


def _with_effects(family: FamilyLike, effects: Effects, causes: tuple[str, ...]) -> Model:
    if isinstance(family, Model):
        covariates, formulas, _ = effects.regressors
        if (covariates and covariates != family.outline.covariates) or formulas or effects.schedule:
            raise DataError("this model has its covariates already. Give a family instead.")
        return family
    recipe = as_recipe(family)
    if isinstance(recipe, Composite):
        model = effects.on_compound(assembled(recipe, effects.on_component, causes))
    else:
        model = effects.on_family(recipe)
    effects.regressors.check_size(model)
    return model


def build_model(
    family: FamilyLike,
    groups: tuple[str, ...] = (),
    *,
    effects: Effects | None = None,
    fix: Any = None,
    share: Any = (),
    causes: tuple[str, ...] = (),
    initial: Any = None,
) -> Model:
    """The model, built from the inside out: covariates, compound models, known values, groups."""
    model = _with_effects(family, effects or Effects.of(), causes)
    known, shared = values_by_name("fix", fix), list(map(str, as_list(share)))
    if both := [name for name in shared if name in known]:
        raise DataError(f"{both[0]} is both fixed and shared. A fixed value holds for all groups.")
    if shared and not groups:
        raise DataError("sharing a parameter needs groups: give --group COLUMN, or group=.")
    # A name such as `scale[A]` exists only once there are groups.
    of_one_group = {
        n: known.pop(n) for n in list(known) if groups and n not in model.parameter_names
    }
    if known:
        model = Fixed(model, known)
    if groups:
        model = Shared(model, groups, shared) if shared or of_one_group else Separate(model, groups)
    if of_one_group:
        model = Fixed(model, of_one_group)
    return with_initial(model, values_by_name("initial", initial))


def model_of_data(
    family: FamilyLike,
    data: Lifetimes,
    covariates: Any,
    *,
    regress: Any = (),
    steps: Any = None,
    may_have_one_level: Collection[str] = (),
    **ties: Any,
) -> tuple[Model, Lifetimes]:
    """`build_model` for these data, and the data with just the model's covariates."""
    effects, data = effects_on(data, covariates, regress, steps, may_have_one_level)
    model = build_model(family, data.groups, effects=effects, causes=data.causes, **ties)
    if model.outline.causes not in ((), data.causes):
        raise DataError(
            f"the model has the causes {model.outline.causes}, and the data {data.causes}."
        )
    return model, with_covariates(data, model.outline.covariates)
