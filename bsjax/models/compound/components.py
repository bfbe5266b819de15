"""Models with several components, each of which has its own parameters."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model, PriorTerms
from bsjax.models.compound.base import Compound, CompoundLaw
from bsjax.models.hints import Hints, Limits, block_whitening
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.numerics.tracing.pytree import select, static

T = TypeVar("T")


def labelled(labels: Sequence[str], each: Iterable[Mapping[str, T]]) -> dict[str, T]:
    """All components' entries, with names such as `shape[1]`."""
    pairs = zip(labels, each, strict=True)
    return {
        f"{name}[{label}]": value for label, entries in pairs for name, value in entries.items()
    }


class LabelledLaw(CompoundLaw):
    labels: tuple[str, ...] = static()
    common: tuple[str, ...] = static(default=(), kw_only=True)
    """The parameters that have one value for all components, and so have no label."""

    def _split_values(self) -> tuple[dict[str, Value], dict[str, Value]]:
        """The parameters, and the labelled copies of the common ones."""
        own = labelled(self.labels, (law.parameter_values() for law in self.components))
        common = {name: own[f"{name}[{self.labels[0]}]"] for name in self.common}
        keys = [f"{name}[{label}]" for name in self.common for label in self.labels]
        copies = {key: own.pop(key) for key in keys}
        return common | own, copies

    def parameter_values(self) -> dict[str, Value]:
        return self._split_values()[0]

    def derived_values(self) -> dict[str, Value]:
        derived = labelled(self.labels, (law.derived_values() for law in self.components))
        return derived | self._split_values()[1]


class Components(Compound):
    """A model whose parameters are any `leading` ones and then each component's, as `shape[1]`."""

    components: tuple[Model, ...]
    labels: tuple[str, ...] = static()

    @property
    def leading(self) -> tuple[Parameter, ...]:
        return ()

    def data_of(self, index: int, data: Lifetimes) -> Lifetimes:
        """The data as they bear on one component."""
        return data

    @property
    def alike(self) -> list[tuple[int, int]]:
        """Pairs of components that can change places, ordered so that swaps sort them."""
        if self.outline.causes:
            return []
        pairs = itertools.combinations(range(len(self.components)), 2)
        return [(i, j) for i, j in pairs if self.components[i].name == self.components[j].name]

    def sorted_by_life(self, law: Law, failed: float, entries: Sequence[T]) -> tuple[T, ...]:
        """An entry for each component, with those of alike components in order of their lives.

        A component's life is the time by which the share `failed` of its failures have come, where
        any covariates have no effect.
        """

        def log_life(law: Law) -> Array:
            if covariates := self.outline.covariates and self.outline.conditions:
                law = law.given_covariates([covariate.neutral for covariate in covariates])
            log_sf = jnp.log(1 - failed + failed * law.mass_at_infinity)
            return jnp.mean(jnp.log(law.inverse_log_sf(log_sf)))

        laws = cast(CompoundLaw, jax.lax.stop_gradient(law)).components
        keyed = list(zip(map(log_life, laws), entries, strict=True))
        for i, j in self.alike:
            keyed[i], keyed[j] = select(
                keyed[i][0] > keyed[j][0], (keyed[j], keyed[i]), (keyed[i], keyed[j])
            )
        return tuple(entry for _, entry in keyed)

    def _labelled(self, each: Iterable[Iterable[Parameter]]) -> tuple[Parameter, ...]:
        by_key = labelled(self.labels, ({p.key: p for p in parameters} for parameters in each))
        return tuple(parameter._replace(key=key) for key, parameter in by_key.items())

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.leading + self._labelled(model.parameters for model in self.components)

    def component_laws(self, values: Sequence[Value]) -> tuple[Law, ...]:
        remaining = iter(values[len(self.leading) :])
        return tuple(
            model.law(list(itertools.islice(remaining, len(model.parameters))))
            for model in self.components
        )

    def with_laws(self, law: Law) -> Iterator[tuple[Model, Law]]:
        """Each component's model, with its law inside `law`."""
        return zip(self.components, cast(CompoundLaw, law).components, strict=True)

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        each = (model.prior_terms(inner, of_family) for model, inner in self.with_laws(law))
        terms = labelled(self.labels, each)
        flat = jnp.zeros_like(next(iter(terms.values())))
        return {parameter.name: flat for parameter in self.leading} | terms

    @property
    def outline(self) -> Outline:
        outlines = [model.outline for model in self.components]
        # All components have the same covariates, so the first speaks for them.
        return outlines[0]._replace(
            name=f"{self.kind}({','.join(each.name for each in outlines)})",
            families=tuple(family for each in outlines for family in each.families),
            derived=self._labelled(each.derived for each in outlines),
            is_compound=True,
            only_stretches_time=False,
            no_maximum=next((each.no_maximum for each in outlines if each.no_maximum), None),
        )

    @property
    def hints(self) -> Hints:
        inner = [model.hints for model in self.components]
        interchangeable = labelled(self.labels, (dict.fromkeys(h.interchangeable) for h in inner))
        suffixes = tuple(f"[{self.labels[i]}]" for pair in self.alike for i in pair)
        of_alike = {p.key for p in self.parameters if p.key.endswith(suffixes)}
        return Hints(
            rescalable=all(hints.rescalable for hints in inner),
            whitening=self._whitening,
            ranges=self._ranges,
            is_collapsed=self._is_collapsed,
            interchangeable=frozenset({*interchangeable, *of_alike}),
            ordered=self._ordered,
            centres=self._centres,
            ridge_position=lambda law: inner[0].ridge_position(next(self.with_laws(law))[1]),
        )

    def _whitening(self, data: Lifetimes) -> Array | None:
        blocks = [model.hints.whitening(data) for model in self.components]
        sizes = [len(model.parameters) for model in self.components]
        return block_whitening([None, *blocks], [len(self.leading), *sizes])

    def _ranges(self, data: Lifetimes) -> dict[str, Limits]:
        each = (m.hints.ranges(self.data_of(i, data)) for i, m in enumerate(self.components))
        return labelled(self.labels, each)

    def _is_collapsed(self, law: Law, data: Lifetimes) -> Array:
        return jnp.any(self._collapsed_components(law, data))

    def _collapsed_components(self, law: Law, data: Lifetimes) -> Array:
        return jnp.array(
            [
                model.hints.is_collapsed(inner, self.data_of(i, data))
                for i, (model, inner) in enumerate(self.with_laws(law))
            ]
        )

    def _ordered(self, law: Law) -> Law:
        laws = tuple(model.hints.ordered(inner) for model, inner in self.with_laws(law))
        return law._replace(components=laws)

    def pooled_starts(self, data: Lifetimes) -> list[Array]:
        """For each component, its start if all the data were its own."""
        return [model.starts(data, 1)[0] for model in self.components]

    def _centres(self, data: Lifetimes) -> dict[str, Array]:
        """Centres for the default prior, which alone bounds a component with no failure."""
        pairs = zip(self.components, self.pooled_starts(data), strict=True)
        each = (dict(zip(model.parameter_names, start, strict=True)) for model, start in pairs)
        bounded = self._ranges(data)
        return {name: x for name, x in labelled(self.labels, each).items() if name not in bounded}

    def check(self, data: Lifetimes) -> list[str]:
        each = (model.check(self.data_of(i, data)) for i, model in enumerate(self.components))
        return list(dict.fromkeys(text for warnings in each for text in warnings))

    def describe(self) -> dict[str, Any]:
        return self.components[0].describe()
