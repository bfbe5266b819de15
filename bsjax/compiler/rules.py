"""The table of rules, one for each JAX primitive that can be compiled."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from bsjax.compiler.graph import Graph, Shape, UnsupportedError

KEY = np.dtype(np.uint64)
"""A Threefry key is held as one number, with its first word in the upper half."""
_DTYPES = frozenset(
    map(np.dtype, ("?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"))
)


def dtype_of(aval: Any) -> np.dtype:
    dtype = getattr(aval, "dtype", None)
    if dtype in _DTYPES:
        return dtype
    if dtype is not None and dtype == jax.random.key_dtype("threefry2x32"):
        return KEY
    raise UnsupportedError(f"the type {aval}")


def plain_array(value: Any) -> np.ndarray:
    """Any array or number, or keys, in NumPy."""
    if not isinstance(value, jax.Array) or value.dtype in _DTYPES or dtype_of(value) != KEY:
        return np.asarray(value)
    words = np.asarray(jax.random.key_data(value)).astype(KEY)
    return np.asarray(words[..., 0] << KEY.type(32) | words[..., 1])


class Site:
    """What a rule is told besides its operands and the primitive's parameters."""

    __slots__ = ("graph", "results")

    def __init__(self, graph: Graph, results: list[Any]) -> None:
        self.graph, self.results = graph, results

    @property
    def shape(self) -> Shape:
        shape: Shape = self.results[0].aval.shape
        return shape

    @property
    def dtype(self) -> np.dtype:
        return dtype_of(self.results[0].aval)


Translation = Callable[..., Any]
"""From a `Site`, tensors and parameters to a tensor, or a list of them for several results."""


class Rule(NamedTuple):
    """How to compile one primitive.

    It knows the parameters that `translate` takes by name, and those in `ignored`, which cannot
    change the result or are implied by its shape and type. Any other parameter may change what the
    primitive means, so a program that has one is left to XLA.
    """

    translate: Translation
    ignored: tuple[str, ...]

    def __call__(self, site: Site, operands: Sequence[Any], parameters: Mapping[str, Any]) -> Any:
        used = _argument_names(self.translate)
        if unknown := parameters.keys() - used - set(self.ignored):
            raise UnsupportedError(f"an operation with the unknown parameter {min(unknown)}")
        wanted = {name: value for name, value in parameters.items() if name in used}
        return self.translate(site, *operands, **wanted)


@functools.cache
def _argument_names(translate: Translation) -> frozenset[str]:
    """Those that are keyword-only, and so cannot be the names of operands."""
    arguments = inspect.signature(translate).parameters.values()
    return frozenset(each.name for each in arguments if each.kind is each.KEYWORD_ONLY)


RULES: dict[str, Rule] = {}


def rule(*names: str, ignoring: tuple[str, ...] = ()) -> Callable[[Translation], Translation]:
    """Enter a function as the rule of these primitives. It takes their parameters by keyword."""

    def register(translate: Translation) -> Translation:
        RULES.update(dict.fromkeys(names, Rule(translate, ignoring)))
        return translate

    return register


def add_rules(translations: Mapping[str, Translation], *, ignoring: tuple[str, ...] = ()) -> None:
    for name, translate in translations.items():
        rule(name, ignoring=ignoring)(translate)
