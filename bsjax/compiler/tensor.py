"""Arrays of one replicate, as references to a graph's nodes.

A short axis is unrolled, with a node for each position. The entries of a gradient and a Hessian are
then separate sums in one loop over the rows, and the zeros and ones of a basis are constants. Other
axes are loops. So a tensor has a cell for each position on its unrolled axes, and each cell is a
`Ref` whose strides cover the looped ones: a tensor of shape (2, 100) has two cells of 100 elements.

Slices, transposes and broadcasts change the references and compute nothing.
"""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bsjax.compiler import folding
from bsjax.compiler.graph import BOOL, INDEX, Graph, Node, Ref, Shape, Storage, contiguous

LONGEST_UNROLLED = 3
Walk = tuple[int, int] | None
"""For one axis of a view: the axis of the source that it runs along, and the step. `None`
broadcasts."""


def is_loop(size: int) -> bool:
    return size > LONGEST_UNROLLED


@functools.lru_cache(maxsize=2**12)
def cell_indices(shape: Shape) -> tuple[Shape, ...]:
    """The index of each cell: every position on the unrolled axes, with zero on the looped ones."""
    return tuple(itertools.product(*(range(1 if is_loop(size) else size) for size in shape)))


def _operator(op: str, dtype: np.dtype | None = None, order: int = 1) -> Callable[..., "Tensor"]:
    return lambda *operands: apply(op, *operands[::order], dtype=dtype)


