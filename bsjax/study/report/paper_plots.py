"""A figure for each of a paper's tables.

The cells run down, as in the table. Each measure has a panel, and each method a colour.
"""

import functools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.plots import canvas
from bsjax.study.report.error_bars import BARS_TEXT, MeasureAxis
from bsjax.study.report.paper_layout import Sheet, measure_name
from bsjax.study.report.paper_tables import subject
from bsjax.study.report.results import Row

# Sizes are in inches.
_TALLEST_PANEL = 7.0
"""So that a figure fits a page."""
_PANEL_WIDTH = 2.7
_LETTER_WIDTH = 0.067


def _series_name(sheet: Sheet, headings: Sequence[str]) -> str:
    return ", ".join(
        text if level in ("method", "interval", "prior", "loss") else f"{level} {text}"
        for level, text in zip(sheet.levels, headings, strict=True)
        if text
    )


def _label_lines(sheet: Sheet, cells: list[str]) -> list[str]:
    """The heading of the table's labels and then each cell's labels, as lines of equal length."""
    rows = [list(map(canvas.short, row)) for row in (sheet.stub, *(sheet.cells[c] for c in cells))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(t.rjust(w) for t, w in zip(row, widths, strict=True)) for row in rows]


def _draw_labels(axes: Axes, lines: list[str]) -> None:
    heading, *labels = lines
    axes.set_yticks(range(len(labels)), labels, family="monospace", fontsize=8)
    axes.tick_params(axis="y", length=0, pad=4)
    axes.annotate(
        heading,
        (0, 1),
        (-4, 3),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        family="monospace",
        fontsize=8,
        weight="bold",
    )


def _draw_panel(
    axes: Axes,
    *,
    measure_axis: MeasureAxis,
    keys: list[canvas.Key],
    series_rows: list[list[Row]],
    label_lines: list[str],
) -> None:
    cell_count = len(series_rows[0])
    measure_axis.set_up(axes)
    for i, (key, rows) in enumerate(zip(keys, series_rows, strict=True)):
        places = np.arange(cell_count) + 0.8 * ((i + 0.5) / len(keys) - 0.5)
        measure_axis.draw(axes, key, rows, places, joined=False)
    for cell in range(0, cell_count, 2):
        axes.axhspan(cell - 0.5, cell + 0.5, color="0.94", linewidth=0, zorder=0)
    axes.set_xlabel("\n".join([measure_name(measure_axis.measure), *measure_axis.scale.remarks]))
    axes.set(ylim=(cell_count - 0.5, -0.5), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.grid(False)
    if label_lines:
        _draw_labels(axes, label_lines)


def _cell_height(sheet: Sheet) -> float:
    return max(0.22, 0.055 * len(sheet.series))


def _figure(sheet: Sheet, cells: list[str], level: float) -> Figure:
    keys = canvas.series_keys([_series_name(sheet, headings) for headings in sheet.series])
    series_rows = [[series.get(cell, {}) for cell in cells] for series in sheet.series.values()]
    rows = [row for one_series in series_rows for row in one_series]
    label_lines, panels = _label_lines(sheet, cells), []
    for i, measure in enumerate(sheet.measures):
        measure_axis = MeasureAxis.for_rows(rows, measure, "x", level)
        draw = functools.partial(
            _draw_panel,
            measure_axis=measure_axis,
            keys=keys,
            series_rows=series_rows,
            label_lines=label_lines if i == 0 else [],
        )
        height = len(cells) * _cell_height(sheet) + 1.1 + 0.15 * len(measure_axis.scale.remarks)
        panels.append(canvas.Panel("", draw, height, legend="none"))
    title = f"{subject(sheet, level)}, {BARS_TEXT}"
    if any(row and sheet.lacking(row) for row in rows):
        title += ". Failed replicates are left out"
    grid = canvas.Grid(len(panels), _PANEL_WIDTH, margin=_LETTER_WIDTH * len(label_lines[0]))
    return canvas.figure(panels, title, keys=keys, grid=grid)


def paper_figures(sheets: Iterable[Sheet], level: float) -> Iterator[tuple[str, Figure]]:
    """A name and a figure for each sheet, or several if it has many cells."""
    for sheet in sheets:
        name = f"{'intervals' if sheet.of_intervals else 'estimates'}-{sheet.quantity}"
        cells = list(sheet.cells)
        pages = math.ceil(len(cells) * _cell_height(sheet) / _TALLEST_PANEL)
        size = math.ceil(len(cells) / pages)
        for start in range(0, len(cells), size):
            yield name, _figure(sheet, cells[start : start + size], level)
