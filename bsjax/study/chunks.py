"""The unit of work: some arms of one cell, on a range of its replicates."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bsjax.methods.base import Summary
from bsjax.runtime.programs import own_settings
from bsjax.study import batches, parquet
from bsjax.study.design import Cell
from bsjax.study.measures import Tally, tally

_WORK_PER_CHUNK = 2**28
_CHUNK_LIMITS = (64, 2**15)


class Chunk(NamedTuple):
    """It holds all that it needs, so that any process can compute it."""

    cell: Cell
    arms: tuple[int, ...]
    start: int
    stop: int
    seed: int
    level: float
    precision: str = "float64"
    keep_replicates: bool = False


class Result(NamedTuple):
    """Of one arm in one chunk."""

    tally: Tally
    estimates: bytes | None = None
    """Every replicate's estimates as Parquet, if they are kept."""


def with_references(cell: Cell, arms: Iterable[int]) -> list[int]:
    """These arms, and those that they are measured against."""
    return sorted({i for arm in arms for i in (arm, cell.arms[arm].reference) if i is not None})


def work(cell: Cell, arms: Iterable[int]) -> int:
    """Roughly how many rows' likelihoods one replicate of these arms evaluates."""
    with own_settings():
        rows = batches.padded_rows(batches.Stream.of(cell, 0))
    return rows * sum(cell.arms[arm].method.cost(cell.arms[arm].family) for arm in arms)


def chunk_size(cell: Cell, arms: Iterable[int]) -> int:
    """A power of two that makes a chunk take around a second.

    It ignores the hardware, so that a run resumed elsewhere adds up the same pieces.
    """
    share = _WORK_PER_CHUNK / work(cell, with_references(cell, arms))
    return int(np.clip(2 ** np.floor(np.log2(share)), *_CHUNK_LIMITS))


def truths(cell: Cell, arm: int) -> np.ndarray:
    with own_settings():
        return batches.true_values(cell, cell.arms[arm])


def summaries(chunk: Chunk) -> dict[int, Summary]:
    """Every replicate's summary, for the chunk's arms and those that they are measured against."""
    cell, indices = chunk.cell, np.arange(chunk.start, chunk.stop)
    with own_settings(chunk.precision):
        return {
            arm: batches.estimate(cell, cell.arms[arm], chunk.seed, chunk.level, indices)
            for arm in with_references(cell, chunk.arms)
        }


def compute(chunk: Chunk) -> dict[int, Result]:
    cell, found = chunk.cell, summaries(chunk)

    def result(index: int) -> Result:
        arm, summary, truth = cell.arms[index], found[index], truths(cell, index)
        exact = None if arm.reference is None else found[arm.reference]
        total = tally(summary, truth, exact, chunk.start)
        if not chunk.keep_replicates:
            return Result(total)
        return Result(total, parquet.encode(cell, arm, summary, truth, chunk.start))

    return {arm: result(arm) for arm in chunk.arms}
