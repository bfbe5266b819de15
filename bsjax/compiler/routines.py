"""Functions of a few numbers, which are compiled once and called from many places."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from bsjax.compiler.graph import Graph, Node
from bsjax.compiler.interpreter import elementwise
from bsjax.compiler.tensor import Tensor, apply, memory


class Routine(NamedTuple):
    parameters: tuple[Node, ...]
    nodes: tuple[Node, ...]
    """The operations, each after its operands. The last gives the result."""


@functools.cache
def _routine(build: Callable[..., Tensor], *dtypes: np.dtype) -> Routine:
    graph = Graph()
    parameters = tuple(memory(graph, (), dtype) for dtype in dtypes)
    result = build(*(Tensor.in_memory(graph, node, ()) for node in parameters))
    nodes, waiting = set(), [result.cells[()].node]
    while waiting:
        if (node := waiting.pop()).args and node not in nodes:
            nodes.add(node)
            waiting += [ref.node for ref in node.args]
    return Routine(parameters, tuple(sorted(nodes, key=lambda node: node.number)))


def call_built(build: Callable[..., Tensor], *operands: Tensor) -> Tensor:
    """Apply `build`, a function of scalar tensors, to each element by a call to its routine."""
    routine = _routine(build, *(x.dtype for x in operands))
    return apply("call", *operands, dtype=routine.nodes[-1].dtype, detail=routine)


@functools.cache
def _builder(function: Callable[[Array], Array]) -> Callable[[Tensor], Tensor]:
    """The same object for each `function`, so that `_routine` finds it in its cache."""
    return functools.partial(elementwise, function)


def call(function: Callable[[Array], Array], x: Tensor) -> Tensor:
    """Apply a JAX function of one number to each element, by a call to its routine."""
    return call_built(_builder(function), x)
