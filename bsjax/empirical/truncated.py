"""The nonparametric estimate from right-truncated failure times.

Only the law given a failure between the first entry and the last limit can be estimated.
"""

from typing import NamedTuple

import numpy as np

from bsjax.empirical.turnbull import MAX_STEPS, coverage, exact_coverage

_TOLERANCE = 1e-10


class Windows(NamedTuple):
    """Each row's truncation window, as indices into the distinct failure times.

    A row failed at `times[own]`, and would have been observed at any of `times[first:stop]`.
    """

    times: np.ndarray
    own: np.ndarray
    first: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, time: np.ndarray, entry: np.ndarray, limit: np.ndarray) -> "Windows":
        times, own = np.unique(time, return_inverse=True)
        first = np.minimum(np.searchsorted(times, entry, side="right"), own)
        return cls(times, own, first, np.searchsorted(times, limit, side="right"))

    def breaks(self) -> np.ndarray:
        """The times after which the estimate is not identified.

        The mass on the two sides of a gap between failure times can be compared only if, on each
        side, some unit's window reaches across the gap.
        """
        ones, gaps = np.ones(len(self.own)), len(self.times) - 1
        looking_ahead = coverage(self.own, self.stop - 1, ones, gaps)
        looking_back = coverage(self.first, self.own, ones, gaps)
        return self.times[:-1][(looking_ahead == 0) | (looking_back == 0)]


def lynden_bell(windows: Windows, count: np.ndarray) -> np.ndarray:
    """The reliability at each time, by Kaplan and Meier's product with time running backwards."""
    failed = np.bincount(windows.own, count)
    earlier = exact_coverage(windows.own + 1, windows.stop, count, len(failed))
    ratios = earlier / (earlier + failed)
    reliability: np.ndarray = 1 - np.append(np.cumprod(ratios[:0:-1])[::-1], 1.0)
    return reliability


def efron_petrosian(windows: Windows, count: np.ndarray) -> tuple[np.ndarray, bool]:
    """The reliability at each time under double truncation, and whether the iteration converged.

    Each row is weighted by the inverse of its probability of being observed, and the masses and the
    weights are updated in turn until they agree.
    """
    failed = np.bincount(windows.own, count)
    mass, converged = failed / failed.sum(), False
    for _ in range(MAX_STEPS):
        total = np.append(0.0, np.cumsum(mass))
        seen = np.maximum(total[windows.stop] - total[windows.first], mass[windows.own])
        before, mass = mass, failed / coverage(windows.first, windows.stop, count / seen, len(mass))
        mass /= mass.sum()
        if converged := bool(np.abs(mass / before - 1).max() < _TOLERANCE):
            break
    return np.append(np.cumsum(mass[:0:-1])[::-1], 0.0), converged
