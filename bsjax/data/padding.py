"""Padding a data set to one of a few shapes, so that data sets share compiled programs."""

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes, has_paired_rows, map_blocks, row_blocks, unnumbered
from bsjax.data.rows import Rows
from bsjax.numerics.tracing.batching import bucket


def _shared_size(size: int) -> int:
    """The padded size of a block with this many rows."""
    return next((n for n in (32, 128, 512) if size <= n), None) or bucket(size, 1024)


def pad_lifetimes(data: Lifetimes) -> Lifetimes:
    """The same data in float64, with rows of zero count added."""
    data = jax.tree.map(
        lambda x: np.asarray(x, float if x.dtype.kind == "f" else None), unnumbered(data)
    )
    example = next(rows for rows in row_blocks(data) if rows.size)
    # To limit the number of shapes, small blocks all get the same size, and the left and interval
    # blocks are either both padded or both left empty.
    least = _shared_size(min(512, max(rows.size for rows in row_blocks(data))))

    def pad(rows: Rows) -> Rows:
        filler = rows if rows.size else example._replace(upper=None)
        filler = filler._replace(count=np.zeros(1))
        if rows.upper is not None and not rows.size:
            filler = filler._replace(upper=2 * filler.time)
        extra = max(least, _shared_size(rows.size)) - rows.size
        return jax.tree.map(
            lambda real, fill: np.concatenate([real, fill[:1].repeat(extra, 0)]), rows, filler
        )

    if data.left.size or data.interval.size:
        return map_blocks(data, pad)
    return data._replace(exact=pad(data.exact), right=pad(data.right))


def padding_last(batch: Lifetimes) -> Lifetimes:
    """Move the padding rows to the end of each block, in a batch of NumPy data sets.

    The real rows keep their order. Paired rows are left where they are.
    """
    if has_paired_rows(batch):
        return batch

    def moved(rows: Rows) -> Rows:
        empty = rows.count == 0
        if not (empty[:, :-1] > empty[:, 1:]).any():
            return rows
        order = np.argsort(empty, axis=1, kind="stable")
        order += np.arange(0, order.size, order.shape[1])[:, None]
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]).take(order, axis=0), rows)

    return map_blocks(batch, moved)


def without_repeated_columns(data: Lifetimes) -> Lifetimes:
    """Drop the survivors' covariates if the rows are paired, since the failures' are the same."""
    if not has_paired_rows(data):
        return data
    return data._replace(right=data.right._replace(covariates=None))


def with_repeated_columns(data: Lifetimes) -> Lifetimes:
    """Undo `without_repeated_columns`, with no copy."""
    if not data.bookkeeping.paired:
        return data
    return data._replace(right=data.right._replace(covariates=data.exact.covariates))
