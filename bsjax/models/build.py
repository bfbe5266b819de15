"""From what a user types to a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bsjax.data.labels import sorted_names
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, listed, unknown
from bsjax.errors.arguments import as_list, assignments
from bsjax.families.base import Family
from bsjax.families.law import Law
from bsjax.models.base import Model
from bsjax.models.composite import Composite, Recipe, as_recipe, has_causes
from bsjax.models.compound.competing_risks import Competing
from bsjax.models.compound.cure_fraction import Cure
from bsjax.models.compound.subpopulations import Mixture
from bsjax.models.compound.threshold import Shifted
from bsjax.models.initial import with_initial
from bsjax.models.plain import Plain
from bsjax.models.ties.covariates import FACTOR, Covariate, with_covariates, with_factors
from bsjax.models.ties.fixed import Fixed
from bsjax.models.ties.groups import Separate, Shared
from bsjax.models.ties.regression import Regression
from bsjax.models.ties.steps import STRESS, Steps, StepStress

FamilyLike = str | type[Family] | Composite | Model


def values_by_name(setting: str, given: Any) -> dict[str, Any]:
    """From a mapping, or from texts such as `shape=2.5`."""
    if isinstance(given, Mapping):
        return {str(name): value for name, value in given.items()}
    return assignments(setting, as_list(given), example="shape=2.5")


def _covariates(given: Any, steps: Steps | None) -> tuple[Covariate, ...]:
    """With steps, the last is the stress."""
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


def _wrapped(
    recipe: Recipe, terms: tuple[Covariate, ...], steps: Steps | None, causes: tuple[str, ...]
) -> Model:
    """Covariates and steps act on each of the innermost families."""
    if not isinstance(recipe, Composite):
        model: Model = Regression(Plain(recipe), terms) if terms else Plain(recipe)
        return model if steps is None else StepStress(model, steps.times[1:], steps.stresses)
    parts = tuple(_wrapped(part, terms, steps, causes) for part in recipe.parts)
    if recipe.kind == "mixture":
        return Mixture(parts, tuple(str(i + 1) for i in range(len(parts))))
    if recipe.kind != "competing":
        return {"shifted": Shifted, "cure": Cure}[recipe.kind](parts[0])
    if len(causes) < 2:
        have = f"only the cause {causes[0]}" if causes else "none: give --cause COLUMN, or cause="
        raise DataError(
            f"{recipe.name} needs failures of two or more causes, and the data have {have}."
        )
    if len(parts) not in (1, len(causes)):
        raise DataError(
            f"{recipe.name} has {len(parts)} families, but the causes are {listed(causes)}."
        )
    return Competing(parts * (len(causes) // len(parts)), causes)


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
    """The family with its covariates, its wrappers, its known values and its groups, in turn."""
    plan = None if steps is None else Steps.parse(steps)
    terms = _covariates(covariates, plan)
    if isinstance(family, Model):
        model = family
        if (terms and terms != model.covariates) or plan:
            raise DataError("this model has its covariates already. Give a family instead.")
    else:
        model = _wrapped(as_recipe(family), terms, plan, causes)
    known, shared = values_by_name("fix", fix), list(map(str, as_list(share)))
    for name in known.keys() & shared:
        raise DataError(f"{name} is both fixed and shared. A fixed value holds for all groups.")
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
    if model.causes not in ((), data.causes):
        raise DataError(f"the model has the causes {model.causes}, and the data {data.causes}.")
    return model, with_covariates(data, model.covariates)


def causes_named(recipe: Recipe, values: Mapping[str, Any]) -> tuple[str, ...]:
    """The causes that a table of parameters names, as in `scale = {seal = 3, wear = 5}`."""
    if not has_causes(recipe):
        return ()
    labels = [
        str(label) for value in values.values() if isinstance(value, Mapping) for label in value
    ]
    labels += [name.rpartition("[")[2][:-1] for name in values if name.endswith("]")]
    if len(set(labels)) < 2:
        raise DataError(
            f"{recipe.name} needs a value for each cause, as in scale = {{1 = 2.0, 2 = 5.0}}."
        )
    return tuple(sorted_names(list(set(labels))))


def by_parameter(model: Model, values: Mapping[str, Any]) -> dict[str, Any]:
    """A value for each parameter. A name without its bracket has a table, or one for all."""
    names, derived = model.parameter_names, [parameter.name for parameter in model.derived]
    found = {}
    for key, value in values.items():
        own = [name for name in names if name.startswith(f"{key}[")]
        if key in names or not own:
            found[key] = value
        elif isinstance(value, Mapping):
            found |= {f"{key}[{label}]": entry for label, entry in value.items()}
        else:
            found |= {name: value for name in own if name not in values}
    for key in found:
        if key not in (*names, *derived):
            raise unknown(f"{model.name} parameter", key, names)
    for name in names:
        if name not in found:
            raise DataError(f"the key {name} is missing.")
    ordered = {name: found[name] for name in names}
    for parameter in model.derived:
        if parameter.name in found and not np.allclose(
            parameter.of(model.law([*ordered.values()])), found[parameter.name]
        ):
            raise DataError(
                f"{parameter.name} follows from the other parameters, and differs from its value."
            )
    return ordered


def law_of(recipe: Recipe, values: Mapping[str, Any]) -> Law:
    model = build_model(recipe, causes=causes_named(recipe, values))
    pairs = zip(model.parameters, by_parameter(model, values).values(), strict=True)
    return model.law([v if np.ndim(v) else p.checked(v) for p, v in pairs])
