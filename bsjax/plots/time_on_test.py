"""The scaled total-time-on-test plot, which shows the shape of the hazard.

Up to a last time τ, it sets the area under the reliability until t, as a share of that until τ,
against F(t) / F(τ). A constant hazard gives the diagonal, a rising one a concave curve, and a
falling one a convex curve. Here τ is the last failure, for the data and for a law alike, so the
plot exists under censoring and for a law with no mean. For a complete sample the data's points are
the usual ones: i / n, and the share of the total time on test that has passed by the ith failure.
"""

import functools

import numpy as np
from matplotlib.axes import Axes

from bsjax.empirical.nonparametric import Nonparametric
from bsjax.plots.canvas import Panel, thin
from bsjax.plots.scene import Scene
from bsjax.plots.series import Series

TITLE = "Scaled total time on test"
_MOST_POINTS = 250
_POINTS_OF_EACH_GRID = 80


@np.errstate(invalid="ignore")
def _scaled(times: np.ndarray, reliability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The plot's coordinates for a reliability that is linear between these points."""
    area = np.append(0.0, np.cumsum(np.diff(times) * (reliability[1:] + reliability[:-1]) / 2))
    return (1 - reliability) / (1 - reliability[-1]), area / area[-1]


def observed_curve(steps: Nonparametric) -> tuple[np.ndarray, np.ndarray]:
    """The origin, and a point for each step. Turnbull's estimate falls evenly within a step."""
    times = np.append(steps.start, np.column_stack([steps.earliest, steps.time]))
    failed, area = _scaled(times, np.repeat(np.append(1.0, steps.reliability), 2)[:-1])
    return failed[::2], area[::2]


def fitted_curve(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """The curve of the series' law, up to its data's last failure."""
    start, failures = series.start, series.observed.time
    if not len(failures) or failures[-1] <= start:
        return np.empty(0), np.empty(0)
    shares = np.linspace(0, 1, _POINTS_OF_EACH_GRID)
    # The grid is fine wherever the failures lie, whatever their scale.
    first = (failures[failures > start][0] - start) / 100
    grids = [
        start + (failures[-1] - start) * shares,
        start + np.geomspace(first, failures[-1] - start, _POINTS_OF_EACH_GRID),
        np.quantile(failures, shares),
    ]
    times = np.unique(grids)
    times = times[times > start]
    return _scaled(np.append(start, times), np.append(1.0, series.reliability(times).centre))


def draw_observed(axes: Axes, series: Series) -> None:
    failed, area = observed_curve(series.observed)
    kept = thin(failed, _MOST_POINTS)
    style = "o-" if len(kept) <= 60 else "-"
    label = series.observed_name
    axes.plot(failed[kept], area[kept], style, color=series.ink, lw=1, ms=3, zorder=4, label=label)


def finish(axes: Axes, series: list[Series]) -> None:
    """Draw the diagonal, and label the axes."""
    axes.plot([0, 1], [0, 1], color="0.5", lw=1, ls="--", zorder=1, label="Constant hazard")
    failed = "Share failed"
    if any(each.observed.reliability.min(initial=1) > 0 for each in series):
        failed += ", over that at the last failure"
    axes.set(xlim=(0, 1.02), ylim=(0, 1.02), xlabel=failed, ylabel="Share of the time on test")


def note(series: list[Series]) -> str:
    """What stands in for the times on test, unless the samples are complete."""
    for each in series:
        assert each.sample is not None
        if not each.sample.exact.all() or each.sample.entry.any():
            return f"From the area under the {each.observed_name} estimate, to the last failure."
    return ""


def _draw(series: list[Series], axes: Axes) -> None:
    for each in series:
        axes.plot(*fitted_curve(each), color=each.colour, label="Fit")
        draw_observed(axes, each)
    finish(axes, series)


def panels(scene: Scene) -> list[Panel]:
    draw = functools.partial(_draw, scene.series)
    return [Panel(TITLE, draw, legend="below", note=note(scene.series))]
