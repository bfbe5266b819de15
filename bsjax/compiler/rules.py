"""The table of rules, one for each JAX primitive that can be compiled."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax.core import AbstractValue, ShapedArray
from jax.extend.core import Var

from bsjax.compiler.graph import Graph, Shape, UnsupportedError
from bsjax.compiler.tensor import Tensor

KEY = np.dtype(np.uint64)
"""A Threefry key is held as one number, with its first word in the upper half."""
_DTYPES = frozenset(
    map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"))
)


def dtype_of(aval: AbstractValue) -> np.dtype:
    """The dtype in which a jaxpr's value is held. Raises `UnsupportedError` if there is none."""
    dtype = getattr(aval, "dtype", None)
    if dtype in _DTYPES:
        return dtype
    if dtype is not None and dtype == jax.random.key_dtype("threefry2x32"):
        return KEY
    raise UnsupportedError(f"the type {aval}")


def shape_of(aval: AbstractValue) -> Shape:
    if not isinstance(aval, ShapedArray):
        raise UnsupportedError(f"the type {aval}")
    return aval.shape


def plain_array(value: object) -> np.ndarray:
    """An array or a number as a NumPy array. Each key becomes one number, as `KEY` describes."""
    if (
        not isinstance(value, jax.Array)
        or value.dtype in _DTYPES
        or dtype_of(jax.typeof(value)) != KEY
    ):
        return np.asarray(value)
    words = np.asarray(jax.random.key_data(value)).astype(KEY)
    return np.asarray(words[..., 0] << KEY.type(32) | words[..., 1])


class Site:
    """Where a primitive is applied: the graph to add to, and the variables of its results."""

    __slots__ = ("graph", "results")

    def __init__(self, graph: Graph, results: Sequence[Var]) -> None:
        self.graph, self.results = graph, results

    @property
    def shape(self) -> Shape:
        """The shape of the first result."""
        return shape_of(self.results[0].aval)

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the first result."""
        return dtype_of(self.results[0].aval)

    @property
    def active(self) -> Tensor:
        """True in the lanes whose results are wanted."""
        assert self.graph.active is not None, "a routine cannot have loops or branches."
        return self.graph.active


Translation = Callable[..., Tensor | list[Tensor]]
"""A function from a `Site`, the operands and the parameters to a primitive's result or results."""
SomeTranslation = TypeVar("SomeTranslation", bound=Translation)


class Rule(NamedTuple):
    """How to compile one primitive.

    It knows the parameters that `translate` takes by name, and those in `ignored`, which cannot
    change the result or are implied by its shape and type. Any other parameter may change what the
    primitive means, so a program that has one is left to XLA.
    """

    translate: Translation
    ignored: tuple[str, ...]

    def __call__(
        self, site: Site, operands: Sequence[Tensor], parameters: Mapping[str, object]
    ) -> Tensor | list[Tensor]:
        used = _argument_names(self.translate)
        if unknown := parameters.keys() - used - set(self.ignored):
            raise UnsupportedError(f"an operation with the unknown parameter {min(unknown)}")
        wanted = {name: value for name, value in parameters.items() if name in used}
        return self.translate(site, *operands, **wanted)


@functools.cache
def _argument_names(translate: Translation) -> frozenset[str]:
    """The names of a rule's keyword-only arguments, which are the parameters that it reads."""
    arguments = inspect.signature(translate).parameters.values()
    return frozenset(each.name for each in arguments if each.kind is each.KEYWORD_ONLY)


RULES: dict[str, Rule] = {}


def rule(
    *names: str, ignoring: tuple[str, ...] = ()
) -> Callable[[SomeTranslation], SomeTranslation]:
    """Enter a function as the rule of these primitives. It takes their parameters by keyword."""

    def register(translate: SomeTranslation) -> SomeTranslation:
        RULES.update(dict.fromkeys(names, Rule(translate, ignoring)))
        return translate

    return register


def add_rules(translations: Mapping[str, Translation], *, ignoring: tuple[str, ...] = ()) -> None:
    for name, translate in translations.items():
        rule(name, ignoring=ignoring)(translate)
