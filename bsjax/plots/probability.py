"""Probability and P-P plots. Their points come from the nonparametric estimate."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import special

from bsjax.families.law import is_discrete
from bsjax.plots.canvas import Panel, log_scale, thin
from bsjax.plots.off_scale import mark_off_scale
from bsjax.plots.scene import Scene
from bsjax.plots.series import Series, condition
from bsjax.plots.steps import mark_steps

_MOST_POINTS = 250
_EDGE = 1e-12
# The ticks of the vertical axis, in order of preference where there is no room for all.
_PERCENTS = (50, 10, 90, 1, 99, 0.1, 99.9, 0.01, 99.99, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
_PERCENTS_BETWEEN = (30, 70, 3, 0.3, 0.03, 20, 5, 2, 95, 80, 40, 60, 0.5, 0.2, 0.05, 0.02, 0.003)


class _Paper(NamedTuple):
    """Probability paper: a scale of shares on which a family's laws are straight in log time."""

    name: str
    height: Callable[[np.ndarray], np.ndarray]
    """From the share failed to the height on the paper."""
    share: Callable[[np.ndarray], np.ndarray]
    """The inverse of `height`."""


_WEIBULL = _Paper("Weibull", lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y)))
_LOGNORMAL = _Paper("lognormal", special.ndtri, special.ndtr)
_PAPERS = {
    "weibull": _WEIBULL,
    "weibull-rate": _WEIBULL,
    "exponential": _WEIBULL,
    "gamma": _WEIBULL,
    "exponentiated-exponential": _WEIBULL,
    "log-logistic": _Paper("log-logistic", special.logit, special.expit),
}
"""By family. Any other family is drawn on lognormal paper."""


def positions(series: Series) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the share failed by each.

    A jump is plotted at its middle, which is (i − ½) / n in a complete sample. A step over an
    interval is plotted at its end, the only place at which it is known. Under a discrete law, which
    has the same jumps, each is plotted at its top.
    """
    observed = series.observed
    before = np.append(1.0, observed.reliability[:-1])
    surviving = np.where(
        (observed.earliest == observed.time) & (not is_discrete(series.laws)),
        (before + observed.reliability) / 2,
        observed.reliability,
    )
    inside = np.flatnonzero((surviving > 0) & (surviving < 1) & (observed.time > 0))
    kept = inside[thin(-special.logit(surviving[inside]), _MOST_POINTS)]
    return observed.time[kept], 1 - surviving[kept]


def _draw_points(axes: Axes, series: Series, x: np.ndarray, y: np.ndarray) -> None:
    size = 4 if len(x) <= 60 else 2.5
    axes.plot(x, y, "o", color=series.ink, ms=size, mew=0, zorder=4, label=series.observed_name)


def _set_paper(axes: Axes, paper: _Paper, shares: np.ndarray) -> None:
    """Turn the vertical axis into probability paper that holds these shares."""

    def height(share: ArrayLike) -> np.ndarray:
        return paper.height(np.clip(np.asarray(share), _EDGE, 1 - _EDGE))

    low, high = height(np.array([shares.min(), shares.max()]))
    margin = max(0.08 * (high - low), 0.3)
    low, high = low - margin, high + margin
    ticks: dict[float, float] = {}
    for percent in (*_PERCENTS, *_PERCENTS_BETWEEN):
        y = float(height(percent / 100))
        if low <= y <= high and all(abs(y - other) > (high - low) / 14 for other in ticks.values()):
            ticks[percent] = y
    axes.set_yscale("function", functions=(height, paper.share))
    axes.set_yticks([p / 100 for p in sorted(ticks)], [f"{p:g}%" for p in sorted(ticks)])
    axes.set_ylim(*paper.share(np.array([low, high])))


def _probability(scene: Scene, paper: _Paper, axes: Axes) -> None:
    series = scene.pooled
    points = [positions(each) for each in series]
    times, shares = map(np.concatenate, zip(*points, strict=True))
    if not len(times):
        times, shares = np.array([each.observed.end for each in series]), np.array([0.05, 0.95])
    margin = (times.max() / times.min()) ** 0.08 if np.ptp(times) else 2.0
    low, high = times.min() / margin, times.max() * margin
    fitted_shares = []
    for each, (x, y) in zip(series, points, strict=True):
        grid = np.geomspace(max(low, each.start), high, 200)
        each.draw(axes, grid, curve := each.failed(grid))
        fitted_shares.append(curve.centre)
        _draw_points(axes, each, x, y)
    log_scale(axes, "x")
    _set_paper(axes, paper, shares)
    axes.set_xlim(low, high)
    # A curve that crosses the edge needs no mark, but one wholly off the paper would be missed.
    bottom, top = axes.get_ylim()
    if any(not ((bottom < fitted) & (fitted < top)).any() for fitted in fitted_shares):
        mark_off_scale(axes, "y")
    if not scene.needs_residuals:
        axes.set_xlabel("Time")
        mark_steps(axes, scene)
    elif scene.has_scaled_residuals:
        axes.set_xlabel("Time over its fitted time scale")
    else:
        axes.set_xlabel("Cox-Snell residual: the fitted cumulative hazard")
    axes.set_ylabel(f"Share failed{condition(series)}")


def _pp(scene: Scene, axes: Axes) -> None:
    reach = 0.0
    for each in scene.pooled:
        times, observed = positions(each)
        fitted = each.failed(times).centre
        _draw_points(axes, each, fitted, observed)
        reach = np.nanmax([reach, *fitted, *observed])
    axes.plot([0, 1], [0, 1], color="0.5", lw=1, label="Perfect fit")
    top, given = min(1.0, 1.1 * reach) or 1.0, condition(scene.pooled)
    axes.set(xlim=(0, top), ylim=(0, top))
    axes.set(xlabel=f"Fitted share failed{given}", ylabel="Observed share failed")


def probability(scene: Scene) -> list[Panel]:
    paper = _PAPERS.get(scene.model.family.name, _LOGNORMAL)
    if scene.needs_residuals and not scene.has_scaled_residuals:
        paper = _WEIBULL
    title = f"{'Residuals' if scene.needs_residuals else 'Probability plot'} on {paper.name} paper"
    return [Panel(title, functools.partial(_probability, scene, paper))]


def pp(scene: Scene) -> list[Panel]:
    title = "P-P plot of the residuals" if scene.needs_residuals else "P-P plot"
    return [Panel(title, functools.partial(_pp, scene))]
