"""The fits of several families, drawn over the data that they were fitted to."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bsjax.checks import refits
from bsjax.checks.ranking import RankedFamilies
from bsjax.checks.rival import Rival
from bsjax.data.sampling import are_records
from bsjax.empirical.nonparametric import Sample
from bsjax.errors import DataError, NoEstimateError, listed
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law, is_discrete
from bsjax.plots import canvas, curves, time_on_test, whole_times
from bsjax.plots.canvas import COLOURS, INK, Grid, Key, Panel
from bsjax.plots.probability import positions
from bsjax.plots.series import Band, Series, condition
from bsjax.text import notation

_MOST_GROUPS = 4
_MARKS_ON_A_CURVE = 5


class _Fit(NamedTuple):
    """One family's law for one group, with that group's data, and how it is drawn."""

    series: Series
    key: Key
    phase: float
    """Between 0 and 1. It staggers the marks of curves that run together."""

    def draw(self, axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
        spacing = 1 / _MARKS_ON_A_CURVE
        marks: dict[str, Any] = {"marker": self.key.marker, "ms": 4}
        marks["markevery"] = (self.phase * spacing, spacing) if np.isfinite(y).all() else 40
        axes.plot(x, y, color=self.key.colour, lw=1.2, label=self.key.name, **marks)

    def draw_points(self, axes: Axes, x: np.ndarray, y: np.ndarray) -> None:
        style: dict[str, Any] = {"marker": self.key.marker, "ms": 3.5 if len(x) <= 60 else 2}
        axes.plot(x, y, ls="", color=self.key.colour, mfc="none", label=self.key.name, **style)


def _time_axis(axes: Axes, fits: Sequence[_Fit]) -> curves.Span:
    span = curves.span_of([fits[0].series])
    if span.log:
        canvas.log_scale(axes, "x")
    margin = 0.0
    if is_discrete(fits[0].series.laws) and not span.log:
        margin = 0.6
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="Time", xlim=(span.low - margin, span.high + margin))
    return span


def _densities(fits: Sequence[_Fit], axes: Axes) -> None:
    span, data = _time_axis(axes, fits), fits[0].series
    tallest_bar = np.nanmax(curves.draw_histogram(axes, data, span), initial=0)
    times, peak = span.times(data), 0.0
    # On a logarithmic axis, only the density of log time keeps areas true.
    stretch = times * np.log(10) if span.log else 1.0
    for fit in fits:
        density = fit.series.density(times) * stretch
        fit.draw(axes, times, density)
        peak = np.nanmax(density, initial=peak)
    # A density may have a pole, which must not flatten the rest.
    top = max(tallest_bar, min(peak, 2 * tallest_bar or peak))
    axes.set_ylim(0, 1.08 * top if 0 < top < np.inf else None)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylabel(("Density per decade" if span.log else "Density") + condition([data]))


def _probabilities(fits: Sequence[_Fit], axes: Axes) -> None:
    span, data = _time_axis(axes, fits), fits[0].series
    axes.bar(*whole_times.observed_shares(data)[:2], color=INK, alpha=0.15)
    for fit in fits:
        times = whole_times.times_on_axis(fit.series, span.low, span.high)
        before = np.where(times > 0, fit.series.failed(np.maximum(times - 1, 0)).centre, 0.0)
        fit.draw_points(axes, times, fit.series.failed(times).centre - before)
    axes.set_ylabel("Chance of failing" + condition([data]))


def _reliabilities(fits: Sequence[_Fit], axes: Axes) -> None:
    span, data = _time_axis(axes, fits), fits[0].series
    for fit in fits:
        if is_discrete(fit.series.laws):
            times = whole_times.times_on_axis(fit.series, span.low, span.high)
            fit.draw_points(axes, times, fit.series.reliability(times).centre)
        else:
            times = span.times(data)
            fit.draw(axes, times, fit.series.reliability(times).centre)
    curves.draw_steps(axes, data, span)
    curves.set_reliability_axis(axes, condition([data]))


def _pp(fits: Sequence[_Fit], axes: Axes) -> None:
    reach = 0.0
    for fit in fits:
        times, observed = positions(fit.series)
        fitted = fit.series.failed(times).centre
        fit.draw_points(axes, fitted, observed)
        reach = np.nanmax([reach, *fitted, *observed])
    axes.plot([0, 1], [0, 1], color="0.5", lw=1, ls="--", zorder=1)
    top, given = min(1.02, 1.1 * reach) or 1.0, condition([fits[0].series])
    axes.set(xlim=(0, top), ylim=(0, top))
    axes.set(xlabel=f"Fitted share failed{given}", ylabel="Observed share failed")


def _time_on_test(fits: Sequence[_Fit], axes: Axes) -> None:
    for fit in fits:
        fit.draw(axes, *time_on_test.fitted_curve(fit.series))
    time_on_test.draw_observed(axes, fits[0].series)
    time_on_test.finish(axes, [fits[0].series])


def _panels(fits: Sequence[_Fit], *, of_residuals: bool, has_ties: bool) -> list[Panel]:
    """The panels of one group."""

    def panel(title: str, draw: Any, note: str = "") -> Panel:
        return Panel(title, functools.partial(draw, fits), height=3.0, legend="none", note=note)

    if of_residuals:
        return [panel("P-P plot of the Cox-Snell residuals", _pp)]
    data = fits[0].series
    assert data.sample is not None
    source = ""
    if not data.sample.exact.all() or data.sample.entry.any() or data.sample.limit is not None:
        source = f"The bars are from the {data.observed_name} estimate."
    first = panel("Density", _densities, source)
    if is_discrete(data.laws):
        first = panel("Probabilities", _probabilities, source)
    panels = [first, panel("Reliability", _reliabilities), panel("P-P plot", _pp)]
    # With ties or right truncation, a constant hazard would not give the diagonal.
    if not has_ties and data.sample.limit is None:
        panels.append(panel(time_on_test.TITLE, _time_on_test, time_on_test.note([data])))
    return panels


def _needs_residuals(rival: Rival) -> bool:
    """Whether the data lack one nonparametric curve for each group."""
    for part, _ in rival.fits:
        if part.data.exact.covariates is not None or are_records(part.data):
            return True
        if not all(Sample.of(rows).is_estimable for _, rows, _ in part.populations()):
            return True
    return False


def _series(rival: Rival, *, of_residuals: bool) -> list[Series]:
    """The family's law and the data, for each group."""

    def batch_of_one(law: Law) -> Law:
        return jax.tree.map(lambda values: np.asarray(values, float)[None], law)

    pairs = []
    for part, peak in rival.fits:
        if of_residuals:
            pairs += [(batch_of_one(Exponential(1.0)), each) for each, _ in refits.samples(peak)]
        else:
            laws = batch_of_one(peak.law)
            pairs += [(view.of_each(laws), Sample.of(rows)) for _, rows, view in part.populations()]
    return [Series(laws, Band.NONE, sample, 0.95, INK, INK) for laws, sample in pairs]


