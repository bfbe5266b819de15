"""A kernel's loads and stores, in the working memory (`%work`) and the constants (`%tables`).

In a batch, an element of an array in working memory is a vector with a lane for each replicate, and
an element of a table is one number that all lanes share. For a single replicate every element is
one number, and the lanes take neighbouring positions of the innermost loop.
"""

from typing import NamedTuple

import numpy as np

from bsjax.compiler.graph import INDEX, Node, Shape
from bsjax.compiler.instructions import Code, element_type
from bsjax.compiler.module import MASK, Module


class Address(NamedTuple):
    """Where the lanes of one vector lie in memory."""

    pointer: str
    """The name of a pointer to the first lane's number."""
    dtype: np.dtype
    step: int
    """The distance between neighbouring lanes, in numbers. It is zero if all read the same one."""

    @property
    def stored_as(self) -> np.dtype:
        return MASK if self.dtype.kind == "b" else self.dtype

    @property
    def element(self) -> str:
        return element_type(self.stored_as)


class Access:
    """Writes the instructions that find, load and store the elements of nodes."""

    def __init__(self, module: Module, code: Code) -> None:
        self.module, self.code = module, code
        self.counters: list[str] = []
        """The names of the loops' counters, outermost first."""
        self.rows: dict[tuple[str, str, Shape], str] = {}
        """Pointers that the current basic block has already computed."""
        self._pairs: dict[tuple[Node, int, str], list[str]] = {}
        """The loads that `look_up` has made, for reuse by the neighbouring column."""

    def _spacing(self, node: Node) -> int:
        """How many numbers one element takes in memory."""
        return 1 if node.op == "table" else self.module.lanes

    def address(self, node: Node, offset: int, strides: Shape, shift: str | None = None) -> Address:
        """The address of the element `offset + strides · counters` of a node.

        `shift` is a vector of further offsets that is equal in all lanes, so only its first is
        read.
        """
        code, is_table, spacing = self.code, node.op == "table", self._spacing(node)
        step = 0 if is_table else 1
        if self.module.lanes == 1:
            step = strides[-1] if strides else 0
        address = Address("%tables" if is_table else "%work", node.dtype, step)
        pointer, element = address.pointer, f"[{spacing} x {address.element}]"
        if (key := (pointer, element, strides)) not in self.rows:
            for counter, stride in zip(self.counters, strides, strict=True):
                if stride:
                    index = code.let(f"mul nsw i64 {counter}, {stride}")
                    pointer = code.let(f"getelementptr {element}, ptr {pointer}, i64 {index}")
            self.rows[key] = pointer
        pointer = self.rows[key]
        if shift is not None:
            first = code.let(f"extractelement {code.vector(INDEX)} {shift}, i32 0")
            pointer = code.let(f"getelementptr {element}, ptr {pointer}, i32 {first}")
        start = self.module.table_place(node) if is_table else self.module.place(node.storage)
        start += offset * spacing * address.stored_as.itemsize
        return address._replace(pointer=code.let(f"getelementptr i8, ptr {pointer}, i64 {start}"))

    def _in_lane(self, address: Address, lane: int) -> str:
        pointer, offset = address.pointer, lane * address.step
        return self.code.let(f"getelementptr {address.element}, ptr {pointer}, i64 {offset}")

    def _vector(self, address: Address) -> str:
        return self.code.vector(address.stored_as)

    def _unpacked(self, address: Address, value: str) -> str:
        """A loaded value, with a stored mask turned back into truth values."""
        if address.dtype.kind != "b":
            return value
        return self.code.let(f"icmp slt {self._vector(address)} {value}, zeroinitializer")

    def _load_each(self, address: Address, pointers: list[str]) -> str:
        code, element, vector, value = self.code, address.element, self._vector(address), "poison"
        for lane, pointer in enumerate(pointers):
            one = code.let(f"load {element}, ptr {pointer}")
            value = code.let(f"insertelement {vector} {value}, {element} {one}, i32 {lane}")
        return self._unpacked(address, value)

    def load(self, address: Address) -> str:
        code, element = self.code, address.element
        if address.step == 1 or code.lanes == 1:
            value = code.let(f"load {self._vector(address)}, ptr {address.pointer}, align 1")
        elif address.step == 0:
            value = code.splat(element, code.let(f"load {element}, ptr {address.pointer}"))
        else:
            return self._load_each(address, [self._in_lane(address, i) for i in range(code.lanes)])
        return self._unpacked(address, value)

    def gather(self, node: Node, address: Address, offsets: str) -> str:
        """Like `load`, but each lane adds an offset of its own."""
        code, element, pointers = self.code, f"[{self._spacing(node)} x {address.element}]", []
        for lane in range(code.lanes):
            offset = code.let(f"extractelement {code.vector(INDEX)} {offsets}, i32 {lane}")
            first = self._in_lane(address, lane)
            pointers.append(code.let(f"getelementptr {element}, ptr {first}, i32 {offset}"))
        return self._load_each(address, pointers)

    def look_up(self, table: Node, offset: int, offsets: str) -> str:
        """Like `gather`, for one column of a float64 table.

        Each load takes two neighbouring columns, which halves the instructions when both are
        wanted.
        """
        code, first = self.code, offset - offset % 2
        if (key := (table, first, offsets)) not in self._pairs:
            start = self.address(table, first, (0,) * len(self.counters)).pointer
            each = (
                f"extractelement {code.vector(INDEX)} {offsets}, i32 {i}" for i in range(code.lanes)
            )
            places = (f"getelementptr double, ptr {start}, i32 {code.let(one)}" for one in each)
            pairs = [code.let(f"load <2 x double>, ptr {code.let(one)}, align 1") for one in places]
            self._pairs[key] = [code.joined(pairs[parity::2], 2, "double") for parity in (0, 1)]
        # `even` holds the pairs of lanes 0, 2, 4, ... and `odd` those of lanes 1, 3, 5, ...
        even, odd = self._pairs[key]
        order = [lane - lane % 2 + offset % 2 + lane % 2 * code.lanes for lane in range(code.lanes)]
        return code.shuffled(code.vector(table.dtype), even, odd, order)

    def store(self, address: Address, value: str) -> None:
        code, vector = self.code, self._vector(address)
        if address.dtype.kind == "b":
            value = code.let(f"sext {code.mask} {value} to {vector}")
        if address.step == 1 or code.lanes == 1:
            code.lines.append(f"store {vector} {value}, ptr {address.pointer}, align 1")
            return
        for lane in range(code.lanes if address.step else 1):
            one = code.let(f"extractelement {vector} {value}, i32 {lane}")
            code.lines.append(f"store {address.element} {one}, ptr {self._in_lane(address, lane)}")


class PairedAccess:
    """`Access` for a batch whose kernel takes two positions of its innermost loop at once.

    A vector then holds every replicate at the first position, and then every one at the second.
    """

    def __init__(self, module: Module, code: Code) -> None:
        self.code, self.half = code, Access(module, code.with_lanes(module.lanes))
        self.counters, self.rows = self.half.counters, self.half.rows

    def address(self, node: Node, offset: int, strides: Shape) -> tuple[Address, ...]:
        """The address at each position, or just one if it is the same at both."""
        offsets = (offset, offset + strides[-1]) if strides and strides[-1] else (offset,)
        return tuple(self.half.address(node, each, strides) for each in offsets)

    def load(self, addresses: tuple[Address, ...]) -> str:
        halves = [self.half.load(address) for address in addresses]
        element = element_type(addresses[0].dtype)
        return self.code.joined([halves[0], halves[-1]], self.half.code.lanes, element)

    def store(self, addresses: tuple[Address, ...], value: str) -> None:
        code, lanes = self.code, self.half.code.lanes
        for position, address in enumerate(addresses):
            half = range(position * lanes, (position + 1) * lanes)
            self.half.store(
                address, code.shuffled(code.vector(address.dtype), value, "poison", half)
            )
