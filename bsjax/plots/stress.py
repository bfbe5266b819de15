"""Life against each covariate of an accelerated test."""

import functools

import numpy as np
from matplotlib.axes import Axes

from bsjax.models.covariates import TRANSFORMS
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import INK, Panel, log_scale, short
from bsjax.plots.scene import Scene
from bsjax.plots.series import Curve, Series

_POINTS = 60
_MOST_ROWS = 600


def _held(scene: Scene) -> list[float]:
    """Where each covariate stays while another varies: at its use value, or else its median."""
    columns = map(np.concatenate, zip(*scene.covariate_columns, strict=True))
    return [
        scene.problem.use.get(name, float(np.quantile(column, 0.5, method="lower")))
        for name, column in zip(scene.covariates, columns, strict=True)
    ]


def _varying(held: list[float], index: int, values: np.ndarray) -> list[np.ndarray]:
    return [values if j == index else np.full(len(values), x, float) for j, x in enumerate(held)]


def _draw_units(axes: Axes, series: Series, stress: np.ndarray, factor: np.ndarray) -> None:
    """Each row's times, multiplied by its `factor`. A mark grows with the units that share it."""
    sample = series.sample
    assert sample is not None
    left, lower, upper = sample.lower == 0, sample.lower * factor, sample.upper * factor

    def some(chosen: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(chosen)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]

    for label, marker, rows, time in (
        ("Failed", "o", some(sample.exact), lower),
        ("Still running", "^", some(sample.right), lower),
        ("Failed earlier", "v", some(left), upper),
    ):
        if len(rows):
            size = np.minimum(14 * np.sqrt(sample.count[rows]), 80)
            fill = series.ink if marker == "o" else "none"
            style = {"facecolors": fill, "edgecolors": series.ink, "linewidths": 0.8, "zorder": 4}
            axes.scatter(stress[rows], time[rows], size, marker=marker, label=label, **style)  # type: ignore[arg-type]
    if len(rows := some(~(sample.exact | sample.right | left))):
        axes.vlines(
            stress[rows], lower[rows], upper[rows], series.ink, alpha=0.5, label="Failed within"
        )


def _draw_quantiles(axes: Axes, series: Series, grid: np.ndarray, scales: np.ndarray) -> None:
    standard = evaluate.quantiles(evaluate.standard(series.laws))

    def life(share: float) -> Curve:
        with np.errstate(divide="ignore"):
            return series.summarise(np.log(standard[share][:, None] * scales)).map(np.exp)

    series.draw(axes, grid, life(0.5), "Median life")
    for share in (0.1, 0.9):
        line = life(share).centre
        axes.plot(grid, line, "--", color=series.colour, lw=1, label="10% and 90% failed")


def _straighten(axes: Axes, transform: str) -> None:
    """Scale the horizontal axis so that quantiles are straight lines."""
    if transform == "log":
        log_scale(axes, "x")
    elif transform == "arrhenius":
        zero = TRANSFORMS[transform].above
        axes.set_xscale("function", functions=(lambda c: 1 / (zero - c), lambda x: zero - 1 / x))


def _draw(scene: Scene, index: int, axes: Axes) -> None:
    (name, transform), held = list(scene.covariates.items())[index], _held(scene)
    tested = np.concatenate([columns[index] for columns in scene.covariate_columns])
    low, high = min(tested.min(), held[index]), max(tested.max(), held[index])
    margin = 0.05 * (high - low)
    low -= min(margin, 0.15 * (low - TRANSFORMS[transform].above))
    grid = np.linspace(low, high + margin, _POINTS)
    for each, columns in zip(scene.series, scene.covariate_columns, strict=True):
        _draw_quantiles(
            axes, each, grid, evaluate.time_scales(each.laws, _varying(held, index, grid))
        )
        law, moved = evaluate.first(each.laws), _varying(held, index, columns[index])
        factor = evaluate.time_scales(law, moved) / evaluate.time_scales(law, columns)
        _draw_units(axes, each, columns[index], factor[0])
    if scene.problem.use:
        axes.axvline(held[index], color=INK, ls=":", lw=1.2, label=f"Use, {held[index]:g}")
    log_scale(axes, "y")
    axes.set_xlim(grid[0], grid[-1])
    _straighten(axes, transform)
    others = [f"{n} = {x:g}" for n, x in zip(scene.covariates, held, strict=True) if n != name]
    axes.set_xlabel(short(name) + f" ({transform} scale)" * (transform != "linear"))
    axes.set_ylabel(f"Time, adjusted to {short(', '.join(others))}" if others else "Time")


def life_stress(scene: Scene) -> list[Panel]:
    return [
        Panel(f"Life against {short(name)}", functools.partial(_draw, scene, index))
        for index, name in enumerate(scene.covariates)
    ]
