"""The seam between models and all that uses them.

A model is a value with `parameters`, a `law` for their values, and what `Coordinates` needs to
lay out a search. `for_rows` then gives each row's own law. Methods, studies and plots know models
in no other way.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.families.base import Family, Peaks
from bsjax.families.fast_path import FastPath
from bsjax.families.law import Law, for_group
from bsjax.families.parameters import Interval, Range
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static

T = TypeVar("T")
MANY_STARTS = 24
PriorTerms = Callable[[Family], Mapping[str, Array]]
"""A prior for one family, as a log density for each parameter given the ones that it depends on."""


class Parameter(NamedTuple):
    key: str
    """Its name in the law."""
    range: Range | Interval
    time_power: float = 0
    depth: int = 0
    """Quadrature's axes run from outer to inner in the order of this."""
    group: int | None = None
    """If each group has its own value, which one this is."""
    suffix: str = ""
    may_be_zero: bool = False

    def checked(self, value: Any, what: str = "") -> Any:
        """A number within its range."""
        if self.may_be_zero and type(value) in (int, float) and value == 0:
            return 0.0
        return number_between(what + self.name, value, *self.range.value)

    @property
    def name(self) -> str:
        """Its name in results."""
        return self.key + self.suffix

    def of(self, law: Law) -> Any:
        values = law.parameter_values()
        value: Any = values[self.key] if self.key in values else law.derived_values()[self.key]
        return value if self.group is None or not jnp.ndim(value) else value[self.group]


class View(Pytree):
    """A population that a model describes: a group, at a value of any covariates."""

    condition: tuple[Any, ...] | None = None
    group: int | None = static(default=None)
    suffix: str = static(default="")

    def __call__(self, law: Law) -> Law:
        """That population's law."""
        law = law if self.group is None else for_group(law, self.group)
        return law if self.condition is None else law.given_covariates(self.condition)

    def of_each(self, laws: Law) -> Law:
        """Its group's laws, from laws on the host whose parameters have a leading axis."""
        if self.group is None:
            return laws
        return jax.tree.map(lambda p: p[:, self.group] if np.ndim(p) > 1 else p, laws)


class Part(NamedTuple):
    """Some rows, with a model that shares no parameter with the other rows'."""

    model: "Model"
    data: Lifetimes
    group: str | None = None

    def label(self, name: object) -> str:
        return str(name) if self.group is None else f"{name}[{self.group}]"

    def placed(self, text: str) -> str:
        """A message that says which group it is about."""
        return text if self.group is None else f"in group {self.group}, {text}"

    def populations(self) -> list[tuple[str | None, Lifetimes, View]]:
        """Each group's name, its rows, and the way from the part's law to its own."""
        groups = enumerate(self.model.groups)
        several = [(name, self.data.select(name), View(group=i)) for i, name in groups]
        return [*several] or [(self.group, self.data, View())]


