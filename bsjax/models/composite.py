"""Families that wrap others, such as `cure(weibull)`, before they meet any data."""

import dataclasses
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.families import Family, as_family
from bsjax.families.law import Law
from bsjax.models.base import Model
from bsjax.models.compound import COMPOUNDS
from bsjax.models.compound.base import Compound
from bsjax.models.compound.common import with_common
from bsjax.models.compound.competing_risks import Competing
from bsjax.models.compound.components import Components
from bsjax.models.compound.seen_components import SeenMixture
from bsjax.models.compound.subpopulations import Mixture
from bsjax.models.compound.unrecorded_causes import UnrecordedCauses
from bsjax.models.compound.zero_inflation import ZeroInflated
from bsjax.models.plain import Plain
from bsjax.models.values import by_parameter, labels_in

_MOST_CHARACTERS = 500
Lookup = Callable[[Any], type[Family]]


@dataclasses.dataclass(frozen=True)
class Composite:
    """A compound such as `cure(weibull)`, accepted wherever a family is. Call it for a law."""

    kind: str
    parts: tuple["type[Family] | Composite", ...]

    def __post_init__(self) -> None:
        least, most = COMPOUNDS[self.kind].family_counts
        if not least <= len(self.parts) <= most:
            takes = "one family" if most == 1 else f"from {least} to {most} families"
            raise DataError(f"{self.kind} takes {takes}, not {len(self.parts)}.")
        if most > 1 and any(map(has_causes, self.parts)):
            raise DataError(f"competing cannot stand inside {self.kind}. Put it outside.")
        _check_ties(self)

    @property
    def name(self) -> str:
        return f"{self.kind}({','.join(part.name for part in self.parts)})"

    def __call__(self, **values: Any) -> Law:
        """The law at these values. Give values by component as a table: `shape={1: 0.8, 2: 3}`."""
        model = assembled(self, Plain, Labelling(causes_named(self, values)))
        pairs = zip(model.parameters, by_parameter(model, values).values(), strict=True)
        return model.law([value if np.ndim(value) else p.checked(value) for p, value in pairs])


Recipe = type[Family] | Composite


def is_zero_inflated(recipe: Recipe) -> bool:
    return isinstance(recipe, Composite) and COMPOUNDS[recipe.kind] is ZeroInflated


def _check_ties(recipe: Composite) -> None:
    """Refuse a law with ties inside a model that needs a density."""
    if any(map(is_zero_inflated, recipe.parts)):
        raise DataError(f"zero-inflated cannot stand inside {recipe.kind}. Put it outermost, once.")
    if is_zero_inflated(recipe):
        if has_causes(recipe):
            raise DataError(
                "a failure at time zero has no cause, so competing cannot stand inside "
                "zero-inflated. Leave out those units, and fit competing to the rest."
            )
    elif discrete := [family.name for family in families_in(recipe) if family.has_whole_lifetimes]:
        raise DataError(
            f"{recipe.kind} needs a family with a density, and {discrete[0]} is discrete. Fit it "
            "alone or in zero-inflated. Its own formula can have a later start of its support, "
            "several components, or with defective = true, units that never fail."
        )


def has_causes(recipe: Recipe) -> bool:
    return isinstance(recipe, Composite) and (
        COMPOUNDS[recipe.kind].has_causes or any(map(has_causes, recipe.parts))
    )


def causes_named(recipe: Recipe, values: Mapping[str, object]) -> tuple[str, ...]:
    """The causes that a table of parameters names, if the recipe has causes."""
    if not has_causes(recipe):
        return ()
    if len(causes := labels_in(values)) < 2:
        raise DataError(
            f"{recipe.name} needs a value for each cause, as in scale = {{1 = 2.0, 2 = 5.0}}."
        )
    return causes


class Labelling(NamedTuple):
    """What the data say of causes or components, and which parameters those have in common."""

    causes: tuple[str, ...] = ()
    are_components: bool = False
    """Whether `causes` are the components of a mixture, seen at failure."""
    are_recorded: bool = True
    """If not, `causes` only name the parameters."""
    shared: tuple[str, ...] = ()


