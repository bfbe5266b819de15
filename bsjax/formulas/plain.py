"""Evaluating a formula in NumPy, just as it is written. Checks use this to avoid compiling."""

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bsjax.formulas.syntax import Node

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "*": operator.mul,
    "/": np.divide,
    "^": np.power,
    "neg": operator.neg,
    "min": np.minimum,
    "max": np.maximum,
}
_SPECIAL = {"lgamma": "gammaln", "Phi": "ndtr"} | {
    name: name for name in ("gamma", "erf", "erfc", "gammainc", "gammaincc", "betainc")
}


def operation(kind: str) -> Callable[..., Any]:
    if kind in _SPECIAL:
        # SciPy is imported late, since that takes longer than all the checks of most formulas.
        from scipy import special

        function: Callable[..., Any] = getattr(special, _SPECIAL[kind])
        return function
    return _OPERATIONS.get(kind) or getattr(np, kind)


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    if node.kind == "number":
        return np.float64(node.leaf)
    if node.kind == "name":
        return values[str(node.leaf)]
    return operation(node.kind)(*(evaluate(argument, values) for argument in node.arguments))
