"""The hazard and the probabilities of a discrete law, drawn at whole times over the data's."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bsjax.families.base import Family
from bsjax.plots.series import Series, condition

_MOST_TIMES = 120


def times_on_axis(series: Series, low: float, high: float) -> np.ndarray:
    """Whole times on the axis, from the first at which a unit can be seen to fail."""
    first = max(np.ceil(low), series.start + (series.start > 0))
    if isinstance(series.laws, Family):
        first = max(first, series.laws.support[0])
    return np.unique(np.round(np.linspace(first, np.floor(high), _MOST_TIMES)))


def observed_shares(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each timed failure, with the estimated share that fails then, and the share at risk."""
    observed = series.observed
    before, timed = np.append(1.0, observed.reliability[:-1]), observed.earliest == observed.time
    return observed.time[timed], (before - observed.reliability)[timed], before[timed]


def _finish(axes: Axes, label: str) -> None:
    axes.set_ylabel(label)
    axes.set_ylim(0, min(1.03, 1.1 * np.nanmax([axes.dataLim.y1, 1e-300])))
    if axes.get_xscale() == "linear":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def hazard(axes: Axes, series: list[Series], low: float, high: float) -> None:
    for each in series:
        times = times_on_axis(each, low, high)
        each.draw(axes, times, curve := each.hazard(times))
        axes.plot(times, curve.centre, ".", color=each.colour, ms=4)
        if each.sample is not None and np.isinf(each.limit):
            failures, shares, at_risk = observed_shares(each)
            axes.plot(failures, shares / at_risk, "o", color=each.ink, ms=3, label="Observed share")
    _finish(axes, "Chance of failing, among units at risk")


def probabilities(axes: Axes, series: list[Series], low: float, high: float) -> None:
    for each in series:
        times = times_on_axis(each, low, high)
        after = each.failed(times).centre
        before = np.where(times > 0, each.failed(np.maximum(times - 1, 0)).centre, 0.0)
        axes.plot(times, after - before, "o", color=each.colour, ms=4, label="Fit", zorder=3)
        if each.sample is not None:
            failures, shares, _ = observed_shares(each)
            axes.bar(failures, shares, color=each.ink, alpha=0.2, label=each.observed_name)
    _finish(axes, "Chance of failing" + condition(series))
