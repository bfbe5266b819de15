"""Which cells are padded to the shape of larger ones, because that costs less than compiling."""

import collections
from collections.abc import Mapping

from bsjax.study.design import Cell, Design

_COMPILATION_WORK = 2**32
"""A CPU evaluates about this many rows' likelihoods in the time that it compiles a program."""


def merged_rooms(cells_by_room: Mapping[int, int], work_per_row: int) -> dict[int, int]:
    """The room to give cells of each size, where one more row costs a cell `work_per_row`.

    >>> merged_rooms({20: 6, 40: 6, 2000: 1}, work_per_row=10**6)
    {2000: 2000, 40: 40, 20: 40}
    """
    rooms, shared = {}, 0
    for room in sorted(cells_by_room, reverse=True):
        if not shared or (shared - room) * cells_by_room[room] * work_per_row > _COMPILATION_WORK:
            shared = room
        rooms[room] = shared
    return rooms


def with_shared_programs(design: Design) -> Design:
    """The same study with each arm's `room` set. Padding changes results by rounding alone."""
    alike: dict[tuple[type, type], list[Cell]] = collections.defaultdict(list)
    own_room = {cell.identity: cell.scheme._padded()._room for cell in design.cells}
    for cell in design.cells:
        alike[type(cell.law), type(cell.scheme)].append(cell)

    rooms = {}
    for kind, cells in alike.items():
        sizes = collections.Counter(own_room[cell.identity] for cell in cells)
        costs = (arm.method.cost(arm.family) * design.spec.replicates for arm in cells[0].arms)
        rooms[kind] = [merged_rooms(sizes, cost) for cost in costs]

    def padded(cell: Cell) -> Cell:
        by_arm = zip(cell.arms, rooms[type(cell.law), type(cell.scheme)], strict=True)
        own = own_room[cell.identity]
        return cell._replace(arms=tuple(arm._replace(room=room[own]) for arm, room in by_arm))

    return design._replace(cells=tuple(map(padded, design.cells)))
