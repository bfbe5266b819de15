"""Groups, each with its own law. Those that share no parameter are fitted one at a time."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, mask_group
from bsjax.errors import DataError, unknown
from bsjax.families.base import Peaks
from bsjax.families.law import Law, for_group
from bsjax.models.base import (
    Model,
    Parameter,
    Part,
    PriorTerms,
    View,
    Wrapper,
    stack_values,
    unit_free,
)
from bsjax.numerics.tracing.pytree import static

T = TypeVar("T")
_MOST_JOINT_GROUPS = 200


class Shared(Wrapper):
    """The law's parameters have a value for each group, except the `shared` ones."""

    names: tuple[str, ...] = static()
    shared: tuple[str, ...] = static()
    unit_free: bool = static()

    def __init__(self, base: Model, groups: tuple[str, ...], shared: Iterable[str]) -> None:
        shared = frozenset(shared)
        for name in shared - set(base.parameter_names):
            raise unknown("parameter to share", name, base.parameter_names)
        if shared and len(groups) > _MOST_JOINT_GROUPS:
            raise DataError(
                f"at most {_MOST_JOINT_GROUPS} groups can share a parameter, not {len(groups):,}."
            )
        kept = not shared or shared <= unit_free(base)
        self._assign(base=base, names=groups, shared=tuple(sorted(shared)), unit_free=kept)

    @property
    def groups(self) -> tuple[str, ...]:
        return self.names

    @functools.cached_property
    def _layout(self) -> list[tuple[int, int | None]]:
        """For each parameter, its index in the base model and its group."""
        return [
            (i, group)
            for i, name in enumerate(self.base.parameter_names)
            for group in ([None] if name in self.shared else range(len(self.names)))
        ]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        own = self.base.parameters
        return tuple(
            own[i]
            if g is None
            else own[i]._replace(
                group=g, suffix=f"[{self.names[g]}]", depth=own[i].depth + len(own)
            )
            for i, g in self._layout
        )

    @property
    def untied(self) -> Model:
        return self.base.untied

    @property
    def derived(self) -> tuple[Parameter, ...]:
        groups = list(enumerate(self.names))
        return tuple(
            p._replace(group=g, suffix=f"[{n}]") for p in self.base.derived for g, n in groups
        )

    @property
    def interchangeable(self) -> frozenset[str]:
        keys = self.base.interchangeable
        # Components that share different parameters are no longer alike.
        shared = {key.partition("[")[0] for key in keys if key in self.shared}
        alike = all(key in self.shared for key in keys if key.partition("[")[0] in shared)
        return keys if alike else frozenset()

    def ordered(self, law: Law) -> Law:
        return self.base.ordered(law) if self.interchangeable else law

    def law(self, values: Sequence[Any]) -> Law:
        rest = iter(values)
        return self.base.law(
            [
                next(rest)
                if name in self.shared
                else stack_values([next(rest) for _ in self.names])
                for name in self.base.parameter_names
            ]
        )

    @property
    def rescalable(self) -> bool:
        return self.base.rescalable and self.unit_free

    @property
    def peaks(self) -> Peaks:
        concave = self.base.peaks is Peaks.CONCAVE and self.unit_free
        return Peaks.CONCAVE if concave else Peaks.UNKNOWN

    def _by_group(self, function: Callable[[Lifetimes], T], data: Lifetimes) -> T:
        return jax.vmap(lambda g: function(mask_group(data, g)))(jnp.arange(len(self.names)))

    def _gathered(self, by_group: Array) -> Array:
        """From shape (groups, ..., base parameters). A shared parameter takes the groups' mean."""
        columns = [
            jnp.mean(by_group[..., i], 0) if g is None else by_group[g, ..., i]
            for i, g in self._layout
        ]
        return jnp.stack(columns, axis=-1)

    def _by_name(
        self, by_group: Mapping[str, Any], combine: Callable[[Any], Any]
    ) -> dict[str, Any]:
        """For each parameter, its own group's entry, or for a shared one all groups' combined."""
        found = {}
        for parameter, (i, g) in zip(self.parameters, self._layout, strict=True):
            if (each := by_group.get(self.base.parameter_names[i])) is not None:
                found[parameter.name] = (
                    combine(each) if g is None else jax.tree.map(itemgetter(g), each)
                )
        return found

    def ranges(self, data: Lifetimes) -> dict[str, tuple[Any, Any]]:
        by_group = self._by_group(self.base.ranges, data)
        return self._by_name(by_group, lambda ends: (jnp.max(ends[0]), jnp.min(ends[1])))

    def absent(self, data: Lifetimes) -> dict[str, Array]:
        return self._by_name(self._by_group(self.base.absent, data), jnp.all)

    def centres(self, data: Lifetimes) -> dict[str, Array]:
        return self._by_name(self._by_group(self.base.centres, data), jnp.mean)

    def is_collapsed(self, law: Law, data: Lifetimes) -> Array | bool:
        def of_group(index: Array) -> Array | bool:
            return self.base.is_collapsed(for_group(law, index), mask_group(data, index))

        return jnp.any(jax.vmap(of_group)(jnp.arange(len(self.names))))

    def starts(self, data: Lifetimes, count: int) -> Array:
        return self._gathered(self._by_group(lambda own: self.base.starts(own, count), data))

    def whitening(self, data: Lifetimes) -> Array | None:
        blocks = self._by_group(self.base.whitening, data)
        if blocks is None:
            return None
        index = np.arange(len(self.names))[:, None]
        columns = [blocks[..., i] * (g is None or index == g) for i, g in self._layout]
        return jnp.stack([column.ravel() for column in columns], axis=1)

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        def of_group(index: Array) -> Array:
            return jnp.stack(self.base.prior_terms(for_group(law, index), of_family))

        return list(self._gathered(jax.vmap(of_group)(jnp.arange(len(self.names)))))

    def views(self, use: Mapping[str, float]) -> list[View]:
        return [
            view._replace(group=g, suffix=f"{view.suffix}[{name}]")
            for g, name in enumerate(self.names)
            for view in self.base.views(use)
        ]

    def check(self, data: Lifetimes) -> list[str]:
        # A covariate need vary only between the groups that share its slope.
        slopes = {name for covariate in self.covariates for name in covariate.slope_names}
        if all(n in self.shared for n in self.base.parameter_names if n.startswith(tuple(slopes))):
            return self.base.check(data)
        return _checked_apart(self.base, data)

    def describe(self) -> dict[str, Any]:
        shared = [name for name in self.base.parameter_names if name in self.shared]
        return self.base.describe() | ({"shared": shared} if shared else {})


