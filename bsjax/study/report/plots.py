"""A study's measures plotted against a factor, with their Monte Carlo errors."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.errors import unknown
from bsjax.study.report import scales
from bsjax.study.report.results import (
    INTERVAL_MEASURES,
    Results,
    Row,
    distinct,
    grouped,
    value,
    varying,
)
from bsjax.text.escapes import printable

_PANELS_PER_FIGURE = 24
_MOST_LEVELS_NAMED = 12
MARKERS = "osD^vPX"
BAR_IN_ERRORS = 2
# Labels are users' text, in which a dollar sign is a dollar sign.
STYLE: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False, "font.size": 9}

Groups = dict[tuple[str, ...], list[Row]]


class _FactorAxis(NamedTuple):
    positions: dict[str, float]
    """Each level's place."""
    is_to_scale: bool
    label: str


def _factor_axis(factor: str, levels: Sequence[str]) -> _FactorAxis:
    """Numbers stand at their values unless some would crowd together, and words at equal steps."""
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


def _numbers(rows: Sequence[Row], measure: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, and how far each one's bar reaches either side."""
    errors = np.array([value(row, f"{measure}_mcse") for row in rows])
    return np.array([value(row, measure) for row in rows]), BAR_IN_ERRORS * errors


def _draw_panel(
    axes: Axes,
    lines: Groups,
    *,
    order: list[tuple[str, ...]],
    measure: str,
    target: float | None,
    factor: str,
    factor_axis: _FactorAxis,
) -> None:
    positions = factor_axis.positions
    span = (max(positions.values()) - min(positions.values())) or 1.0
    every_row = [row for rows in lines.values() for row in rows]
    scale = scales.choose_scale(measure, *_numbers(every_row, measure), target)
    scales.set_axis(axes, "y", scale)
    for key, rows in lines.items():
        i = order.index(key)
        # A small shift keeps one line's bars from hiding another's.
        shift = 0.08 * span * ((i + 0.5) / len(order) - 0.5)
        by_level = {row[factor]: row for row in reversed(rows)}
        levels = sorted(by_level, key=positions.__getitem__)
        places = np.array([positions[level] + shift for level in levels])
        values, reaches = _numbers([by_level[level] for level in levels], measure)
        axes.errorbar(
            places,
            np.where(scale.holds(values), values, np.nan),
            scale.bars(values, reaches),
            label=printable(" ".join(filter(None, key))),
            color=f"C{i}",
            marker=MARKERS[i % len(MARKERS)],
            markersize=3.5,
            linewidth=1,
            capsize=2,
        )
        scales.draw_off_scale(axes, "y", scale, values, places, f"C{i}")
    if target is not None:
        axes.axhline(target, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
    if len(positions) <= _MOST_LEVELS_NAMED or not factor_axis.is_to_scale:
        named = list(positions)[:: math.ceil(len(positions) / _MOST_LEVELS_NAMED)]
        axes.set_xticks([positions[level] for level in named], map(printable, named))
    axes.set_ylabel("\n".join(scale.remarks), fontsize=7)
    axes.spines[["top", "right"]].set_visible(False)


def _figure(
    results: Results, panels: Groups, names: list[str], measure: str, factor: str
) -> Figure:
    rows = [row for panel in panels.values() for row in panel]
    line_columns = [*results.arms, *(["interval"] if measure in INTERVAL_MEASURES else [])]
    order = list(grouped(rows, line_columns))
    factor_axis = _factor_axis(factor, distinct(rows, factor))
    last = len(distinct(rows, names[-1])) if names else 1
    across = last if 2 <= last <= 6 else math.ceil(math.sqrt(len(panels)))
    down, width = math.ceil(len(panels) / across), max(6.0, 3.0 * across)
    # In inches, a letter of the legend takes about 0.07, and an entry's mark and gap about 0.7.
    entry_width = 0.07 * max(len(" ".join(key)) for key in order) + 0.7
    legend_columns = max(1, int(width / entry_width))
    height = 2.3 * down + 0.8 + 0.2 * math.ceil(len(order) / legend_columns)
    figure = Figure(figsize=(width, height), layout="constrained")
    legend: dict[str, Any] = {}
    for i, (key, panel) in enumerate(panels.items()):
        axes = figure.add_subplot(down, across, i + 1)
        _draw_panel(
            axes,
            grouped(panel, line_columns),
            order=order,
            measure=measure,
            target=scales.target_of(measure, results.level),
            factor=factor,
            factor_axis=factor_axis,
        )
        settings = [printable(f"{name} {x}") for name, x in zip(names, key, strict=True) if x]
        pairs = (", ".join(settings[j : j + 2]) for j in range(0, len(settings), 2))
        axes.set_title("\n".join(pairs), fontsize=8)
        if i + across >= len(panels):
            axes.set_xlabel(printable(factor_axis.label))
        legend |= {str(bars.get_label()): bars for bars in axes.containers}
    title = f"{measure} of {rows[0]['quantity']}, ± {BAR_IN_ERRORS} Monte Carlo errors"
    figure.suptitle(printable(title))
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=legend_columns, frameon=False
    )
    return figure


def figures(results: Results, measures: Sequence[str], factor: str) -> Iterator[tuple[str, Figure]]:
    """A name and a figure for each quantity and measure, with a panel for each other setting."""
    if factor not in results.factors:
        raise unknown("factor", factor, results.factors or ["(this study has one cell)"])
    for (quantity,), of_quantity in grouped(results.rows, ["quantity"]).items():
        for measure in measures:
            rows = [
                row for row in of_quantity if row[factor] and not math.isnan(value(row, measure))
            ]
            names = varying(rows, results.factors, within=[factor])
            panels = list(grouped(rows, names).items())
            for start in range(0, len(panels), _PANELS_PER_FIGURE):
                page = dict(panels[start : start + _PANELS_PER_FIGURE])
                with mpl.rc_context(STYLE):
                    figure = _figure(results, page, names, measure, factor)
                yield f"{measure}-{quantity}-by-{factor}", figure


def _spelt(name: str) -> str:
    """With Greek letters by their names, so that the plots of α and β get different files."""
    return re.sub("[α-ω]", lambda m: unicodedata.name(m[0]).split()[-1], name).replace(
        "LAMDA", "lambda"
    )


def save_plots(named: Iterable[tuple[str, Figure]], folder: Path, suffix: str) -> Iterator[Path]:
    """Write each figure into the folder, and give its path."""
    taken: dict[str, int] = {}
    for name, figure in named:
        stem = re.sub(r"[^a-z0-9.]+", "-", _spelt(name).lower())[:100].strip("-")
        taken[stem] = taken.get(stem, 0) + 1
        path = folder / f"{stem}{f'_{taken[stem]}' if taken[stem] > 1 else ''}{suffix}"
        folder.mkdir(exist_ok=True)
        with mpl.rc_context(STYLE):
            figure.savefig(path, dpi=150)
        yield path
