"""Life against each covariate of a regression."""

import dataclasses
import functools

import numpy as np
from matplotlib.axes import Axes

from bsjax.families.law import may_never_fail
from bsjax.models.covariates import Covariate
from bsjax.models.temperatures import UNIT_OF_TRANSFORM
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import COLOURS, INK, Key, Panel, log_scale, short
from bsjax.plots.scene import Scene
from bsjax.plots.series import Curve, Series
from bsjax.plots.slices import Line, Slice
from bsjax.plots.units import Units, value_text, values_text

_POINTS = 40
_MOST_LEVELS_NAMED = 30
_MOST_ROWS = 600
_MOST_WITH_SPREAD = 2
"""With more lines of an interaction than this, their 10% and 90% lines would be a tangle."""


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
        axes.plot(grid, line, "--", color=series.colour, lw=0.8, label="10% and 90% failed")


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


def _grid(covariate: Covariate, values: np.ndarray) -> np.ndarray:
    """The range of these values, with margins."""
    low, high = values.min(), values.max()
    margin = 0.05 * (high - low) or 0.5
    # A term such as 1/x or sqrt(x) may be undefined beyond zero.
    floor = 0.0 if low >= 0 and covariate.transform == "linear" else covariate.lowest
    above = min(margin, -0.15 * high) if high < 0 else margin
    return np.linspace(low - min(margin, 0.15 * (low - floor)), high + above, _POINTS)


def _set_numeric_axis(axes: Axes, covariate: Covariate, values: np.ndarray) -> None:
    name, transform, grid = short(covariate.name), covariate.transform, _grid(covariate, values)
    margin = 0.03 * np.ptp(grid) if transform == "linear" else 0.0
    axes.set_xlim(grid[0] - margin, grid[-1] + margin)
    _straighten(axes, transform)
    if transform in UNIT_OF_TRANSFORM:
        name += f" (arrhenius scale)\nin {UNIT_OF_TRANSFORM[transform].words}"
    elif transform != "linear":
        name += f" ({transform} scale)"
    elif len(values) == 2:
        axes.set_xticks(values)
    axes.set_xlabel(name)


def _set_level_axis(axes: Axes, covariate: Covariate, levels: np.ndarray) -> None:
    stride = -(-len(levels) // _MOST_LEVELS_NAMED)
    labels = [value_text(covariate, level) for level in levels[::stride]]
    crowded = len(labels) * max(map(len, labels)) > 45
    axes.set_xticks(np.arange(len(levels))[::stride], labels, rotation=90 if crowded else 0)
    axes.set(xlabel=short(covariate.name), xlim=(-0.5, len(levels) - 0.5))
    axes.grid(False, axis="x")


def _tracks(scene: Scene, groups: list[int], shown: Slice) -> list[tuple[int, Line, Series]]:
    """What is drawn in each colour: a group, a line with that group's rows, and their series."""
    tracks, start = [], 0
    for group in groups:
        series, rows = scene.series[group], slice(start, start + len(scene.units[group].counts))
        start = rows.stop
        for line, colour in zip(shown.lines, COLOURS, strict=False):
            if line.values:
                series = dataclasses.replace(series, colour=colour, ink=colour)
            tracks.append((group, line._replace(rows=(line.rows & shown.is_shown)[rows]), series))
    return tracks


def _draw(scene: Scene, groups: list[int], shown: Slice, axes: Axes) -> None:
    covariate, tracks = shown.axis, _tracks(scene, groups, shown)
    use = [covariate.code(scene.use[covariate.name])] if covariate.name in scene.problem.use else []
    tested = [scene.units[group].values[covariate.name] for group in groups]
    values = np.unique(np.concatenate([*tested, use]))
    # With two values and several lines, the units can be told apart only side by side.
    by_level = bool(covariate.levels) or (len(values) == 2 and len(shown.lines) > 1)
    width = 0.7 / len(tracks)
    for i, (group, line, series) in enumerate(tracks):
        assert series.sample is not None
        own = scene.units[group].values[covariate.name]
        lower, upper = series.sample.lower, series.sample.upper
        if len(scene.covariates) > 1:
            # Adjust each time to the line's values of the other covariates.
            old, new = scene.covariate_columns[group], shown.columns(scene, line, own)
            lower, upper = (evaluate.moved(series.laws, t, old, new) for t in (lower, upper))
        if by_level:
            places = np.arange(len(values)) + width * (i + 0.5) - 0.35
            lives = _lives(series, shown.columns(scene, line, values))
            exists = np.isin(values, [*own[line.rows], *use])
            _draw_levels(axes, series, np.where(exists, places, np.nan), width, lives)
            own = places[np.searchsorted(values, own)]
        else:
            grid = _grid(covariate, values)
            lives = _lives(series, shown.columns(scene, line, grid))
            if len(shown.lines) > _MOST_WITH_SPREAD:
                series.draw(axes, grid, lives[0.5], "Median life")
            else:
                _draw_lines(axes, series, grid, lives)
        series = dataclasses.replace(series, sample=series.sample.take(line.rows))
        _draw_units(axes, series, own[line.rows], lower[line.rows], upper[line.rows])
    if use:
        place = float(np.searchsorted(values, use[0])) if by_level else use[0]
        axes.axvline(
            place, color=INK, ls=":", lw=1.2, label=f"Use, {value_text(covariate, use[0])}"
        )
    log_scale(axes, "y")
    if by_level:
        _set_level_axis(axes, covariate, values)
    else:
        _set_numeric_axis(axes, covariate, values)
    label = "Adjusted time" if len(scene.covariates) > 1 else "Time"
    if scene.steps and scene.history is None:
        label += " under the test's steps"
    axes.set_ylabel(label)


def _note(scene: Scene, shown: Slice) -> list[str]:
    sentences = []
    if shown.held:
        sentences.append(f"Adjusted to {values_text(shown.held)}.")
    if not shown.is_shown.all():
        sentences.append("Levels that no unit has together with these are left out.")
    if scene.history is not None:
        sentences.append("Times are those under constant conditions.")
        if shown.axis.name in scene.history.changing:
            sentences.append(
                "Each unit is at its last value, so early values hold the short lives."
            )
    if any(series.sample is not None and series.sample.entry.any() for series in scene.series):
        sentences.append("Late entry hides short lives, so the data lie high.")
    if may_never_fail(evaluate.first(scene.series[0].laws)):
        sentences.append("Lines are for the units that ever fail.")
    return sentences


def _panel(scene: Scene, covariate: Covariate, groups: list[int]) -> Panel:
    shown = Slice.of(scene, covariate, Units.joined([scene.units[group] for group in groups]))
    lines = zip(shown.lines, COLOURS, strict=False)
    group_note = scene.group_note(groups[0]) if len(groups) == 1 else []
    return Panel(
        f"Life against {short(covariate.name)}",
        functools.partial(_draw, scene, groups, shown),
        note=" ".join([*group_note, *_note(scene, shown)]),
        keys=[Key(values_text(line.values), colour) for line, colour in lines if line.values],
    )


def life_stress(scene: Scene) -> list[Panel]:
    """Where colours stand for the lines of an interaction, each group has a panel of its own."""
    groups, panels = list(range(len(scene.series))), []
    for covariate in scene.variables:
        together = _panel(scene, covariate, groups)
        if together.keys and len(groups) > 1:
            panels += [_panel(scene, covariate, [group]) for group in groups]
        else:
            panels.append(together)
    return panels
