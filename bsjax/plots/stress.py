"""Life against each covariate of an accelerated test."""

import functools

import numpy as np
from matplotlib.axes import Axes

from bsjax.families.law import may_never_fail
from bsjax.models.covariates import Covariate
from bsjax.models.temperatures import UNIT_OF_TRANSFORM
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import INK, Panel, log_scale, short
from bsjax.plots.scene import Scene
from bsjax.plots.series import Curve, Series

_POINTS = 40
_MOST_LEVELS_NAMED = 30
_MOST_ROWS = 600


def _held(scene: Scene) -> list[float]:
    """The value at which each covariate is held while another varies: its use value or median."""
    columns = map(np.concatenate, zip(*scene.covariate_columns, strict=True))
    use = scene.problem.use
    return [
        float(c.code(use[c.name]) if c.name in use else np.quantile(column, 0.5, method="lower"))
        for c, column in zip(scene.covariates, columns, strict=True)
    ]


def _varying(held: list[float], index: int, values: np.ndarray) -> list[np.ndarray]:
    """A column for each covariate. The one at `index` takes `values`, and the others are held."""
    return [values if j == index else np.full(len(values), x, float) for j, x in enumerate(held)]


def _value_text(covariate: Covariate, value: float) -> str:
    return covariate.levels[int(value)] if covariate.levels else f"{value:g}"


def _draw_units(
    axes: Axes, series: Series, stress: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> None:
    """Mark each row, whose times are `lower` and `upper`. A mark grows with the row's count."""
    sample = series.sample
    assert sample is not None
    left = sample.lower == 0

    def thinned(chosen: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero(chosen)
        return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).astype(int)]

    for label, marker, rows, time in (
        ("Failed", "o", thinned(sample.exact), lower),
        ("Still running", "^", thinned(sample.right), lower),
        ("Failed earlier", "v", thinned(left), upper),
    ):
        if len(rows):
            size = np.minimum(14 * np.sqrt(sample.units[rows]), 80)
            fill = series.ink if marker == "o" else "none"
            axes.scatter(
                stress[rows],
                time[rows],
                size,
                marker=marker,
                label=label,
                facecolors=fill,
                edgecolors=series.ink,
                linewidths=0.8,
                zorder=4,
            )
    if len(rows := thinned(~(sample.exact | sample.right | left))):
        axes.vlines(
            stress[rows], lower[rows], upper[rows], series.ink, alpha=0.5, label="Failed within"
        )


def _lives(series: Series, columns: list[np.ndarray]) -> dict[float, Curve]:
    """The 10%, 50% and 90% quantiles of life at these covariates."""
    quantiles = evaluate.quantiles(series.laws, columns)
    with np.errstate(divide="ignore"):
        return {p: series.summarise(np.log(quantiles[p])).map(np.exp) for p in (0.1, 0.5, 0.9)}


def _draw_lines(axes: Axes, series: Series, grid: np.ndarray, lives: dict[float, Curve]) -> None:
    series.draw(axes, grid, lives[0.5], "Median life")
    for share in (0.1, 0.9):
        line = lives[share].centre
        axes.plot(grid, line, "--", color=series.colour, lw=1, label="10% and 90% failed")


def _draw_levels(
    axes: Axes, series: Series, places: np.ndarray, width: float, lives: dict[float, Curve]
) -> None:
    """Nothing lies between a factor's levels, so each has its own short lines."""
    x = (places[:, None] + width * np.array([-0.5, 0.5, np.nan])).ravel()

    def apart(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, 3, axis=-1) + 0 * x

    _draw_lines(axes, series, x, {share: life.map(apart) for share, life in lives.items()})


def _straighten(axes: Axes, transform: str) -> None:
    """Scale the horizontal axis so that quantiles are straight lines."""
    if transform == "log":
        log_scale(axes, "x")
    elif transform in UNIT_OF_TRANSFORM:
        zero = UNIT_OF_TRANSFORM[transform].absolute_zero

        def position(degrees: np.ndarray) -> np.ndarray:
            # Matplotlib tries the value 0, which in kelvin lies infinitely far off.
            with np.errstate(divide="ignore"):
                return 1 / (zero - degrees)

        axes.set_xscale("function", functions=(position, lambda x: zero - 1 / x))


def _grid(covariate: Covariate, tested: np.ndarray, held: float) -> np.ndarray:
    """The values at which lines are drawn: a factor's levels, or a range with margins."""
    if covariate.levels:
        return np.arange(len(covariate.levels), dtype=float)
    low, high = min(tested.min(), held), max(tested.max(), held)
    margin = 0.05 * (high - low)
    return np.linspace(low - min(margin, 0.15 * (low - covariate.lowest)), high + margin, _POINTS)


def _set_axis(axes: Axes, covariate: Covariate, grid: np.ndarray) -> None:
    name, transform = short(covariate.name), covariate.transform
    if not covariate.levels:
        axes.set_xlim(grid[0], grid[-1])
        _straighten(axes, transform)
        if transform in UNIT_OF_TRANSFORM:
            name += f" (arrhenius scale)\nin {UNIT_OF_TRANSFORM[transform].words}"
        elif transform != "linear":
            name += f" ({transform} scale)"
        axes.set_xlabel(name)
        return
    stride = -(-len(grid) // _MOST_LEVELS_NAMED)
    labels = [short(level) for level in covariate.levels[::stride]]
    crowded = len(labels) * max(map(len, labels)) > 45
    axes.set_xticks(grid[::stride], labels, rotation=90 if crowded else 0)
    axes.set(xlabel=name, xlim=(-0.5, len(grid) - 0.5))
    axes.grid(False, axis="x")


def _draw(scene: Scene, index: int, axes: Axes) -> None:
    covariate, held = scene.covariates[index], _held(scene)
    tested = np.concatenate([columns[index] for columns in scene.covariate_columns])
    grid, width = _grid(covariate, tested, held[index]), 0.7 / len(scene.series)
    for i, (each, columns) in enumerate(zip(scene.series, scene.covariate_columns, strict=True)):
        assert each.sample is not None
        lives, places = _lives(each, _varying(held, index, grid)), columns[index]
        lower, upper = each.sample.lower, each.sample.upper
        if len(columns) > 1:
            # Adjust each time to the held values of the other covariates, to match the lines.
            new = _varying(held, index, places)
            lower, upper = (evaluate.moved(each.laws, t, columns, new) for t in (lower, upper))
        if covariate.levels:
            # Groups stand side by side within each level.
            offset = width * (i + 0.5) - 0.35
            _draw_levels(axes, each, grid + offset, width, lives)
            places = places + offset
        else:
            _draw_lines(axes, each, grid, lives)
        _draw_units(axes, each, places, lower, upper)
    if covariate.name in scene.problem.use:
        label = f"Use, {short(_value_text(covariate, held[index]))}"
        axes.axvline(held[index], color=INK, ls=":", lw=1.2, label=label)
    log_scale(axes, "y")
    _set_axis(axes, covariate, grid)
    pairs = zip(scene.covariates, held, strict=True)
    others = [f"{c.name} = {_value_text(c, x)}" for c, x in pairs if c is not covariate]
    label = "Time" if scene.steps is None else "Time under the test's steps"
    if others:
        label += f", adjusted to {short(', '.join(others))}"
    if may_never_fail(evaluate.first(scene.series[0].laws)):
        label += "\n(lines are for the units that ever fail)"
    axes.set_ylabel(label)


def life_stress(scene: Scene) -> list[Panel]:
    return [
        Panel(f"Life against {short(covariate.name)}", functools.partial(_draw, scene, index))
        for index, covariate in enumerate(scene.covariates)
    ]
