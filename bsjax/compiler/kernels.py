"""One nest of loops as an LLVM function."""

import math
from typing import Any

from bsjax.compiler import folding
from bsjax.compiler.access import Access, PairedAccess
from bsjax.compiler.graph import INDEX, Node, Ref, contiguous
from bsjax.compiler.instructions import Code
from bsjax.compiler.module import Module
from bsjax.compiler.schedule import Kernel

_MANY_ELEMENTS = 32
"""A single replicate's kernel is vectorised from this size on. Scalar code compiles faster."""
_MOST_POSITIONS = 4
"""How many positions of the innermost loop a single replicate's vector can hold."""
_MOST_PAIRED_NODES = 160
"""A longer kernel is not paired. It has other work to overlap with its calls, and no registers
to spare."""


def _operation(node: Node) -> str:
    op: str = node.detail[0] if node.op == "reduce" else node.detail
    return op


def _accumulates(node: Node) -> bool:
    """Whether a node keeps a total in a register along the innermost loop."""
    return node.op == "running" or (node.op == "reduce" and node.detail[1][-1])


def _positions_at_once(kernel: Kernel) -> int:
    """For a single replicate, how many positions of the innermost loop share a vector."""
    if math.prod(kernel.domain) < _MANY_ELEMENTS or any(n.op == "running" for n in kernel.nodes):
        return 1
    return math.gcd(kernel.domain[-1], _MOST_POSITIONS)


def _is_paired(kernel: Kernel) -> bool:
    """Whether a batch takes two positions of the innermost loop at once.

    In a likelihood, each exponential or logarithm waits for the one before. With two rows at once
    the processor has other work meanwhile. That doubles the code, so it is done only within loops.
    """
    domain, nodes, _ = kernel
    if math.prod(domain) < _MANY_ELEMENTS or domain[-1] % 2 or len(nodes) > _MOST_PAIRED_NODES:
        return False
    if any(node.op in ("gather", "running", "store", "update") for node in nodes):
        return False
    return nodes[0].block.depth > 0 and sum(node.op == "call" for node in nodes) > 1


