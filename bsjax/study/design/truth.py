"""A spec's [[truth]] table, made into a model and its true law."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import as_list
from bsjax.families.law import Law
from bsjax.models.base import Model
from bsjax.models.build import build_model
from bsjax.models.composite import Labelling, Lookup, Recipe, as_recipe, causes_named
from bsjax.models.covariate_names import own_name
from bsjax.models.covariates import FACTOR, Covariate
from bsjax.models.regression.assembly import Effects, as_covariates, as_formulas
from bsjax.models.regression.plans import STRESS, GroupSteps, parse_steps
from bsjax.models.regression.terms import Formula
from bsjax.models.values import by_parameter, labels_in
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


def read_formulas(given: object, conditions: Conditions) -> tuple[Formula, ...]:
    """The formulas of a key `regress`, checked against the test's covariates."""
    known = {covariate.name: covariate for covariate in conditions.covariates}
    names = list(known) if conditions.steps is None else [*known, STRESS]

    def in_test(name: str) -> str:
        if (own := own_name(name, names)) not in names:
            raise unknown("covariate", own, names or ["(the scheme has no samples or covariates)"])
        return own

    texts = given if isinstance(given, list) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise DataError(f'regress takes formulas such as "shape ~ load", not {given!r}.')
    formulas = tuple(formula.renamed(in_test) for formula in as_formulas(texts))
    for variable in (v for formula in formulas for v in formula.variables):
        name = variable.column
        if variable.kind == FACTOR and name in known and not known[name].levels:
            raise DataError(
                f"factor({name}) needs levels, and in a study those are texts. Give the values of "
                f"{name} in quotes, or in a file as words."
            )
    return formulas


def formulas_text(formulas: Sequence[Formula]) -> str:
    return "; ".join(formula.text for formula in formulas)


def _naming_causes(settings: Mapping[str, Any], conditions: Conditions) -> dict[str, Any]:
    """The parameters' values, under names in which a final bracket is always a cause."""
    levels = tuple(f"{c.name}[{level}]" for c in conditions.covariates for level in c.levels)
    named = {}
    for name, value in settings.items():
        if of_cause := re.match(r"\w+\[[^\[\]]*\](?=\()", name):
            named[of_cause[0]] = value
        elif any(name == level or name.endswith(f":{level}") for level in levels):
            named[f"{name}()"] = value
        else:
            named[name] = value
    return named


def _labelling(recipe: Recipe, settings: dict[str, Any], conditions: Conditions) -> Labelling:
    """The causes or components that a truth names. It takes out the keys that are no parameters."""
    shared: tuple[str, ...] = ()
    # With numbers, `share` is a mixture's parameter.
    if isinstance(settings.get("share"), str):
        shared = tuple(name.strip() for name in settings.pop("share").split(","))
    are_components = isinstance(settings.get("component"), bool) and settings.pop("component")
    named = _naming_causes(settings, conditions)
    if not are_components:
        causes = causes_named(recipe, named)
        return Labelling(causes, are_recorded=conditions.records_causes, shared=shared)
    if not conditions.records_causes:
        raise DataError("with masked_share = 1 no component is seen. Remove component = true.")
    return Labelling(labels_in(named), are_components=True, shared=shared)


class Truth(NamedTuple):
    recipe: Recipe
    conditions: Conditions
    """Those of the test."""
    formulas: tuple[Formula, ...]
    effects: Effects
    model: Model
    """The true model, without groups."""
    values: dict[str, Any]
    """For each parameter, a number or a table by group."""
    labels: dict[str, Any]
    """The table's `covariates`, `steps` and `regress`, if it has them."""
    labelling: Labelling

    @classmethod
    def of(cls, settings: dict[str, Any], conditions: Conditions, lookup: Lookup) -> Self:
        recipe = as_recipe(take(settings, "family"), lookup)
        labels: dict[str, Any] = {
            key: settings.pop(key) for key in ("covariates", "steps") if key in settings
        }
        if "steps" in labels and conditions.steps is not None:
            raise DataError("give steps either here or in [[scheme]].")
        conditions = conditions._replace(steps=labels.get("steps", conditions.steps))
        if "steps" in labels and isinstance(parse_steps(labels["steps"]), GroupSteps):
            raise DataError("give steps by group in [[scheme]], beside the samples.")
        terms = _with_transforms(conditions, labels.get("covariates")).covariates
        formulas: tuple[Formula, ...] = ()
        if "regress" in settings:
            formulas = read_formulas(settings.pop("regress"), conditions)
            labels["regress"] = formulas_text(formulas)
            names = [term.name for term in terms]
            named = [own_name(c.name, names) for c in as_covariates(labels.get("covariates"))]
            terms = tuple(term for term in terms if term.name in named)
        known = conditions.covariates if formulas else ()
        effects = Effects.of(terms, formulas, conditions.steps, known=known)
        labelling = _labelling(recipe, settings, conditions)
        model = build_model(recipe, labelling=labelling, effects=effects, share=labelling.shared)
        if labelling.are_components:
            if not model.outline.causes:
                raise DataError(f"component = true needs a mixture, and not {model.name}.")
            labels["component"] = True
        values = {
            p.name: {str(g): p.checked(v) for g, v in given.items()}
            if isinstance(given, Mapping)
            else p.checked(given)
            for p, given in zip(
                model.parameters, by_parameter(model, settings).values(), strict=True
            )
        }
        shares = [v for name, v in values.items() if re.fullmatch(r"share\[[^\[\]]+\]", name)]
        if sum(share for share in shares if isinstance(share, float)) >= 1:
            raise DataError(
                "the shares of a mixture must add up to less than 1, which leaves the last."
            )
        return cls(recipe, conditions, formulas, effects, model, values, labels, labelling)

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

    def fitted(
        self, recipe: Recipe, groups: tuple[str, ...], formulas: Sequence[Formula], **ties: Any
    ) -> Model:
        """A model for the data of this truth. Any `formulas` replace the truth's effects."""
        effects, known, steps = self.effects, self.conditions.covariates, self.conditions.steps
        if formulas:
            effects = Effects.of((), formulas, steps, known=known)
        return build_model(recipe, groups, labelling=self.labelling, effects=effects, **ties)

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
                raise DataError(
                    "number like components by their medians, the shortest life first. Unrecorded "
                    "causes go by the time at which each fails 1% of the units."
                )
        return law
