"""The reliability, hazard and density against time, over what the data alone show."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import Panel, log_scale, short, thin
from bsjax.plots.scene import Scene
from bsjax.plots.series import Curve, Series, condition

_POINTS = 200
_MOST_STEPS = 1000
_MOST_MARKS = 100
_FEW_STEPS = 5
_SKEWED = 30
"""Time is logarithmic if the last time is this many times a typical failure's."""


class _Span(NamedTuple):
    low: float
    high: float
    log: bool

    def cut(self, start: float, end: float, points: int) -> np.ndarray:
        return (np.geomspace if self.log else np.linspace)(max(self.low, start), end, points)

    def times(self, series: Series) -> np.ndarray:
        """They start just above zero, where a law's logarithms are not defined."""
        return self.cut(max(series.start, 0 if self.log else 1e-4 * self.high), self.high, _POINTS)


def _landmarks(series: Series) -> tuple[float, float, float]:
    """An early, a typical and a late time."""
    if series.sample is None:
        life = evaluate.quantiles(evaluate.first(series.laws))
        return life[0.001][0], life[0.5][0], life[0.99][0]
    seen = series.observed
    times = seen.time if len(seen.time) else np.array([seen.end])
    return times[0], float(np.median(times)), seen.end


def _span(series: list[Series]) -> _Span:
    early, typical, late = np.transpose([_landmarks(each) for each in series])
    first, last, start = early.min(), late.max(), min(each.start for each in series)
    if last > _SKEWED * typical.min():
        return _Span(max(start, first / 2), 1.2 * last, log=True)
    width = (last - first) or last
    return _Span(max(start, first - 0.3 * width), last + 0.04 * width, log=False)


def _edges(series: Series, span: _Span, most: int, *, even: bool) -> np.ndarray:
    """Bins of even width, or with even shares of the failures, over the ages that were seen."""
    assert series.sample is not None
    seen, sample = series.observed, series.sample
    bins = min(most, math.ceil(math.sqrt(sample.count[~sample.right].sum())))
    if not len(seen.time):
        return np.empty(0)
    if even and seen.method == "kaplan-meier":
        return span.cut(seen.start, seen.end, bins + 2)
    if seen.method == "kaplan-meier":
        times, failed = sample.lower[sample.exact], np.cumsum(sample.count[sample.exact])
        last = seen.end
    else:
        # Turnbull's estimate is unknown inside its steps, so edges lie at their ends.
        times, failed, last = seen.time, 1 - seen.reliability, seen.time[-1]
    inner = times[np.searchsorted(failed, failed[-1] * (np.arange(1, bins) / bins))]
    if seen.method == "turnbull" and len(times) <= _FEW_STEPS:
        inner = times
    return np.unique([max(seen.start, min(span.low, seen.earliest[0])), *inner, last])


def _surviving(series: Series, edges: np.ndarray) -> np.ndarray:
    """At the edges. A failure on the first edge belongs to the first bin."""
    return np.append(1.0, series.observed(edges[1:]))


def _rates(series: Series, edges: np.ndarray) -> np.ndarray:
    """Failures over time at risk in each bin, or else the mean of Turnbull's hazard."""
    sample = series.sample
    assert sample is not None
    with np.errstate(divide="ignore", invalid="ignore"):
        if series.observed.method == "turnbull":
            rates = -np.diff(np.log(_surviving(series, edges))) / np.diff(edges)
        else:
            failed = [sample.count @ (sample.exact & (sample.lower <= t)) for t in edges[1:]]
            lived = [sample.count @ np.clip(t, sample.entry, sample.lower) for t in edges]
            rates = np.diff(failed, prepend=0) / np.diff(lived)
    return np.where(np.isfinite(rates), rates, np.nan)


def _draw_steps(axes: Axes, series: Series, span: _Span) -> None:
    assert series.sample is not None
    seen, sample = series.observed, series.sample
    kept = thin(seen.time, _MOST_STEPS)
    levels = np.append(1.0, seen.reliability)
    x = np.column_stack([seen.earliest[kept], seen.time[kept]]).ravel()
    y = np.column_stack([levels[kept], levels[kept + 1]]).ravel()
    x, y = np.r_[seen.start, x, seen.end], np.r_[1.0, y, levels[-1]]
    x = np.maximum(x, span.low) if span.log else x
    if seen.method == "turnbull":
        # Where the estimate falls within an interval is unknown, so no solid line claims to know.
        marker = "o" if len(kept) <= _MOST_MARKS else ""
        axes.plot(x, y, f":{marker}", color=series.ink, lw=1, ms=3, label=series.observed_name)
        return
    axes.plot(x, y, color=series.ink, lw=1, label=series.observed_name)
    censored = np.unique(sample.lower[sample.right])
    if 0 < len(censored) <= _MOST_MARKS:
        axes.plot(censored, seen(censored), "|", color=series.ink, ms=6, label="Censored")