class _Writer:
    """Writes one kernel's function."""

    def __init__(self, module: Module, kernel: Kernel) -> None:
        self.module, (self.domain, self.nodes, end) = module, kernel
        is_paired = module.lanes > 1 and _is_paired(kernel)
        if module.lanes == 1:
            self.positions = _positions_at_once(kernel)
        else:
            self.positions = 2 if is_paired else 1
        self.code = Code(module.lanes * self.positions)
        # The two classes have addresses of different types, and only `Access` can gather.
        self.access: Any = (PairedAccess if is_paired else Access)(module, self.code)
        self.values: dict[Node | Ref, str] = {}
        """The names of the values that the current iteration has computed or loaded."""
        self.stops = list(map(str, self.domain))
        if end:
            self.stops[-1] = self._stop_at(end)

    def _stop_at(self, end: Ref) -> str:
        """The innermost loop's bound: the largest `end` of any lane, kept within 1 and the full
        length.

        It is rounded up to a multiple of the most positions that any kernel takes at once. All
        kernels with this end then cover the same elements, and none reads one that another has
        skipped.
        """
        code = self.code
        step = math.gcd(self.domain[-1], _MOST_POSITIONS if self.module.lanes == 1 else 2)
        ends = self.access.load(self.access.address(*end))
        furthest = code.let(f"call i32 @llvm.vector.reduce.smax({code.vector(INDEX)} {ends})")
        least = code.let(f"call i32 @llvm.smax(i32 {furthest}, i32 1)")
        most = code.let(f"call i32 @llvm.smin(i32 {least}, i32 {self.domain[-1]})")
        rounded = code.let(f"and i32 {code.let(f'add i32 {most}, {step - 1}')}, {-step}")
        return code.let(f"zext i32 {rounded} to i64")

    def _read(self, ref: Ref) -> str:
        if ref.node.op == "constant":
            return self.code.constant(ref.node.detail)
        if (value := self.values.get(ref.node) or self.values.get(ref)) is None:
            value = self.values[ref] = self.access.load(self.access.address(*ref))
        return value

    def _gather(self, source: Ref, shift: Ref) -> str:
        """The elements at offsets computed at run time, by one load if all lanes agree on them."""
        access, offsets = self.access, self._read(shift)
        if shift.node.uniform and (self.positions == 1 or not shift.strides[-1]):
            return access.load(access.address(*source, offsets))
        is_column = source.node.op == "table" and not any(source.strides)
        if is_column and source.node.dtype == float and self.code.lanes > 1:
            return access.look_up(source.node, source.offset, offsets)
        return access.gather(source.node, access.address(*source), offsets)

    def _combined(self, node: Node, total: str, term: str) -> str:
        return self.code.compute(_operation(node), node.dtype, node.dtype, [total, term])

    def _start_of(self, node: Node) -> str:
        return self.code.constant(folding.identity(_operation(node), node.dtype))

    def _across_positions(self, node: Node, total: str) -> str:
        """Combine the totals of the positions that share a vector, so that each holds the whole."""
        code, vector = self.code, self.code.vector(node.dtype)
        for bit in range(self.positions.bit_length() - 1):
            order = [lane ^ self.module.lanes << bit for lane in range(code.lanes)]
            total = self._combined(node, total, code.shuffled(vector, total, "poison", order))
        return total

    def _add_to_memory(self, node: Node, term: str) -> None:
        """Add to a reduction's result the `term` from one pass of the innermost loop, or one
        element.

        If outer loops are reduced too, their first iteration starts the total, and later ones add
        to it.
        """
        code, access, reduced = self.code, self.access, node.detail[1]
        kept = iter(
            contiguous(tuple(n for n, r in zip(self.domain, reduced, strict=True) if not r))
        )
        address = access.address(node, 0, tuple(0 if r else next(kept) for r in reduced))
        if outer := [c for c, r in zip(access.counters[:-1], reduced, strict=False) if r]:
            passes, vector = outer[0], code.vector(node.dtype)
            for counter in outer[1:]:
                passes = code.let(f"or i64 {passes}, {counter}")
            begins, start = code.let(f"icmp eq i64 {passes}, 0"), self._start_of(node)
            earlier = f"select i1 {begins}, {vector} {start}, {vector} {access.load(address)}"
            term = self._combined(node, code.let(earlier), term)
        access.store(address, term)

    def _write(self, node: Node, totals: dict[Node, str]) -> None:
        access = self.access
        operands = [] if node.op == "gather" else [self._read(ref) for ref in node.args]
        if node.op in ("store", "update"):
            access.store(access.address(node, *node.detail, *operands[1:]), operands[0])
        elif node in totals:
            totals[node] = self._combined(node, totals[node], operands[0])
            if node.op == "running":
                self._keep(node, totals[node])
        elif node.op == "reduce":
            self._add_to_memory(node, operands[0])
        elif node.op == "gather":
            self._keep(node, self._gather(*node.args))
        else:
            self._keep(node, self.module.compute(self.code, node, operands))

    def _keep(self, node: Node, value: str) -> None:
        """Note a node's value for this kernel, and store it if anything outside reads it."""
        self.values[node] = value
        if node.storage in self.module.layout.places:
            self.access.store(self.access.address(node, 0, contiguous(self.domain)), value)

    def write_loops(self, depth: int, totals: dict[Node, str]) -> None:
        """Write the loops from `depth` inwards, and the nodes inside them.

        `totals` names the running totals of the innermost loop, and is updated as terms are added.
        """
        if depth == len(self.domain):
            for node in self.nodes:
                self._write(node, totals)
            return
        code, innermost = self.code, depth == len(self.domain) - 1
        before, head, after, counter = code.label, code.name(), code.name(), f"%{code.name()}"
        code.lines.append(f"br label %{head}")
        code.begin(head)
        top = len(code.lines)
        self.access.counters.append(counter)
        carried = {x: f"%{code.name()}" for x in self.nodes if innermost and _accumulates(x)}
        self.write_loops(depth + 1, totals := dict(carried))

        following = code.let(f"add nsw i64 {counter}, {self.positions if innermost else 1}")
        done = code.let(f"icmp eq i64 {following}, {self.stops[depth]}")
        code.lines.append(f"br i1 {done}, label %{after}, label %{head}")
        # The phi instructions go at the top of the loop, but name values that are known only now.
        merges = [(counter, "i64", "0", following)]
        merges += [
            (n, code.vector(x.dtype), self._start_of(x), totals[x]) for x, n in carried.items()
        ]
        code.lines[top:top] = [
            f"{name} = phi {ir_type} [{first}, %{before}], [{later}, %{code.label}]"
            for name, ir_type, first, later in merges
        ]
        code.begin(after)
        self.access.rows.clear()
        for node, total in totals.items():
            if node.op == "reduce":
                self._add_to_memory(node, self._across_positions(node, total))


def define_kernel(module: Module, kernel: Kernel) -> str:
    """Add a function that runs the kernel to the module, and return its name."""
    writer = _Writer(module, kernel)
    writer.write_loops(0, {})
    writer.code.lines.append("ret void")
    return module.define("void", "ptr noalias %work, ptr noalias %tables", writer.code)
