"""From the jaxpr of one replicate to LLVM IR."""

import jax
import numpy as np
from jax.core import AbstractValue
from jax.extend.core import Primitive

# Importing these enters their rules in the table.
from bsjax.compiler import (  # noqa: F401
    arithmetic,
    control,
    indexing,
    keys,
    matrices,
    normal_table,
    reductions,
    shapes,
    sorting,
)
from bsjax.compiler.emit import emit
from bsjax.compiler.graph import BOOL, Graph, Node, Shape, UnsupportedError
from bsjax.compiler.interpreter import evaluate
from bsjax.compiler.layout import SLOT, lay_out
from bsjax.compiler.machine import ArrayType, Interface
from bsjax.compiler.module import Module
from bsjax.compiler.rules import RULES, dtype_of, shape_of
from bsjax.compiler.schedule import schedule
from bsjax.compiler.tensor import Tensor, assembled, memory
from bsjax.numerics.tracing.opaque import DEFINITIONS

_BYTE = np.dtype(np.uint8)
_MOST_BYTES = 2**27
"""A program that needs more working memory than this gets fewer lanes."""


def _input(graph: Graph, shape: Shape, dtype: np.dtype) -> tuple[Node, Tensor]:
    """An argument in memory, and its tensor. NumPy keeps a truth value in a byte."""
    node = memory(graph, shape, _BYTE if dtype == BOOL else dtype)
    return node, Tensor.in_memory(graph, node, shape).astype(dtype)


def _output(tensor: Tensor) -> Node:
    tensor = tensor.astype(_BYTE) if tensor.dtype == BOOL else tensor
    return assembled(tensor.shape, [(tensor, (0,) * tensor.rank)])


def _array_type(aval: AbstractValue) -> ArrayType:
    dtype = dtype_of(aval)
    return shape_of(aval), dtype


def has_rule(primitive: Primitive) -> bool:
    return primitive.name in RULES or primitive in DEFINITIONS


def lower(traced: jax.stages.Traced, most_lanes: int) -> tuple[str, Interface]:
    """The program as LLVM IR, and what a caller must know to run it.

    It has `most_lanes` lanes if their memory fits. It takes keys in the form of
    `rules.plain_array`.

    Raises:
        UnsupportedError: If the program must be left to XLA.
    """
    # In this form, JAX has expanded those of its primitives that are made of others.
    program = traced.lojax.jaxpr
    if any(dtype_of(aval) != aval.dtype for aval in program.out_avals):
        raise UnsupportedError("a key as a result")
    graph, results = Graph(), tuple(map(_array_type, program.out_avals))
    # A hidden first input is true for every replicate. An empty lane has zeros, so it is inactive.
    types = ((), BOOL), *map(_array_type, program.in_avals)
    inputs, (graph.active, *arguments) = zip(*(_input(graph, *each) for each in types), strict=True)
    outputs = list(map(_output, evaluate(graph, program, arguments)))
    steps = schedule(graph.top, outputs)
    layout, lanes = lay_out(steps, inputs, outputs), most_lanes
    while lanes * SLOT * layout.size > _MOST_BYTES:
        if lanes == 1:
            raise UnsupportedError("arrays that need much memory")
        lanes //= 2
    module = Module(lanes, layout)
    text = emit(module, steps, inputs, outputs)
    work_bytes = lanes * SLOT * layout.size
    return text, Interface(lanes, work_bytes, bytes(module.tables), types[1:], results)
