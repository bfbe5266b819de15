"""A program as a graph. Each node applies one scalar operation over a nest of loops.

The lengths of those loops are the node's domain, and it has a value for each point of the domain,
stored in row-major order. Such loops over an array's axes are distinct from a `while` or a `scan`
of the program, whose body is a `Block` of nodes.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Container, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsjax.compiler import folding

if TYPE_CHECKING:
    from bsjax.compiler.tensor import Tensor

Shape = tuple[int, ...]
BOOL, INDEX = np.dtype(bool), np.dtype(np.int32)
_COMMUTATIVE = frozenset(("add", "mul", "max", "min", "and", "or", "xor", "eq", "ne"))
_numbers = itertools.count()


class UnsupportedError(Exception):
    """The program has an operation that is left to XLA."""


class Block:
    """The top level of a program, or the body of a loop."""

    def __init__(self, parent: "Block | None" = None) -> None:
        self.parent = parent
        self.depth: int = 0 if parent is None else parent.depth + 1


class Storage:
    """Room in memory for `size` elements in each lane."""

    __slots__ = ("dtype", "size")

    def __init__(self, size: int, dtype: np.dtype) -> None:
        self.size, self.dtype = size, dtype


class Ref(NamedTuple):
    """A strided view of a node. At the index i it reads the element `offset + strides · i`."""

    node: "Node"
    offset: int
    strides: Shape


class Node:
    """One operation of a program. `op` names an elementwise operation, or one of these.

    constant  `detail` is its value.
    table     `detail` is a vector of constants.
    memory    Values that others have put in `storage`: those in `after`, a loop, or the caller.
    store     Writes its argument to `storage` at `detail`, an offset and strides. A second
              argument adds to the offset.
    update    A store to a loop's state, made when all else in the body is done.
    gather    Reads its first argument, with the second added to the offset.
    reduce    `detail` is the operation, and whether each axis of the domain is reduced. A second
              argument is a length along the last axis, beyond which the first is zero.
    call      Applies the `Routine` in `detail` to each element.
    running   `detail` is the operation, which accumulates along the last axis.
    loop      Repeats the block `detail` while its argument is true in any lane.

    `after` holds nodes that must run first although they are not among `args`. `number` rises in
    the order in which nodes are made.
    """

    __slots__ = (
        *("op", "dtype", "domain", "args", "detail", "block"),
        *("uniform", "storage", "after", "number"),
    )

    def __init__(
        self,
        op: str,
        dtype: np.dtype,
        block: Block,
        domain: Shape = (),
        args: tuple[Ref, ...] = (),
        detail: Any = None,
        *,
        uniform: bool = False,
        storage: Storage | None = None,
        after: Sequence["Node"] = (),
    ) -> None:
        self.op, self.dtype, self.block, self.domain = op, dtype, block, domain
        self.args, self.detail, self.after = args, detail, after
        self.uniform = uniform
        """Whether all lanes are known to have the same values."""
        self.storage = storage or Storage(math.prod(domain), dtype)
        self.number = next(_numbers)


@functools.cache
def contiguous(shape: Shape) -> Shape:
    """The strides of an array that is stored row by row."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def shares_last_axis(domain: Shape, ref: Ref) -> bool:
    """Whether position i of the innermost loop over `domain` reads position i of a node's last
    axis.

    If so, a reader that stops early leaves the rest of that axis unread.
    """
    node, offset, (*outer, last) = ref
    aligned = last == 1 and not any(step % domain[-1] for step in (offset, *outer))
    return aligned and node.domain[-1:] == domain[-1:] and node.op != "reduce"


class _Nest(NamedTuple):
    """The loops of a new node."""

    axes: Shape
    """The array's axes that the loops run over, outermost first."""
    domain: Shape
    operands: tuple[Shape, ...]
    """Each operand's strides in the loops."""
    result: Shape
    """The strides of the node's values in the original axes."""


def _nest(
    shape: Shape, axes: Sequence[int], operands: Sequence[Shape], kept: Container[int]
) -> _Nest:
    stored = [axis for axis in axes if axis in kept]
    strides = dict(zip(stored, contiguous(tuple(shape[axis] for axis in stored)), strict=True))
    return _Nest(
        tuple(axes),
        tuple(shape[axis] for axis in axes),
        tuple(tuple(operand[axis] for axis in axes) for operand in operands),
        tuple(strides.get(axis, 0) for axis in range(len(shape))),
    )


@functools.lru_cache(maxsize=2**14)
def _loops(
    shape: Shape, operands: tuple[Shape, ...], reduced: Shape = (), last: int | None = None
) -> _Nest:
    """Loops over the axes that are `reduced`, or along which some operand's strides are not zero.

    A broadcast axis thus gets no loop. The loops follow the order in which an operand is stored, so
    that the two nodes can share a kernel. The axis `last`, if given, is innermost.
    """
    axes = [
        a for a in range(len(shape)) if a in reduced or a == last or any(s[a] for s in operands)
    ]
    leader = next((s for s in operands if all(s[axis] for axis in axes)), None)
    axes.sort(key=lambda axis: (axis == last, -abs(leader[axis]) if leader else axis))
    return _nest(shape, axes, operands, set(axes) - set(reduced))


