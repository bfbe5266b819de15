"""Measures of estimates over replicates, with Monte Carlo errors (Morris et al. 2019).

A chunk of replicates is reduced to a `Tally` of central moments. Tallies add exactly, so memory
does not grow with replicates.
"""

from typing import NamedTuple

import numpy as np

from bsjax.errors.status import Caution, Status
from bsjax.methods.summary import Summary
from bsjax.study.durations import TEST_MEASURES


class Moments(NamedTuple):
    """Of one series, for each estimate: how many values, their mean and central sums of powers."""

    n: np.ndarray
    mean: np.ndarray
    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, *, higher: bool = False) -> "Moments":
        """Over the first axis, passing over NaN."""
        missing = np.isnan(values)
        complete = not missing.any()
        count = len(values) - missing.sum(axis=0)
        total = (values if complete else np.where(missing, 0.0, values)).sum(axis=0)
        mean = total / np.maximum(count, 1)
        centred = values - mean if complete else np.where(missing, 0.0, values - mean)
        squares = centred * centred
        third, fourth = (
            (squares * centred).sum(0) if higher else 0 * count,
            (squares * squares).sum(0) if higher else 0 * count,
        )
        return cls(count, mean, squares.sum(axis=0), third, fourth)

    def merged(self, other: "Moments") -> "Moments":
        """The moments of both series together (Pébay 2008)."""
        count = self.n + other.n
        a, b = self.n / np.maximum(count, 1), other.n / np.maximum(count, 1)
        gap, cross = other.mean - self.mean, count * a * b
        return Moments(
            count,
            # Equal means must stay exact, or a coverage of one would gain an error.
            np.where(gap == 0, self.mean, a * self.mean + b * other.mean),
            self.second + other.second + cross * gap**2,
            self.third
            + other.third
            + cross * gap**3 * (a - b)
            + 3 * gap * (a * other.second - b * self.second),
            self.fourth
            + other.fourth
            + cross * gap**4 * (a * a - a * b + b * b)
            + 6 * gap**2 * (a * a * other.second + b * b * self.second)
            + 4 * gap * (a * other.third - b * self.third),
        )

    def average(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and its standard error."""
        error = np.sqrt(self.second / (self.n * (self.n - 1)))
        return np.where(self.n > 0, self.mean, np.nan), error

    def deviation(self) -> tuple[np.ndarray, np.ndarray]:
        """The standard deviation, and its standard error without assuming normality."""
        n = self.n
        variance = np.where(n > 1, self.second / (n - 1), np.nan)
        error = np.sqrt((self.fourth / n - variance**2 * (n - 3) / (n - 1)) / (4 * n * variance))
        return np.sqrt(variance), np.where(variance == 0, 0.0, error)

    def root_mean_square(self) -> tuple[np.ndarray, np.ndarray]:
        n, mean = self.n, self.mean
        square = mean**2 + self.second / n
        scatter = (
            self.fourth - self.second**2 / n + 4 * mean * self.third + 4 * mean**2 * self.second
        )
        error = np.sqrt(np.maximum(scatter, 0) / (n * (n - 1)) / (4 * square))
        return np.sqrt(square), np.where(square == 0, 0.0, error)


class Tally(NamedTuple):
    """Some replicates of one arm. Every array has one entry for each estimate."""

    replicates: int
    series: dict[str, Moments]
    events: dict[str, np.ndarray]
    """How often each status and caution arose, and under `warned`, any caution."""
    first_failed: np.ndarray
    """The index of the first replicate without an estimate, or infinity."""

    def merged(self, other: "Tally") -> "Tally":
        with np.errstate(all="ignore"):
            shared = {
                name: mine.merged(other.series[name])
                for name, mine in self.series.items()
                if name in other.series
            }
        never = np.zeros(len(self.first_failed), int)
        events = {
            name: self.events.get(name, never) + other.events.get(name, never)
            for name in sorted(self.events.keys() | other.events.keys())
        }
        return Tally(
            self.replicates + other.replicates,
            self.series | other.series | shared,
            events,
            np.minimum(self.first_failed, other.first_failed),
        )


def _events(summary: Summary) -> dict[str, np.ndarray]:
    events = {"warned": np.count_nonzero(summary.cautions, axis=0)}
    if summary.status.any():
        events |= {str(s): (summary.status == s).sum(axis=0) for s in Status if s is not Status.OK}
    for caution in Caution(int(np.bitwise_or.reduce(summary.cautions, axis=None))):
        events[caution.words[0]] = np.count_nonzero(summary.cautions & int(caution), axis=0)
    return {name: count for name, count in events.items() if name == "warned" or count.any()}


def replicate_truths(summary: Summary, truth: np.ndarray) -> np.ndarray:
    """The cell's truths, except for a quantity whose truth differs between replicates."""
    own = summary.details.get("truth")
    return truth if own is None else np.where(np.isnan(own), truth, own)


@np.errstate(all="ignore")
def tally(summary: Summary, truth: np.ndarray, exact: Summary | None, start: int = 0) -> Tally:
    """Reduce the summaries of the replicates from `start` on.

    `exact` is the quadrature of the same posteriors, if any.
    """
    truth = replicate_truths(summary, truth)
    error = summary.estimate - truth
    series = {
        "estimate": Moments.of(summary.estimate, higher=True),
        "error": Moments.of(error, higher=True),
        "arab": Moments.of(np.abs(error) / np.where(truth == 0, np.nan, np.abs(truth))),
    }
    for kind, ends in summary.intervals.items():
        lower, upper = ends[..., 0], ends[..., 1]
        length = upper - lower
        covered = np.where(
            np.isnan(length) | np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)
        )
        series |= {f"length {kind}": Moments.of(length), f"coverage {kind}": Moments.of(covered)}
    for name in ("risk", "truth"):
        if name in summary.details:
            series[name] = Moments.of(summary.details[name])
    if exact is not None:
        series["approximation_error"] = Moments.of(
            np.abs(summary.estimate - exact.estimate) / exact.se
        )
    for name in TEST_MEASURES:
        if name in summary.details:
            shared = Moments.of(summary.details[name][:, :1])
            series[name] = Moments(*(np.repeat(part, error.shape[1]) for part in shared))
    failed = np.isnan(summary.estimate)
    first_failed = np.where(failed.any(axis=0), start + failed.argmax(axis=0), np.inf)
    return Tally(len(error), series, _events(summary), first_failed)
