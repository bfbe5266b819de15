"""The reliability, hazard and density against time, drawn over their nonparametric estimates."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bsjax.families.law import is_discrete
from bsjax.plots import laws as evaluate
from bsjax.plots import whole_times
from bsjax.plots.canvas import Panel, log_scale, short, thin
from bsjax.plots.off_scale import mark_off_scale
from bsjax.plots.scene import Scene
from bsjax.plots.series import Curve, Series, condition
from bsjax.plots.steps import mark_steps

_POINTS = 200
_MOST_STEPS = 1000
_MOST_MARKS = 100
_FEW_STEPS = 5
"""With no more steps than this, each step of Turnbull's estimate gets a bin of its own."""
_SKEWED = 30
"""The time axis is logarithmic if the last time is this many times a typical failure's."""
_UNEQUAL_PEAKS = 30
"""The vertical axis is logarithmic if one group's peak is this many times another's."""
_HIGHEST_PEAK = 1e6
"""A logarithmic vertical axis reaches at most this many times the lowest peak."""


class Span(NamedTuple):
    """A panel's time axis."""

    low: float
    high: float
    log: bool
    changes: tuple[float, ...] = ()
    """The times at which the stress changes."""
    bounded: bool = False
    """Whether the law's support may have a finite upper end."""

    def grid(self, start: float, end: float, points: int) -> np.ndarray:
        """Times that are evenly spaced on the axis."""
        spaced = np.geomspace if self.log else np.linspace
        return spaced(max(self.low, start), end, points)

    def times(self, series: Series, points: int = _POINTS) -> np.ndarray:
        """The times at which to draw a curve. They avoid zero, where logarithms are undefined."""
        return self.grid(max(series.start, 0 if self.log else 1e-4 * self.high), self.high, points)


def _landmarks(series: Series) -> tuple[float, float, float]:
    """An early, a typical and a late time, from the data or else from the fitted quantiles."""
    if series.sample is None:
        life = evaluate.quantiles(evaluate.first(series.laws))
        early, typical, late = (life[share].item() for share in (0.001, 0.5, 0.99))
        return early, typical or late, late
    observed = series.observed
    times = observed.time if len(observed.time) else np.array([observed.end])
    return times[0], float(np.median(times)) or observed.end, observed.end


def span_of(series: list[Series]) -> Span:
    """A time axis that holds all these series."""
    early, typical, late = np.transpose([_landmarks(each) for each in series])
    first, last, start = early.min(), late.max(), min(each.start for each in series)
    if last > _SKEWED * typical.min() and first > 0:
        return Span(max(start, first / 2), 1.2 * last, log=True)
    width = (last - first) or last
    return Span(max(start, first - 0.3 * width), last + 0.04 * width, log=False)


def _aligned_with_changes(edges: np.ndarray, span: Span) -> np.ndarray:
    """Move a bin's edge to each change of stress, since the hazard jumps there."""
    changes = [time for time in span.changes if edges[0] < time < edges[-1]]
    nearest = {int(np.abs(edges - time).argmin()) for time in changes} - {0, len(edges) - 1}
    return np.union1d(np.delete(edges, list(nearest)), changes)


def _edges(series: Series, span: Span, most: int, *, even: bool) -> np.ndarray:
    """The edges of bins over the observed ages.

    The number of bins is about the square root of the number of failures, up to `most`. With
    `even` they have equal widths, and otherwise about equal shares of the failures. Under
    Turnbull's estimate they always take the second form.
    """
    assert series.sample is not None
    observed, sample = series.observed, series.sample
    bins = min(most, math.ceil(math.sqrt(sample.units[~sample.right].sum())))
    if not len(observed.time):
        return np.empty(0)
    # A bin that began before a threshold would show failures where there can be none.
    if not series.failed(span.times(series)).centre[0] and not observed.start:
        span = span._replace(low=max(span.low, observed.earliest[0]))
    if even and observed.method != "turnbull":
        return _aligned_with_changes(span.grid(observed.start, observed.end, bins + 2), span)
    if observed.method != "turnbull":
        times, failed = sample.lower[sample.exact], np.cumsum(sample.count[sample.exact])
        last = observed.end
    else:
        # Turnbull's estimate is unknown inside its steps, so edges lie at their ends.
        times, failed, last = observed.time, 1 - observed.reliability, observed.time[-1]
    inner = times[np.searchsorted(failed, failed[-1] * (np.arange(1, bins) / bins))]
    if observed.method == "turnbull" and len(times) <= _FEW_STEPS:
        inner = times
    edges = np.unique([max(observed.start, min(span.low, observed.earliest[0])), *inner, last])
    return edges if observed.method == "turnbull" else _aligned_with_changes(edges, span)


