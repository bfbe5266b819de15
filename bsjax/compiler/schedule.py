"""Ordering a graph's nodes, and gathering those with the same loops into kernels.

A node is one scalar operation over a nest of loops, whose lengths are its domain. Were each node to
run its own loops, every intermediate array would be written to memory and read back. A kernel runs
several nodes with one domain in a single nest of loops, and passes values between them in
registers. The scheduler tries to make few kernels, and never computes a node twice.

A node can share a kernel with an operand only if it reads, in each iteration, the very element that
the operand makes in that iteration. Any other read needs the operand to be complete, and so in an
earlier kernel: a broadcast, a transpose, a shifted slice, a gather, or a reduction's total.

The scheduler takes the nodes from last to first, so it meets each node after all of its readers. It
counts a kernel's place from the end: place 0 runs last. Each reader sets a least place for the
node, which is the reader's own place if they can share a kernel and one more if not. The node joins
the latest kernel that has its domain and a place at least that large. If there is none, it opens a
new kernel ahead of all the others.

As an example, take Σ(x − x̄)² / max |x| for 100 numbers. It has eight nodes.

>>> import numpy as np
>>> from bsjax.compiler.graph import Graph
>>> from bsjax.compiler.tensor import Tensor, apply, memory, reduce
>>> graph = Graph()
>>> x = Tensor.in_memory(graph, memory(graph, (100,), np.dtype(float)), (100,))
>>> mean = reduce("add", x, (0,)) / 100
>>> deviations = x - mean
>>> squares = reduce("add", deviations * deviations, (0,))
>>> largest = reduce("max", apply("abs", x), (0,))
>>> ratio = (squares / largest).cells[()].node
>>> kernels = schedule(graph.top, [ratio])
>>> for kernel in kernels:
...     print(kernel.domain, [node.op for node in kernel.nodes])
(100,) ['reduce']
() ['div']
(100,) ['sub', 'mul', 'reduce', 'abs', 'reduce']
() ['div']

Read that list from the bottom up.

- Place 0. The last division opens a kernel with no loops. It reads two totals, so both reductions
  need place 1 or more.
- Place 1. The maximum opens a kernel over the 100 numbers. The sum of squares joins it, since it
  has the same domain. So do `abs`, `mul` and `sub`, each of which is read element by element. The
  subtraction reads the mean in every iteration, so the mean needs place 2 or more.
- Place 2. The mean's division has the domain of place 0, but that runs too late, so it opens a
  kernel. It reads a total, so the first sum needs place 3 or more.
- Place 3. The kernel at place 1 runs too late for that sum, so it opens another.

The data are read twice, and no array of 100 is ever written. Only five scalars need memory:

>>> from bsjax.compiler.layout import lay_out
>>> places = lay_out(kernels, [], [ratio]).places
>>> [node.op for kernel in kernels for node in kernel.nodes if node.storage in places]
['reduce', 'div', 'reduce', 'reduce', 'div']

A `while` or a `scan` is a single step of the block around it, placed after everything that its body
reads. The body is scheduled in the same way, and its updates of the loop's state come last.

Data are padded to a few standard lengths, and a sum over rows may know its end: the length after
which all its terms are padding. Such a sum passes its end on to the nodes that make its terms. A
node whose readers all have the same end takes it too, and a kernel holds only nodes with one end,
so the innermost loop can stop there. A node that any reader needs in full is computed in full.
"""

import bisect
import collections
from collections.abc import Iterable
from typing import NamedTuple

from bsjax.compiler.graph import Block, Node, Ref, Shape, contiguous, shares_last_axis

_WITHOUT_CODE = ("constant", "table", "memory")


class Kernel(NamedTuple):
    """One nest of loops, and the nodes that run inside it, in order."""

    domain: Shape
    nodes: list[Node]
    end: Ref | None = None
    """A length, known only at run time, at which the innermost loop may stop."""


class Loop(NamedTuple):
    """A `while` or a `scan`. Its body repeats as long as `test` is true in any lane."""

    test: Node
    body: list["Kernel | Loop"]


Steps = list[Kernel | Loop]


def _is_same_element(domain: Shape, ref: Ref) -> bool:
    """Whether each iteration over `domain` reads the element that `ref.node` makes in it."""
    node, offset, strides = ref
    has_values = node.op != "reduce" and node.op not in _WITHOUT_CODE
    return has_values and node.domain == domain and not offset and strides == contiguous(domain)


