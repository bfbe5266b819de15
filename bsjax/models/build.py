"""From what a user types to a model."""

from collections.abc import Collection
from typing import Any

from bsjax.data.lifetimes import Lifetimes, has_components
from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list
from bsjax.families.base import Family
from bsjax.models.base import Model
from bsjax.models.composite import Composite, Labelling, as_recipe, assembled, is_zero_inflated
from bsjax.models.covariates import with_covariates
from bsjax.models.initial import with_initial
from bsjax.models.plain import Plain
from bsjax.models.possible_times import check_times
from bsjax.models.regression.assembly import Effects
from bsjax.models.regression.of_data import effects_on
from bsjax.models.ties.fixed import Fixed
from bsjax.models.ties.groups import Separate, Shared
from bsjax.models.values import values_by_name

FamilyLike = str | type[Family] | Composite | Model


def may_fail_at_zero(family: FamilyLike) -> bool:
    """Whether a model of this family gives time zero a probability."""
    if isinstance(family, Model):
        return family.outline.may_fail_at_zero
    recipe = as_recipe(family)
    if isinstance(recipe, Composite):
        return is_zero_inflated(recipe)
    return Plain(recipe).outline.may_fail_at_zero


def _with_effects(family: FamilyLike, effects: Effects, labelling: Labelling) -> Model:
    if isinstance(family, Model):
        covariates, formulas, _ = effects.regressors
        if (covariates and covariates != family.outline.covariates) or formulas or effects.schedule:
            raise DataError("this model has its covariates already. Give a family instead.")
        return family
    recipe = as_recipe(family)
    if isinstance(recipe, Composite):
        model = effects.on_compound(assembled(recipe, effects.on_component, labelling))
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
    labelling: Labelling = Labelling(),
    initial: Any = None,
) -> Model:
    """The model, built from the inside out: covariates, compound models, known values, groups."""
    known, shared = values_by_name("fix", fix), list(map(str, as_list(share)))
    labelling = labelling._replace(shared=tuple(shared))
    model = _with_effects(family, effects or Effects.of(), labelling)
    # What causes or components have in common is one parameter now. Any groups share it too.
    common = model.describe().get("shared", ())
    shared = [name for name in shared if name not in common or (groups and name not in known)]
    if both := [name for name in shared if name in known]:
        raise DataError(f"{both[0]} is both fixed and shared. A fixed value holds for all groups.")
    if shared and not groups:
        if len(model.outline.families) > 1 and shared[0] not in model.parameter_names:
            stems = dict.fromkeys(name.partition("[")[0] for name in model.parameter_names)
            stems.pop("share", None)
            raise unknown("parameter to share", shared[0], stems)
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
    labelling = Labelling(data.causes, are_components=has_components(data))
    model = build_model(family, data.groups, effects=effects, labelling=labelling, **ties)
    if model.outline.causes not in ((), data.causes):
        raise DataError(
            f"the model has the causes {model.outline.causes}, and the data {data.causes}."
        )
    check_times(model.outline, data)
    return model, with_covariates(data, model.outline.covariates)
