"""Parameters that have one value for all causes or components."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.base import Model, PriorTerms, unit_free
from bsjax.models.compound.components import Components
from bsjax.models.hints import Hints, Limits
from bsjax.models.parameters import Parameter
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import static

T = TypeVar("T")


def _mean(values: Sequence[Array]) -> Array:
    return jnp.mean(jnp.stack(values), axis=0)


def _overlap(limits: Sequence[Limits]) -> Limits:
    lows, highs = zip(*limits, strict=True)
    return functools.reduce(jnp.maximum, lows), functools.reduce(jnp.minimum, highs)


class Common(Wrapper):
    """One parameter, such as `shape`, stands for `shape[a]`, `shape[b]` and so on."""

    common: tuple[str, ...] = static()
    sources: tuple[str, ...] = static()
    """For each parameter of `base`, the name of the one that gives its value."""
    is_unit_free: bool = static()
    """Whether the common parameters stay the same under a change of time unit."""

    def __init__(self, base: Components, common: tuple[str, ...]) -> None:
        copies = {f"{name}[{label}]": name for name in common for label in base.labels}
        self._assign(
            base=base,
            common=common,
            sources=tuple(copies.get(name, name) for name in base.parameter_names),
            is_unit_free=copies.keys() <= unit_free(base),
        )

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        by_name: dict[str, Parameter] = {}
        for name, parameter in zip(self.sources, self.base.parameters, strict=True):
            by_name.setdefault(name, parameter._replace(key=name))
        return tuple(by_name.values())

    def law(self, values: Sequence[Value]) -> Law:
        given = dict(zip(self.parameter_names, values, strict=True))
        return self.base.law([given[name] for name in self.sources])._replace(common=self.common)

    def _merged(self, entries: Mapping[str, T], merge: Callable[[list[T]], T]) -> dict[str, T]:
        """Entries for this model's parameters, from those of `base`."""
        lists: dict[str, list[T]] = {}
        for name, inner in zip(self.sources, self.base.parameter_names, strict=True):
            if inner in entries:
                lists.setdefault(name, []).append(entries[inner])
        return {name: merge(each) for name, each in lists.items()}

    def _merged_columns(self, matrix: Array, merge: Callable[[list[Array]], Array]) -> Array:
        columns = dict(zip(self.base.parameter_names, matrix.T, strict=True))
        return jnp.stack(list(self._merged(columns, merge).values()), axis=1)

    def starts(self, data: Lifetimes, count: int) -> Array:
        def mean_of_finite(columns: list[Array]) -> Array:
            # A cause with no failure may have no start.
            values = jnp.stack(columns)
            is_finite = jnp.isfinite(values)
            return jnp.sum(jnp.where(is_finite, values, 0), axis=0) / jnp.sum(is_finite, axis=0)

        return self._merged_columns(self.base.starts(data, count), mean_of_finite)

    def _whitening(self, data: Lifetimes) -> Array | None:
        if (whitening := self.base.hints.whitening(data)) is None:
            return None
        return self._merged_columns(whitening, lambda columns: jnp.asarray(sum(columns)))

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        return self._merged(self.base.prior_terms(law, of_family), _mean)

    def _unidentified(self, data: Lifetimes) -> dict[str, Array]:
        # A cause with no failure can be put off for ever only if its time scale is its own.
        if not self.is_unit_free:
            return {}
        inner = self.base.hints.unidentified(data)
        return self._merged(inner, lambda each: functools.reduce(jnp.logical_and, each))

    @property
    def hints(self) -> Hints:
        inner = self.base.hints
        return super().hints._replace(
            rescalable=inner.rescalable and self.is_unit_free,
            ranges=lambda data: self._merged(inner.ranges(data), _overlap),
            centres=lambda data: self._merged(inner.centres(data), _mean),
            unidentified=self._unidentified,
            interchangeable=inner.interchangeable & set(self.sources),
            ordered=inner.ordered,
        )

    def describe(self) -> dict[str, Any]:
        inner = self.base.describe()
        sharers = "causes" if cast(Components, self.base).kind == "competing" else "components"
        shared_by = inner.get("shared_by", {}) | dict.fromkeys(self.common, sharers)
        return inner | {"shared": list(shared_by), "shared_by": shared_by}


def with_common(model: Components, shared: Collection[str]) -> Model:
    """The model, with one value of each `shared` parameter that its components have."""
    each = [{p.name: p for p in component.parameters} for component in model.components]
    common = tuple(dict.fromkeys(name for own in each for name in own if name in shared))
    for name in common:
        for component, own in zip(model.components, each, strict=True):
            if name not in own:
                raise DataError(f"{name} cannot be shared, since {component.name} has none.")
        if len({(own[name].range.value, own[name].time_power) for own in each}) > 1:
            raise DataError(
                f"{name} cannot be shared, since its range or unit differs within {model.name}."
            )
    return Common(model, common) if common else model
