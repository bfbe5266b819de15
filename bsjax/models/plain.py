"""The simplest model: all rows follow one law of a family."""

from collections.abc import Sequence
from typing import cast

import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, to_columns
from bsjax.errors import DataError, listed
from bsjax.families.base import Family
from bsjax.families.law import POSITIVE_TIMES, Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model, PriorTerms
from bsjax.models.hints import Hints
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.models.starts import family_starts
from bsjax.numerics.tracing.pytree import static


class Plain(Model):
    kind: type[Family] = static()

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        traits = self.kind.family_traits()
        return tuple(
            Parameter(name, declared.range, declared.time_power, traits.nesting.index(name))
            for name, declared in traits.parameters.items()
        )

    def law(self, values: Sequence[Value]) -> Law:
        return self.kind(*values)

    def starts(self, data: Lifetimes, count: int) -> Array:
        return family_starts(self.kind, data, count)

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        terms = of_family(cast(Family, law))
        return {name: terms[name] for name in self.kind.parameter_names}

    @property
    def outline(self) -> Outline:
        return Outline(self.kind.name, (self.kind,))

    @property
    def hints(self) -> Hints:
        traits = self.kind.family_traits()
        return Hints(
            rescalable=traits.time_scale is not None,
            fast_path=traits.fast_path,
            peaks=traits.peaks,
            start_count=max(_start_count(len(traits.parameters)), traits.least_starts),
            ridge_position=lambda law: cast(Family, law).ridge_position(),
        )

    def check(self, data: Lifetimes) -> list[str]:
        low, high = self.kind.support
        if (low, high) != POSITIVE_TIMES:
            table = to_columns(data)
            lower, upper = table["lower"], table["upper"]
            early, late = upper <= low, lower >= high
            if self.kind.has_whole_lifetimes:
                early, late = upper < low, late & (upper > high)
            if len(outside := np.append(upper[early], lower[late])):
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


def _start_count(parameters: int) -> int:
    # With two or three parameters, the search finds other maxima by walking along the ridge of the
    # likelihood. With one there is no ridge to walk, and with more there can be several.
    if parameters == 1:
        return 4
    return 1 if parameters <= 3 else 6
