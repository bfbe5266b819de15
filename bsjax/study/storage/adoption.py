"""Taking over results that other versions of bsjax or JAX stored for a user's code.

A key holds the digest of that code's trace, which an upgrade may change. So the first stored piece
is computed again, and the results are taken over only if it agrees. The old files stay as they are.
"""

import warnings
from collections.abc import Iterable

import numpy as np

from bsjax.runtime.batching import Workers
from bsjax.runtime.cores import worker_count
from bsjax.study.design.cells import Cell, Design
from bsjax.study.engine import chunks
from bsjax.study.engine.chunks import Chunk, Result
from bsjax.study.engine.measures import TEST_MEASURES
from bsjax.study.engine.moments import Moments
from bsjax.study.engine.sharing import with_shared_programs
from bsjax.study.engine.tally import Tally
from bsjax.study.storage.store import Store


def _agree(first: Tally, second: Tally) -> bool:
    """Whether two tallies have the same counts, and the same means to within rounding."""

    def same(old: Moments, new: Moments) -> bool:
        if old.n.shape != new.n.shape or (old.n != new.n).any():
            return False
        spread = np.sqrt(np.nan_to_num(old.second) / np.maximum(old.n, 1))
        return bool(
            np.isclose(new.mean, old.mean, rtol=1e-6, atol=1e-5 * spread, equal_nan=True).all()
        )

    # A stored tally may lack the tests' durations and failures.
    return first.series.keys() ^ second.series.keys() <= set(TEST_MEASURES) and all(
        same(moments, second.series[name]) for name, moments in first.series.items()
    )


def _adopt_one(design: Design, store: Store, cell: Cell, old: str, workers: Workers) -> bool:
    """Copy the results under the key `old` to the first arm that reproduces them, if any."""
    spans, spec = store.spans(old), design.spec
    for i, arm in enumerate(cell.arms if spans else ()):
        if store.spans(key := design.key(cell, arm)) or not (cell.has_own_code or arm.has_own_code):
            continue
        chunk = Chunk(cell, (i,), *spans[0], spec.seed, spec.level, design.precision)
        if _agree(store.tally(old, spans[0]), chunks.compute([chunk], workers)[0][i].tally):
            for span in spans:
                store.save(key, span, Result(store.tally(old, span), store.estimates(old, span)))
            return True
    return False


def adopt(design: Design, store: Store, keys: Iterable[str]) -> None:
    """Copy the results under each of `keys` to the arm that reproduces them, if one does."""
    cells = {cell.identity: cell for cell in with_shared_programs(design).cells}
    with Workers(worker_count()) as workers:
        adopted = [
            _adopt_one(design, store, cells[key.partition("-")[0]], key, workers)
            for key in sorted(keys)
        ]
    if not all(adopted):
        warnings.warn(
            f"{adopted.count(False)} stored result(s) of your own code, from other versions of "
            "bsjax or JAX, differ from what it gives now. They are left in the folder, and "
            "computed afresh.",
            stacklevel=4,
        )