class Separate(Shared):
    """Groups that share nothing."""

    def __init__(self, base: Model, groups: tuple[str, ...]) -> None:
        super().__init__(base, groups, ())

    def starting_from(self, initial: dict[str, Any] | None) -> Model:
        for name in self.base.parameter_names:
            missing = [group for group in self.names if f"{name}[{group}]" not in (initial or {})]
            if 0 < len(missing) < len(self.names):
                raise DataError(f"{name} has no initial value in group {missing[0]}.")
        return super().starting_from(initial)

    def model_of_group(self, index: Array | int) -> Model:
        if self.initial is None:
            return self.base
        own = {
            name: stack_values([self.initial[name + suffix] for suffix in self.part_suffixes])
            for name in self.base.parameter_names
            if name + self.part_suffixes[0] in self.initial
        }
        return self.base.starting_from({name: values[index] for name, values in own.items()})

    def split(self, data: Lifetimes) -> list[Part]:
        groups = enumerate(self.names)
        return [Part(self.model_of_group(index), data.select(name), name) for index, name in groups]

    @property
    def part_model(self) -> Model:
        return self.model_of_group(0)

    @property
    def part_suffixes(self) -> tuple[str, ...]:
        return tuple(f"[{name}]" for name in self.names)

    def map_parts(self, function: Callable[[Model, Lifetimes], T], data: Lifetimes) -> T:
        def of_group(index: Array) -> T:
            traced = jax.tree.map(jnp.asarray, self)
            return function(traced.model_of_group(index), mask_group(data, index))

        return jax.vmap(of_group)(jnp.arange(len(self.names)))


def _checked_apart(base: Model, data: Lifetimes) -> list[str]:
    warnings = []
    for name in data.groups:
        try:
            warnings += [f"In group {name}: {text}" for text in base.check(data.select(name))]
        except DataError as error:
            raise DataError(f"in group {name}, {error}") from None
    return warnings
