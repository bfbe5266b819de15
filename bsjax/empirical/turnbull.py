"""Turnbull's nonparametric maximum likelihood estimate, with late entry.

In terms of the hazard λ_j ≥ 0 on each innermost interval, the log-likelihood is

    −Σ_j exposure_j · λ_j + Σ_rows count · log(1 − exp(−Σ_{j in row} λ_j)),

where exposure_j counts the units seen to live through interval j. It is concave, late entry or
not, so the Karush-Kuhn-Tucker conditions prove a point to be the maximum. Steps of EM alternate
with steps of the iterative convex minorant, and each takes time linear in the rows.
"""

from typing import NamedTuple

import numpy as np

MAX_STEPS = 5000
_TOLERANCE = 1e-8
_HALVINGS = 12


class Hazards(NamedTuple):
    """The rise in cumulative hazard on each interval (earliest, time] that has one."""

    earliest: np.ndarray
    time: np.ndarray
    hazard: np.ndarray
    converged: bool


def coverage(first: np.ndarray, stop: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    """For each index below `size`, the total weight of the ranges [first, stop) that hold it."""
    changes = np.bincount(first, weight, size + 1) - np.bincount(stop, weight, size + 1)
    return np.cumsum(changes[:-1], dtype=float)


def exact_coverage(
    first: np.ndarray, stop: np.ndarray, weight: np.ndarray, size: int
) -> np.ndarray:
    """`coverage`, but exactly zero outside the ranges, where rounding could leave a residue."""
    is_covered = coverage(first, stop, weight > 0, size) > 0
    return np.where(is_covered, coverage(first, stop, weight, size), 0.0)


def _cumulative(values: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(values)])


class _Likelihood(NamedTuple):
    """The log-likelihood of the module's docstring, as a function of the hazards.

    In each row, `counts` units failed somewhere in the innermost intervals [first, stop).
    """

    first: np.ndarray
    stop: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray

    def spans(self, hazard: np.ndarray) -> np.ndarray:
        """The sum of the hazards over each row's intervals."""
        total = _cumulative(hazard)
        return total[self.stop] - total[self.first]

    def covering(self, weight: np.ndarray) -> np.ndarray:
        """For each interval, the total weight of the rows that contain it."""
        return coverage(self.first, self.stop, weight, len(self.exposure))

    def gradient(self, hazard: np.ndarray) -> np.ndarray:
        return self.covering(self.counts / np.expm1(self.spans(hazard))) - self.exposure

    def gain(self, hazard: np.ndarray, step: np.ndarray) -> float:
        """The change in log-likelihood from a step, computed without cancellation."""
        ratio = -np.expm1(-self.spans(step)) / np.expm1(self.spans(hazard))
        if (self.spans(hazard + step) <= 0).any() or (ratio <= -1).any():
            return -np.inf
        return float(np.sum(self.counts * np.log1p(ratio)) - np.sum(self.exposure * step))

    def em_step(self, hazard: np.ndarray) -> np.ndarray:
        events = self.covering(self.counts / -np.expm1(-self.spans(hazard)))
        return hazard * events / (self.exposure + self.covering(self.counts))

    def minorant_step(self, hazard: np.ndarray) -> np.ndarray:
        """One step of the iterative convex minorant, halved until the likelihood rises.

        It is a diagonal Newton step in the cumulative hazard, made non-decreasing by isotonic
        regression.
        """
        from scipy.optimize import isotonic_regression

        odds, size = 1 / np.expm1(self.spans(hazard)), len(hazard) + 1
        bend = self.counts * odds * (1 + odds)
        curvature = (np.bincount(self.first, bend, size) + np.bincount(self.stop, bend, size))[1:]
        # With late entry the likelihood can be linear in a coordinate.
        curvature = np.maximum(curvature, 1e-3)
        slope = -np.diff(self.gradient(hazard), append=0)
        total = isotonic_regression(np.cumsum(hazard) + slope / curvature, weights=curvature).x
        step = np.diff(np.maximum(total, 0), prepend=0) - hazard
        for _ in range(_HALVINGS):
            if self.gain(hazard, step) > 0:
                return hazard + step
            step /= 2
        return hazard

    def maximise(self) -> tuple[np.ndarray, bool]:
        """The hazards at the maximum, and whether the Karush-Kuhn-Tucker conditions were met."""
        shared = self.covering(self.counts / (self.stop - self.first))
        hazard = np.log1p(shared / self.exposure)
        scale = self.exposure + self.covering(self.counts)
        for _ in range(MAX_STEPS):
            slope = self.gradient(hazard) / scale
            if (np.where(hazard > _TOLERANCE**2, np.abs(slope), slope) < _TOLERANCE).all():
                return hazard, True
            hazard = self.em_step(self.minorant_step(hazard))
        return hazard, False


def turnbull(lower: np.ndarray, upper: np.ndarray, count: np.ndarray, entry: np.ndarray) -> Hazards:
    """The estimate from rows in which `count` units failed in (lower, upper]."""
    times, rank = np.unique(np.concatenate([lower, upper, entry]), return_inverse=True)
    # Position 2k lies just before the k-th time, and 2k + 1 just after it.
    opens, closes, enters = 2 * rank.reshape(3, -1) + 1
    opens = opens - (lower == upper)
    enters = np.minimum(enters, opens)

    # An innermost interval runs from a lower end to the next upper end or entry, with no other
    # end between them. That entries count too is Frydman's (1994) correction.
    # Doubling again marks lower ends as odd, and sorts them after other ends at the same place.
    ends = np.unique(np.concatenate([2 * opens + 1, 2 * closes, 2 * enters]))
    inner = np.flatnonzero(np.diff(ends % 2) < 0)
    left, right = ends[inner] // 2, ends[inner + 1] // 2
    entered, first, stop = (np.searchsorted(left, end) for end in (enters, opens, closes))
    failed = np.isfinite(upper)
    exposure = exact_coverage(entered, first, count, len(left))
    possible = coverage(first, stop, failed, len(left)) > 0

    # On an interval that no unit is seen to survive, the hazard is infinite. Every row that
    # contains it then has probability 1, and drops out of the search.
    hazard = np.where(possible & (exposure == 0), np.inf, 0.0)
    certain = _cumulative(hazard > 0)
    rows = failed & (certain[stop] == certain[first])
    free = (coverage(first, stop, rows, len(left)) > 0) & (exposure > 0)
    converged = True
    if free.any():
        index, width = _cumulative(free).astype(np.int64), len(left) + 1
        ranges, row = np.unique(index[first[rows]] * width + index[stop[rows]], return_inverse=True)
        counts = np.bincount(row, count[rows])
        likelihood = _Likelihood(ranges // width, ranges % width, counts, exposure[free])
        hazard[free], converged = likelihood.maximise()
    kept = hazard > _TOLERANCE**2
    return Hazards(times[left[kept] // 2], times[right[kept] // 2], hazard[kept], converged)
