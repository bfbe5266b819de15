"""A study's measures plotted against a factor, with their Monte Carlo errors."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.errors import unknown
from bsjax.study.results import INTERVAL_MEASURES, Results, Row, distinct, grouped, value, varying
from bsjax.text.tables import printable

_PANELS_PER_FIGURE = 24
MARKERS = "osD^vPX"
BAR_IN_ERRORS = 2
# Labels are users' text, in which a dollar sign is a dollar sign.
STYLE: dict[Any, Any] = {"text.parse_math": False, "text.usetex": False, "font.size": 9}

Groups = dict[tuple[str, ...], list[Row]]


def _positions(levels: Sequence[str]) -> dict[str, float]:
    """Numbers stand at their values, and words at equal steps."""
    try:
        return {level: float(level) for level in levels}
    except ValueError:
        return {level: float(i) for i, level in enumerate(levels)}


def _draw_panel(
    axes: Axes,
    lines: Groups,
    order: list[tuple[str, ...]],
    measure: str,
    factor: str,
    positions: dict[str, float],
) -> None:
    span = (max(positions.values()) - min(positions.values())) or 1.0
    for key, rows in lines.items():
        i = order.index(key)
        # A small shift keeps one line's bars from hiding another's.
        shift = 0.08 * span * ((i + 0.5) / len(order) - 0.5)
        by_level = {row[factor]: row for row in reversed(rows)}
        levels = sorted(by_level, key=positions.__getitem__)
        axes.errorbar(
            [positions[level] + shift for level in levels],
            [value(by_level[level], measure) for level in levels],
            [BAR_IN_ERRORS * value(by_level[level], f"{measure}_mcse") for level in levels],
            label=printable(" ".join(filter(None, key))),
            color=f"C{i}",
            marker=MARKERS[i % len(MARKERS)],
            markersize=3.5,
            linewidth=1,
            capsize=2,
        )
    if len(positions) <= 12:
        axes.set_xticks(list(positions.values()), map(printable, positions))
    axes.spines[["top", "right"]].set_visible(False)


def _figure(
    results: Results, panels: Groups, names: list[str], measure: str, factor: str
) -> Figure:
    rows = [row for panel in panels.values() for row in panel]
    line_columns = [*results.arms, *(["interval"] if measure in INTERVAL_MEASURES else [])]
    order, positions = list(grouped(rows, line_columns)), _positions(distinct(rows, factor))
    last = len(distinct(rows, names[-1])) if names else 1
    across = last if 2 <= last <= 6 else math.ceil(math.sqrt(len(panels)))
    down, legend_columns = math.ceil(len(panels) / across), max(2, across)
    height = 2.3 * down + 0.8 + 0.2 * math.ceil(len(order) / legend_columns)
    figure = Figure(figsize=(max(6.0, 3.0 * across), height), layout="constrained")
    target = {"bias": 0.0, "coverage": results.level}.get(measure)
    legend: dict[str, Any] = {}
    for i, (key, panel) in enumerate(panels.items()):
        axes = figure.add_subplot(down, across, i + 1)
        _draw_panel(axes, grouped(panel, line_columns), order, measure, factor, positions)
        if target is not None:
            axes.axhline(target, color="0.5", linewidth=0.8, linestyle="--", zorder=0)
        settings = [printable(f"{name} {x}") for name, x in zip(names, key, strict=True) if x]
        pairs = (", ".join(settings[j : j + 2]) for j in range(0, len(settings), 2))
        axes.set_title("\n".join(pairs), fontsize=8)
        if i + across >= len(panels):
            axes.set_xlabel(printable(factor))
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
                row for row in of_quantity if row[factor] and math.isfinite(value(row, measure))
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
