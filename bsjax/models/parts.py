"""The parts of a data set that are fitted apart, and the populations that a model describes.

Groups that share no parameter are fitted one at a time, which keeps a search or a grid small. Each
is then a part. Under any other model the whole data set is one part.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, mask_group
from bsjax.errors import DataError
from bsjax.families.law import Law, for_group
from bsjax.families.parameters import Value
from bsjax.models.base import Model
from bsjax.models.covariates import use_condition
from bsjax.models.parameters import stack_values
from bsjax.numerics.tracing.pytree import Pytree, static

T = TypeVar("T")


class View(Pytree):
    """A population that a model describes: one group, at one value of any covariates."""

    condition: tuple[Value, ...] | None = None
    group: int | None = static(default=None)
    suffix: str = static(default="")
    """What it adds to the names of its quantities."""

    def __call__(self, law: Law) -> Law:
        """That population's law."""
        if self.group is not None:
            law = for_group(law, self.group)
        return law if self.condition is None else law.given_covariates(self.condition)

    def of_each(self, laws: Law) -> Law:
        """This group's laws, from a batch of laws whose parameters are NumPy arrays."""
        if self.group is None:
            return laws
        return jax.tree.map(lambda p: p[:, self.group] if np.ndim(p) > 1 else p, laws)


def views_of(model: Model, use: Mapping[str, float]) -> list[View]:
    """The populations whose quantities are estimated: each group, at the use condition."""
    outline, condition = model.outline, None
    if outline.conditions:
        condition = use_condition(outline.conditions, {**outline.default_use, **use})
    elif use:
        raise DataError("a use condition needs covariates: give --covariate, or covariates=.")
    if not outline.groups:
        return [View(condition)]
    return [View(condition, index, f"[{name}]") for index, name in enumerate(outline.groups)]


class Part(NamedTuple):
    """Some rows, with a model that shares no parameter with that of the other rows."""

    model: Model
    data: Lifetimes
    group: str | None = None

    def label(self, name: object) -> str:
        """The name of one of its estimates."""
        return str(name) if self.group is None else f"{name}[{self.group}]"

    def placed(self, text: str) -> str:
        """Prefix a message with the name of the group, if there is one."""
        return text if self.group is None else f"in group {self.group}, {text}"

    def populations(self) -> list[tuple[str | None, Lifetimes, View]]:
        """For each of its groups, the name, the rows, and the view that gives the group's law."""
        if not (groups := self.model.outline.groups):
            return [(self.group, self.data, View())]
        return [(name, self.data.select(name), View(group=i)) for i, name in enumerate(groups)]


def is_split(model: Model) -> bool:
    """Whether its groups are fitted one at a time."""
    return model.outline.of_each_group is not None


def part_suffixes(model: Model) -> tuple[str, ...]:
    """What each part adds to the names of its estimates."""
    return tuple(f"[{name}]" for name in model.outline.groups) if is_split(model) else ("",)


def part_model(model: Model, index: Array | int = 0) -> Model:
    """The model of one part. The parts' models differ in their initial values alone."""
    of_group = model.outline.of_each_group
    if of_group is None:
        return model
    if model.initial is None:
        return of_group
    suffixes = part_suffixes(model)
    initial = {
        name: stack_values([model.initial[name + suffix] for suffix in suffixes])[index]
        for name in of_group.parameter_names
        if name + suffixes[0] in model.initial
    }
    return of_group._replace(initial=initial)


def split(model: Model, data: Lifetimes) -> list[Part]:
    """Divide data that are not traced into the parts that are fitted separately."""
    if not is_split(model):
        return [Part(model, data)]
    groups = enumerate(model.outline.groups)
    return [Part(part_model(model, index), data.select(name), name) for index, name in groups]


def map_parts(function: Callable[[Model, Lifetimes], T], model: Model, data: Lifetimes) -> T:
    """`function` of each part's model and data, which may be traced.

    If the model is split, the result has a leading axis over the groups.
    """
    if not is_split(model):
        return function(model, data)

    def of_group(index: Array) -> T:
        traced = jax.tree.map(jnp.asarray, model)
        return function(part_model(traced, index), mask_group(data, index))

    return jax.vmap(of_group)(jnp.arange(len(model.outline.groups)))