def _surviving(series: Series, edges: np.ndarray) -> np.ndarray:
    """The nonparametric reliability at each edge. A failure on the first is in the first bin."""
    # Units that fail at time zero belong to no bin.
    at_start = series.observed(0.0) if series.observed.time[0] == 0 else 1.0
    return np.append(at_start, series.observed(edges[1:]))


def _rates(series: Series, edges: np.ndarray) -> np.ndarray:
    """The observed hazard in each bin.

    Where Kaplan-Meier applies, it is the number of failures over the total time at risk.
    Otherwise it is the rise in the nonparametric cumulative hazard over the bin's width.
    """
    sample = series.sample
    assert sample is not None
    with np.errstate(divide="ignore", invalid="ignore"):
        if series.observed.method != "kaplan-meier":
            rates = -np.diff(np.log(_surviving(series, edges))) / np.diff(edges)
        else:
            timed = sample.exact & (sample.lower > 0)
            failed = [sample.count @ (timed & (sample.lower <= t)) for t in edges[1:]]
            lived = [sample.count @ np.clip(t, sample.entry, sample.lower) for t in edges]
            rates = np.diff(failed, prepend=0) / np.diff(lived)
    return np.where(np.isfinite(rates), rates, np.nan)


def draw_steps(axes: Axes, series: Series, span: Span) -> None:
    """Draw the nonparametric estimate of the reliability."""
    assert series.sample is not None
    observed, sample = series.observed, series.sample
    kept = thin(observed.time, _MOST_STEPS)
    levels = np.append(1.0, observed.reliability)
    x = np.column_stack([observed.earliest[kept], observed.time[kept]]).ravel()
    y = np.column_stack([levels[kept], levels[kept + 1]]).ravel()
    x, y = np.r_[observed.start, x, observed.end], np.r_[1.0, y, levels[-1]]
    x = np.maximum(x, span.low) if span.log else x
    if observed.method == "turnbull":
        # Where the estimate falls within an interval is unknown, so the line is dotted.
        marker = "o" if len(kept) <= _MOST_MARKS else ""
        axes.plot(x, y, f":{marker}", color=series.ink, lw=1, ms=3, label=series.observed_name)
        return
    axes.plot(x, y, color=series.ink, lw=1, label=series.observed_name)
    censored = np.unique(sample.lower[sample.right])
    if 0 < len(censored) <= _MOST_MARKS:
        axes.plot(censored, observed(censored), "|", color=series.ink, ms=6, label="Censored")


def _reliability(axes: Axes, series: list[Series], span: Span) -> None:
    for each in series:
        times = span.times(each)
        each.draw(axes, times, each.reliability(times))
        if each.sample is not None:
            draw_steps(axes, each, span)
    set_reliability_axis(axes, condition(series))


def set_reliability_axis(axes: Axes, given: str) -> None:
    # Under heavy censoring the curves stay near 1, so the axis need not start at 0.
    low = axes.dataLim.y0 if 0.4 < axes.dataLim.y0 < 1 else 0.0
    axes.set_ylim(max(low - 0.05 * (1 - low), 0.0), 1 + 0.02 * (1 - low))
    axes.set_ylabel(f"Share surviving{given}")


