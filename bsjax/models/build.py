"""From what a user types to a model."""

from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import as_list
from bsjax.families.base import Family
from bsjax.models.base import Model
from bsjax.models.composite import Composite, as_recipe, assembled
from bsjax.models.covariates import FACTOR, Covariate, with_covariates, with_factors
from bsjax.models.initial import with_initial
from bsjax.models.plain import Plain
from bsjax.models.regression.model import accelerated_life
from bsjax.models.regression.steps import STRESS, Steps, StepStress
from bsjax.models.ties.fixed import Fixed
from bsjax.models.ties.groups import Separate, Shared
from bsjax.models.values import values_by_name

FamilyLike = str | type[Family] | Composite | Model


def _covariates(given: Any, steps: Steps | None) -> tuple[Covariate, ...]:
    """The covariates that the user named. In a step test the stress is one, and comes last."""
    terms = [
        c if isinstance(c, Covariate) else Covariate.parse(c)
        for c in ([given] if isinstance(given, Covariate) else as_list(given))
    ]
    if steps is None:
        return tuple(terms)
    stress = next((term for term in terms if term.name == STRESS), Covariate(STRESS))
    if stress.transform == FACTOR:
        raise DataError("the stress of a step test is linear, log or arrhenius, and not a factor.")
    return (*(term for term in terms if term.name != STRESS), stress)


def column_names(covariates: Any, steps: Any) -> list[str]:
    """The covariates that the data must have."""
    names = [covariate.name for covariate in _covariates(covariates, None)]
    return [name for name in names if steps is None or name != STRESS]


def _innermost(family: type[Family], terms: tuple[Covariate, ...], steps: Steps | None) -> Model:
    """Covariates and steps act on each family inside a compound model."""
    if not terms:
        return Plain(family)
    model = accelerated_life(family, terms)
    return model if steps is None else StepStress(model, steps.times[1:], steps.stresses)


def build_model(
    family: FamilyLike,
    groups: tuple[str, ...] = (),
    *,
    covariates: Any = (),
    fix: Any = None,
    share: Any = (),
    steps: Any = None,
    causes: tuple[str, ...] = (),
    initial: Any = None,
) -> Model:
    """The model, built from the inside out: covariates, compound models, known values, groups."""
    plan = None if steps is None else Steps.parse(steps)
    terms = _covariates(covariates, plan)
    if isinstance(family, Model):
        model = family
        if (terms and terms != model.outline.covariates) or plan:
            raise DataError("this model has its covariates already. Give a family instead.")
    else:
        model = assembled(as_recipe(family), lambda each: _innermost(each, terms, plan), causes)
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
    family: FamilyLike, data: Lifetimes, covariates: Any, **ties: Any
) -> tuple[Model, Lifetimes]:
    """`build_model` for these data, and the data with just the model's covariates."""
    stress = () if ties.get("steps") is None else (STRESS,)
    terms, data = with_factors(as_list(covariates), data, stress)
    with_covariates(
        data, [term for term in terms if term.name in column_names(terms, ties.get("steps"))]
    )
    model = build_model(family, data.groups, covariates=terms, causes=data.causes, **ties)
    if model.outline.causes not in ((), data.causes):
        raise DataError(
            f"the model has the causes {model.outline.causes}, and the data {data.causes}."
        )
    return model, with_covariates(data, model.outline.covariates)
