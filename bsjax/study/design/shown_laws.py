"""The laws that a paper shows of its family: those of [[law]] tables, and the truths."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.models.base import Model
from bsjax.models.composite import Lookup
from bsjax.runtime.programs import own_settings
from bsjax.study.design.factors import Grid, at
from bsjax.study.design.samples import Conditions
from bsjax.study.design.spec import Spec, family_lookup
from bsjax.study.design.truth import Truth

MOST_SHOWN = 24
"""For each family."""
_MOST_READ = 1000
"""The truths of one table among which a paper chooses."""
_EFFECTS = ("covariates", "steps", "regress")


class ShownLaw(NamedTuple):
    model: Model
    values: dict[str, float]
    law: Law


def _laws_of(where: str, table: Mapping[str, Any], lookup: Lookup) -> Iterator[ShownLaw]:
    """The laws of a table with a truth's keys. Values by group give a law for each group."""
    if effects := [key for key in _EFFECTS if key in table]:
        raise DataError(f"a law has only a family and its parameters, and no {effects[0]}.")
    for settings in Grid.of(where, table, ()).combinations():
        truth = Truth.of(settings, Conditions(), lookup)
        by_group = [value for value in truth.values.values() if isinstance(value, dict)]
        if any(value.keys() != by_group[0].keys() for value in by_group):
            raise DataError("every parameter that has values by group must name the same groups.")
        for group in by_group[0] if by_group else [""]:
            values = {n: v[group] if isinstance(v, dict) else v for n, v in truth.values.items()}
            with own_settings():
                law = truth.model.law(list(values.values()))
            yield ShownLaw(truth.model, values, law)


def _add(by_family: dict[str, list[ShownLaw]], shown: ShownLaw) -> None:
    laws = by_family.setdefault(shown.model.name, [])
    if all(other.values != shown.values for other in laws):
        laws.append(shown)


def chosen_laws(spec: Spec) -> dict[str, list[ShownLaw]]:
    """The laws of the [[law]] tables, by family. Raises `DataError` for a mistake in one."""
    by_family: dict[str, list[ShownLaw]] = {}
    for i, table in enumerate(spec.law, start=1):
        with at(where := f"[[law]] {i}"):
            for shown in _laws_of(where, table, family_lookup(spec)):
                _add(by_family, shown)
                if len(by_family[shown.model.name]) > MOST_SHOWN:
                    raise DataError(f"a figure can show only {MOST_SHOWN} laws of a family.")
    return by_family


def true_laws(spec: Spec) -> dict[str, list[ShownLaw]]:
    """The truths by family, but for those with covariates, which are no single laws."""
    by_family: dict[str, list[ShownLaw]] = {}
    for table in spec.truth:
        try:
            laws = _laws_of("[[truth]]", table, family_lookup(spec))
            for shown in itertools.islice(laws, _MOST_READ):
                _add(by_family, shown)
        except DataError:
            # It has slopes for the test's covariates, or a family of the user's own code.
            continue
    return by_family
