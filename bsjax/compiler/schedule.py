"""Ordering the nodes that are needed, and gathering those with the same loops into kernels."""

import bisect
import collections
from collections.abc import Iterable
from typing import NamedTuple, cast

from bsjax.compiler.graph import Block, Node, Ref, Shape, contiguous, shares_last_axis

_WITHOUT_CODE = ("constant", "table", "memory")


class Kernel(NamedTuple):
    """One nest of loops."""

    domain: Shape
    nodes: list[Node]
    end: Ref | None = None
    """If given, the innermost loop need go no further than this."""


class Loop(NamedTuple):
    test: Node
    body: list["Kernel | Loop"]


Steps = list[Kernel | Loop]


def _is_same_element(domain: Shape, ref: Ref) -> bool:
    """Whether loops over `domain` read each of a node's values just as the node would make it."""
    node, offset, strides = ref
    has_values = node.op != "reduce" and node.op not in _WITHOUT_CODE
    return has_values and node.domain == domain and not offset and strides == contiguous(domain)


def _needed(results: Iterable[Node]) -> tuple[dict[Block, list[Node]], dict[Node, set[Node]]]:
    """Each block's nodes, and for each loop those in its own block that its body reads."""
    blocks, used = collections.defaultdict(list), collections.defaultdict(set)
    waiting = list(seen := set(results))
    while waiting:
        node = waiting.pop()
        blocks[node.block].append(node)
        for source in (*(ref.node for ref in node.args), *node.after):
            block = node.block
            while block.parent is not None and block.parent.depth > source.block.depth:
                block = block.parent
            if block.parent is source.block:
                used[block.loop].add(source)
            if source not in seen:
                seen.add(source)
                waiting.append(source)
    return blocks, used  # type: ignore[return-value]


def _in_order(nodes: list[Node], used: dict[Node, set[Node]]) -> list[Node]:
    """As they were made, except that the ends of sums come before the terms that they cut short."""
    own, early = set(nodes), set()
    waiting = [node.args[1].node for node in nodes if node.op == "reduce" and len(node.args) > 1]
    while waiting:
        if (node := waiting.pop()) in own and node not in early and node.op != "update":
            early.add(node)
            waiting += [*(ref.node for ref in node.args), *node.after, *used.get(node, ())]
    return sorted(nodes, key=lambda node: (node not in early, node.number))


class _Planner:
    """It takes a block's nodes from last to first. Each runs as late as it can, and so in the
    kernel of its first reader if it has the same loops."""

    def __init__(self) -> None:
        self.backwards: Steps = []
        self.placed: set[Node] = set()
        self._kernels: dict[tuple[Shape, Ref | None], list[int]] = collections.defaultdict(list)
        self._latest: dict[Node, int] = collections.defaultdict(int)
        """How far from the end of the block a node must at least be."""
        self._ends: dict[Node, Ref | None] = {}

    def require(self, node: Node, place: int = 0, end: Ref | None = None) -> None:
        self._latest[node] = max(self._latest[node], place)
        self._ends[node] = end if self._ends.get(node, end) == end else None

    def add_memory(self, node: Node) -> None:
        for writer in node.after:
            self.require(writer, self._latest[node])

    def add_loop(self, loop: Loop, sources: Iterable[Node]) -> None:
        self.backwards.append(loop)
        for source in sources:
            self.require(source, len(self.backwards))

    def _end(self, node: Node) -> Ref | None:
        if node.op == "reduce":
            return node.args[1]._replace(strides=()) if len(node.args) > 1 else None
        # An end that has been placed already comes after this node.
        end = self._ends.get(node)
        return None if end and end.node in self.placed else end

    def add(self, node: Node) -> None:
        end = self._end(node)
        places = self._kernels[node.domain, end]
        if (index := bisect.bisect_left(places, self._latest[node])) == len(places):
            places.append(len(self.backwards))
            self.backwards.append(Kernel(node.domain, [], end))
        place = places[index]
        cast(Kernel, self.backwards[place]).nodes.append(node)
        if end:
            self.require(end.node, place + 1)
        for position, ref in enumerate(node.args):
            anywhere = node.op == "gather" and position == 0
            alike = not anywhere and _is_same_element(node.domain, ref)
            partial = end and not anywhere and shares_last_axis(node.domain, ref)
            self.require(ref.node, place + (not alike), end if partial else None)


def schedule(top: Block, results: Iterable[Node]) -> Steps:
    blocks, used = _needed(results)

    def steps_of(block: Block) -> Steps:
        planner = _Planner()
        updates: dict[Shape, list[Node]] = collections.defaultdict(list)
        for node in reversed(_in_order(blocks[block], used)):
            planner.placed.add(node)
            if node.op in _WITHOUT_CODE:
                planner.add_memory(node)
            elif node.op == "update":
                updates[node.domain].append(node)
                planner.require(node.args[0].node)
            elif node.op == "loop":
                planner.add_loop(Loop(node.args[0].node, steps_of(node.detail)), used[node])
            else:
                planner.add(node)
        for step in planner.backwards:
            if isinstance(step, Kernel):
                step.nodes.reverse()
        return [*reversed(planner.backwards), *(Kernel(*pair) for pair in updates.items())]

    return steps_of(top)