def _order(ref: Ref) -> tuple[bool, int, int, Shape]:
    """A standard order of operands, with constants first, so that x + y and y + x are one node."""
    return ref.node.op != "constant", ref.node.number, ref.offset, ref.strides


class Graph:
    """The maker of nodes.

    It makes equal nodes only once. It puts a node in the innermost block of any of its operands, so
    work that does not depend on a loop's state is done outside the loop.
    """

    def __init__(self) -> None:
        self.top = self.block = Block()
        self.active: Tensor | None = None
        """True in the lanes whose results are wanted. Only those lanes prolong a loop."""
        self.zero_beyond: dict[Node, Ref] = {}
        """For some nodes, the length along their last axis after which they are zero."""
        self._made: dict[Hashable, Node] = {}

    @contextlib.contextmanager
    def inside(self, block: Block, active: "Tensor | None" = None) -> Iterator[None]:
        """Work in another block, or for other active lanes, until the context ends."""
        before = self.block, self.active
        self.block, self.active = block, active or self.active
        yield
        self.block, self.active = before

    def constant(self, value: ArrayLike, dtype: np.dtype, rank: int = 0) -> Ref:
        number = np.asarray(value).astype(dtype)
        key = dtype, number.tobytes()
        if key not in self._made:
            self._made[key] = Node("constant", dtype, self.top, detail=number[()], uniform=True)
        return Ref(self._made[key], 0, (0,) * rank)

    def table(self, values: np.ndarray) -> Node:
        """A node that holds an array of constants."""
        key = "table", values.dtype, values.tobytes()
        if key not in self._made:
            flat = values.ravel()
            self._made[key] = Node(
                "table", flat.dtype, self.top, flat.shape, detail=flat, uniform=True
            )
        return self._made[key]

    def _node(
        self, op: str, dtype: np.dtype, nest: _Nest, refs: Sequence[Ref], detail: Hashable
    ) -> Ref:
        args = tuple([Ref(r[0], r[1], s) for r, s in zip(refs, nest.operands, strict=True)])
        key = op, dtype, nest.domain, args, detail
        node = self._made.get(key)
        if node is None:
            block, uniform = self.top, True
            for source, _, _ in args:
                block = source.block if source.block.depth > block.depth else block
                uniform &= source.uniform
            node = Node(op, dtype, block, nest.domain, args, detail, uniform=uniform)
            self._made[key] = node
        return Ref(node, 0, nest.result)

    def apply(
        self, op: str, dtype: np.dtype, shape: Shape, refs: Sequence[Ref], detail: Hashable = None
    ) -> Ref:
        """An elementwise operation, or a gather, on operands that have the axes of `shape`."""
        if op in _COMMUTATIVE:
            refs = sorted(refs, key=_order)
        known = [ref.node.detail if ref.node.op == "constant" else None for ref in refs]
        if any(value is not None for value in known):
            if (index := folding.unchanged_operand(op, known)) is not None:
                return refs[index]
            if (value := folding.constant_result(op, dtype, known)) is not None:
                return self.constant(value, dtype, len(shape))
        if op == "select" and refs[1] == refs[2]:
            return refs[1]
        return self._node(op, dtype, _loops(shape, tuple([r[2] for r in refs])), refs, detail)

    def reduce(self, op: str, shape: Shape, ref: Ref, axes: Shape) -> Ref:
        """A reduction over `axes`. The result keeps all axes, and is constant along those reduced.

        A sum of terms that are in `zero_beyond` gets their end as a second argument.
        """
        refs, nest = [ref], _loops(shape, (ref.strides,), axes)
        end, first = self.zero_beyond.get(ref.node), ref._replace(strides=nest.operands[0])
        if end and op == "add" and nest.axes[-1] in axes and shares_last_axis(nest.domain, first):
            refs.append(end._replace(strides=(0,) * len(shape)))
            nest = _loops(shape, (ref.strides, refs[1].strides), axes)
        reduced = tuple(axis in axes for axis in nest.axes)
        result = self._node("reduce", ref.node.dtype, nest, refs, (op, reduced))
        result.node.storage.size = math.prod(shape[a] for a in nest.axes if a not in axes)
        return result

    def running(self, op: str, shape: Shape, ref: Ref, axis: int) -> Ref:
        """A cumulative reduction along `axis`."""
        nest = _loops(shape, (ref.strides,), (), axis)
        return self._node("running", ref.node.dtype, nest, [ref], op)

    def store(self, op: str, shape: Shape, source: Ref, place: Ref, *shift: Ref) -> Node:
        """A `store` or an `update` of `place`, which is in a `memory` node."""
        nest = _loops(shape, (source.strides, place.strides))
        no_strides = (0,) * len(nest.domain)
        args = (
            source._replace(strides=nest.operands[0]),
            *(s._replace(strides=no_strides) for s in shift),
        )
        detail, storage = (place.offset, nest.operands[1]), place.node.storage
        return Node(op, storage.dtype, self.block, nest.domain, args, detail, storage=storage)
