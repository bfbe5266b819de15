"""Giving arrays their places in one block of working memory.

Steps are numbered in the order in which they run. An array is live from the step that first writes
it to the step that last reads it. Arrays of one size that are never live together share a place.
"""

import collections
from collections.abc import Iterable
from typing import NamedTuple

from bsjax.compiler.graph import Node, Storage
from bsjax.compiler.schedule import Kernel, Steps

SLOT = 8
"""The bytes set aside for one element in one lane, whatever its dtype."""


class Layout(NamedTuple):
    places: dict[Storage, int]
    """Where each array starts, in slots. A value that never leaves its kernel has no place."""
    size: int
    """The slots that one lane needs."""


def _touched(kernel: Kernel) -> Iterable[Storage]:
    """The arrays that a kernel reads from memory or stores to."""
    in_kernel = set(kernel.nodes)
    if kernel.end:
        yield kernel.end.node.storage
    for node in kernel.nodes:
        for source, _, _ in node.args:
            if source not in in_kernel and source.op not in ("constant", "table"):
                yield source.storage
        if node.op in ("store", "update"):
            yield node.storage


def lay_out(steps: Steps, inputs: Iterable[Node], outputs: Iterable[Node]) -> Layout:
    first, last = dict[Storage, int](), dict[Storage, int]()
    written: dict[Storage, int] = {node.storage: 0 for node in inputs}
    loops: list[tuple[int, int]] = []

    def touch(storage: Storage, time: int) -> None:
        first.setdefault(storage, written.get(storage, time))
        last[storage] = time

    def walk(steps: Steps, time: int) -> int:
        for step in steps:
            time += 1
            if isinstance(step, Kernel):
                for node in step.nodes:
                    written.setdefault(node.storage, time)
                for storage in _touched(step):
                    touch(storage, time)
            else:
                touch(step.test.storage, time)
                start, time = time, walk(step.body, time) + 1
                loops.append((start, time))
        return time

    end = walk(steps, 0) + 1
    for node in outputs:
        touch(node.storage, end)
    # An array that is live both inside and outside a loop must last through all of the loop, since
    # the body runs again. Inner loops come first in the list.
    for start, stop in loops:
        for storage, time in first.items():
            if time <= start <= last[storage] < stop:
                last[storage] = stop
            elif start < time < stop < last[storage]:
                first[storage] = start
    return _placed(first, last)


def _placed(first: dict[Storage, int], last: dict[Storage, int]) -> Layout:
    """Go through the arrays' births and deaths in order, reusing a free place of the same size."""
    events = [(time, False, storage) for storage, time in first.items()]
    events += [(time, True, storage) for storage, time in last.items()]
    free: dict[int, list[int]] = collections.defaultdict(list)
    places, size = dict[Storage, int](), 0
    for _, ends, storage in sorted(events, key=lambda event: event[:2]):
        if ends:
            free[storage.size].append(places[storage])
        elif free[storage.size]:
            places[storage] = free[storage.size].pop()
        else:
            places[storage], size = size, size + storage.size
    return Layout(places, size)