class Tensor:
    """A symbolic array. `cell` gives the reference for each of `cell_indices(shape)`."""

    __slots__ = ("cells", "dtype", "graph", "shape")

    def __init__(
        self, graph: Graph, shape: Shape, dtype: np.dtype, cell: Callable[[Shape], Ref]
    ) -> None:
        self.graph, self.shape, self.dtype = graph, shape, dtype
        self.cells = {index: cell(index) for index in cell_indices(shape)}

    @classmethod
    def in_memory(cls, graph: Graph, node: Node, shape: Shape, offset: int = 0) -> Self:
        """A node's values from `offset` on, as an array in row-major order."""
        strides = contiguous(shape)
        loops = tuple(s if is_loop(size) else 0 for s, size in zip(strides, shape, strict=True))

        def cell(index: Shape) -> Ref:
            return _known(graph, Ref(node, offset + sum(map(operator.mul, index, strides)), loops))

        return cls(graph, shape, node.dtype, cell)

    @classmethod
    def of(cls, graph: Graph, value: ArrayLike, dtype: np.dtype) -> Self:
        """A tensor of constants."""
        array = np.asarray(value).astype(dtype)
        if array.size == 1:
            ref = graph.constant(array.reshape(()), dtype, array.ndim)
            return cls(graph, array.shape, dtype, lambda _: ref)
        return cls.in_memory(graph, graph.table(array), array.shape)

    @property
    def rank(self) -> int:
        return len(self.shape)

    def at(self, index: Sequence[int]) -> Ref:
        """A reference that starts at the element `index`, with the strides of its cell."""
        cell = tuple([0 if is_loop(n) else i for i, n in zip(index, self.shape, strict=True)])
        node, offset, strides = self.cells[cell]
        return Ref(node, offset + sum(map(operator.mul, index, strides)), strides)

    def view(self, shape: Shape, walks: Sequence[Walk], origin: Sequence[int] = ()) -> "Tensor":
        """A strided view that starts at the index `origin`, and has a `Walk` for each axis."""

        def cell(index: Shape) -> Ref:
            source = list(origin or (0,) * self.rank)
            for position, walk in zip(index, walks, strict=True):
                if walk:
                    source[walk[0]] += position * walk[1]
            node, offset, old = self.at(source)
            pairs = zip(walks, shape, strict=True)
            strides = tuple([old[w[0]] * w[1] if w and is_loop(n) else 0 for w, n in pairs])
            return _known(self.graph, Ref(node, offset, strides))

        return Tensor(self.graph, shape, self.dtype, cell)

    def broadcast(self, shape: Shape, axes: Sequence[int] | None = None) -> "Tensor":
        """Broadcast to `shape`, with this tensor's axes at `axes`, or else at the front."""
        if axes is None and shape == self.shape:
            return self
        walks: list[Walk] = [None] * len(shape)
        for source, axis in enumerate(range(self.rank) if axes is None else axes):
            walks[axis] = (source, 1) if self.shape[source] == shape[axis] else None
        return self.view(shape, walks)

    def keeping(self, axes: Sequence[int], fixed: Mapping[int, int] | None = None) -> "Tensor":
        """A view with these axes in this order.

        Each other axis is at its `fixed` position, or zero.
        """
        origin = [(fixed or {}).get(axis, 0) for axis in range(self.rank)]
        return self.view(tuple(self.shape[a] for a in axes), [(a, 1) for a in axes], origin)

    def row(self, axis: int, position: int) -> "Tensor":
        """The slice at one position of an axis, without that axis."""
        return self.keeping([a for a in range(self.rank) if a != axis], {axis: position})

    def reshape(self, shape: Shape) -> "Tensor":
        """A view if possible, and otherwise a copy in row-major order."""
        old, new = ([a for a, size in enumerate(s) if size != 1] for s in (self.shape, shape))
        if [self.shape[a] for a in old] == [shape[a] for a in new]:
            return self.keeping(old).broadcast(shape, new)
        if not self.cells or len(self.cells) == len(cell_indices(shape)) == math.prod(shape):
            refs, no_strides = iter(self.cells.values()), (0,) * len(shape)
            return Tensor(
                self.graph, shape, self.dtype, lambda _: next(refs)._replace(strides=no_strides)
            )
        node, offset, _ = next(iter(self.cells.values()))
        if not self._lies_in(node, offset):
            node, offset = assembled(self.shape, [(self, (0,) * self.rank)]), 0
        return Tensor.in_memory(self.graph, node, shape, offset)

    def _lies_in(self, node: Node, offset: int) -> bool:
        """Whether the elements are a node's values, in row-major order from `offset`."""
        fits = node.op != "constant" and offset + math.prod(self.shape) <= node.storage.size
        return fits and Tensor.in_memory(self.graph, node, self.shape, offset).cells == self.cells

    def astype(self, dtype: np.dtype) -> "Tensor":
        return self if dtype == self.dtype else apply("convert", self, dtype=dtype)

    def like(self, value: ArrayLike) -> "Tensor":
        """A constant of the same shape and type."""
        ref = self.graph.constant(value, self.dtype, self.rank)
        return Tensor(self.graph, self.shape, self.dtype, lambda _: ref)

    __add__, __sub__, __mul__, __truediv__ = map(_operator, ("add", "sub", "mul", "div"))
    __and__, __or__, __xor__, __invert__ = map(_operator, ("and", "or", "xor", "not"))
    __lshift__, __rshift__ = map(_operator, ("shift_left", "shift_right_logical"))
    __lt__, __le__, equals = (_operator(op, BOOL) for op in ("lt", "le", "eq"))
    __gt__, __ge__ = (_operator(op, BOOL, -1) for op in ("lt", "le"))


def _known(graph: Graph, ref: Ref) -> Ref:
    """`ref`, or if it reads one known element of a table or an assembled array, that element
    itself.

    This lets constants fold, and spares a store and a load.
    """
    node, offset, strides = ref
    if node.op == "table" and not any(strides):
        return graph.constant(node.detail[offset], node.dtype, len(strides))
    if node.op == "memory" and node.detail and offset in node.detail and not any(strides):
        written: Ref = node.detail[offset]
        return written._replace(strides=strides)
    return ref


