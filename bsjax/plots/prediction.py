"""Predictive intervals for the censored units, and for a new one."""

import functools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.plots import canvas
from bsjax.plots.canvas import COLOURS, INK, Panel, log_scale, short
from bsjax.plots.off_scale import mark_off_scale
from bsjax.text.fit_text import model_lines
from bsjax.text.prediction_text import gap_text
from bsjax.text.recorded import Record

_MOST_ROWS = 30
_WIDE = 30
"""The time axis is logarithmic if an interval reaches this many times the smallest median."""


def _label(entry: Record) -> str:
    if "lower" in entry:
        text = gap_text(entry)
    elif "rank" in entry:
        text = "future"
    else:
        text = "new unit"
    if entry.get("count", 1) > 1:
        text += f", {entry.get('rank', 'any')} of {entry['count']:,}"
    return f"{short(entry['group'])}: {text}" if "group" in entry else text


def _draw(entries: list[Record], level: float, axes: Axes) -> None:
    rows = np.arange(len(entries))
    low, high = np.array([entry["intervals"]["hpd"] for entry in entries], float).T
    median = np.array([entry["median"] for entry in entries], float)
    last_seen = np.array([entry.get("lower") or np.nan for entry in entries])
    interval = f"{100 * level:g}% HPD"
    # A unit that may never fail has an interval with no end, which runs to the panel's edge.
    endless, known = ~np.isfinite(high), np.concatenate([low, high, median, last_seen])
    edge = 1.1 * np.max(known[np.isfinite(known)], initial=0) or 1.0
    high, median = np.where(endless, edge, high), np.where(np.isfinite(median), median, np.nan)
    axes.hlines(rows, low, high, COLOURS[0], linewidth=4, alpha=0.45, label=interval)
    if endless.any():
        axes.plot(high[endless], rows[endless], ">", color=COLOURS[0], ms=5, label="No upper end")
    axes.plot(median, rows, "o", color=COLOURS[0], ms=4.5, label="Median")
    if not np.isnan(last_seen).all():
        axes.plot(last_seen, rows, "|", color=INK, ms=8, mew=1.4, label="Last seen")
    if not np.isnan(median).all() and np.nanmax(high) > _WIDE * np.nanmin(median) > 0:
        log_scale(axes, "x")
        axes.set_xlim(left=max(np.nanmin(low), np.nanmin(median) / 1000) / 1.5)
        mark_off_scale(axes, "x")
    axes.set_yticks(rows, map(_label, entries), fontsize=8)
    # The gap at the foot leaves room for the legend.
    axes.set(ylim=(1.06 * len(rows) + 0.3, -0.7), xlabel="Time of failure")
    axes.grid(False, axis="y")


def _spaced(entries: list[Record], most: int) -> list[Record]:
    """At most `most` of the entries, evenly spaced from the first to the last."""
    return [
        entries[i] for i in np.linspace(0, len(entries) - 1, min(len(entries), most), dtype=int)
    ]


def panels(record: Record) -> list[Panel]:
    """A row for each censored unit if there is room, or else for each interval of censoring."""
    censored = record["ordered"]
    if sum(entry["count"] for entry in record["censored"]) > _MOST_ROWS:
        censored = record["censored"]
    listed = [*censored, *record["new_unit"], *record["future"]]
    entries = _spaced(censored, _MOST_ROWS) + _spaced(record["new_unit"], len(COLOURS))
    entries += _spaced(record["future"], _MOST_ROWS)
    title = "Predictions"
    if len(entries) < len(listed):
        title += f" ({len(entries)} of {len(listed):,})"
    draw = functools.partial(_draw, entries, record["level"])
    return [Panel(title, draw, height=max(2.6, 1.5 + 0.17 * len(entries)), legend="foot")]


def plot(record: Record) -> Figure:
    return canvas.figure(panels(record), model_lines(record)[0])
