"""Padding small cells to the shape of larger ones, where that costs less than compiling.

Each shape of data needs its own programs. Going from the largest size down, a size joins the last
one that was kept unless its extra rows would take longer than a compilation.
"""

import collections
from collections.abc import Mapping

from bsjax.models.parts import part_model
from bsjax.study.design.cells import Cell, Design

_COMPILATION_WORK = 2**32
"""A CPU evaluates about this many rows' likelihoods in the time that it compiles a program."""


def merged_sizes(cells_by_size: Mapping[int, int], work_per_row: int) -> dict[int, int]:
    """The rows to give cells of each size, where one more row costs a cell `work_per_row`.

    >>> merged_sizes({20: 6, 40: 6, 2000: 1}, work_per_row=10**6)
    {2000: 2000, 40: 40, 20: 40}
    """
    sizes, shared = {}, 0
    for size in sorted(cells_by_size, reverse=True):
        if not shared or (shared - size) * cells_by_size[size] * work_per_row > _COMPILATION_WORK:
            shared = size
        sizes[size] = shared
    return sizes


def with_shared_programs(design: Design) -> Design:
    """The same study with each cell's `rows` set. Padding changes results by rounding alone."""
    alike: dict[tuple[type, type], list[Cell]] = collections.defaultdict(list)
    own_rows = {
        cell.identity: cell.scheme.with_padded_shapes().simulation_traits().failure_rows
        for cell in design.cells
    }
    for cell in design.cells:
        alike[type(cell.law), type(cell.scheme)].append(cell)

    shared = {}
    for classes, cells in alike.items():
        sizes = collections.Counter(own_rows[cell.identity] for cell in cells)
        costs = [
            arm.method.total_cost(part_model(arm.model))
            for arm in cells[0].arms
            if design.runs(arm)
        ]
        shared[classes] = merged_sizes(sizes, sum(costs) * design.spec.replicates // len(costs))

    def padded(cell: Cell) -> Cell:
        return cell._replace(
            rows=shared[type(cell.law), type(cell.scheme)][own_rows[cell.identity]]
        )

    return design._replace(cells=tuple(map(padded, design.cells)))
