"""Ordering the nodes that are needed, and gathering those with the same loops into kernels."""

import bisect
import collections
from collections.abc import Iterable
from typing import NamedTuple

from bsjax.compiler.graph import Block, Node, Shape, contiguous

_WITHOUT_CODE = ("constant", "table", "memory")


class Kernel(NamedTuple):
    """One nest of loops."""

    domain: Shape
    nodes: list[Node]


class Loop(NamedTuple):
    test: Node
    body: list["Kernel | Loop"]


Steps = list[Kernel | Loop]


def in_step(node: Node, position: int) -> bool:
    """Whether each element of the node reads just the same element of this argument."""
    source, offset, strides = node.args[position]
    return (
        source.domain == node.domain
        and not offset
        and strides == contiguous(node.domain)
        and source.op not in ("reduce", *_WITHOUT_CODE)
        and (node.op != "gather" or position > 0)
    )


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


def schedule(top: Block, results: Iterable[Node]) -> Steps:
    blocks, used = _needed(results)

    def steps_of(block: Block) -> Steps:
        """Each node runs as late as it can, and so in its first reader's kernel if it fits."""
        backwards: Steps = []
        places: dict[Shape, list[int]] = collections.defaultdict(list)
        latest: dict[Node, int] = collections.defaultdict(int)
        updates: dict[Shape, list[Node]] = collections.defaultdict(list)
        for node in sorted(blocks[block], key=lambda node: -node.number):
            place = latest[node]
            if node.op in _WITHOUT_CODE:
                for writer in node.after:
                    latest[writer] = max(latest[writer], place)
            elif node.op == "update":
                updates[node.domain].append(node)
            elif node.op == "loop":
                backwards.append(Loop(node.args[0].node, steps_of(node.detail)))
                latest.update(dict.fromkeys(used[node], len(backwards)))
            else:
                own = places[node.domain]
                if (index := bisect.bisect_left(own, place)) == len(own):
                    own.append(len(backwards))
                    backwards.append(Kernel(node.domain, []))
                place = own[index]
                backwards[place].nodes.append(node)  # type: ignore[union-attr]
                for position, (source, _, _) in enumerate(node.args):
                    apart = not in_step(node, position)
                    latest[source] = max(latest[source], place + apart)
        for step in backwards:
            if isinstance(step, Kernel):
                step.nodes.reverse()
        return [*reversed(backwards), *(Kernel(*pair) for pair in updates.items())]

    return steps_of(top)
