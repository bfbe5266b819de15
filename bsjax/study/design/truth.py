"""A spec's [[truth]] table, made into a model and its true law."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list
from bsjax.families.law import Law
from bsjax.models.base import Model
from bsjax.models.build import build_model
from bsjax.models.composite import Lookup, Recipe, as_recipe, causes_named
from bsjax.models.covariate_names import own_name
from bsjax.models.covariates import Covariate
from bsjax.models.regression.assembly import Effects
from bsjax.models.regression.plans import STRESS
from bsjax.models.values import by_parameter
from bsjax.runtime.programs import own_settings
from bsjax.study.design.factors import take
from bsjax.study.design.samples import Conditions


def _with_transforms(conditions: Conditions, texts: object) -> Conditions:
    """The test's covariates, with any transforms that the truth names."""
    known = {covariate.name: covariate for covariate in conditions.covariates}
    names = list(known)
    if conditions.steps is not None:
        names.append(STRESS)
    for given in map(Covariate.parse, as_list(texts)):
        covariate = given._replace(name=own_name(given.name, names))
        if covariate.name not in names:
            raise unknown("covariate", covariate.name, names or ["(the scheme has no samples)"])
        if covariate.transform == "factor" or known.get(covariate.name, covariate).levels:
            if not known.get(covariate.name, covariate).levels:
                raise DataError(f"for a factor, give each sample's {covariate.name} in quotes.")
            continue
        known[covariate.name] = covariate
    return conditions._replace(covariates=tuple(known.values()))


class Truth(NamedTuple):
    recipe: Recipe
    conditions: Conditions
    model: Model
    """The true model, without groups."""
    values: dict[str, Any]
    """For each parameter, a number or a table by group."""
    labels: dict[str, Any]
    """The table's `covariates` and `steps`, if it has them."""

    @classmethod
    def of(cls, settings: dict[str, Any], conditions: Conditions, lookup: Lookup) -> Self:
        recipe = as_recipe(take(settings, "family"), lookup)
        labels: dict[str, Any] = {
            key: settings.pop(key) for key in ("covariates", "steps") if key in settings
        }
        if "steps" in labels and conditions.steps is not None:
            raise DataError("give steps either here or in [[scheme]].")
        conditions = conditions._replace(steps=labels.get("steps", conditions.steps))
        conditions = _with_transforms(conditions, labels.get("covariates"))
        model = build_model(
            recipe,
            causes=causes_named(recipe, settings),
            effects=Effects.of(conditions.covariates, steps=conditions.steps),
        )
        values = {
            p.name: {str(g): p.checked(v) for g, v in given.items()}
            if isinstance(given, Mapping)
            else p.checked(given)
            for p, given in zip(
                model.parameters, by_parameter(model, settings).values(), strict=True
            )
        }
        shares = [v for name, v in values.items() if re.fullmatch(r"share\[\d\]", name)]
        if sum(share for share in shares if isinstance(share, float)) >= 1:
            raise DataError(
                "the shares of a mixture must add up to less than 1, which leaves the last."
            )
        return cls(recipe, conditions, model, values, labels)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that, with the scheme's and the seed, fix the simulated data."""
        return {"family": self.model.name, **self.labels, **self.values}

    @property
    def factors(self) -> dict[str, Any]:
        columns: dict[str, Any] = {}
        for name, value in self.settings.items():
            by_group = isinstance(value, dict)
            columns |= {f"{name}[{g}]": v for g, v in value.items()} if by_group else {name: value}
        return columns

    def fitted(self, recipe: Recipe, groups: tuple[str, ...], **ties: Any) -> Model:
        """A model for the data of this truth."""
        return build_model(
            recipe,
            groups,
            causes=self.model.outline.causes,
            effects=Effects.of(self.conditions.covariates, steps=self.conditions.steps),
            **ties,
        )

    def law(self, groups: tuple[str, ...]) -> Law:
        def value(name: str, given: Any) -> Any:
            if not isinstance(given, dict):
                return given
            if set(given) != set(groups):
                raise DataError(
                    f"{name} names the groups {list(given)}, but the scheme's are {list(groups)}."
                )
            return np.array([given[group] for group in groups])

        law = self.model.law([value(*item) for item in self.values.items()])
        if self.model.hints.interchangeable and not any(map(np.ndim, jax.tree.leaves(law))):
            with own_settings():
                ordered = jax.jit(self.model.hints.ordered)(law)
            if not np.allclose(jax.tree.leaves(ordered), jax.tree.leaves(law)):
                raise DataError("number like components by their medians, the shortest life first.")
        return law
