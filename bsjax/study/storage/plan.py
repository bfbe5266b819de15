"""Which stored pieces make up an arm's replicates, and which chunks remain to compute.

No record of progress is kept apart from the results. Each run lists the valid spans under each
arm's key, and computes the gaps. That one rule covers every case:

- Resuming: an interrupted run has left some spans, and the others are gaps. A damaged file is a gap
  too.
- More replicates: a replicate's data depend on its index and not on the total, so the stored spans
  stay valid, and the gap is at the end.
- More cells or methods: they have new keys, with nothing stored.
- Fewer replicates: a span that runs past the end cannot be split, since it holds only a tally. A
  shorter one is computed and stored beside it.

Arms of a cell that lack the same span go into one chunk, so that they share its simulation.
"""

import bisect
import heapq
import itertools
from collections.abc import Iterator, Sequence

from bsjax.study.design.cells import Cell, Design
from bsjax.study.engine.chunks import Chunk, chunk_size
from bsjax.study.engine.sharing import with_shared_programs
from bsjax.study.storage.store import Span, Store


def cover(stored: Sequence[Span], replicates: int, size: int) -> Iterator[tuple[Span, bool]]:
    """Split the replicates into spans, and say of each whether it is among the sorted `stored`.

    The longest stored span that fits is taken. A gap ends at the next multiple of `size`, so
    filling some gaps leaves the others as they were: a resumed run adds up the same pieces.

    >>> [(*span, found) for span, found in cover([Span(0, 100)], 300, 256)]
    [(0, 100, True), (100, 256, False), (256, 300, False)]
    """
    longest = {span.start: span for span in stored if span.stop <= replicates}
    edges, start = [*longest, replicates], 0
    while start < replicates:
        gap_end = min((start // size + 1) * size, edges[bisect.bisect_right(edges, start)])
        span = longest.get(start, Span(start, gap_end))
        yield span, start in longest
        start = span.stop


def leading_spans(stored: Sequence[Span], replicates: int) -> list[Span]:
    """The stored spans that run without a gap from the first replicate."""
    spans = itertools.takewhile(lambda item: item[1], cover(stored, replicates, replicates))
    return [span for span, _ in spans]


def _arms_to_run(design: Design, cell: Cell, planned: set[str]) -> list[int]:
    arms = []
    for i, arm in enumerate(cell.arms):
        # Different words in a spec can mean the same arm of the same cell.
        if design.runs(arm) and (key := design.key(cell, arm)) not in planned:
            planned.add(key)
            arms.append(i)
    return arms


def pending(design: Design, store: Store | None, keep_replicates: bool = False) -> Iterator[Chunk]:
    """The chunks that the store lacks, made as they are asked for."""
    spec = design.spec

    def gaps(cell: Cell, arm: int, size: int) -> Iterator[tuple[Span, int]]:
        key = design.key(cell, cell.arms[arm])
        stored = [] if store is None else store.spans(key, with_estimates=keep_replicates)
        return (
            (span, arm) for span, is_stored in cover(stored, spec.replicates, size) if not is_stored
        )

    planned: set[str] = set()
    for cell in with_shared_programs(design).cells:
        if to_run := _arms_to_run(design, cell, planned):
            size = chunk_size(cell, to_run)
            missing = heapq.merge(*(gaps(cell, arm, size) for arm in to_run))
            for (start, stop), alike in itertools.groupby(missing, key=lambda gap: gap[0]):
                arms = tuple(arm for _, arm in alike)
                yield Chunk(
                    cell=cell,
                    arms=arms,
                    start=start,
                    stop=stop,
                    seed=spec.seed,
                    level=spec.level,
                    precision=design.precision,
                    keep_replicates=keep_replicates,
                    study_size=spec.replicates * len(design.cells),
                )
