"""The seam between models and all that uses them.

A model ties the parameters of a family to the rows. It has `parameters` and gives a `law` for their
values, and `for_rows` turns that into each row's own law. Its `outline` says what it is made of,
and its `hints` what is known of its likelihood. Methods, studies and plots know models in no other
way.
"""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.base import Family
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.models.hints import Hints
from bsjax.models.outline import Outline
from bsjax.models.parameters import Parameter
from bsjax.numerics.tracing.pytree import Pytree, float_dtype

PriorTerms = Callable[[Family], Mapping[str, Array]]
"""A prior for one family, as a log density for each parameter given the ones that it depends on."""


class Model(Pytree):
    """A family, and how its parameters are tied to the rows."""

    initial: dict[str, Value] | None = dataclasses.field(default=None, kw_only=True)
    """By name, the values from which a local search starts. Without them the search is global."""

    @property
    @abc.abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The parameters that are estimated. Their names are distinct."""

    @abc.abstractmethod
    def law(self, values: Sequence[Value]) -> Law:
        """The law at a value of each parameter. `Parameter.of` reads each value back from it."""

    @abc.abstractmethod
    def starts(self, data: Lifetimes, count: int) -> Array:
        """Unconstrained values from which to search, of shape (count, parameters).

        The first is the best guess. The data may be traced, and have rows with a count of zero.
        """

    @abc.abstractmethod
    def prior_terms(self, law: Law, of_family: PriorTerms) -> dict[str, Array]:
        """By name, each parameter's log prior density, if each family has the prior `of_family`.

        A parameter that belongs to no family has a flat prior.
        """

    @property
    @abc.abstractmethod
    def outline(self) -> Outline:
        """What the model is made of."""

    @property
    def hints(self) -> Hints:
        """What is known of its likelihood."""
        return Hints()

    def check(self, data: Lifetimes) -> list[str]:
        """Raise `DataError` if concrete data do not suit the model. Returns any warnings."""
        return []

    def describe(self) -> dict[str, Any]:
        """Its settings, in the plain types in which a result records them."""
        return {}

    # The rest follows from the above, and no model overrides it.

    @property
    def name(self) -> str:
        return self.outline.name

    @property
    def family(self) -> type[Family]:
        """Its family, or that of its first component."""
        return self.outline.families[0]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    def values(self, law: Law) -> list[Value]:
        """The inverse of `law`."""
        return [parameter.of(law) for parameter in self.parameters]

    def __call__(self, *values: Value, **named: Value) -> Law:
        """The law at these values, which are given as to a family's class."""
        return self.law([*values, *(named[n] for n in self.parameter_names[len(values) :])])


def untied(model: Model) -> Model:
    """The model with no parameter fixed, and one law for all groups."""
    return model.outline.untied or model


def reported_parameters(model: Model) -> tuple[Parameter, ...]:
    """The estimated parameters, followed by the derived ones."""
    return (*model.parameters, *model.outline.derived)


def unconstrained(model: Model, law: Law) -> Array:
    """The logarithm of each positive parameter of `law`, and the logit of each share."""
    dtype = float_dtype(law)
    return jnp.stack([p.range.free(jnp.asarray(p.of(law), dtype)) for p in model.parameters])


def constrained(model: Model, free: Array | Sequence[Array]) -> Law:
    """The inverse of `unconstrained`."""
    return model.law([p.range.constrain(free[i]) for i, p in enumerate(model.parameters)])


def log_jacobian(model: Model, law: Law) -> Array:
    """What to add to a log density of the parameters, to get one of their unconstrained values."""
    terms = [p.range.log_jacobian(p.of(law)) for p in model.parameters]
    return sum(terms[1:], terms[0])


def law_type(model: Model, dtype: DTypeLike) -> Law:
    """A law of the model with shapes in place of values, on which to trace a user's function."""

    def example() -> Law:
        law = constrained(model, jnp.zeros(len(model.parameters), dtype))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), law)

    law: Law = jax.eval_shape(example)
    return law


def unit_free(model: Model) -> set[str]:
    """The names of the parameters that a change of time unit leaves as they are."""
    if not model.hints.rescalable:
        return set()
    names: set[str] = set()

    # A parameter that `rescaled` does not touch comes back as the very same tracer.
    def compare(law: Law, factor: Array) -> None:
        before, after = law.parameter_values(), law.rescaled(factor).parameter_values()
        names.update(p.name for p in model.parameters if before[p.key] is after[p.key])

    jax.eval_shape(compare, law_type(model, float), 2.0)
    return names