def _peak(curve: Curve, observed: np.ndarray) -> float:
    """The height that the axis needs for one series.

    The first twentieth of the curve is ignored, since it may have a pole at zero. The band and the
    observed bins count only up to a few times the curve's height, so that they cannot flatten it.
    """
    later = slice(_POINTS // 20, None)
    fitted = np.nanmax(curve.centre[later])
    band = 0.0 if curve.band is None else np.nanmax(curve.band[:, later], initial=0)
    return max(fitted, min(band, 2.5 * fitted), min(np.nanmax(observed, initial=0), 4 * fitted))


def _set_height(axes: Axes, peaks: list[float]) -> None:
    """Set the vertical axis from zero, unless one group's peak would then flatten another's."""
    peaks = [peak for peak in peaks if 0 < peak < math.inf]
    if peaks and max(peaks) > _UNEQUAL_PEAKS * min(peaks):
        log_scale(axes, "y")
        axes.set_ylim(min(peaks) / 100, min(2 * max(peaks), _HIGHEST_PEAK * min(peaks)))
        return
    axes.set_ylim(0, 1.12 * max(peaks, default=0) or None)
    axes.yaxis.set_major_formatter("{x:g}")


def _hazard(axes: Axes, series: list[Series], span: Span) -> None:
    if is_discrete(series[0].laws):
        whole_times.hazard(axes, series, span.low, span.high)
        return
    peaks = []
    for each in series:
        times = span.times(each)
        each.draw(axes, times, curve := each.hazard(times))
        rates = np.empty(0)
        # A hazard depends on how many units outlast the limit, which truncated data do not show.
        shown = each.sample is not None and np.isinf(each.limit)
        if shown and len(edges := _edges(each, span, 10, even=False)) > 1:
            rates = _rates(each, edges)
            axes.stairs(rates, edges, baseline=None, color=each.ink, label="Observed rate")
        peak = _peak(curve, rates)
        if span.bounded:
            # The hazard has a pole where the support ends.
            peak = min(peak, 3 * np.nanquantile(curve.centre, 0.9))
        peaks.append(peak)
    axes.set_ylabel("Failures per unit of time at risk")
    if span.log:
        log_scale(axes, "y")
        # Bands, and a hazard that starts from zero, would stretch the axis without end.
        drawn = np.concatenate([line.get_ydata() for line in axes.lines])
        top = np.nanmax(drawn)
        axes.set_ylim(max(np.nanmin(drawn), top * span.low / span.high / 10) / 4, 4 * top)
    else:
        _set_height(axes, peaks)
    mark_off_scale(axes, "y")


def draw_histogram(axes: Axes, series: Series, span: Span) -> np.ndarray:
    """Draw bars whose areas are the falls of the nonparametric estimate. Returns their heights."""
    if series.sample is None or len(edges := _edges(series, span, 40, even=True)) < 2:
        return np.empty(0)
    edges = np.maximum(edges, span.low) if span.log else edges
    widths = np.diff(np.log10(edges) if span.log else edges)
    heights: np.ndarray = -np.diff(_surviving(series, edges)) / widths
    label = f"{series.observed_name} histogram"
    axes.stairs(heights, edges, color=series.ink, fill=True, alpha=0.15, label=label)
    return heights


def _density(axes: Axes, series: list[Series], span: Span) -> None:
    if is_discrete(series[0].laws):
        whole_times.probabilities(axes, series, span.low, span.high)
        return
    peaks = []
    for each in series:
        times = span.times(each)
        # On a logarithmic axis, only the density of log time keeps areas true.
        stretch = times * np.log(10) if span.log else 1.0
        each.draw(axes, times, curve := Curve(each.density(times) * stretch, None))
        peaks.append(_peak(curve, draw_histogram(axes, each, span)))
    axes.set_ylabel(("Density per decade" if span.log else "Density") + condition(series))
    _set_height(axes, peaks)
    mark_off_scale(axes, "y")


def panels(
    name: str, paint: Callable[[Axes, list[Series], Span], None], scene: Scene
) -> list[Panel]:
    """A panel against time, at the use condition if there are covariates."""
    steps = [] if scene.covariates else scene.steps

    def draw(axes: Axes) -> None:
        span = span_of(scene.at_use)._replace(
            changes=tuple(sorted({time for plan in steps for time in plan.times[1:]})),
            bounded=any(
                math.isfinite(family.support[1]) for family in scene.model.outline.families
            ),
        )
        if span.log:
            log_scale(axes, "x")
        paint(axes, scene.at_use, span)
        # Whatever happens at time zero must not hide behind the axis.
        margin = 0.02 * span.high if scene.model.outline.has_ties and not span.low else 0.0
        axes.set(xlabel="Time", xlim=(span.low - margin, span.high))
        if steps:
            mark_steps(axes, scene)

    if not scene.covariates:
        return [Panel(f"{name} under the test's steps" if steps else name, draw)]
    if short(scene.use_text) == scene.use_text:
        return [Panel(f"{name} at {scene.use_text}", draw)]
    return [Panel(f"{name} at the use condition", draw, note=f"{scene.use_text}.")]


reliability = functools.partial(panels, "Reliability", _reliability)
hazard = functools.partial(panels, "Hazard", _hazard)


def density(scene: Scene) -> list[Panel]:
    return panels(
        "Probabilities" if scene.model.outline.is_discrete else "Density", _density, scene
    )
