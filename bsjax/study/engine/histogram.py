"""Counts of a series' values in narrow bins, which give its median in bounded memory.

A value's key is the first 32 bits of its float64 form, arranged to sort as the values do. That
keeps six digits at any scale. A bin holds the keys that agree after their last `shift` bits are
dropped. The shift is the smallest that leaves at most `_FEW_BINS` bins in use, but it stops growing
when a bin is 0.1% wide. So a small sample is kept value by value, and a series that varies little
gets narrower bins.

More values never use fewer bins. A part's shift is therefore never larger than the whole's, and the
merged histogram is the same however the values were divided.
"""

import math
from typing import Any, NamedTuple

import numpy as np

_FEW_BINS = 1024
_LARGEST_SHIFT = 10
_INFINITY = 0x7FF00000
"""The key of infinity. Those of NaN lie beyond it, or beyond that of minus infinity."""
_Z = 1.96
_WILD_RATIO = 100
"""A value is wild if its size is over this many times the median size."""


def sorted_keys(values: Any) -> Any:
    """From NumPy or JAX values of shape (replicates, estimates), a sorted row for each estimate."""
    arrays = values.__array_namespace__()
    bits = (arrays.asarray(values, float).T.view(np.int64) >> 32).astype(np.int32)
    # A negative number's key is the complement of its size's key.
    bits ^= (bits >> 31) & 0x7FFFFFFF
    if arrays is not np:
        return bits.sort(axis=1)
    bits.sort(axis=1)
    return bits


def _edges(bins: np.ndarray) -> np.ndarray:
    """The position at which each run of equal numbers starts, and then the end of the last."""
    is_edge = np.ones(len(bins) + 1, bool)
    np.not_equal(bins[1:], bins[:-1], out=is_edge[1:-1])
    return is_edge.nonzero()[0]


def _as_numbers(keys: np.ndarray) -> np.ndarray:
    return (np.minimum(keys, _INFINITY).astype(np.int64) << 32).view(float)


class Histogram(NamedTuple):
    """The bins that one estimate's series has used, in order, and the count in each."""

    shift: int
    bins: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, keys: np.ndarray) -> "Histogram":
        """The histogram of one row of `sorted_keys`, ignoring NaN."""
        first, last = keys.searchsorted(np.array([~_INFINITY, _INFINITY + 1], np.int32))
        keys = keys[first:last]
        shift = _smallest_shift(keys, 0)
        bins = keys >> shift
        edges = _edges(bins)
        return cls(shift, bins[edges[:-1]], edges[1:] - edges[:-1])

    @classmethod
    def _gathered(cls, shift: int, bins: np.ndarray, counts: np.ndarray) -> "Histogram":
        """From bins that are out of order or repeated."""
        order = np.argsort(bins, kind="stable")
        bins = bins[order]
        wider = _smallest_shift(bins, shift)
        bins >>= wider - shift
        edges, running = _edges(bins), np.zeros(len(bins) + 1, int)
        np.cumsum(counts[order], out=running[1:])
        below = running[edges]
        return cls(wider, bins[edges[:-1]], below[1:] - below[:-1])

    def merged(self, other: "Histogram") -> "Histogram":
        """The histogram of both series together."""
        shift = max(self.shift, other.shift)
        bins = np.concatenate([part.bins >> (shift - part.shift) for part in (self, other)])
        return self._gathered(shift, bins, np.concatenate([self.counts, other.counts]))

    def absolute(self) -> "Histogram":
        """The histogram of the values' sizes."""
        if not len(self.bins) or self.bins[0] >= 0:
            return self
        return self._gathered(self.shift, np.maximum(self.bins, ~self.bins), self.counts)

    def _values(self, bins: np.ndarray, shares: np.ndarray | float) -> np.ndarray:
        """The values that lie these shares of the way up these bins."""
        is_negative = bins < 0
        first = np.maximum(bins, ~bins) << self.shift
        low, high = _as_numbers(first), _as_numbers(first + ((1 << self.shift) - 1))
        with np.errstate(invalid="ignore"):
            inside = low + (high - low) * np.where(is_negative, 1 - shares, shares)
        sizes = np.where((low == 0) | (low == np.inf), low, inside)
        return np.where(is_negative, 0.0 - sizes, sizes)

    def _order_statistics(self, ranks: list[int]) -> list[float]:
        """Ranks count from 1. A bin's values are taken to be evenly spread."""
        running = self.counts.cumsum()
        at = running.searchsorted(ranks)
        shares = 1 - (running[at] - ranks + 0.5) / self.counts[at]
        return list(map(float, self._values(self.bins[at], shares)))

    def median(self) -> tuple[float, float]:
        """The median, and its standard error from the order statistics.

        The number of values below the true median is binomial, with a standard deviation of
        sqrt(n) / 2. The ends of its 95% interval show how far the values move for each rank.
        """
        n = int(self.counts.sum())
        if n == 0:
            return math.nan, math.nan
        rank = max(1, round((n + 1 - _Z * math.sqrt(n)) / 2))
        ranks = [rank, (n + 1) // 2, n // 2 + 1, n + 1 - rank]
        low, below, above, high = self._order_statistics(ranks)
        if n == 1:
            return below, math.nan
        slope = 0.0 if high == low else (high - low) / (n + 1 - 2 * rank)
        return below / 2 + above / 2, slope * math.sqrt(n) / 2

    def median_size(self) -> tuple[float, float]:
        """The median of the absolute values, and its standard error."""
        return self.absolute().median()

    def wild_count(self, power: int, share: float) -> int:
        """The number of wild values, if they make up over `share` of the sum of |value|^power.

        Otherwise it is zero.
        """
        typical = self.median_size()[0]
        if not 0 < typical < math.inf:
            return 0
        with np.errstate(over="ignore"):
            ratios = abs(self._values(self.bins, 0.5)) / typical
            is_wild, terms = ratios > _WILD_RATIO, self.counts * ratios**power
            wild, others = terms[is_wild].sum(), terms[~is_wild].sum()
        return int(self.counts[is_wild].sum()) if (1 - share) * wild > share * others else 0


def _smallest_shift(bins: np.ndarray, shift: int) -> int:
    """The shift to use for sorted `bins`, which may repeat and already have this `shift`."""
    if len(bins) <= _FEW_BINS or shift == _LARGEST_SHIFT:
        return shift
    # Two neighbours stay in different bins while any bit in which they differ remains.
    differences, wider = (bins[1:] ^ bins[:-1]).view(np.uint32), _LARGEST_SHIFT
    while wider > shift and np.count_nonzero(differences >= 1 << (wider - 1 - shift)) < _FEW_BINS:
        wider -= 1
    return wider
