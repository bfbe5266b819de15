"""A forecast of a study's time and memory, from one timed chunk of each method."""

import collections
import dataclasses
import sys
import time
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import jax
import numpy as np

from bsjax.runtime.batching import Workers, on_accelerator
from bsjax.runtime.cores import worker_count
from bsjax.study.design.cells import Cell
from bsjax.study.engine import chunks
from bsjax.study.engine.chunks import Chunk


class Forecast(NamedTuple):
    estimates: int
    """How many times a method is still to be run on a replicate."""
    programs: int
    compiling: float
    computing: float
    """Seconds, as is `compiling`."""
    memory: int | None
    """The most bytes that the trials held, where the system says."""
    device_memory: int | None


@dataclasses.dataclass
class _Demand:
    """The work that remains for one method with one family, over all cells."""

    estimates: int = 0
    work: int = 0
    programs: set[Hashable] = dataclasses.field(default_factory=set)
    heaviest: tuple[int, Chunk] | None = None
    """The first chunk of the cell whose replicates cost most, with that cost."""


def _program(cell: Cell, arm: int) -> Hashable:
    """A key that is equal for arms that share a compiled program."""
    chosen = cell.arms[arm]
    leaves, structure = jax.tree.flatten(
        (
            cell.law,
            cell.scheme.with_padded_shapes(cell.rows),
            chosen.model,
            chosen.method,
            chosen.request,
        )
    )
    return structure, tuple(map(np.shape, leaves))


def _demands(todo: Iterable[Chunk]) -> list[_Demand]:
    demands: dict[tuple[type, str], _Demand] = collections.defaultdict(_Demand)
    costs: dict[tuple[str, str], int] = {}
    for chunk in todo:
        cell, size = chunk.cell, chunk.stop - chunk.start
        for i in chunks.with_references(cell, chunk.arms):
            arm = cell.arms[i]
            demand = demands[arm.model.family, arm.labels["method"]]
            key = cell.identity, arm.identity
            if key not in costs:
                costs[key] = chunks.work(cell, [i])
                demand.programs.add(_program(cell, i))
            if demand.heaviest is None or costs[key] > demand.heaviest[0]:
                alone = cell._replace(arms=(arm._replace(reference=None),))
                demand.heaviest = costs[key], chunk._replace(cell=alone, arms=(0,))
            if i in chunk.arms:
                demand.estimates += size
            demand.work += size * costs[key]
    return list(demands.values())


def _seconds(chunk: Chunk) -> float:
    start = time.perf_counter()
    with Workers(worker_count()) as workers:
        chunks.compute([chunk], workers)
    return time.perf_counter() - start


def _peak_memory() -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def forecast(todo: Iterable[Chunk]) -> Forecast:
    """Time each method twice on its heaviest cell. Only the first run includes compiling."""
    demands = _demands(todo)
    compiling = computing = 0.0
    for demand in demands:
        assert demand.heaviest is not None
        cost, chunk = demand.heaviest
        cold, warm = _seconds(chunk), _seconds(chunk)
        compiling += max(0.0, cold - warm) * len(demand.programs)
        computing += warm * demand.work / (cost * (chunk.stop - chunk.start))
    if on_accelerator():
        # A trial used one accelerator, but the study will use them all.
        computing /= worker_count()
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    estimates = sum(demand.estimates for demand in demands)
    programs = sum(len(demand.programs) for demand in demands)
    return Forecast(estimates, programs, compiling, computing, _peak_memory(), on_device)
