"""A figure for each of a paper's tables: cells down, a panel a measure, a colour a method."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.study.report import scales
from bsjax.study.report.paper_layout import Sheet, measure_name
from bsjax.study.report.paper_tables import subject
from bsjax.study.report.plots import BAR_IN_ERRORS, MARKERS, STYLE
from bsjax.study.report.results import value
from bsjax.text.escapes import printable

_TALLEST_PANEL = 7.0
"""In inches, so that a figure fits a page."""
_LONGEST_LABEL = 34


def _series_name(sheet: Sheet, key: Sequence[str]) -> str:
    words = [
        text if level in ("method", "interval", "prior", "loss") else f"{level} {text}"
        for level, text in zip(sheet.levels, key, strict=True)
        if text
    ]
    return textwrap.fill(printable(", ".join(words)), 70, break_on_hyphens=False)


def _draw_panel(axes: Axes, sheet: Sheet, cells: list[str], measure: str, level: float) -> None:
    rows = [[series.get(cell, {}) for cell in cells] for series in sheet.series.values()]
    values, errors = (
        np.array([[value(row, column) for row in own] for own in rows])
        for column in (measure, f"{measure}_mcse")
    )
    reaches, target = BAR_IN_ERRORS * errors, scales.target_of(measure, level)
    scale = scales.choose_scale(measure, values.ravel(), reaches.ravel(), target)
    scales.set_axis(axes, "x", scale)
    for i, key in enumerate(sheet.series):
        places = np.arange(len(cells)) + 0.8 * ((i + 0.5) / len(sheet.series) - 0.5)
        axes.errorbar(
            np.where(scale.holds(values[i]), values[i], np.nan),
            places,
            xerr=scale.bars(values[i], reaches[i]),
            label=_series_name(sheet, key),
            color=f"C{i}",
            marker=MARKERS[i % len(MARKERS)],
            markersize=3,
            linestyle="none",
            linewidth=0.8,
        )
        scales.draw_off_scale(axes, "x", scale, values[i], places, f"C{i}")
    if target is not None:
        axes.axvline(target, color="0.4", linewidth=0.8, linestyle="--", zorder=1)
    for row in range(0, len(cells), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="0.94", linewidth=0, zorder=0)
    axes.set_xlabel("\n".join([measure_name(measure), *scale.remarks]))
    axes.set(ylim=(len(cells) - 0.5, -0.5), yticks=[])
    axes.spines[["top", "right", "left"]].set_visible(False)


def _label_lines(sheet: Sheet, cells: list[str]) -> list[str]:
    """The table's labels and their heading, as lines of equal length."""

    def cut(text: str) -> str:
        text, half = printable(text), _LONGEST_LABEL // 2
        return text if len(text) <= _LONGEST_LABEL else f"{text[:half]}…{text[-half:]}"

    rows = [list(map(cut, row)) for row in (sheet.stub, *map(sheet.cells.__getitem__, cells))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(t.rjust(w) for t, w in zip(row, widths, strict=True)) for row in rows]


def _cell_height(sheet: Sheet) -> float:
    return max(0.22, 0.055 * len(sheet.series))


def _figure(sheet: Sheet, cells: list[str], level: float) -> Figure:
    lines = _label_lines(sheet, cells)
    names = [_series_name(sheet, key) for key in sheet.series]
    width = max(6.0, 0.067 * len(lines[0]) + 2.7 * len(sheet.measures))
    longest = max(len(line) for name in names for line in name.splitlines())
    across = max(1, min(len(names), int(width / (0.07 * longest + 0.7))))
    legend_lines = math.ceil(sum(name.count("\n") + 1 for name in names) / across)
    height = len(cells) * _cell_height(sheet) + 1.4 + 0.2 * legend_lines
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = figure.subplots(1, len(sheet.measures), squeeze=False)[0]
    for axes, measure in zip(panels, sheet.measures, strict=True):
        _draw_panel(axes, sheet, cells, measure, level)
    remark_lines = max(axes.get_xlabel().count("\n") for axes in panels)
    figure.set_figheight(height + 0.15 * remark_lines)
    panels[0].set_yticks(range(len(cells)), lines[1:], family="monospace", fontsize=8)
    panels[0].tick_params(axis="y", length=0, pad=4)
    panels[0].annotate(
        lines[0],
        (0, 1),
        (-4, 3),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        family="monospace",
        fontsize=8,
        weight="bold",
    )
    title = f"{printable(subject(sheet, level))}, ± {BAR_IN_ERRORS} Monte Carlo errors"
    if any(sheet.lacking(s[cell]) for s in sheet.series.values() for cell in cells if cell in s):
        title += ". Failed replicates are left out"
    figure.suptitle(textwrap.fill(title, int(13 * width)), fontsize=10)
    handles = panels[0].containers
    figure.legend(handles, names, loc="outside lower center", ncols=across, frameon=False)
    return figure


def paper_figures(sheets: Iterable[Sheet], level: float) -> Iterator[tuple[str, Figure]]:
    """A name and a figure for each sheet, or several if it has many cells."""
    for sheet in sheets:
        cells = list(sheet.cells)
        pages = math.ceil(len(cells) * _cell_height(sheet) / _TALLEST_PANEL)
        size = math.ceil(len(cells) / pages)
        for start in range(0, len(cells), size):
            with mpl.rc_context(STYLE):
                figure = _figure(sheet, cells[start : start + size], level)
            yield f"{'intervals' if sheet.of_intervals else 'estimates'}-{sheet.quantity}", figure
