"""The simplest model: all rows follow one law of a family."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, to_columns
from bsjax.errors import DataError, listed
from bsjax.families.base import Family, Peaks
from bsjax.families.fast_path import FastPath
from bsjax.families.law import POSITIVE_TIMES, Law
from bsjax.models.base import Model, Parameter, PriorTerms
from bsjax.models.starts import family_starts
from bsjax.numerics.tracing.pytree import static


class Plain(Model):
    kind: type[Family] = static()

    @property
    def families(self) -> tuple[type[Family], ...]:
        return (self.kind,)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        known = self.kind.family_traits()
        return tuple(
            Parameter(name, declared.range, declared.time_power, known.nesting.index(name))
            for name, declared in known.parameters.items()
        )

    def law(self, values: Sequence[Any]) -> Law:
        return self.kind(*values)

    @property
    def rescalable(self) -> bool:
        return self.kind.family_traits().time_scale is not None

    @property
    def peaks(self) -> Peaks:
        return self.kind.family_traits().peaks

    @property
    def fast_path(self) -> type[FastPath] | None:
        return self.kind.family_traits().fast_path

    @property
    def start_count(self) -> int:
        # With two or three parameters, the walks along the ridge find any other peak. One parameter
        # has no ridge, and with more there can be several.
        size = len(self.kind.parameter_names)
        if size == 1:
            return 4
        return 1 if size <= 3 else 6

    def starts(self, data: Lifetimes, count: int) -> Array:
        return family_starts(self.kind, data, count)

    def members(self, law: Law) -> Family:
        return cast(Family, law)

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        terms = of_family(self.members(law))
        return [terms[name] for name in self.kind.parameter_names]

    def log_prior(self, law: Law, of_family: PriorTerms, whole: Callable[[Any], Array]) -> Array:
        return whole(law)

    def check(self, data: Lifetimes) -> list[str]:
        low, high = self.kind.support
        if (low, high) != POSITIVE_TIMES:
            table = to_columns(data)
            outside = np.append(
                *(table["upper"][table["upper"] <= low], table["lower"][table["lower"] >= high])
            )
            if len(outside):
                raise DataError(
                    f"the time {outside[0]:g} is outside the support of the family {self.name}, "
                    f"whose lifetimes lie between {low:g} and {high:g}."
                )
        if redundant := self.kind.family_traits().redundant:
            return [
                f"No data can tell {listed(redundant)} apart in the family {self.name}: they can "
                "change together and leave the law as it is. Only a prior or a fixed value "
                "separates them."
            ]
        return []
