"""The table of rules, one for each JAX primitive that can be compiled."""

from collections.abc import Callable
from typing import Any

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


Rule = Callable[..., Any]
"""From a `Site`, tensors and parameters to a tensor, or a list of them for several results."""
RULES: dict[str, Rule] = {}
KNOWN_PARAMETERS = frozenset(
    (
        *("shape", "new_sizes", "sizes", "reps", "dimension", "dimensions", "broadcast_dimensions"),
        *("axis", "axes", "permutation", "start_indices", "limit_indices", "strides", "reverse"),
        *("padding_config", "dimension_numbers", "slice_sizes", "mode", "fill_value", "y"),
        *("unique_indices", "indices_are_sorted", "update_jaxpr", "update_consts"),
        *("is_stable", "num_keys", "rounding_method", "accuracy", "precision"),
        *("dtype", "new_dtype", "out_dtype", "index_dtype", "preferred_element_type", "weak_type"),
        *("cond_jaxpr", "cond_nconsts", "body_jaxpr", "body_nconsts", "jaxprs", "const_lengths"),
        *("jaxpr", "length", "unroll", "num_consts", "num_carry", "ft_in", "ft_out"),
        *("branches", "branches_platforms", "platforms", "impl", "bit_width", "num_streams"),
        *("sharding", "out_sharding", "devices", "srcs", "copy_semantics", "name"),
    )
)
"""A rule uses these, or can ignore them. Any other may change what a primitive means."""


def rule(*names: str) -> Callable[[Rule], Rule]:
    def register(function: Rule) -> Rule:
        RULES.update(dict.fromkeys(names, function))
        return function

    return register
