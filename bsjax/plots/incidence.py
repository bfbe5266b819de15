"""Each cause's cumulative incidence, over the Aalen-Johansen estimate."""

import functools
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bsjax.plots import curves
from bsjax.plots.canvas import BAND, COLOURS, INK, Panel, short, thin
from bsjax.plots.scene import Scene
from bsjax.plots.series import Series, condition

_POINTS = 100
_MOST_STEPS = 1000


def _draw_observed(axes: Axes, series: Series, shares: np.ndarray, colour: str, low: float) -> None:
    observed = series.observed
    kept = thin(observed.time, _MOST_STEPS)
    x, y = observed.time[kept], shares[kept]
    if observed.method == "turnbull":
        axes.plot(x, y, "o", color=colour, ms=3.5)
    else:
        x, y = np.r_[max(observed.start, low), x, observed.end], np.r_[0.0, y, shares[-1:].sum()]
        axes.plot(x, y, color=colour, lw=1, drawstyle="steps-post")


def _draw(
    scene: Scene, causes: Sequence[int], axes: Axes, series: list[Series], span: curves.Span
) -> None:
    for each in series:
        times = span.times(each, _POINTS)
        observed = each.observed_incidences(len(scene.model.outline.causes))
        for cause in causes:
            coloured_by_cause = not scene.groups and len(causes) > 1
            colour = COLOURS[cause] if coloured_by_cause else each.colour
            # The prefix keeps matplotlib from dropping a name that starts with an underscore.
            name = f"Cause {short(scene.model.outline.causes[cause])}"
            curve = each.incidence(cause, times)
            axes.plot(times, curve.centre, color=colour, label=name, zorder=3)
            if curve.band is not None:
                axes.fill_between(times, *curve.band, color=colour, **BAND)
            if observed is not None:
                _draw_observed(axes, each, observed[cause], colour, span.low)
        if observed is not None:
            style = "o" if each.observed.method == "turnbull" else "-"
            axes.plot([], [], style, color=INK, lw=1, ms=3.5, label="Aalen-Johansen")
    axes.set(ylim=(0, None), ylabel=f"Share failed of the cause{condition(series)}")


def incidence(scene: Scene) -> list[Panel]:
    """One panel for all causes if they can have a colour each, and otherwise one for each."""
    causes = range(len(scene.model.outline.causes))
    together = not scene.groups and len(causes) <= len(COLOURS)
    return [
        panel
        for shown in ([list(causes)] if together else [[cause] for cause in causes])
        for panel in curves.panels("Incidence", functools.partial(_draw, scene, shown), scene)
    ]
