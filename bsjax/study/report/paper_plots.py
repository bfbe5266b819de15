"""A figure for each quantity of a paper's tables.

The cells run across, so that several figures fit a page. Each measure has a panel, and each method
a colour.
"""

import functools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.plots import canvas
from bsjax.study.engine.measures import MEDIAN_MEASURES
from bsjax.study.report import wording
from bsjax.study.report.charts import Chart
from bsjax.study.report.error_bars import BARS_TEXT, MeasureAxis
from bsjax.study.report.paper_layout import Sheet, measure_name
from bsjax.study.report.paper_tables import logit_note, subject
from bsjax.study.report.results import Row
from bsjax.text import notation
from bsjax.text.escapes import printable
from bsjax.text.formats.splitting import letters

# Sizes are in inches.
_PAGE_WIDTH = 6.7
_AXIS_ROOM = 0.8
"""What a panel's vertical axis takes of its width."""
_PLOT_HEIGHT = 1.22
_LETTER_WIDTH = 0.055
_LONGEST_SETTING = 12
"""In characters. A longer one is shown by a letter, which the caption explains."""


def _cell_width(sheet: Sheet) -> float:
    """The least room in which a cell's label and points can be told apart."""
    return max(0.14, 0.021 * len(sheet.series))


def _letters_for(sheet: Sheet, cells: list[Row]) -> dict[str, str]:
    texts = dict.fromkeys(text for cell in cells for text in sheet.labels(cell))
    long = [text for text in texts if len(text) > _LONGEST_SETTING]
    return {text: f"({letter.lower()})" for text, letter in zip(long, letters(), strict=False)}


def _draw_panel(
    axes: Axes,
    *,
    measure_axis: MeasureAxis,
    name: str,
    keys: list[canvas.Key],
    series_rows: list[list[Row]],
    labels: list[str],
    heading: str,
    is_level: bool,
) -> None:
    measure_axis.set_up(axes)
    for i, (key, rows) in enumerate(zip(keys, series_rows, strict=True)):
        places = np.arange(len(labels)) + 0.86 * ((i + 0.5) / len(keys) - 0.5)
        measure_axis.draw(axes, key, rows, places, joined=False)
    for cell in range(0, len(labels), 2):
        axes.axvspan(cell - 0.5, cell + 0.5, color="0.94", linewidth=0, zorder=0)
    axes.set_ylabel("\n".join([name, *measure_axis.scale.remarks]), fontsize=7, loc="top")
    axes.set_xlabel(heading, fontsize=7, labelpad=1)
    axes.set_xticks(range(len(labels)), labels, rotation=0 if is_level else 90)
    axes.tick_params(labelsize=7)
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(-0.5, len(labels) - 0.5)
    axes.grid(False)


def _figure(sheet: Sheet, quantity: str, cells: list[Row], level: float, log: bool) -> Figure:
    keys, series_rows = [], []
    names = [wording.series_name(sheet.results, sheet.levels, texts) for texts in sheet.series]
    for key, series in zip(canvas.series_keys(names), sheet.series.values(), strict=True):
        if any(own := [series.get((quantity, cell["cell"]), {}) for cell in cells]):
            keys.append(key)
            series_rows.append(own)
    rows = [row for one_series in series_rows for row in one_series]
    lettered = _letters_for(sheet, cells)
    settings = [[printable(lettered.get(x, x)) for x in sheet.labels(cell)] for cell in cells]
    heading = ", ".join(canvas.short(notation.factor(name)) for name in sheet.stub)
    fits_twice = len(cells) * _cell_width(sheet) <= _PAGE_WIDTH / 2 - _AXIS_ROOM
    columns = 2 if fits_twice and len(sheet.measures) > 1 else 1
    # A cell's settings stand one below another if there is room, and otherwise on end in one line.
    widest = _LETTER_WIDTH * max((len(text) for own in settings for text in own), default=0)
    is_level = len(cells) * (widest + 0.08) < _PAGE_WIDTH / columns - _AXIS_ROOM
    labels = [("\n" if is_level else ", ").join(own) for own in settings]
    label_room = 0.45 + 0.12 * len(sheet.stub)
    if not is_level:
        label_room = 0.25 + _LETTER_WIDTH * max(map(len, labels))
    # The rows of panels are equally high, and share the room for the labels below the lowest.
    height = _PLOT_HEIGHT + label_room / math.ceil(len(sheet.measures) / columns)
    panels, symbol = [], canvas.short(wording.quantity(sheet.results, quantity))
    for i, measure in enumerate(sheet.measures):
        is_lowest = i + columns >= len(sheet.measures)
        draw = functools.partial(
            _draw_panel,
            measure_axis=MeasureAxis.for_rows(rows, measure, level, log=log),
            name=f"{measure_name(measure)}, {symbol}",
            keys=keys,
            series_rows=series_rows,
            labels=labels if is_lowest else [""] * len(labels),
            heading=heading if is_lowest else "",
            is_level=is_level,
        )
        panels.append(canvas.Panel("", draw, height, legend="none"))
    return canvas.figure(panels, keys=keys, grid=canvas.Grid(columns, _PAGE_WIDTH / columns))


def _caption(sheet: Sheet, quantity: str, cells: list[Row], level: float) -> str:
    sentences = [
        f"{subject(sheet, [quantity], level)}, {BARS_TEXT}.",
        logit_note(sheet, [quantity]),
    ]
    if any(row["quantity"] == quantity and sheet.lacking(row) for row in sheet.rows):
        sentences.append("Failed replicates are left out.")
    sentences += [f"{letter} {text}." for text, letter in _letters_for(sheet, cells).items()]
    return " ".join(filter(None, sentences))


def paper_figures(sheets: Iterable[Sheet], level: float, *, log: bool = False) -> Iterator[Chart]:
    """A chart for each quantity of each sheet, or several if it has many cells."""
    for sheet in sheets:
        for quantity, by_number in sheet.cells.items():
            name = f"{'intervals' if sheet.of_intervals else 'estimates'}-{quantity}"
            if set(sheet.measures) <= set(MEDIAN_MEASURES):
                name = f"median-{name}"
            cells = list(by_number.values())
            parts = math.ceil(len(cells) * _cell_width(sheet) / (_PAGE_WIDTH - _AXIS_ROOM))
            size = math.ceil(len(cells) / parts)
            for start in range(0, len(cells), size):
                part = cells[start : start + size]
                figure = _figure(sheet, quantity, part, level, log)
                yield Chart(name, _caption(sheet, quantity, part, level), figure)
