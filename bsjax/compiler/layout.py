"""Placing arrays in one piece of memory. Those that are never needed together share a place."""

import collections
from collections.abc import Iterable
from typing import NamedTuple

from bsjax.compiler.graph import Node, Storage
from bsjax.compiler.schedule import Kernel, Steps

SLOT = 8
"""The bytes that a truth value takes in each lane, and the unit of all places."""


class Layout(NamedTuple):
    places: dict[Storage, int]
    """In slots. Values that never leave their kernel have none."""
    size: int


def _touched(kernel: Kernel) -> Iterable[Storage]:
    own = set(kernel.nodes)
    if kernel.end:
        yield kernel.end.node.storage
    for node in kernel.nodes:
        for source, _, _ in node.args:
            if source not in own and source.op not in ("constant", "table"):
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
                loops.append((time, time := walk(step.body, time) + 1))
        return time

    end = walk(steps, 0) + 1
    for node in outputs:
        touch(node.storage, end)
    # What crosses the edge of a loop must last through all of it. Inner loops come first.
    for start, stop in loops:
        for storage, time in first.items():
            if time <= start <= last[storage] < stop:
                last[storage] = stop
            elif start < time < stop < last[storage]:
                first[storage] = start
    return _placed(first, last)


def _placed(first: dict[Storage, int], last: dict[Storage, int]) -> Layout:
    events = [(time, False, s) for s, time in first.items()] + [
        (t, True, s) for s, t in last.items()
    ]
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
