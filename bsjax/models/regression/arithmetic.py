"""The arithmetic that a term such as `I(1/x)` may do on columns."""

import operator
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.parameters import Value
from bsjax.formulas.syntax import Node
from bsjax.models.temperatures import UNIT_OF_TRANSFORM

_OF_ONE = ("exp", "log", "log1p", "sqrt", "abs", "sin", "cos", "tanh")
_LOG_BASES = {"log2": 2, "log10": 10}
_OF_SEVERAL = {"min": "minimum", "max": "maximum", "pmin": "minimum", "pmax": "maximum"}
FUNCTIONS: dict[str, int | None] = {
    **dict.fromkeys((*_OF_ONE, *_LOG_BASES, *UNIT_OF_TRANSFORM), 1),
    **dict.fromkeys(_OF_SEVERAL),
}
"""The number of arguments that each takes. `None` means two or more."""
_OPERATORS = {"+": operator.add, "*": operator.mul, "neg": operator.neg}


def evaluate(node: Node, columns: Mapping[str, Value]) -> Any:
    """In JAX if a column is in JAX, and otherwise in NumPy, which keeps float64."""
    if node.kind == "number":
        return node.leaf
    if node.kind == "name":
        return columns[str(node.leaf)]
    values = [evaluate(argument, columns) for argument in node.arguments]
    arrays = jnp if any(isinstance(value, Array) for value in values) else np
    if node.kind in _OPERATORS:
        return _OPERATORS[node.kind](*values)  # type: ignore[operator]
    if node.kind in UNIT_OF_TRANSFORM:
        return UNIT_OF_TRANSFORM[node.kind].arrhenius(*values)
    if node.kind in _LOG_BASES:
        return arrays.log(*values) / float(np.log(_LOG_BASES[node.kind]))
    if (
        node.kind == "^"
        and isinstance(values[1], float)
        and values[1].is_integer()
        and arrays is jnp
    ):
        # A whole power is defined for a negative column too.
        return values[0] ** int(values[1])
    name = {"/": "divide", "^": "power", **_OF_SEVERAL}.get(node.kind, node.kind)
    result = getattr(arrays, name)(*values)
    # NumPy's own scalars would turn a JAX column of float32 into float64.
    return float(result) if isinstance(result, np.generic) else result