class Model(Pytree):
    """A family, and how its parameters are tied to the rows."""

    initial: dict[str, Any] | None = dataclasses.field(default=None, kw_only=True)
    """By name, the values from which a local search starts. Without them the search is global."""

    @property
    def families(self) -> tuple[type[Family], ...]:
        """The families that it is made of."""
        raise NotImplementedError

    @property
    def family(self) -> type[Family]:
        return self.families[0]

    @property
    def name(self) -> str:
        return self.family.name

    @property
    def untied(self) -> "Model":
        """The model with no parameter fixed, and one law for all groups."""
        return self

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """Those that are estimated."""
        raise NotImplementedError

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        """Those that follow from the others, and are reported with them."""
        return ()

    def law(self, values: Sequence[Any]) -> Law:
        """The law at a value of each parameter."""
        raise NotImplementedError

    @property
    def interchangeable(self) -> frozenset[str]:
        """The keys of any parameters that can change places and leave the law as it is."""
        return frozenset()

    def ordered(self, law: Law) -> Law:
        """The same law with its interchangeable parameters in their standard places."""
        return law

    def values(self, law: Law) -> list[Any]:
        return [parameter.of(law) for parameter in self.parameters]

    def __call__(self, *values: Any, **named: Any) -> Law:
        """The law at these values, given as to a family's class."""
        return self.law([*values, *(named[n] for n in self.parameter_names[len(values) :])])

    # ---- What a search needs ----

    @property
    def rescalable(self) -> bool:
        """Whether a change of time unit keeps a law within the model."""
        raise NotImplementedError

    @property
    def peaks(self) -> Peaks:
        raise NotImplementedError

    @property
    def fast_path(self) -> type[FastPath] | None:
        """The family's faster likelihood, if all rows have one law."""
        return None

    @property
    def start_count(self) -> int:
        """From how many points to search, unless there is known to be one peak."""
        return MANY_STARTS

    def starting_from(self, initial: dict[str, Any] | None) -> "Model":
        return self._replace(initial=initial)

    def has_one_peak(self, data: Lifetimes) -> Array | bool:
        """Whether these data are known to give one peak, although others may give several."""
        return False

    def ranges(self, data: Lifetimes) -> dict[str, tuple[Any, Any]]:
        """By name, the limits of any parameters whose estimates may lie on them."""
        return {}

    def absent(self, data: Lifetimes) -> dict[str, Array]:
        """By name, whether a parameter belongs to a part of the law that the estimate lacks."""
        return {}

    def is_collapsed(self, law: Law, data: Lifetimes) -> Array | bool:
        """Whether the law owes its likelihood to a spike at a few failures."""
        return False

    def starts(self, data: Lifetimes, count: int) -> Array:
        """Unconstrained values, of shape (count, parameters). The first is the best guess."""
        raise NotImplementedError

    def whitening(self, data: Lifetimes) -> Array | None:
        """A matrix W for which |W z| is a fair size of a change z in the unconstrained values.

        It has a column for each parameter. `None` stands for the identity.
        """
        return None

    # ---- What a prior needs ----

    def centres(self, data: Lifetimes) -> dict[str, Array]:
        """By name, a typical unconstrained value of each parameter that needs a proper prior."""
        return {}

    def members(self, law: Law) -> Family:
        """The family's own law inside `law`, with any covariates' effect taken out."""
        raise NotImplementedError

    def prior_terms(self, law: Law, of_family: PriorTerms) -> list[Array]:
        """Each parameter's log prior density."""
        raise NotImplementedError

    def log_prior(self, law: Law, of_family: PriorTerms, whole: Callable[[Any], Array]) -> Array:
        """The sum of `prior_terms`. `whole` gives that sum for a family's own law."""
        return jnp.asarray(sum(self.prior_terms(law, of_family)))

    # ---- How it meets the data ----

    @property
    def groups(self) -> tuple[str, ...]:
        """The groups for which its law has a value each."""
        return ()

    @property
    def covariates(self) -> tuple[Any, ...]:
        return ()

    @property
    def causes(self) -> tuple[str, ...]:
        """The causes of failure that it tells apart."""
        return ()

    @property
    def default_use(self) -> dict[str, float]:
        """The part of the use condition that need not be given."""
        return {}

    def views(self, use: Mapping[str, float]) -> list[View]:
        """The populations whose quantities are estimated, at the use condition."""
        if use:
            raise DataError("a use condition needs covariates: give --covariate, or covariates=.")
        return [View()]

    def check(self, data: Lifetimes) -> list[str]:
        """Raise `DataError` if concrete data do not suit the model. Gives any warnings."""
        return []

    def split(self, data: Lifetimes) -> list[Part]:
        """The parts that can be fitted one at a time."""
        return [Part(self, data)]

    @property
    def part_model(self) -> "Model":
        """The model of each part."""
        return self

    @property
    def part_suffixes(self) -> tuple[str, ...]:
        """What each part adds to the names of its estimates."""
        return ("",)

    def map_parts(self, function: Callable[["Model", Lifetimes], T], data: Lifetimes) -> T:
        """`function` of each part's model and data. Several parts add a leading axis."""
        return function(self, data)

    def describe(self) -> dict[str, Any]:
        """Its settings, as a result records them."""
        return {}


