"""Panels, their layout in a figure, and the look that they share."""

import io
import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsjax.text.escapes import printable

# After Okabe and Ito, whose colours stay distinct to colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#785ef0", "#7f7f7f")
INK = "#262626"
BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0}

_STYLE: dict[Any, Any] = {
    # Labels hold users' text, in which a dollar sign is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "axes.axisbelow": True,
    "axes.edgecolor": "0.55",
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "font.size": 9,
    "grid.color": "0.92",
    "legend.columnspacing": 1.0,
    "legend.edgecolor": "none",
    "legend.fontsize": 8,
    "lines.linewidth": 1.6,
}
_LETTERS_PER_INCH = 14
_LONGEST_NAME = 36


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]
    """The artists that it labels go into the panel's legend."""
    height: float = 3.4
    legend_at_foot: bool = False


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would not know how to show a figure."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def short(name: str) -> str:
    """A user's name for something, fit for a label."""
    text, half = printable(name), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[-half:]}"


def thin(values: np.ndarray, most: int) -> np.ndarray:
    """Indices of at most `most` rising values, which cover both their bulk and their tails."""
    if len(values) <= most:
        return np.arange(len(values))
    by_rank = np.linspace(0, len(values) - 1, most // 2).astype(int)
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2))
    return np.union1d(by_rank, by_value)


class _LogLocator(ticker.Locator):
    """Round numbers, as many as can be read, over a span of any width."""

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        decades = math.log10(high) - math.log10(low)
        if decades < 1:
            ticks = np.asarray(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
            # Even steps crowd together at the high end, so some are left out there.
            kept: list[float] = []
            for tick in ticks[ticks >= low]:
                if not kept or math.log10(tick / kept[-1]) > decades / 7:
                    kept.append(tick)
            return kept
        steps = (1, 2, 5) if decades < 2.2 else (1, 3) if decades < 3 else (1,)
        return ticker.LogLocator(subs=steps, numticks=7).tick_values(low, high)


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_LogLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _key_to_groups(made: Figure, names: Sequence[str], columns: int) -> None:
    keys = [Line2D([], [], color=colour, linewidth=4) for colour in COLOURS[: len(names)]]
    # Names are set afterwards, since matplotlib drops those that start with an underscore.
    legend = made.legend(keys, ["-"] * len(keys), loc="outside lower center", ncols=columns)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(name)


def _draw(axes: Axes, panel: Panel, grouped: bool) -> None:
    axes.set_title(panel.title)
    axes.locator_params(nbins=6)
    panel.draw(axes)
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    entries = dict(zip(labels, handles, strict=True))
    place: dict[str, Any] = {"loc": "lower center", "ncols": 3} if panel.legend_at_foot else {}
    legend = axes.legend(entries.values(), entries, **place)
    # Colours stand for groups, so the key to the kinds of mark has none.
    for handle in legend.legend_handles if grouped else ():
        if isinstance(handle, Line2D):
            handle.set(color=INK, markeredgecolor=INK)
        elif handle is not None:
            handle.set(color="0.85", alpha=1)


def figure(
    panels: Sequence[Panel], title: str = "", groups: Sequence[str] = (), notes: Sequence[str] = ()
) -> Figure:
    """The panels in a grid, under a title and notes, and over a key to the groups' colours."""
    across = 2 if len(panels) == 4 else min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    roomy = len(panels) == 1 and bool(title)
    width = 6.6 if roomy else 4.6 * across
    lines = [
        line
        for text in (title, *notes)
        for line in textwrap.wrap(printable(text), int(width * _LETTERS_PER_INCH))
    ]
    names = [short(group) for group in groups]
    columns = max(1, int(width * _LETTERS_PER_INCH) // (8 + max(map(len, names), default=0)))
    height = down * max(panel.height for panel in panels) + 0.7 * roomy
    height += 0.17 * len(lines) + 0.25 * math.ceil(len(names) / columns)
    with mpl.rc_context(_STYLE):
        made = _Figure(figsize=(width, height), layout="constrained")
        for i, panel in enumerate(panels):
            _draw(made.add_subplot(down, across, i + 1), panel, bool(groups))
        if lines:
            made.suptitle("\n".join(lines), x=0.01, ha="left", fontsize=9, color="0.3")
        if groups:
            _key_to_groups(made, names, columns)
    return made
