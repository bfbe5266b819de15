"""From the families that a user names to the models that `compare` ranks."""

from collections.abc import Iterable, Sequence
from typing import Any

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.families import FAMILIES, Family, Weibull, WeibullRate
from bsjax.families.catalogue import catalogue
from bsjax.fitting.problem import Settings, lifetimes_of, model_for
from bsjax.io.family_files import resolve_family
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike, may_fail_at_zero
from bsjax.models.initial import parameters_named, with_initial

Families = FamilyLike | Iterable[FamilyLike] | None
EVERY_FAMILY = "all"

_SAME_MODEL: dict[Any, type[Family]] = {WeibullRate: Weibull}


def distinct(families: Families) -> tuple[list[Any], list[str]]:
    """The families with each model once, since a repeat would take two shares of the weight."""
    usual = [family for family in FAMILIES.values() if family not in _SAME_MODEL]
    if families is None:
        return usual, []
    several = isinstance(families, Iterable) and not isinstance(families, str)
    asked: list[Any] = list(families) if several else [families]  # type: ignore[arg-type]
    everything = [*usual, *catalogue()]
    asked = [
        each
        for given in asked
        for each in (everything if given in (EVERY_FAMILY, "catalogue") else [given])
    ]
    models: dict[Any, Any] = {}
    warnings = []
    for family in map(resolve_family, asked):
        first = models.setdefault(_SAME_MODEL.get(family, family), family)
        if first != family:
            warnings.append(f"The family {family.name} is left out: it is {first.name} again.")
    if not models:
        raise DataError("families is empty. Name some, or leave it out to compare them all.")
    return list(models.values()), warnings


def models_of(
    data: object, families: Sequence[Any], ties: dict[str, Any]
) -> tuple[Lifetimes, list[Model], list[str]]:
    """The lifetimes, each family's model, and warnings.

    A family that lacks a fixed or shared parameter is left out, unless all do.
    """
    widest = next(filter(may_fail_at_zero, families), families[0])
    data = lifetimes_of(data, Settings(widest, **ties))
    ties = ties | {"reading": {}}
    built, refused = [], {}
    for family in families:
        try:
            built.append(model_for(data, Settings(family, **ties)))
        except DataError as error:
            refused[family.name] = error
    if not built:
        raise next(iter(refused.values()))
    left_out = [f"The family {name} is left out: {error}" for name, error in refused.items()]
    noted = next((notes for _, model, notes in built if model.outline.causes), built[0][2])
    return built[0][0], [model for _, model, _ in built], [*noted, *left_out]


def check_comparable(models: Sequence[Model]) -> None:
    """Refuse to rank a probability against a density, whose size depends on the unit of time."""

    def kind(model: Model) -> str:
        if model.outline.is_discrete:
            return "probabilities"
        return "densities and probabilities" if model.outline.has_ties else "densities"

    if len(names := {kind(model): model.name for model in models}) > 1:
        (first, one), (second, other), *_ = names.items()
        raise DataError(
            f"the likelihood of {one} is made of {first} and that of {other} of {second}, so they "
            "cannot be ranked. Compare families that are all discrete, all zero-inflated or all "
            "continuous, or test each with check."
        )


def with_own_initial_values(models: Sequence[Model], initial: dict[str, Any]) -> list[Model]:
    for name in initial:
        if not any(parameters_named(model, name) for model in models):
            raise DataError(f"none of the families has a parameter {name} to start from.")
    return [
        with_initial(
            model, {n: value for n, value in initial.items() if parameters_named(model, n)}
        )
        for model in models
    ]
