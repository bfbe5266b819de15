"""Reducing a chunk of replicates to a `Tally`, from which every measure follows.

Tallies add exactly, so memory does not grow with replicates.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bsjax.errors.status import Caution, Status
from bsjax.methods.summary import Summary
from bsjax.runtime.placement import OnHost
from bsjax.runtime.programs import own_settings
from bsjax.study.engine.histogram import Histogram, sorted_keys
from bsjax.study.engine.measures import BINNED_SERIES, SERIES, Exact, Replicates, Series
from bsjax.study.engine.moments import Moments


class Tally(NamedTuple):
    """The moments and counts of some replicates of one arm, with an entry for each estimate."""

    replicates: int
    series: dict[str, Moments]
    events: dict[str, np.ndarray]
    """How often each status and caution arose, and under `warned`, any caution."""
    first_failed: np.ndarray
    """The index of the first replicate without an estimate, or infinity."""
    histograms: dict[str, list[Histogram]]
    """For the series that have medians. A series is absent unless all its replicates are counted,
    and a stored tally may have none."""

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
        histograms = {
            name: list(map(Histogram.merged, mine, other.histograms[name]))
            for name, mine in self.histograms.items()
            if name in other.histograms
        }
        return Tally(
            self.replicates + other.replicates,
            self.series | other.series | shared,
            events,
            np.minimum(self.first_failed, other.first_failed),
            histograms,
        )


def _events(summary: Summary) -> dict[str, Any]:
    """For each estimate, the number of replicates with each status and each caution."""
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
    varying = summary.details.get("truth")
    if varying is None:
        return truth[None]
    arrays = varying.__array_namespace__()
    return arrays.where(arrays.isnan(varying), truth[None], varying)


def _moments(series: Series, values: Any) -> Moments:
    if not series.of_test:
        return Moments.of(values, higher=series.needs_higher_moments)
    arrays, of_first = values.__array_namespace__(), Moments.of(values[:, :1])
    return Moments(*(arrays.repeat(moment, values.shape[1]) for moment in of_first))


def _series(
    summary: Summary, truth: np.ndarray, exact: Exact | None
) -> tuple[dict[str, Moments], dict[str, Any]]:
    """The moments of every series, and the sorted keys of those that have histograms."""
    replicates = Replicates(summary, replicate_truths(summary, truth), exact)
    moments, keys = {}, {}
    for series in SERIES:
        intervals = summary.intervals if series.of_intervals else {"": None}
        for kind, ends in intervals.items():
            if (values := series.values(replicates._replace(interval=ends))) is None:
                continue
            moments[series.key(kind)] = _moments(series, values)
            if series in BINNED_SERIES:
                keys[series.key(kind)] = sorted_keys(values)
    return moments, keys


def _without_spares(summary: Summary, count: int | jax.Array) -> Summary:
    """Blank the spare replicates, from `count` on, with NaN and zero. Numbers become float64."""

    def blanked(values: jax.Array) -> jax.Array:
        is_real = (jnp.arange(len(values)) < count).reshape(-1, *[1] * (values.ndim - 1))
        if values.dtype.kind == "f":
            return jnp.where(is_real, values.astype(float), np.nan)
        return jnp.where(is_real, values, 0)

    masked: Summary = jax.tree.map(blanked, summary)
    return masked


def _sums(
    summary: Summary, truth: np.ndarray, exact: Exact | None, count: int | jax.Array
) -> tuple[dict[str, Moments], dict[str, Any], dict[str, Any], Any]:
    """The moments, keys and events, and the first failure's position, which is `count` if none."""
    arrays = summary.estimate.__array_namespace__()
    if arrays is not np:
        summary = _without_spares(summary, count)
    failed = arrays.isnan(summary.estimate)
    first_failed = arrays.where(failed.any(axis=0), failed.argmax(axis=0), count)
    return *_series(summary, truth, exact), _events(summary), first_failed


@np.errstate(all="ignore")
def tally(
    summary: Summary, truth: np.ndarray, exact: Exact | None, replicates: range, place: OnHost
) -> Tally:
    """Reduce some replicates' summaries on the device that holds them, and fetch the result."""
    with own_settings():
        count = len(replicates)
        series, keys, events, first = place.fetch(place.apply(_sums, summary, truth, exact, count))
    arisen = {name: times for name, times in events.items() if name == "warned" or times.any()}
    first_failed = np.where(first < count, replicates.start + first, np.inf)
    histograms = {name: list(map(Histogram.of, rows)) for name, rows in keys.items()}
    return Tally(count, series, arisen, first_failed, histograms)
