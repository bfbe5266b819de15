"""Groups, each with its own law, which may have some parameters in common."""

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
from bsjax.families.parameters import Value
from bsjax.models.base import Model, PriorTerms, unit_free, untied
from bsjax.models.hints import Hints, Limits
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter, stack_values
from bsjax.models.wrapper import Wrapper
from bsjax.numerics.tracing.pytree import static

T = TypeVar("T")
_MOST_JOINT_GROUPS = 200


class Shared(Wrapper):
    """Each parameter of the law has a value for each group, except the `shared` ones."""

    groups: tuple[str, ...] = static()
    shared: tuple[str, ...] = static()
    is_unit_free: bool = static()
    """Whether the shared parameters stay the same under a change of time unit."""

    def __init__(self, base: Model, groups: tuple[str, ...], shared: Iterable[str]) -> None:
        shared = tuple(sorted(set(shared)))
        if misnamed := [name for name in shared if name not in base.parameter_names]:
            raise unknown("parameter to share", misnamed[0], base.parameter_names)
        if shared and len(groups) > _MOST_JOINT_GROUPS:
            raise DataError(
                f"at most {_MOST_JOINT_GROUPS} groups can share a parameter, not {len(groups):,}."
            )
        is_unit_free = not shared or set(shared) <= unit_free(base)
        self._assign(base=base, groups=groups, shared=shared, is_unit_free=is_unit_free)

    @functools.cached_property
    def _layout(self) -> list[tuple[int, int | None]]:
        """For each parameter, its index in the base model, and its group unless it is shared."""
        return [
            (i, group)
            for i, name in enumerate(self.base.parameter_names)
            for group in ([None] if name in self.shared else range(len(self.groups)))
        ]

    def _in_group(self, parameter: Parameter, group: int) -> Parameter:
        return parameter._replace(group=group, suffix=f"[{self.groups[group]}]")

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        inner = self.base.parameters

        def parameter(index: int, group: int | None) -> Parameter:
            if group is None:
                return inner[index]
            # The groups' own parameters are quadrature's inner axes.
            depth = inner[index].depth + len(inner)
            return self._in_group(inner[index], group)._replace(depth=depth)

        return tuple(parameter(*place) for place in self._layout)

    def law(self, values: Sequence[Value]) -> Law:
        remaining = iter(values)

        def value(name: str) -> Value:
            if name in self.shared:
                return next(remaining)
            return stack_values([next(remaining) for _ in self.groups])

        return self.base.law([value(name) for name in self.base.parameter_names])

    def _each_group(self, function: Callable[[Array], T]) -> T:
        return jax.vmap(function)(jnp.arange(len(self.groups)))

    def _by_group(self, function: Callable[[Lifetimes], T], data: Lifetimes) -> T:
        return self._each_group(lambda group: function(mask_group(data, group)))

    def _by_name(self, by_group: Mapping[str, T], combine: Callable[[T], T]) -> dict[str, T]:
        """Entries for this model's parameters, from the base model's with an axis over the groups.

        A shared parameter gets `combine` of all the groups' entries.
        """
        inner_names, entries = self.base.parameter_names, {}
        for name, (index, group) in zip(self.parameter_names, self._layout, strict=True):
            if (entry := by_group.get(inner_names[index])) is None:
                continue
            if group is None:
                entries[name] = combine(entry)
            else:
                entries[name] = jax.tree.map(itemgetter(group), entry)
        return entries

    def starts(self, data: Lifetimes, count: int) -> Array:
        by_group = self._by_group(lambda rows: self.base.starts(rows, count), data)
        columns = [
            jnp.mean(by_group[..., index], 0) if group is None else by_group[group, ..., index]
            for index, group in self._layout
        ]
        return jnp.stack(columns, axis=-1)

    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        terms = self._each_group(lambda g: self.base.prior_terms(for_group(law, g), of_family))
        return self._by_name(terms, jnp.mean)

    @property
    def outline(self) -> Outline:
        outline, indices = super().outline, range(len(self.groups))
        return outline._replace(
            derived=tuple(self._in_group(p, group) for p in outline.derived for group in indices),
            groups=self.groups,
            untied=untied(self.base),
        )

    @property
    def hints(self) -> Hints:
        inner = self.base.hints

        def common_limits(limits: Limits) -> Limits:
            return jnp.max(limits[0]), jnp.min(limits[1])

        def is_collapsed(law: Law, data: Lifetimes) -> Array:
            return jnp.any(
                self._each_group(
                    lambda g: inner.is_collapsed(for_group(law, g), mask_group(data, g))
                )
            )

        def by_name(
            hint: Callable[[Lifetimes], Mapping[str, T]], combine: Callable[[T], T]
        ) -> Callable[[Lifetimes], dict[str, T]]:
            return lambda data: self._by_name(self._by_group(hint, data), combine)

        is_concave = inner.peaks is Peaks.CONCAVE and self.is_unit_free
        hints = super().hints._replace(
            rescalable=inner.rescalable and self.is_unit_free,
            peaks=Peaks.CONCAVE if is_concave else Peaks.UNKNOWN,
            ranges=by_name(inner.ranges, common_limits),
            unidentified=by_name(inner.unidentified, jnp.all),
            centres=by_name(inner.centres, jnp.mean),
            is_collapsed=is_collapsed,
        )
        if not self._shares_alike(inner.interchangeable):
            return hints
        return hints._replace(interchangeable=inner.interchangeable, ordered=inner.ordered)

    def _shares_alike(self, keys: frozenset[str]) -> bool:
        """Components stay interchangeable only if they all share the same parameters."""
        shared = {key.partition("[")[0] for key in keys if key in self.shared}
        return all(key in self.shared for key in keys if key.partition("[")[0] in shared)

    def _whitening(self, data: Lifetimes) -> Array | None:
        blocks = self._by_group(self.base.hints.whitening, data)
        if blocks is None:
            return None
        # Each group has its own rows of the matrix, which are zero for other groups' parameters.
        groups = np.arange(len(self.groups))[:, None]
        columns = [blocks[..., i] * (group is None or groups == group) for i, group in self._layout]
        return jnp.stack([column.ravel() for column in columns], axis=1)

    def check(self, data: Lifetimes) -> list[str]:
        # A covariate need vary only between the groups that share its slope.
        if all(p.name in self.shared for p in self.base.parameters if p.slope):
            return self.base.check(data)
        return _checked_apart(self.base, data)

    def describe(self) -> dict[str, Any]:
        inner = self.base.describe()
        own = [name for name in self.base.parameter_names if name in self.shared]
        shared = list(dict.fromkeys([*inner.get("shared", ()), *own]))
        if shared_by := inner.get("shared_by"):
            also = {name: f"{shared_by[name]} and groups" for name in own if name in shared_by}
            inner = inner | {"shared_by": shared_by | also}
        return inner | ({"shared": shared} if shared else {})


class Separate(Shared):
    """Groups that share nothing, and so are fitted one at a time."""

    def __init__(self, base: Model, groups: tuple[str, ...]) -> None:
        super().__init__(base, groups, ())

    @property
    def outline(self) -> Outline:
        return super().outline._replace(of_each_group=self.base)


def joint(model: Model) -> Model:
    """The same model with all its groups in one fit, as a quantity that compares them needs."""
    outline = model.outline
    if outline.of_each_group is None:
        return model
    return Shared(outline.of_each_group, outline.groups, ())._replace(initial=model.initial)


def _checked_apart(base: Model, data: Lifetimes) -> list[str]:
    warnings = []
    for name in data.groups:
        try:
            warnings += [f"In group {name}: {text}" for text in base.check(data.select(name))]
        except DataError as error:
            raise DataError(f"in group {name}, {error}") from None
    return warnings