def _reliability(axes: Axes, series: list[Series], span: _Span) -> None:
    for each in series:
        times = span.times(each)
        each.draw(axes, times, each.reliability(times))
        if each.sample is not None:
            _draw_steps(axes, each, span)
    # Under heavy censoring all that happens is near the top.
    low = axes.dataLim.y0 if 0.4 < axes.dataLim.y0 < 1 else 0.0
    axes.set_ylim(max(low - 0.05 * (1 - low), 0.0), 1 + 0.02 * (1 - low))
    axes.set_ylabel(f"Share surviving{condition(series)}")


def _peak(curve: Curve, observed: np.ndarray) -> float:
    """How high to look. A pole at zero, a flaring band or a wild bin must not flatten the rest."""
    later = slice(_POINTS // 20, None)
    fitted = np.nanmax(curve.centre[later])
    band = 0.0 if curve.band is None else np.nanmax(curve.band[:, later], initial=0)
    return max(fitted, min(band, 2.5 * fitted), min(np.nanmax(observed, initial=0), 4 * fitted))


def _from_zero(axes: Axes, peaks: list[float]) -> None:
    axes.set_ylim(0, 1.12 * max(filter(np.isfinite, peaks), default=0) or None)
    axes.yaxis.set_major_formatter("{x:g}")


def _hazard(axes: Axes, series: list[Series], span: _Span) -> None:
    peaks = []
    for each in series:
        times = span.times(each)
        each.draw(axes, times, curve := each.hazard(times))
        rates = np.empty(0)
        if each.sample is not None and len(edges := _edges(each, span, 10, even=False)) > 1:
            rates = _rates(each, edges)
            axes.stairs(rates, edges, baseline=None, color=each.ink, label="Observed rate")
        peaks.append(_peak(curve, rates))
    axes.set_ylabel("Failures per unit of time at risk")
    if span.log:
        log_scale(axes, "y")
        # Bands, and a hazard that starts from zero, would stretch the axis without end.
        drawn = np.concatenate([line.get_ydata() for line in axes.lines])
        top = np.nanmax(drawn)
        axes.set_ylim(max(np.nanmin(drawn), top * span.low / span.high / 10) / 4, 4 * top)
    else:
        _from_zero(axes, peaks)


def _density(axes: Axes, series: list[Series], span: _Span) -> None:
    peaks = []
    for each in series:
        times = span.times(each)
        # On a logarithmic axis, only the density of log time keeps areas true.
        stretch = times * np.log(10) if span.log else 1.0
        each.draw(axes, times, curve := Curve(each.density(times) * stretch, None))
        heights = np.empty(0)
        if each.sample is not None and len(edges := _edges(each, span, 40, even=True)) > 1:
            edges = np.maximum(edges, span.low) if span.log else edges
            widths = np.diff(np.log10(edges) if span.log else edges)
            heights = -np.diff(_surviving(each, edges)) / widths
            label = f"{each.observed_name} histogram"
            axes.stairs(heights, edges, color=each.ink, fill=True, alpha=0.15, label=label)
        peaks.append(_peak(curve, heights))
    axes.set_ylabel(f"Density{' per decade' * span.log}{condition(series)}")
    _from_zero(axes, peaks)


def _panels(
    name: str, paint: Callable[[Axes, list[Series], _Span], None], scene: Scene
) -> list[Panel]:
    def draw(axes: Axes) -> None:
        span = _span(scene.at_use)
        if span.log:
            log_scale(axes, "x")
        paint(axes, scene.at_use, span)
        axes.set(xlabel="Time", xlim=(span.low, span.high))

    use = ", ".join(f"{key} = {value:g}" for key, value in scene.problem.use.items())
    return [Panel(f"{name} at {short(use)}" if use else name, draw)]


reliability = functools.partial(_panels, "Reliability", _reliability)
hazard = functools.partial(_panels, "Hazard", _hazard)
density = functools.partial(_panels, "Density", _density)
