"""Dividing a study into chunks, and computing them on this machine.

- A cell is one true law with one test scheme.
- A replicate is one simulated data set of a cell, fixed by the seed, the cell and its index.
- An arm is one method with all its settings. A cell's arms all see the same replicates.
- A chunk is some arms of one cell on a range of its replicates. It is the unit that is stored, and
  that is sent to a cluster's worker. Its size does not depend on the hardware.
- A batch is one or more chunks, perhaps of different cells, that need the same compiled programs
  and are computed together. Its size suits the hardware.

`pipeline` computes a batch's estimates. Each arm of each chunk is then reduced to a `Tally`. An arm
that is measured against quadrature needs that arm's estimates for the same replicates, so the
reference arm is computed with it even if its own tally is already stored.
"""

from collections.abc import Generator, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import NamedTuple

import jax
import numpy as np

from bsjax.methods.summary import Summary
from bsjax.models.parts import part_model
from bsjax.runtime.batching import CPU_WIDTH, Workers, device_width, on_accelerator
from bsjax.runtime.placement import OnHost, for_one_batch
from bsjax.runtime.programs import own_settings
from bsjax.runtime.threads import DaemonThreads
from bsjax.study.design.cells import Cell
from bsjax.study.design.true_values import estimate_names, true_values
from bsjax.study.engine import parquet, pipeline
from bsjax.study.engine.measures import Exact
from bsjax.study.engine.pipeline import Job, Run
from bsjax.study.engine.stages import Stream
from bsjax.study.engine.tally import Tally, tally

_WORK_PER_CHUNK = 2**28
_CHUNK_LIMITS = (64, 2**15)
_MOST_OPEN_BATCHES = 16


class Chunk(NamedTuple):
    """Some arms of one cell, on the replicates from `start` up to but not including `stop`.

    `arms` holds positions in `cell.arms`. A chunk is self-contained, so any process can compute it.
    """

    cell: Cell
    arms: tuple[int, ...]
    start: int
    stop: int
    seed: int
    level: float
    precision: str = "float64"
    keep_replicates: bool = False
    study_size: int = 1
    """The number of replicates in the whole study, over all its cells."""


class Result(NamedTuple):
    """What is stored for one arm of one chunk."""

    tally: Tally
    estimates: bytes | None = None
    """Every replicate's estimates as Parquet, if they are kept."""


def with_references(cell: Cell, arms: Iterable[int]) -> list[int]:
    """These arms, and those that they are measured against."""
    return sorted({i for arm in arms for i in (arm, cell.arms[arm].reference) if i is not None})


def work(cell: Cell, arms: Iterable[int]) -> int:
    """Roughly how many rows' likelihoods one replicate of these arms evaluates."""
    with own_settings():
        rows = pipeline.padded_rows(Stream.of(cell, 0))
    return rows * sum(
        cell.arms[arm].method.total_cost(part_model(cell.arms[arm].model)) for arm in arms
    )


def chunk_size(cell: Cell, arms: Iterable[int]) -> int:
    """A power of two that makes a chunk take around a second.

    It ignores the hardware, so that a run resumed elsewhere adds up the same pieces.
    """
    share = _WORK_PER_CHUNK / work(cell, with_references(cell, arms))
    return int(np.clip(2 ** np.floor(np.log2(share)), *_CHUNK_LIMITS))


def _run(chunk: Chunk) -> Run:
    cell, arms = chunk.cell, with_references(chunk.cell, chunk.arms)
    jobs = tuple(Job.of(cell, cell.arms[arm]) for arm in arms)
    indices = np.arange(chunk.start, chunk.stop, dtype=np.uint32)
    return Run(Stream.of(cell, chunk.seed), jobs, indices, chunk.study_size)


def _results(chunk: Chunk, summaries: Sequence[Summary], place: OnHost) -> dict[int, Result]:
    cell, replicates = chunk.cell, range(chunk.start, chunk.stop)
    by_arm = dict(zip(with_references(cell, chunk.arms), summaries, strict=True))

    def result(index: int) -> Result:
        arm, summary, exact = cell.arms[index], by_arm[index], None
        if arm.reference is not None:
            # Quadrature may make predictions that this method does not.
            names, reference = estimate_names(cell.arms[arm.reference]), by_arm[arm.reference]
            columns = np.array([names.index(name) for name in estimate_names(arm)])
            exact = Exact(reference.estimate[:, columns], reference.se[:, columns])
        truth = true_values(cell, arm)
        total = tally(summary, truth, exact, replicates, place)
        if not chunk.keep_replicates:
            return Result(total)
        kept = jax.tree.map(
            lambda x: _in_full_precision(x[: len(replicates)]), place.fetch(summary)
        )
        return Result(total, parquet.encode(arm, kept, truth, chunk.start))

    return {arm: result(arm) for arm in chunk.arms}


def _in_full_precision(values: np.ndarray) -> np.ndarray:
    return values.astype(float if values.dtype.kind == "f" else int, copy=False)


def compute(batch: Sequence[Chunk], workers: Workers) -> list[dict[int, Result]]:
    """The results of chunks that need the same programs."""
    with for_one_batch(workers) as place:
        with own_settings(batch[0].precision):
            summaries = pipeline.summaries(list(map(_run, batch)), place)
        return [_results(*each, place) for each in zip(batch, summaries, strict=True)]


def _batches(chunks: Iterable[Chunk], workers: Workers) -> Iterator[list[Chunk]]:
    """Small chunks that need the same programs, gathered until they fill the workers' lanes."""
    filling: dict[Hashable, list[Chunk]] = {}
    for chunk in chunks:
        with own_settings(chunk.precision):
            run = _run(chunk)
            key, most = pipeline.program_key(run), pipeline.most_replicates(run.stream)
            least = pipeline.least_replicates(run, workers)
        wanted = max(least, chunk_size(chunk.cell, chunk.arms) * (device_width() // CPU_WIDTH))
        held = sum(other.stop - other.start for other in filling.get(key, ()))
        if held and held + len(run.indices) > min(most, wanted):
            yield filling.pop(key)
        filling.setdefault(key, []).append(chunk)
        if len(filling) > _MOST_OPEN_BATCHES:
            yield filling.pop(next(iter(filling)))
    yield from filling.values()


def _batches_in_flight(workers: Workers) -> int:
    """How many batches to compute at once.

    Each has a thread, so one can do its work on the host while the others keep the workers busy.
    """
    return 2 * workers.count if on_accelerator() else max(2, workers.count // 2 + 1)


def local_results(
    chunks: Iterable[Chunk], workers: Workers
) -> Generator[tuple[Chunk, dict[int, Result]], None, None]:
    """Each chunk with its results, computed on this machine, in the order in which they finish."""
    under_way: dict[Future[list[dict[int, Result]]], list[Chunk]] = {}

    def finished() -> Iterator[tuple[Chunk, dict[int, Result]]]:
        for future in wait(under_way, return_when=FIRST_COMPLETED).done:
            yield from zip(under_way.pop(future), future.result(), strict=True)

    in_flight = _batches_in_flight(workers)
    with DaemonThreads(in_flight) as threads, workers:
        for batch in _batches(chunks, workers):
            under_way[threads.submit(compute, batch, workers)] = batch
            # One more waits its turn, so that no thread is idle while results are stored.
            if len(under_way) > in_flight:
                yield from finished()
        while under_way:
            yield from finished()
