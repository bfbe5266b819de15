"""Data that are not independent lifetimes of the units in their rows: records and ranked sets.

Both have the usual likelihood. A record is a lifetime truncated at the record before it. The i-th
smallest of a set of k is a failure, with i − 1 units left-censored and k − i right-censored at that
time. Those other units were ranked but never measured, so they are not counted, imputed or
predicted. The data carry a mark of their kind, for whatever reads more than the likelihood.
"""

import jax
import numpy as np

from bsjax.data.bookkeeping import Sampling
from bsjax.data.labels import MISSING
from bsjax.data.lifetimes import Lifetimes, map_blocks, positions
from bsjax.data.rows import Rows, RowValues


def sampling_of(data: Lifetimes) -> Sampling:
    return data.bookkeeping.sampling


def with_sampling(data: Lifetimes, sampling: Sampling) -> Lifetimes:
    return data._replace(bookkeeping=data.bookkeeping._replace(sampling=sampling))


def are_records(data: Lifetimes) -> bool:
    return sampling_of(data) in (Sampling.UPPER_RECORDS, Sampling.LOWER_RECORDS)


def are_ranked_sets(data: Lifetimes) -> bool:
    return sampling_of(data) is Sampling.RANKED_SETS


def as_records(data: Lifetimes, previous: RowValues, *, lower: bool) -> Lifetimes:
    """Failures as records, given the record before each. Before the first it is 0, or infinity."""
    column = "limit" if lower else "entry"
    truncated = map_blocks(data, lambda rows: rows._replace(**{column: previous[: rows.size]}))
    return with_sampling(truncated, Sampling.LOWER_RECORDS if lower else Sampling.UPPER_RECORDS)


def as_ranked_sets(data: Lifetimes, ranks: np.ndarray, set_size: int) -> Lifetimes:
    """Failures as the measured units of ranked sets, given each one's rank from 1 in its set."""
    exact = data.exact

    def unmeasured(units: np.ndarray) -> Rows:
        cause = None if exact.cause is None else 0 * exact.cause + MISSING
        return exact._replace(count=exact.count * units.astype(exact.count.dtype), cause=cause)

    bookkeeping = data.bookkeeping._replace(
        positions=np.tile(positions(data), 3),
        input_rows=data.bookkeeping.input_rows or exact.size,
        sampling=Sampling.RANKED_SETS,
    )
    left, right = unmeasured(ranks - 1), unmeasured(set_size - ranks)
    return data._replace(left=left, right=right, bookkeeping=bookkeeping)


def measured(data: Lifetimes) -> Lifetimes:
    """The data without the rows that only carry the ranks of a ranked-set sample."""
    if not are_ranked_sets(data):
        return data
    left, right = jax.tree.map(lambda column: column[:0], (data.left, data.right))
    places = data.bookkeeping.positions
    bookkeeping = data.bookkeeping._replace(
        positions=None if places is None else places[: data.exact.size],
        sampling=Sampling.INDEPENDENT,
    )
    return data._replace(left=left, right=right, bookkeeping=bookkeeping)
