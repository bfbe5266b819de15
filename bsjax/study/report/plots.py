"""A study's measures plotted against a factor, with their Monte Carlo errors."""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.errors import DataError
from bsjax.plots import canvas
from bsjax.study.engine.measures import INTERVAL_MEASURES
from bsjax.study.report import scales, wording
from bsjax.study.report.charts import Chart
from bsjax.study.report.error_bars import BARS_TEXT, MeasureAxis
from bsjax.study.report.paper_layout import measure_name
from bsjax.study.report.results import Results, Row, distinct, grouped, value, varying
from bsjax.text import notation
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


def _factor_axis(factor: str, levels: Sequence[str], log: bool) -> _FactorAxis:
    """Numeric levels are drawn to scale unless some would crowd. Others are equally spaced."""
    label = notation.factor(factor)
    try:
        levels = sorted(levels, key=float)
        numbers = [float(level) for level in levels]
    except ValueError:
        numbers = []
    if log:
        if not numbers or not all(0 < number < math.inf for number in numbers):
            raise DataError(f"--log x needs positive numbers, and the levels of {factor} are not.")
        places = dict(zip(levels, map(math.log10, numbers), strict=True))
        return _FactorAxis(places, False, f"{label} (log scale)")
    steps = {level: float(i) for i, level in enumerate(levels)}
    if not numbers:
        return _FactorAxis(steps, False, label)
    gaps = [later - earlier for earlier, later in itertools.pairwise(numbers)]
    is_crowded = max(gaps, default=0) > scales.WIDE_RATIO * min(gaps, default=0)
    if all(map(math.isfinite, numbers)) and not is_crowded:
        return _FactorAxis(dict(zip(levels, numbers, strict=True)), True, label)
    return _FactorAxis(steps, False, f"{label} (not to scale)")


def _panel_title(names: Sequence[str], levels: Sequence[str]) -> str:
    """The panel's settings, two to a line."""
    settings = [
        printable(wording.stated(name, x)) for name, x in zip(names, levels, strict=True) if x
    ]
    return "\n".join(", ".join(settings[i : i + 2]) for i in range(0, len(settings), 2))


def _figure(
    results: Results,
    panel_rows: _Groups,
    panel_factors: list[str],
    measure: str,
    factor: str,
    *,
    title: str,
    log: Collection[str],
) -> Figure:
    """`panel_rows` has each panel's rows, by its levels of `panel_factors`."""
    rows = [row for panel in panel_rows.values() for row in panel]
    series_columns = [*results.arms, "interval"] if measure in INTERVAL_MEASURES else results.arms
    all_series = list(grouped(rows, series_columns))
    keys = canvas.series_keys([wording.series_name(results, series_columns, x) for x in all_series])
    factor_axis = _factor_axis(factor, distinct(rows, factor), "x" in log)
    positions = factor_axis.positions
    span = (max(positions.values()) - min(positions.values())) or 1.0

    def draw(own_rows: list[Row], is_lowest: bool, axes: Axes) -> None:
        measure_axis = MeasureAxis.for_rows(own_rows, measure, results.level, log="y" in log)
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
            labels = [canvas.short(notation.setting(factor, level)) for level in named]
            axes.set_xticks([positions[level] for level in named], labels)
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
    return canvas.figure(panels, title, keys=keys, grid=canvas.Grid(columns, _PANEL_WIDTH))


def figures(
    results: Results,
    measures: Sequence[str],
    factor: str,
    *,
    log: Collection[str] = (),
    titled: bool = True,
) -> Iterator[Chart]:
    """A chart for each quantity and measure, with a panel for each other setting.

    `log` names the axes to make logarithmic. A figure that is `titled` holds its own caption.
    """
    results.check_factor(factor)
    for (quantity,), of_quantity in grouped(results.rows, ["quantity"]).items():
        for measure in measures:
            rows = [
                row for row in of_quantity if row[factor] and not math.isnan(value(row, measure))
            ]
            panel_factors = varying(rows, results.factors, within=[factor])
            panels = list(grouped(rows, panel_factors).items())
            subject = f"{measure_name(measure)} of {wording.quantity(results, quantity)}"
            caption = (
                f"{subject[0].upper()}{subject[1:]} against {notation.factor(factor)}, {BARS_TEXT}."
            )
            title = caption if titled else ""
            for start in range(0, len(panels), _PANELS_PER_FIGURE):
                page = dict(panels[start : start + _PANELS_PER_FIGURE])
                figure = _figure(
                    results, page, panel_factors, measure, factor, title=title, log=log
                )
                yield Chart(f"{measure}-{quantity}-by-{factor}", caption, figure)
