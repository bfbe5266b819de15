"""A study's measures plotted against a factor, with their Monte Carlo errors."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.plots import canvas
from bsjax.study.engine.measures import INTERVAL_MEASURES
from bsjax.study.report import scales
from bsjax.study.report.error_bars import BARS_TEXT, MeasureAxis
from bsjax.study.report.results import Results, Row, distinct, grouped, value, varying
from bsjax.text.escapes import printable

_PANELS_PER_FIGURE = 24
_MOST_LEVELS_NAMED = 12
_PANEL_WIDTH, _PANEL_HEIGHT = 3.0, 2.5

_Groups = dict[tuple[str, ...], list[Row]]


class _FactorAxis(NamedTuple):
    positions: dict[str, float]
    """Where each level of the factor stands on the axis."""
    is_to_scale: bool
    label: str


def _factor_axis(factor: str, levels: Sequence[str]) -> _FactorAxis:
    """Numeric levels are drawn to scale unless some would crowd. Others are equally spaced."""
    try:
        levels = sorted(levels, key=float)
    except ValueError:
        return _FactorAxis({level: float(i) for i, level in enumerate(levels)}, False, factor)
    numbers = [float(level) for level in levels]
    gaps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    is_crowded = max(gaps, default=0) > scales.WIDE_RATIO * min(gaps, default=0)
    if all(map(math.isfinite, numbers)) and not is_crowded:
        return _FactorAxis(dict(zip(levels, numbers, strict=True)), True, factor)
    steps = {level: float(i) for i, level in enumerate(levels)}
    return _FactorAxis(steps, False, f"{factor} (not to scale)")


def _panel_title(names: Sequence[str], levels: Sequence[str]) -> str:
    """The panel's settings, two to a line."""
    settings = [printable(f"{name} {x}") for name, x in zip(names, levels, strict=True) if x]
    return "\n".join(", ".join(settings[i : i + 2]) for i in range(0, len(settings), 2))


def _figure(
    results: Results, panel_rows: _Groups, panel_factors: list[str], measure: str, factor: str
) -> Figure:
    """`panel_rows` has each panel's rows, by its levels of `panel_factors`."""
    rows = [row for panel in panel_rows.values() for row in panel]
    series_columns = [*results.arms, "interval"] if measure in INTERVAL_MEASURES else results.arms
    all_series = list(grouped(rows, series_columns))
    keys = canvas.series_keys([" ".join(filter(None, series)) for series in all_series])
    factor_axis = _factor_axis(factor, distinct(rows, factor))
    positions = factor_axis.positions
    span = (max(positions.values()) - min(positions.values())) or 1.0

    def draw(own_rows: list[Row], is_lowest: bool, axes: Axes) -> None:
        measure_axis = MeasureAxis.for_rows(own_rows, measure, "y", results.level)
        measure_axis.set_up(axes)
        for series, series_rows in grouped(own_rows, series_columns).items():
            i = all_series.index(series)
            # A small shift keeps one series' bars from hiding another's.
            shift = 0.08 * span * ((i + 0.5) / len(all_series) - 0.5)
            row_at = {row[factor]: row for row in reversed(series_rows)}
            levels = sorted(row_at, key=positions.__getitem__)
            places = np.array([positions[level] + shift for level in levels])
            measure_axis.draw(axes, keys[i], [row_at[x] for x in levels], places, joined=True)
        if len(positions) <= _MOST_LEVELS_NAMED or not factor_axis.is_to_scale:
            named = list(positions)[:: math.ceil(len(positions) / _MOST_LEVELS_NAMED)]
            axes.set_xticks([positions[level] for level in named], map(printable, named))
        axes.set_ylabel("\n".join(measure_axis.scale.remarks), fontsize=7)
        if is_lowest:
            axes.set_xlabel(printable(factor_axis.label))

    # If there is room, the last factor's levels run across. Otherwise the grid is about square.
    columns = len(distinct(rows, panel_factors[-1])) if panel_factors else 1
    if not 2 <= columns <= 6:
        columns = math.ceil(math.sqrt(len(panel_rows)))
    panels = [
        canvas.Panel(
            _panel_title(panel_factors, levels),
            functools.partial(draw, own_rows, i + columns >= len(panel_rows)),
            height=_PANEL_HEIGHT,
            legend="none",
        )
        for i, (levels, own_rows) in enumerate(panel_rows.items())
    ]
    title = f"{measure} of {rows[0]['quantity']}, {BARS_TEXT}"
    return canvas.figure(panels, title, keys=keys, grid=canvas.Grid(columns, _PANEL_WIDTH))


def figures(results: Results, measures: Sequence[str], factor: str) -> Iterator[tuple[str, Figure]]:
    """A name and a figure for each quantity and measure, with a panel for each other setting."""
    results.check_factor(factor)
    for (quantity,), of_quantity in grouped(results.rows, ["quantity"]).items():
        for measure in measures:
            rows = [
                row for row in of_quantity if row[factor] and not math.isnan(value(row, measure))
            ]
            panel_factors = varying(rows, results.factors, within=[factor])
            panels = list(grouped(rows, panel_factors).items())
            for start in range(0, len(panels), _PANELS_PER_FIGURE):
                page = dict(panels[start : start + _PANELS_PER_FIGURE])
                figure = _figure(results, page, panel_factors, measure, factor)
                yield f"{measure}-{quantity}-by-{factor}", figure
