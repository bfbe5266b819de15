"""Rules for loops and branches.

All lanes run a loop together, until the last has finished. A lane that finishes early keeps its
state while the others go on. A lane is active if its results are wanted, and only active lanes can
prolong a loop.
"""

import math
from collections.abc import Callable, Sequence

from jax.core import AbstractValue
from jax.extend.core import ClosedJaxpr

from bsjax.compiler.arithmetic import select_n
from bsjax.compiler.graph import BOOL, INDEX, Block, Graph, Node, Shape
from bsjax.compiler.indexing import take
from bsjax.compiler.interpreter import evaluate
from bsjax.compiler.rules import Site, rule, shape_of
from bsjax.compiler.tensor import Tensor, apply, memory, reduce, stores, where

_LONGEST_WRITTEN_OUT = 32
"""A scan that asks to be unrolled is written out in full, if it has no more steps than this."""


def _left_by(graph: Graph, loop: Node, writers: Sequence[Node], shape: Shape) -> Tensor:
    """The array that `writers`, in a loop's body, have filled by the time the loop ends."""
    storage = writers[0].storage
    node = Node("memory", storage.dtype, graph.block, storage=storage, after=[loop, *writers])
    return Tensor.in_memory(graph, node, shape)


def _repeat(
    first: Sequence[Tensor], step: Callable[[list[Tensor]], list[Tensor]], *, counted: bool = False
) -> tuple[Node, list[Tensor]]:
    """A loop that applies `step` to a state, and the state with which it ends.

    The loop goes on while the state's first entry is true in any lane. If `counted`, the second
    entry is a counter that is the same in all lanes.
    """
    graph = first[0].graph
    with graph.inside(body := Block(graph.block)):
        state = [
            memory(graph, x.shape, x.dtype, uniform=counted and i == 1) for i, x in enumerate(first)
        ]
    starts = [stores("store", x, node, x.shape) for x, node in zip(first, state, strict=True)]
    current = [Tensor.in_memory(graph, n, x.shape) for x, n in zip(first, state, strict=True)]
    with graph.inside(body):
        for node, start, new in zip(state, starts, step(current), strict=True):
            # Updates are made one after another, so one that read the state directly might see a
            # new value. It reads a copy instead.
            if any(ref.node in state for ref in new.cells.values()):
                new = apply("copy", new)
            node.after = start + stores("update", new, node, new.shape)
    loop = Node("loop", BOOL, graph.block, args=(current[0].cells[()],), detail=body)
    return loop, [_left_by(graph, loop, [n], x.shape) for n, x in zip(state, first, strict=True)]


@rule("while")
def _while(
    site: Site,
    *operands: Tensor,
    cond_jaxpr: ClosedJaxpr,
    cond_nconsts: int,
    body_jaxpr: ClosedJaxpr,
    body_nconsts: int,
) -> list[Tensor]:
    graph, constants = site.graph, cond_nconsts + body_nconsts
    cond_constants, body_constants = operands[:cond_nconsts], operands[cond_nconsts:constants]

    def with_test(active: Tensor, carry: Sequence[Tensor]) -> list[Tensor]:
        """The loop's state: whether this lane goes on, the condition's value, and the carry."""
        with graph.inside(graph.block, active):
            (wanted,) = evaluate(graph, cond_jaxpr, [*cond_constants, *carry])
        # Under `vmap` the test has a value for each of the carry's leading positions.
        wanted &= active
        return [reduce("or", wanted, tuple(range(wanted.rank))), wanted, *carry]

    def step(state: list[Tensor]) -> list[Tensor]:
        active, wanted, *old = state
        with graph.inside(graph.block, active):
            new = evaluate(graph, body_jaxpr, [*body_constants, *old])
        pairs = zip(new, old, strict=True)
        return with_test(active, [where(wanted.broadcast(x.shape), x, kept) for x, kept in pairs])

    _, (_, _, *carry) = _repeat(with_test(site.active, operands[constants:]), step)
    return carry


def _unstacked_count(outer: Sequence[Shape], inner: Sequence[AbstractValue]) -> int:
    """How many of a scan's operands or results have the same shape in its body.

    The parameters that give these counts differ between versions of JAX.
    """
    return sum(shape == shape_of(aval) for shape, aval in zip(outer, inner, strict=True))


@rule("scan", ignoring=("num_consts", "num_carry", "ft_in", "ft_out"))
def _scan(
    site: Site, *operands: Tensor, jaxpr: ClosedJaxpr, length: int, reverse: bool, unroll: int
) -> list[Tensor]:
    graph, results = site.graph, [shape_of(result.aval) for result in site.results]
    carried = _unstacked_count(results, jaxpr.out_avals)
    unstacked = _unstacked_count([x.shape for x in operands], jaxpr.in_avals)
    constants = operands[: unstacked - carried]
    carry = list(operands[unstacked - carried : unstacked])
    stacked, shapes = operands[unstacked:], results[carried:]
    if unroll != 1 and length <= _LONGEST_WRITTEN_OUT and not shapes:
        for position in range(length)[:: -1 if reverse else 1]:
            carry = evaluate(
                graph, jaxpr, [*constants, *carry, *(x.row(0, position) for x in stacked)]
            )
        return carry
    outputs: list[list[Node]] = []

    def step(state: list[Tensor]) -> list[Tensor]:
        active, count, *old = state
        position = count.like(length - 1) - count if reverse else count
        rows = [take(x, x.shape[1:], [position, *range(x.rank - 1)]) for x in stacked]
        new = evaluate(graph, jaxpr, [*constants, *old, *rows])
        for row, shape in zip(new[carried:], shapes, strict=True):
            target, shift = memory(graph, shape, row.dtype), position * math.prod(row.shape)
            writers = stores("store", row, target, row.shape, (), shift.cells[()])
            outputs.append([target, *writers])
        return [active & (count < length - 1), count + 1, *new[:carried]]

    first = [site.active & (length > 0), Tensor.of(graph, 0, INDEX), *carry]
    loop, last = _repeat(first, step, counted=True)
    return last[2:] + [_left_by(graph, loop, *pair) for pair in zip(outputs, shapes, strict=True)]


@rule("cond", ignoring=("branches_platforms",))
def _cond(
    site: Site, index: Tensor, *operands: Tensor, branches: Sequence[ClosedJaxpr]
) -> list[Tensor]:
    """Every branch is computed, but its loops run only for the lanes that take it."""
    graph, node = site.graph, index.cells[()].node
    if node.op == "constant":
        return evaluate(graph, branches[int(node.detail)], operands)
    results = []
    for i, branch in enumerate(branches):
        with graph.inside(graph.block, site.active & index.equals(i)):
            results.append(evaluate(graph, branch, operands))
    return [select_n(site, index, *cases) for cases in zip(*results, strict=True)]


@rule("platform_index")
def _platform_index(site: Site, *, platforms: Sequence[Sequence[str] | None]) -> Tensor:
    named = [i for i, names in enumerate(platforms) if names and "cpu" in names]
    return Tensor.of(site.graph, named[0] if named else platforms.index(None), site.dtype)
