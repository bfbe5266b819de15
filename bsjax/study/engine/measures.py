"""The measures of a study, each with its Monte Carlo error (Morris et al. 2019).

A measure is a summary of one series, which has a number for each replicate and estimate. To add a
measure, list it in `MEASURES`: the tallies, summary.csv and the reports all follow that list.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bsjax.methods.summary import Summary
from bsjax.study.engine.histogram import Histogram
from bsjax.study.engine.moments import Moments


class Exact(NamedTuple):
    """The estimates by quadrature, of the posteriors that an arm approximates."""

    estimate: Any
    se: Any


class Replicates(NamedTuple):
    """One arm's results, in NumPy or JAX arrays of shape (replicates, estimates)."""

    summary: Summary
    truth: Any
    exact: Exact | None
    interval: Any = None
    """For a measure of intervals, the ends of one kind along a last axis."""

    @property
    def arrays(self) -> Any:
        return self.summary.estimate.__array_namespace__()


class Series(NamedTuple):
    """A number for each replicate and estimate, such as the error, whose moments are tallied."""

    name: str
    """Its name in a stored tally, which is part of the study format."""
    values: Callable[[Replicates], Any]
    """NaN for a replicate that has no value, or `None` if the arm has no such series."""
    needs_higher_moments: bool = False
    of_intervals: bool = False
    """Whether there is one for each kind of interval."""
    of_test: bool = False
    """Whether it describes the simulated test, and so is the same for every estimate."""

    def key(self, interval: str) -> str:
        return f"{self.name} {interval}" if self.of_intervals else self.name


class Measure(NamedTuple):
    """A summary of a series over the replicates, such as the bias."""

    name: str
    """Its column in summary.csv."""
    series: Series
    summarise: Callable[[Moments], tuple[np.ndarray, np.ndarray]] = Moments.average
    """The function that gives the measure's value and its Monte Carlo error."""
    is_optional: bool = False
    """Whether summary.csv leaves out its columns when no arm has it."""
    is_usual: bool = False
    """Whether a report shows it by default."""
    abbreviation: str = ""
    """What a paper calls it, if not by its name."""
    of_histogram: Callable[[Histogram], tuple[float, float]] | None = None
    """For a measure that moments cannot give, a function that takes the place of `summarise`."""


def _detail(name: str) -> Callable[[Replicates], Any]:
    return lambda replicates: replicates.summary.details.get(name)


def _error(replicates: Replicates) -> Any:
    return replicates.summary.estimate - replicates.truth


def _absolute_relative_error(replicates: Replicates) -> Any:
    truth = replicates.truth
    return abs(_error(replicates)) / replicates.arrays.where(truth == 0, np.nan, abs(truth))


def _length(replicates: Replicates) -> Any:
    return replicates.interval[..., 1] - replicates.interval[..., 0]


def _covers(replicates: Replicates) -> Any:
    arrays, truth, ends = replicates.arrays, replicates.truth, replicates.interval
    unknown = arrays.isnan(_length(replicates)) | arrays.isnan(truth)
    return arrays.where(unknown, np.nan, (ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def _distance_from_exact(replicates: Replicates) -> Any:
    if (exact := replicates.exact) is None:
        return None
    return abs(replicates.summary.estimate - exact.estimate) / exact.se


ESTIMATE = Series("estimate", lambda r: r.summary.estimate, needs_higher_moments=True)
ERROR = Series("error", _error, needs_higher_moments=True)
LENGTH = Series("length", _length, of_intervals=True)
TRUTH = Series("truth", _detail("truth"))
"""A prediction's truth differs between replicates. Its mean fills the column `truth`."""

MEASURES = {
    measure.name: measure
    for measure in (
        Measure("mean", ESTIMATE, is_usual=True),
        Measure("bias", ERROR, is_usual=True),
        Measure("sd", ESTIMATE, Moments.deviation, is_usual=True, abbreviation="SD"),
        Measure("rmse", ERROR, Moments.root_mean_square, is_usual=True, abbreviation="RMSE"),
        Measure("arab", Series("arab", _absolute_relative_error), abbreviation="ARAB"),
        Measure("risk", Series("risk", _detail("risk")), is_optional=True, is_usual=True),
        Measure(
            "approximation_error",
            Series("approximation_error", _distance_from_exact),
            is_optional=True,
        ),
        Measure("rejection_rate", Series("rejects", _detail("rejects")), is_optional=True),
        Measure("length", LENGTH, is_usual=True),
        Measure("coverage", Series("coverage", _covers, of_intervals=True), is_usual=True),
        Measure("median_bias", ERROR, abbreviation="median bias", of_histogram=Histogram.median),
        Measure(
            "median_absolute_error",
            ERROR,
            abbreviation="median absolute error",
            of_histogram=Histogram.median_size,
        ),
        Measure(
            "median_length", LENGTH, abbreviation="median length", of_histogram=Histogram.median
        ),
        Measure("mean_duration", Series("mean_duration", _detail("duration"), of_test=True)),
        Measure("mean_failures", Series("mean_failures", _detail("failures"), of_test=True)),
    )
}
SERIES = tuple(dict.fromkeys([*(measure.series for measure in MEASURES.values()), TRUTH]))

MEDIAN_MEASURES = tuple(name for name, each in MEASURES.items() if each.of_histogram)
BINNED_SERIES = {MEASURES[name].series for name in MEDIAN_MEASURES}
WILD_ESTIMATES, WILD_INTERVALS = "wild-estimates", "wild-intervals"
"""The words in summary.csv's notes for the replicates that set the MSE, and the mean length."""

INTERVAL_MEASURES = tuple(name for name, each in MEASURES.items() if each.series.of_intervals)
TEST_MEASURES = tuple(name for name, each in MEASURES.items() if each.series.of_test)
ESTIMATE_MEASURES = tuple(name for name in MEASURES if name not in TEST_MEASURES)
"""The measures of point estimates and of intervals."""