def _needed(results: Iterable[Node]) -> tuple[dict[Block, list[Node]], dict[Block, set[Node]]]:
    """The nodes that the results depend on, by block, and the inputs of each loop's body.

    A body's inputs are the nodes of the block just around it that it reads, or that a loop nested
    in it reads.
    """
    blocks, loop_inputs = collections.defaultdict(list), collections.defaultdict(set)
    waiting = list(seen := set(results))
    while waiting:
        node = waiting.pop()
        blocks[node.block].append(node)
        for source in (*(ref.node for ref in node.args), *node.after):
            block = node.block
            while block.parent is not None and block.parent.depth > source.block.depth:
                block = block.parent
            if block.parent is source.block:
                loop_inputs[block].add(source)
            if source not in seen:
                seen.add(source)
                waiting.append(source)
    return blocks, loop_inputs


def _in_order(nodes: list[Node], loop_inputs: dict[Block, set[Node]]) -> list[Node]:
    """One block's nodes, each after its operands.

    The order in which they were made would do, but the end of a sum is made after its terms, and
    must be known before them to cut them short. So the ends, and all that they need, come first.
    """
    in_block, early = set(nodes), set()
    waiting = [node.args[1].node for node in nodes if node.op == "reduce" and len(node.args) > 1]
    while waiting:
        if (node := waiting.pop()) in in_block and node not in early and node.op != "update":
            early.add(node)
            waiting += [*(ref.node for ref in node.args), *node.after]
            if node.op == "loop":
                waiting += loop_inputs[node.detail]
    return sorted(nodes, key=lambda node: (node not in early, node.number))


class _Planner:
    """The steps of one block, built as its nodes are added from last to first."""

    def __init__(self) -> None:
        self.backwards: Steps = []
        """The steps so far, from the last to run. A step's place is its index here."""
        self.placed: set[Node] = set()
        self._places: dict[tuple[Shape, Ref | None], list[int]] = collections.defaultdict(list)
        """For each domain and end, the places of the kernels that have them, in rising order."""
        self._least_place: dict[Node, int] = collections.defaultdict(int)
        self._ends: dict[Node, Ref | None] = {}
        """The end that all of a node's readers share, or `None` if it is needed in full."""

    def require(self, node: Node, place: int = 0, end: Ref | None = None) -> None:
        """Note that a reader needs `node` to have run by `place`, as far as `end`."""
        self._least_place[node] = max(self._least_place[node], place)
        self._ends[node] = end if self._ends.get(node, end) == end else None

    def add_memory(self, node: Node) -> None:
        """A node without code takes no place, and passes its readers' needs to its writers."""
        for writer in node.after:
            self.require(writer, self._least_place[node])

    def add_loop(self, loop: Loop, inputs: Iterable[Node]) -> None:
        self.backwards.append(loop)
        for node in inputs:
            self.require(node, len(self.backwards))

    def _end(self, node: Node) -> Ref | None:
        if node.op == "reduce":
            return node.args[1]._replace(strides=()) if len(node.args) > 1 else None
        # An end that is already placed may run after this node, too late to cut it short.
        end = self._ends.get(node)
        return None if end and end.node in self.placed else end

    def add(self, node: Node) -> None:
        """Put a node in the latest kernel that suits it, and note what it needs of its operands."""
        end = self._end(node)
        places = self._places[node.domain, end]
        if (index := bisect.bisect_left(places, self._least_place[node])) == len(places):
            places.append(len(self.backwards))
            self.backwards.append(Kernel(node.domain, [], end))
        place = places[index]
        kernel = self.backwards[place]
        assert isinstance(kernel, Kernel)
        kernel.nodes.append(node)
        if end:
            self.require(end.node, place + 1)
        for position, ref in enumerate(node.args):
            if node.op == "gather" and position == 0:
                # A gather may read any element of its source.
                self.require(ref.node, place + 1)
                continue
            least_place = place if _is_same_element(node.domain, ref) else place + 1
            inherits_end = end and shares_last_axis(node.domain, ref)
            self.require(ref.node, least_place, end if inherits_end else None)


def schedule(top: Block, results: Iterable[Node]) -> Steps:
    """The kernels and loops that compute `results`, in the order in which they run."""
    blocks, loop_inputs = _needed(results)

    def steps_of(block: Block) -> Steps:
        planner = _Planner()
        updates: dict[Shape, list[Node]] = collections.defaultdict(list)
        for node in reversed(_in_order(blocks[block], loop_inputs)):
            planner.placed.add(node)
            if node.op in _WITHOUT_CODE:
                planner.add_memory(node)
            elif node.op == "update":
                updates[node.domain].append(node)
                planner.require(node.args[0].node)
            elif node.op == "loop":
                body = node.detail
                planner.add_loop(Loop(node.args[0].node, steps_of(body)), loop_inputs[body])
            else:
                planner.add(node)
        for step in planner.backwards:
            if isinstance(step, Kernel):
                step.nodes.reverse()
        return [*reversed(planner.backwards), *(Kernel(*pair) for pair in updates.items())]

    return steps_of(top)
