"""Models with several components, each of which has its own parameters."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.base import Family, Peaks
from bsjax.families.law import Law
from bsjax.models.base import Model, Parameter, PriorTerms, View, whitening_of_blocks
from bsjax.models.compound.base import CompoundLaw
from bsjax.numerics.tracing.pytree import static

T = TypeVar("T")


def labelled(labels: Sequence[str], each: Iterable[Mapping[str, T]]) -> dict[str, T]:
    """All components' entries, with names such as `shape[1]`."""
    pairs = zip(labels, each, strict=True)
    return {f"{name}[{label}]": value for label, own in pairs for name, value in own.items()}


class LabelledLaw(CompoundLaw):
    labels: tuple[str, ...] = static()

    def parameter_values(self) -> dict[str, Any]:
        return labelled(self.labels, (law.parameter_values() for law in self.components))

    def derived_values(self) -> dict[str, Any]:
        return labelled(self.labels, (law.derived_values() for law in self.components))


class Components(Model):
    """Its parameters are any `leading` ones, and then each component's."""

    parts: tuple[Model, ...]
    labels: tuple[str, ...] = static()

    kind: ClassVar[str]

    @property
    def leading(self) -> tuple[Parameter, ...]:
        return ()

    def data_of(self, index: int, data: Lifetimes) -> Lifetimes:
        """The rows that bear on one component's limits."""
        return data

    @property
    def families(self) -> tuple[type[Family], ...]:
        return tuple(family for part in self.parts for family in part.families)

    @property
    def name(self) -> str:
        return f"{self.kind}({','.join(part.name for part in self.parts)})"

    def _relabelled(self, own: Callable[[Model], Iterable[Parameter]]) -> tuple[Parameter, ...]:
        by_name = labelled(self.labels, ({p.key: p for p in own(part)} for part in self.parts))
        return tuple(parameter._replace(key=key) for key, parameter in by_name.items())

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.leading + self._relabelled(lambda part: part.parameters)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return self._relabelled(lambda part: part.derived)

    def component_laws(self, values: Sequence[Any]) -> tuple[Law, ...]:
        rest = iter(values[len(self.leading) :])
        return tuple(
            part.law(list(itertools.islice(rest, len(part.parameters)))) for part in self.parts
        )

    @property
    def interchangeable(self) -> frozenset[str]:
        return frozenset(
            labelled(self.labels, (dict.fromkeys(p.interchangeable) for p in self.parts))
        )

    def ordered(self, law: Any) -> Law:
        pairs = zip(self.parts, law.components, strict=True)
        found: Law = law._replace(components=tuple(part.ordered(own) for part, own in pairs))
        return found

    @property
    def rescalable(self) -> bool:
        return all(part.rescalable for part in self.parts)

    @property
    def peaks(self) -> Peaks:
        return Peaks.UNKNOWN

    def ranges(self, data: Lifetimes) -> dict[str, tuple[Any, Any]]:
        return labelled(
            self.labels, (p.ranges(self.data_of(i, data)) for i, p in enumerate(self.parts))
        )

    def is_collapsed(self, law: Any, data: Lifetimes) -> Array | bool:
        pairs = enumerate(zip(self.parts, law.components, strict=True))
        each = [part.is_collapsed(own, self.data_of(i, data)) for i, (part, own) in pairs]
        return jnp.any(jnp.array(each))

    def pooled_starts(self, data: Lifetimes) -> list[Array]:
        """For each component, its start if all the data were its own."""
        return [part.starts(data, 1)[0] for part in self.parts]

    def centres(self, data: Lifetimes) -> dict[str, Array]:
        """A component may explain no failure, and then only its prior bounds it."""
        pairs = zip(self.parts, self.pooled_starts(data), strict=True)
        found = labelled(
            self.labels, (dict(zip(p.parameter_names, x, strict=True)) for p, x in pairs)
        )
        bounded = self.ranges(data)
        return {name: value for name, value in found.items() if name not in bounded}

    def whitening(self, data: Lifetimes) -> Array | None:
        sizes = [len(self.leading), *(len(part.parameters) for part in self.parts)]
        return whitening_of_blocks([None, *(part.whitening(data) for part in self.parts)], sizes)

    def members(self, law: Any) -> Family:
        return self.parts[0].members(law.components[0])

    def prior_terms(self, law: Any, of_family: PriorTerms) -> list[Array]:
        pairs = zip(self.parts, law.components, strict=True)
        terms = [term for part, own in pairs for term in part.prior_terms(own, of_family)]
        return [jnp.zeros_like(terms[0])] * len(self.leading) + terms

    @property
    def covariates(self) -> tuple[Any, ...]:
        return self.parts[0].covariates

    @property
    def default_use(self) -> dict[str, float]:
        return self.parts[0].default_use

    def views(self, use: Mapping[str, float]) -> list[View]:
        return self.parts[0].views(use)

    def check(self, data: Lifetimes) -> list[str]:
        each = (part.check(self.data_of(i, data)) for i, part in enumerate(self.parts))
        return list(dict.fromkeys(text for warnings in each for text in warnings))

    def describe(self) -> dict[str, Any]:
        return self.parts[0].describe()