def apply(
    op: str, *operands: Tensor | ArrayLike, dtype: np.dtype | None = None, detail: Hashable = None
) -> Tensor:
    """An elementwise operation.

    Operands broadcast, and a number takes the dtype of the last tensor.
    """
    tensors = [x for x in operands if isinstance(x, Tensor)]
    graph, typical, shape = tensors[0].graph, tensors[-1].dtype, tensors[0].shape
    if any(x.shape != shape for x in tensors):
        shape = np.broadcast_shapes(*(x.shape for x in tensors))
    cells = [
        (x if isinstance(x, Tensor) else Tensor.of(graph, x, typical)).broadcast(shape).cells
        for x in operands
    ]
    result = typical if dtype is None else dtype
    return Tensor(
        graph,
        shape,
        result,
        lambda i: graph.apply(op, result, shape, [c[i] for c in cells], detail),
    )


def where(condition: Tensor, chosen: Tensor | ArrayLike, other: Tensor | ArrayLike) -> Tensor:
    return apply("select", condition, chosen, other)


def iota(graph: Graph, shape: Shape, axis: int, dtype: np.dtype = INDEX) -> Tensor:
    return Tensor.of(graph, np.arange(shape[axis]), dtype).broadcast(shape, [axis])


def memory(graph: Graph, shape: Shape, dtype: np.dtype, *, uniform: bool = False) -> Node:
    """An array in the current block, which is yet to be written."""
    return Node(
        "memory", dtype, graph.block, storage=Storage(math.prod(shape), dtype), uniform=uniform
    )


def stores(
    op: str, tensor: Tensor, target: Node, whole: Shape, origin: Shape = (), *shift: Ref
) -> list[Node]:
    """Nodes in the current block that write `tensor` into `target`, an array of shape `whole`.

    The tensor's first element goes to the index `origin`, plus any `shift` known at run time.
    """
    graph, strides = tensor.graph, contiguous(whole)
    start = sum(map(operator.mul, origin, strides))
    loops = tuple(s if is_loop(n) else 0 for s, n in zip(strides, tensor.shape, strict=True))
    return [
        graph.store(
            op,
            tensor.shape,
            ref,
            Ref(target, start + sum(map(operator.mul, index, strides)), loops),
            *shift,
        )
        for index, ref in tensor.cells.items()
    ]


def assembled(shape: Shape, pieces: Sequence[tuple[Tensor, Shape]]) -> Node:
    """An array in memory, filled from pairs of a tensor and the index where it starts."""
    graph, dtype = pieces[0][0].graph, pieces[0][0].dtype
    sources = [ref.node for piece, _ in pieces for ref in piece.cells.values()]
    block = max((node.block for node in sources), key=lambda b: b.depth, default=graph.top)
    with graph.inside(block):
        target = memory(graph, shape, dtype)
        writers = [w for piece, at in pieces for w in stores("store", piece, target, shape, at)]
    # `_known` looks up the elements that were written one at a time.
    single = {w.detail[0]: w.args[0] for w in writers if not w.domain}
    uniform = all(node.uniform for node in sources)
    return Node(
        "memory",
        dtype,
        block,
        detail=single,
        uniform=uniform,
        storage=target.storage,
        after=writers,
    )


def reduce(op: str, x: Tensor, axes: Shape) -> Tensor:
    """Reduce over `axes`: the unrolled ones by elementwise operations, and then the looped ones."""
    graph, kept = x.graph, [axis for axis in range(x.rank) if axis not in axes]
    if not x.cells:
        empty = Tensor.of(graph, folding.identity(op, x.dtype), x.dtype)
        return empty.broadcast(tuple(x.shape[axis] for axis in kept))
    for axis in axes:
        if not is_loop(x.shape[axis]):
            rest = [a for a in range(x.rank) if a != axis]
            rows = [x.row(axis, i) for i in range(x.shape[axis])]
            x = functools.reduce(functools.partial(apply, op), rows).broadcast(x.shape, rest)
    if loops := tuple(axis for axis in axes if is_loop(x.shape[axis])):
        shape, cells = x.shape, x.cells
        x = Tensor(graph, shape, x.dtype, lambda i: graph.reduce(op, shape, cells[i], loops))
    return x.keeping(kept)