class Wrapper(Model):
    """A model that ties the parameters of another. It passes on whatever it does not change."""

    base: Model

    @property
    def families(self) -> tuple[type[Family], ...]:
        return self.base.families

    @property
    def name(self) -> str:
        return self.base.name

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return self.base.derived

    @property
    def start_count(self) -> int:
        return self.base.start_count

    def ranges(self, data: Lifetimes) -> dict[str, tuple[Any, Any]]:
        return self.base.ranges(data)

    def absent(self, data: Lifetimes) -> dict[str, Array]:
        return self.base.absent(data)

    def centres(self, data: Lifetimes) -> dict[str, Array]:
        return self.base.centres(data)

    def is_collapsed(self, law: Law, data: Lifetimes) -> Array | bool:
        return self.base.is_collapsed(law, data)

    @property
    def causes(self) -> tuple[str, ...]:
        return self.base.causes

    @property
    def default_use(self) -> dict[str, float]:
        return self.base.default_use

    @property
    def groups(self) -> tuple[str, ...]:
        return self.base.groups

    @property
    def covariates(self) -> tuple[Any, ...]:
        return self.base.covariates

    def members(self, law: Law) -> Family:
        return self.base.members(law)

    def views(self, use: Mapping[str, float]) -> list[View]:
        return self.base.views(use)

    def check(self, data: Lifetimes) -> list[str]:
        return self.base.check(data)


def whitening_of_blocks(blocks: Sequence[Array | None], sizes: Sequence[int]) -> Array | None:
    """The whitening of parameters in turn, from that of each block of them."""
    known = [block for block in blocks if block is not None]
    if not known:
        return None
    pairs = zip(blocks, sizes, strict=True)
    whole = [jnp.eye(n, dtype=known[0].dtype) if b is None else b for b, n in pairs if n]
    return jax.scipy.linalg.block_diag(*whole)


def stack_values(values: Sequence[Any]) -> Any:
    """A vector of the values. Host numbers stay on the host, and so in float64."""
    return (jnp if any(isinstance(value, Array) for value in values) else np).stack(values, -1)


def unconstrained(model: Model, law: Law) -> Array:
    """The logarithm of each positive parameter of `law` and the logit of each share."""
    dtype = float_dtype(law)
    return jnp.stack([p.range.free(jnp.asarray(p.of(law), dtype)) for p in model.parameters])


def constrained(model: Model, free: Any) -> Law:
    """The inverse of `unconstrained`."""
    return model.law([p.range.constrain(free[i]) for i, p in enumerate(model.parameters)])


def log_jacobian(model: Model, law: Law) -> Array:
    """What turns a log density of the parameters into one of their unconstrained values."""
    terms = [p.range.log_jacobian(p.of(law)) for p in model.parameters]
    return sum(terms[1:], terms[0])


def law_type(model: Model, dtype: Any) -> Law:
    """A law of the model with shapes in place of values, on which to trace a user's function."""

    def example() -> Law:
        law = constrained(model, jnp.zeros(len(model.parameters), dtype))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), law)

    law: Law = jax.eval_shape(example)
    return law


def unit_free(model: Model) -> set[str]:
    """The parameters that a change of time unit leaves as they are."""
    if not model.rescalable:
        return set()
    names: set[str] = set()

    def compare(law: Law, factor: Array) -> None:
        before, after = law.parameter_values(), law.rescaled(factor).parameter_values()
        names.update(p.name for p in model.parameters if before[p.key] is after[p.key])

    jax.eval_shape(compare, law_type(model, float), 2.0)
    return names
