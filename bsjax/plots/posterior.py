"""Each parameter's posterior density, and a sampler's traces."""

import functools
import math

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from bsjax.families.parameters import Interval, Range
from bsjax.plots.canvas import BAND, COLOURS, Panel, log_scale, short
from bsjax.plots.off_scale import mark_off_scale
from bsjax.plots.parameters import ParameterAxis
from bsjax.plots.scene import Scene
from bsjax.text.digits import chance
from bsjax.text.recorded import Record
from bsjax.text.tables import number

_BINS = 400
_TAIL = 0.002
"""The share of the draws in each tail that a density's axis need not hold."""
_BANDWIDTH = 0.2
"""In standard deviations, estimated from the quartiles. It suits a few thousand draws."""
_MOST_STEPS = 1000
_DRAWABLE_DECADES = Interval(-250.0, 250.0)


def _smooth_density(draws: np.ndarray, limits: Range | Interval) -> tuple[np.ndarray, np.ndarray]:
    """A grid without the far tails, and a kernel density on it that is reflected at its ends."""
    low, first, third, high = np.quantile(draws, [_TAIL, 0.25, 0.75, 1 - _TAIL])
    width = _BANDWIDTH * ((third - first) / 1.349 or 1e-6)
    ends = np.clip([low - 2 * width, high + 2 * width], *limits.value)
    if np.ptp(draws):
        # The data may set a limit too, as the first failure does for a threshold.
        ends = np.clip(ends, draws.min(), draws.max())
    counts, edges = np.histogram(draws, _BINS, tuple(ends))
    step = edges[1] - edges[0]
    return edges[1:] - step / 2, ndimage.gaussian_filter1d(counts / len(draws) / step, width / step)


def _draw_density(scene: Scene, parameter: ParameterAxis, axes: Axes) -> None:
    groups = list(map(parameter.of_each, scene.draws))
    wide, shown = parameter.is_wide(np.quantile(groups, [_TAIL, 1 - _TAIL], axis=1)), []
    for draws, suffix, colour in zip(
        groups, scene.suffixes, scene.colours_of(parameter.parameter), strict=True
    ):
        if wide:
            # On a logarithmic axis, only the density of the logarithm keeps areas true.
            # Draws that underflowed stay beyond the limits, where they make no false peak.
            logarithms = np.log10(np.clip(draws, 1e-300, 1e300))
            decades, y = _smooth_density(logarithms, _DRAWABLE_DECADES)
            x = 10**decades
        else:
            x, y = _smooth_density(draws, parameter.range)
        shown.append(x)
        entry = scene.record["estimates"][parameter.name + suffix]
        low, high = np.quantile(draws, [(1 - scene.level) / 2, (1 + scene.level) / 2])
        inside, median = np.clip(x, low, high), entry["median"]
        axes.plot(x, y, color=colour)
        name = f"Central {100 * scene.level:g}%"
        axes.fill_between(inside, np.interp(inside, x, y), color=colour, label=name, **BAND)
        axes.plot([median] * 2, [0, np.interp(median, x, y)], color=colour, lw=1, label="Median")
    if wide:
        log_scale(axes, "x")
    left, right = np.min(shown), np.max(shown)
    label = short(parameter.name)
    if outside := max(float(np.mean((draws < left) | (draws > right))) for draws in groups):
        share = chance(outside, 1, percent=True)
        whose = "a group's" if len(groups) > 1 else "the"
        label += f"\n({share} of {whose} draws are off the scale)"
    axes.set(xlabel=label, xlim=(left, right))
    axes.set(ylim=(0, None), ylabel="Density per decade" if wide else "Density")


def _draw_trace(parameter: ParameterAxis, chains: np.ndarray, entry: Record, axes: Axes) -> None:
    steps = np.arange(0, chains.shape[1], math.ceil(chains.shape[1] / _MOST_STEPS))
    for i, chain in enumerate(chains[: len(COLOURS)]):
        axes.plot(steps + 1, chain[steps], color=COLOURS[i], lw=0.5, alpha=0.7)
    if parameter.is_wide(chains):
        log_scale(axes, "y")
        mark_off_scale(axes, "y")
    mixing = f"R-hat {number(entry.get('r_hat'), 4)}, effective size {number(entry.get('ess'), 0)}"
    axes.set(xlabel=f"Draw ({mixing})", ylabel=short(parameter.name), xlim=(0, chains.shape[1]))


def densities(scene: Scene) -> list[Panel]:
    return [
        Panel(f"Posterior of {short(p.name)}", functools.partial(_draw_density, scene, p))
        for p in ParameterAxis.all_of(scene.model)
    ]


def traces(scene: Scene) -> list[Panel]:
    chains, estimates = scene.fitted.chains(), scene.record["estimates"]
    return [
        Panel(
            f"Chains of {short(label)}",
            functools.partial(_draw_trace, parameter, chains[label], estimates[label]),
            height=2.6,
        )
        for parameter in ParameterAxis.all_of(scene.model)
        for label in (parameter.name + suffix for suffix in scene.suffixes)
    ]
