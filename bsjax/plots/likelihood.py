"""Contours and profiles of the likelihood, whatever the fit's method."""

import functools
import itertools
import math
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage, special

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, NoEstimateError
from bsjax.fitting.fitted import Fitted
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.plots import deviance
from bsjax.plots.canvas import INK, Panel, short
from bsjax.plots.off_scale import draw_arrowheads
from bsjax.plots.parameters import ParameterAxis
from bsjax.plots.scene import Scene

_Peaks = list[tuple[LikelihoodPeak, Lifetimes]]
"""The likelihood's maximum and the data, for each group that is fitted separately."""


def _peaks(scene: Scene) -> _Peaks:
    """The fit's own maxima, or if it has none, those of a new fit by maximum likelihood."""
    parts = scene.parts if "prior" not in scene.record else ()
    if not parts or any(solved.solution.likelihood_peak is None for solved in parts):
        # `bound` is cleared too, since the exact bounds for a test with no failure have no peak.
        plain = {
            "options": {},
            "intervals": (),
            "contrast": False,
            "bound": None,
            "fix": None,
            "loss": None,
        }
        try:
            parts = Fitted.of(scene.problem.changed(method="mle", prior="default", **plain)).parts
        except NoEstimateError as error:
            raise DataError(f"the likelihood has no peak to plot: {error}") from None
    return [(cast(LikelihoodPeak, p.solution.likelihood_peak), p.part.data) for p in parts]


def _shown(mesh: deviance.Mesh, level: float) -> np.ndarray:
    """The parameters at the mesh's points with a deviance below `level`, and their neighbours."""
    return mesh.values[:, ndimage.binary_dilation(mesh.deviance < level, iterations=2)]


def _widened(parameter: ParameterAxis, values: np.ndarray, above: float) -> np.ndarray:
    """An axis's limits for these values, within the range. `above` is the upper margin's share."""
    ends = np.array([values.min(), values.max()])
    if parameter.is_wide(values):
        return np.asarray(ends * (ends[1] / ends[0]) ** np.array([-0.03, above]))
    wider = np.clip(ends + np.ptp(ends) * np.array([-0.03, above]), *parameter.range.value)
    return np.array([ends[0], wider[1]]) if parameter.is_wide(wider) else wider


def _mark_unfinished(mesh: deviance.Mesh, cut: float, colour: str, axes: Axes) -> None:
    """An arrowhead at each end of the curve that has not fallen to the interval's line."""
    known = np.flatnonzero(np.isfinite(mesh.deviance))
    for end, marker in zip((*known[:1], *known[-1:]), "<>", strict=False):
        if mesh.deviance[end] < cut:
            x, y = mesh.values[0, end], -mesh.deviance[end] / 2
            draw_arrowheads(axes, x, y, marker, colour, "Drawn no further")


def _draw_profile(scene: Scene, peaks: _Peaks, parameter: ParameterAxis, axes: Axes) -> None:
    level, colours = scene.level, scene.colours_of(parameter.parameter)
    cut = 2 * special.gammaincinv(0.5, level)
    shown = []
    for (mle, data), colour in zip(peaks, colours, strict=False):
        mesh = deviance.profile(mle, data, parameter.index, 2 * cut)
        axes.plot(mesh.values[0], -mesh.deviance / 2, color=colour, label="Profile")
        _mark_unfinished(mesh, cut, colour, axes)
        shown.append(_shown(mesh, 2 * cut)[0])
    axes.axhline(-cut / 2, color=INK, ls="--", lw=1, label=f"{100 * level:g}% interval")
    axes.set(ylim=(-cut, 0.06 * cut), ylabel="Log-likelihood, less its maximum")
    parameter.set_axis(axes, "x", np.concatenate(shown))


def _draw_contours(
    scene: Scene, peaks: _Peaks, pair: tuple[ParameterAxis, ...], axes: Axes
) -> None:
    level, colours = scene.level, (INK,) if scene.model.outline.groups else scene.colours
    # With two degrees of freedom, the chi-squared quantile has a closed form.
    cuts = {share: -2 * math.log1p(-share) for share in sorted({0.5, level})}
    outer, held, shown = max(cuts.values()), [parameter.index for parameter in pair], []
    for (mle, data), colour in zip(peaks, colours, strict=False):
        mesh = deviance.joint_profile(mle, data, held, outer)
        x, y = mesh.values
        # The root of the deviance is nearly linear, and so interpolates well.
        root = np.sqrt(np.clip(mesh.deviance, 0, 100 * outer))
        for share, cut in cuts.items():
            style = "-" if share == level else "--"
            axes.contourf(x, y, root, [-1, math.sqrt(cut)], colors=colour, alpha=0.12)
            axes.contour(x, y, root, [math.sqrt(cut)], colors=colour, linestyles=style)
            axes.plot([], [], style, color=colour, label=f"{100 * share:g}% region")
        values = deviance.estimates(mle)[0]
        axes.plot(*(float(values[i]) for i in held), "+", color=colour, ms=9, label="Maximum")
        shown.append(_shown(mesh, outer))
    across, up = np.concatenate(shown, axis=1)
    # The margins leave a corner for the legend.
    pair[0].set_axis(axes, "x", _widened(pair[0], across, 0.1))
    pair[1].set_axis(axes, "y", _widened(pair[1], up, 0.2))


def profiles(scene: Scene) -> list[Panel]:
    peaks = _peaks(scene)
    return [
        Panel(f"Profile of {short(p.name)}", functools.partial(_draw_profile, scene, peaks, p))
        for p in ParameterAxis.all_of(scene.model)
    ]


def contours(scene: Scene) -> list[Panel]:
    parameters, peaks = ParameterAxis.all_of(scene.model), _peaks(scene)
    title = "Likelihood contours" if len(parameters) == 2 else "Profile likelihood contours"
    return [
        Panel(title, functools.partial(_draw_contours, scene, peaks, pair))
        for pair in itertools.combinations(parameters, 2)
    ]