def _left_out(ranked: RankedFamilies) -> list[str]:
    """Notes on the families and groups that are not drawn."""
    notes = []
    fitted = sum(bool(rival.fits) for rival in ranked.rivals)
    if fitted > len(COLOURS):
        notes.append(f"The {len(COLOURS)} families with the least AIC, of {fitted} with estimates.")
    elif failed := [notation.family(rival.row["family"]) for rival in ranked.rivals[fitted:]]:
        notes.append(f"No estimate, and so no curve: {listed(failed)}.")
    if (groups := len(ranked.data.groups)) > _MOST_GROUPS:
        notes.append(f"The first {_MOST_GROUPS} of {groups:,} groups.")
    return notes


def rivals_figure(ranked: RankedFamilies) -> Figure:
    """Each group's densities, reliabilities, P-P plot and scaled total time on test.

    If units differ in law, as with covariates, there is only a P-P plot of the residuals.

    Raises:
        DataError: If residuals are needed, and the laws have ties.
        NoEstimateError: If no family has an estimate.
    """
    rivals = [rival for rival in ranked.rivals if rival.fits][: len(COLOURS)]
    if not rivals:
        status = ranked.rivals[0].row["status"]
        raise NoEstimateError("no family gives an estimate, so there is nothing to plot.", status)
    of_residuals = _needs_residuals(rivals[0])
    has_ties = rivals[0].fits[0][0].model.outline.has_ties
    if of_residuals and has_ties:
        raise DataError(
            "with covariates or right truncation the plot shows Cox-Snell residuals, which these "
            "families lack, since their units can fail together."
        )
    keys = canvas.series_keys([notation.family(rival.row["family"]) for rival in rivals])
    by_family = [_series(rival, of_residuals=of_residuals) for rival in rivals]
    groups, panels = ranked.data.groups, []
    for index in range(min(len(by_family[0]), _MOST_GROUPS)):
        fits = [
            _Fit(series[index], key, phase=(i + 0.5) / len(keys))
            for i, (series, key) in enumerate(zip(by_family, keys, strict=True))
        ]
        for panel in _panels(fits, of_residuals=of_residuals, has_ties=has_ties):
            if groups:
                panel = panel._replace(note=f"Group {canvas.short(groups[index])}. {panel.note}")
            panels.append(panel)
    if not of_residuals:
        keys = [Key(f"Data ({by_family[0][0].observed_name})", INK), *keys]
    columns = 3 if len(panels) % 3 == 0 and len(panels) != 4 * len(groups) else min(len(panels), 2)
    grid = Grid(columns, panel_width=4.2 if columns > 1 else 6.0)
    return canvas.figure(panels, notes=_left_out(ranked), keys=keys, grid=grid)