def _compound_class(recipe: Composite, labelling: Labelling) -> type[Compound]:
    compound = COMPOUNDS[recipe.kind]
    if compound is Mixture and labelling.are_components:
        return SeenMixture
    if compound is not Competing:
        return compound
    if labelling.are_components:
        raise DataError(
            f"{recipe.name} needs causes, and not a mixture's components. Give --cause in place "
            "of --component, or fit a mixture."
        )
    if not labelling.are_recorded or (not labelling.causes and len(recipe.parts) > 1):
        return UnrecordedCauses
    return compound


def assembled(
    recipe: Recipe, innermost: Callable[[type[Family]], Model], labelling: Labelling
) -> Model:
    """The recipe's model for data with these causes. `innermost` gives that of each family."""
    if not isinstance(recipe, Composite):
        return innermost(recipe)
    compound = _compound_class(recipe, labelling)
    # Only the outermost mixture's components are seen.
    within = Labelling(shared=labelling.shared) if compound is SeenMixture else labelling
    models = tuple(assembled(part, innermost, within) for part in recipe.parts)
    model = compound.of(models, labelling.causes)
    return with_common(model, labelling.shared) if isinstance(model, Components) else model


def families_in(recipe: Recipe) -> list[type[Family]]:
    if isinstance(recipe, Composite):
        return [family for part in recipe.parts for family in families_in(part)]
    return [recipe]


def _arguments(text: str) -> Iterator[str]:
    depth = start = 0
    for place, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            yield text[start:place]
            start = place + 1
    yield text[start:]


def as_recipe(family: Any, lookup: Lookup = as_family) -> Recipe:
    """The family that a name, a text such as `cure(weibull)` or a class stands for."""
    if isinstance(family, Composite):
        return Composite(family.kind, tuple(as_recipe(part, lookup) for part in family.parts))
    match = (
        re.fullmatch(r"\s*([A-Za-z_-]+)\s*\((.*)\)\s*", family) if isinstance(family, str) else None
    )
    if match is None:
        return lookup(family.strip() if isinstance(family, str) else family)
    if match[1].lower() not in COMPOUNDS:
        raise unknown("model", match[1], COMPOUNDS)
    if len(family) > _MOST_CHARACTERS:
        raise DataError(f"a family's name may have at most {_MOST_CHARACTERS} characters.")
    return Composite(
        match[1].lower(), tuple(as_recipe(part, lookup) for part in _arguments(match[2]))
    )


def with_own(families: Mapping[str, type[Family]], otherwise: Lookup = as_family) -> Lookup:
    """A lookup that finds these families before any others."""
    return lambda name: (
        families[name] if isinstance(name, str) and name in families else otherwise(name)
    )


def shifted(family: Any) -> Composite:
    """No unit fails before `location`.

    Args:
        family: A name, a `Family` class, or the result of another function here.
    """
    return Composite("shifted", (as_recipe(family),))


def cure(family: Any) -> Composite:
    """A share `cured` of units never fails.

    Args:
        family: As in `shifted`.

    >>> round(float(cure("exponential")(scale=2.0, cured=0.25).sf(1000.0)), 4)
    0.25
    """
    return Composite("cure", (as_recipe(family),))


def zero_inflated(family: Any) -> Composite:
    """A share `zero` of units fails at time zero.

    Args:
        family: As in `shifted`.

    >>> round(float(zero_inflated("exponential")(scale=2.0, zero=0.25).cdf(0.0)), 4)
    0.25
    """
    return Composite("zero-inflated", (as_recipe(family),))


def mixture(*families: Any) -> Composite:
    """Subpopulations, numbered from 1. Those of one family are ordered by their medians.

    Args:
        *families: One for each subpopulation, as in `shifted`.
    """
    return Composite("mixture", tuple(map(as_recipe, families)))


def competing(*families: Any) -> Composite:
    """Independent causes of failure, each with its own law.

    Args:
        *families: One for all causes, or one for each in their order, as in `shifted`.
    """
    return Composite("competing", tuple(map(as_recipe, families)))
