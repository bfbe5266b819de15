"""Measures of estimates over replicates, with Monte Carlo errors (Morris et al. 2019).

A chunk of replicates is reduced to a `Tally` of central moments. Tallies add exactly, so memory
does not grow with replicates.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.errors.status import Caution, Status
from bsjax.methods.summary import Summary
from bsjax.runtime.placement import OnHost
from bsjax.runtime.programs import own_settings
from bsjax.study.engine.durations import TEST_MEASURES


class Moments(NamedTuple):
    """Of one series, for each estimate: how many values, their mean and central sums of powers."""

    n: np.ndarray
    mean: np.ndarray
    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray

    @classmethod
    def of(cls, values: Any, *, higher: bool = False) -> "Moments":
        """Over the first axis, passing over NaN."""
        arrays = values.__array_namespace__()
        missing = arrays.isnan(values)
        # On the host, complete values are spared two passes.
        complete = arrays is np and not missing.any()
        count = len(values) - missing.sum(axis=0)
        total = (values if complete else arrays.where(missing, 0.0, values)).sum(axis=0)
        mean = total / arrays.maximum(count, 1)
        centred = values - mean[None]
        if not complete:
            centred = arrays.where(missing, 0.0, centred)
        squares = centred * centred
        third = fourth = 0 * count
        if higher:
            third, fourth = (squares * centred).sum(axis=0), (squares * squares).sum(axis=0)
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


def _events(summary: Summary) -> dict[str, Any]:
    statuses, cautions = [status for status in Status if status is not Status.OK], list(Caution)
    if isinstance(summary.status, np.ndarray):
        # On the host, only what has arisen is counted.
        cautions = list(Caution(int(np.bitwise_or.reduce(summary.cautions, axis=None))))
        if not summary.status.any():
            statuses = []
    return (
        {"warned": (summary.cautions != 0).sum(axis=0)}
        | {str(status): (summary.status == status).sum(axis=0) for status in statuses}
        | {each.words[0]: (summary.cautions & int(each) != 0).sum(axis=0) for each in cautions}
    )


def replicate_truths(summary: Summary, truth: np.ndarray) -> Any:
    """The cell's truths, except for a quantity whose truth differs between replicates."""
    own = summary.details.get("truth")
    if own is None:
        return truth[None]
    arrays = own.__array_namespace__()
    return arrays.where(arrays.isnan(own), truth[None], own)


class Exact(NamedTuple):
    """By quadrature, for the posteriors that an arm approximates."""

    estimate: Any
    se: Any


def _series(summary: Summary, truth: np.ndarray, exact: Exact | None) -> dict[str, Moments]:
    arrays, truth = summary.estimate.__array_namespace__(), replicate_truths(summary, truth)
    error = summary.estimate - truth
    series = {
        "estimate": Moments.of(summary.estimate, higher=True),
        "error": Moments.of(error, higher=True),
        "arab": Moments.of(abs(error) / arrays.where(truth == 0, np.nan, abs(truth))),
    }
    for kind, ends in summary.intervals.items():
        lower, upper = ends[..., 0], ends[..., 1]
        length = upper - lower
        unknown = arrays.isnan(length) | arrays.isnan(truth)
        covered = arrays.where(unknown, np.nan, (lower <= truth) & (truth <= upper))
        series |= {f"length {kind}": Moments.of(length), f"coverage {kind}": Moments.of(covered)}
    for name in ("risk", "truth"):
        if name in summary.details:
            series[name] = Moments.of(summary.details[name])
    if exact is not None:
        series["approximation_error"] = Moments.of(
            abs(summary.estimate - exact.estimate) / exact.se
        )
    for name in TEST_MEASURES:
        if name in summary.details:
            shared = Moments.of(summary.details[name][:, :1])
            series[name] = Moments(*(arrays.repeat(part, error.shape[1]) for part in shared))
    return series


def _without_spares(summary: Summary, count: Any) -> Summary:
    """In float64, with NaN for the numbers and no event in the replicates after `count`."""

    def blanked(values: Any) -> Any:
        is_real = (jnp.arange(len(values)) < count).reshape(-1, *[1] * (values.ndim - 1))
        if values.dtype.kind == "f":
            return jnp.where(is_real, values.astype(float), np.nan)
        return jnp.where(is_real, values, 0)

    found: Summary = jax.tree.map(blanked, summary)
    return found


def _sums(
    summary: Summary, truth: np.ndarray, exact: Exact | None, count: Any
) -> tuple[dict[str, Moments], dict[str, Any], Any]:
    """The series, the events, and the position of the first failure, which is `count` if none."""
    arrays = summary.estimate.__array_namespace__()
    if arrays is not np:
        summary = _without_spares(summary, count)
    failed = arrays.isnan(summary.estimate)
    first_failed = arrays.where(failed.any(axis=0), failed.argmax(axis=0), count)
    return _series(summary, truth, exact), _events(summary), first_failed


@np.errstate(all="ignore")
def tally(
    summary: Summary, truth: np.ndarray, exact: Exact | None, replicates: range, place: OnHost
) -> Tally:
    """Reduce the summaries of some replicates where they are, and fetch only the result."""
    with own_settings():
        count = len(replicates)
        series, events, first = place.fetch(place.apply(_sums, summary, truth, exact, count))
    arisen = {name: times for name, times in events.items() if name == "warned" or times.any()}
    return Tally(count, series, arisen, np.where(first < count, replicates.start + first, np.inf))
