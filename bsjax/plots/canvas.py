"""The one builder of figures, and the style that they share.

A plot of a fit or of a study is a list of `Panel`s, each of which draws into one set of axes.
`figure` gives them their grid, size, title and legends, and `files.save` writes the result.
"""

import contextlib
import io
import math
import textwrap
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import offset_copy

from bsjax.errors import DataError, unknown
from bsjax.plots import overlaps
from bsjax.text.escapes import printable
from bsjax.text.symbols import upright

# After Okabe and Ito, whose colours stay distinct to colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#785ef0", "#7f7f7f")
INK = "#262626"
"""The colour of whatever belongs to no group or series."""
BAND: dict[str, Any] = {"alpha": 0.16, "linewidth": 0}
"""Matplotlib's keywords for a band around a curve."""
_MARKERS = "osD^vPX"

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
    "axes.titleweight": "bold",
    "figure.constrained_layout.h_pad": 0.07,
    "figure.constrained_layout.w_pad": 0.07,
    "font.size": 9,
    "grid.color": "0.92",
    "legend.columnspacing": 1.0,
    "legend.edgecolor": "none",
    "legend.fontsize": 8,
    "lines.linewidth": 1.6,
    # An SVG keeps its text as text, and has the same names for its elements every time.
    "svg.fonttype": "none",
    "svg.hashsalt": "bsjax",
}
_LETTERS_PER_INCH = 14
_SMALL_LINE = 10 / 72
"""The height of a line of a panel's note or legend."""
_MOST_NOTE_LINES = 8
_LONGEST_NAME = 36
_MOST_LAYOUTS = 4
_LEAST_TITLED_WIDTH = 6.6
_NARROW_PANEL = 4.0
"""In inches, like every size here. A narrower panel gets a smaller title."""


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]
    """The artists that it labels go into the panel's legend."""
    height: float = 3.4
    legend: Literal["best", "foot", "below", "none"] = "best"
    """Where the panel's own legend goes. Only `below` is outside the axes, and a legend that
    would cover data goes there too."""
    note: str = ""
    """Small print under the title."""
    keys: Sequence["Key"] = ()
    """What its colours stand for, if not for what the figure's do. They join its legend."""


class Grid(NamedTuple):
    """How panels are arranged. They fill the rows from left to right."""

    columns: int
    panel_width: float = 4.6
    margin: float = 0.0
    """Further width, for long labels on the left."""


class Key(NamedTuple):
    """How a group or a series is drawn in every panel, and named in the legend below them."""

    name: str
    colour: str
    marker: str = ""


def group_keys(groups: Sequence[str]) -> list[Key]:
    """A colour for each group of a fit, for as many groups as there are colours."""
    return [Key(short(group), colour) for group, colour in zip(groups, COLOURS, strict=False)]


def series_keys(names: Sequence[str]) -> list[Key]:
    """A colour and a marker for each series. The two cycles differ, so 56 series stay distinct."""
    return [
        Key(
            textwrap.fill(printable(name), 70, break_on_hyphens=False),
            COLOURS[i % len(COLOURS)],
            _MARKERS[i % len(_MARKERS)],
        )
        for i, name in enumerate(names)
    ]


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """The style, for building or saving a figure. The user's own settings return afterwards.

    Matplotlib's remarks on fonts and layout are silenced, since a user can do nothing about them.
    """
    with mpl.rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
        for remark in ("Glyph .* missing", "Matplotlib currently does not", "constrained_layout"):
            warnings.filterwarnings("ignore", remark)
        yield


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would not know how to show a figure."""
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def short(name: str) -> str:
    """A name that a user wrote, made printable, and with its middle cut out if it is long."""
    text, half = upright(printable(name)), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[-half:]}"


def thin(values: np.ndarray, most: int) -> np.ndarray:
    """The indices of at most `most` of the sorted values, covering their bulk and their tails."""
    if len(values) <= most:
        return np.arange(len(values))
    by_rank = np.linspace(0, len(values) - 1, most // 2).astype(int)
    by_value = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2))
    return np.union1d(by_rank, by_value)


class _LogLocator(ticker.Locator):
    """Ticks at round numbers on a logarithmic axis, even one that spans less than a decade."""

    def __call__(self) -> Sequence[float]:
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
        steps = [1]
        if decades < 3:
            steps = [1, 2, 5] if decades < 2.2 else [1, 3]
        return ticker.LogLocator(subs=steps, numticks=7).tick_values(low, high)


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Make an axis logarithmic, with plain numbers on it."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_locator(_LogLocator())
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _first_resolved_times(axes: Axes) -> Iterator[float]:
    """Where each line starts. A curve's first step on an even grid is too long for a log axis."""
    for line in axes.lines:
        times = np.unique(np.asarray(line.get_xdata(), float))
        times = times[times > 0]
        if len(times) and line.get_transform() is axes.transData:
            is_curve = len(times) > 100 and line.get_drawstyle() == "default"
            yield times[1] if is_curve else times[0]


def _make_logarithmic(axes: Axes, which: Literal["x", "y"]) -> bool:
    """Make an axis logarithmic if it shows numbers and none is negative. Returns whether it is."""
    axis = axes.xaxis if which == "x" else axes.yaxis
    if axis.get_scale() != "linear":
        return axis.get_scale() == "log"
    least, most = axis.get_data_interval()
    if least < 0 or most <= 0 or isinstance(axis.get_major_locator(), ticker.FixedLocator):
        return False
    low, high = axis.get_view_interval()
    if low <= 0:
        low = max(axis.get_minpos(), 1e-6 * high)
        if which == "x":
            low = min(_first_resolved_times(axes), default=low)
    log_scale(axes, which)
    axes.set(**{f"{which}lim": (low, high)})
    return True


def _apply_log(figure: Figure, log: Collection[str]) -> None:
    for name in log:
        if name not in ("x", "y"):
            raise unknown("axis", name, ("x", "y"))
        which: Literal["x", "y"] = "x" if name == "x" else "y"
        changed = [_make_logarithmic(axes, which) for axes in figure.axes]
        if not any(changed):
            raise DataError(f"no panel has a {name} axis of positive numbers, to be logarithmic.")


def _grow(figure: Figure, pixels: float) -> None:
    figure.set_figheight(figure.get_figheight() + pixels / figure.dpi)


def _draw_keys(figure: Figure, keys: Sequence[Key]) -> None:
    """A legend below the panels, in as few rows as fit. The figure grows to hold it."""
    handles = [
        Line2D([], [], color=key.colour, marker=key.marker, ms=4, lw=1 if key.marker else 4)
        for key in keys
    ]
    room = 0.98 * figure.bbox.width
    # No entry is narrower than its mark and a gap, which take about half an inch.
    most_columns = min(len(keys), int(2 * figure.get_figwidth()))
    for columns in sorted(
        {math.ceil(len(keys) / math.ceil(len(keys) / n)) for n in range(1, most_columns + 1)},
        reverse=True,
    ):
        # Names are set afterwards, since matplotlib drops those that start with an underscore.
        legend = figure.legend(
            handles, ["-"] * len(keys), loc="outside lower center", ncols=columns
        )
        for text, key in zip(legend.get_texts(), keys, strict=True):
            text.set_text(upright(key.name))
            overlaps.wrap_to(text, room - 0.6 * figure.dpi)
        if columns == 1 or legend.get_window_extent().width <= room:
            break
        legend.remove()
    _grow(figure, legend.get_window_extent().height + 0.08 * figure.dpi)


def _below(axes: Axes, names: Sequence[str], letters_across: int) -> dict[str, Any]:
    """Matplotlib's keywords for a legend that hangs under the label of the horizontal axis."""
    figure, labels = axes.get_figure(root=True), axes.xaxis.get_tightbbox()
    assert figure is not None and labels is not None
    drop = (labels.y0 - axes.bbox.y0) / figure.dpi
    return {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": offset_copy(axes.transAxes, figure, y=drop),
        "ncols": max(1, letters_across // (3 + max(map(len, names)))),
        "borderaxespad": 0.1,
        "handlelength": 1.5,
        "labelspacing": 0.25,
    }


def _draw_legend(axes: Axes, panel: Panel, letters_across: int, *, colourless: bool) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if not labels:
        return
    entries = dict(zip(labels, handles, strict=True))
    swatches = [Line2D([], [], color=key.colour, lw=4) for key in panel.keys]
    names = [*(textwrap.fill(key.name, letters_across) for key in panel.keys), *entries]
    place: dict[str, Any] = {}
    if panel.legend == "foot":
        place = {"loc": "lower center", "ncols": 3}
    elif panel.legend == "below":
        place = _below(axes, names, letters_across)
    legend = axes.legend([*swatches, *entries.values()], ["-"] * len(names), **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(upright(name))
    # A legend within the axes must not make room for itself, or it could not be seen to cover data.
    legend.set_in_layout(panel.legend == "below")
    if not (colourless or swatches):
        return
    for handle in legend.legend_handles[len(swatches) :]:
        if isinstance(handle, Line2D):
            handle.set(color=INK, markeredgecolor=INK)
        elif isinstance(handle, PathCollection):
            handle.set_edgecolor(INK)
            if np.size(handle.get_facecolor()):
                handle.set_facecolor(INK)
        elif handle is not None:
            handle.set(color="0.85", alpha=1)


def _note_lines(panel: Panel, letters_across: int) -> list[str]:
    # A name and its value stay on one line.
    text = printable(panel.note).replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}")
    lines = textwrap.wrap(text, letters_across, max_lines=_MOST_NOTE_LINES, placeholder=" …")
    return [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]


def _panel_height(panel: Panel, letters_across: int) -> float:
    lines = len(_note_lines(panel, letters_across))
    if panel.legend == "below":
        lines += 2 + len(panel.keys) // 2
    return panel.height + _SMALL_LINE * lines


def _draw_title(axes: Axes, panel: Panel, grid: Grid, letters_across: int) -> None:
    lines = _note_lines(panel, letters_across)
    size = 8 if grid.panel_width < _NARROW_PANEL else 10
    title = axes.set_title(
        upright(panel.title), fontsize=size, pad=6 + 72 * _SMALL_LINE * len(lines)
    )
    overlaps.wrap_to(title, (grid.panel_width - 0.7) * axes.figure.dpi)
    if lines:
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        axes.annotate("\n".join(lines), (0, 1), (0, 4), va="bottom", size=8, color="0.3", **place)


def _lay_out(figure: Figure) -> None:
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)


def _legend_is_in_the_way(axes: Axes) -> bool:
    if (legend := axes.get_legend()) is None:
        return False
    box = legend.get_window_extent()
    is_within = axes.bbox.padded(1).count_contains(box.corners()) == 4
    return not is_within or overlaps.covers_data(axes, box)


def _mend_overlaps(
    figure: Figure, panels: Sequence[Panel], grid: Grid, draw_legend: Callable[[Axes, Panel], None]
) -> None:
    """Lay the figure out, and then move or thin whatever overprints, until nothing does."""
    panels = list(panels)
    for _ in range(_MOST_LAYOUTS):
        _lay_out(figure)
        # For each row of panels that has changed, the further height that it needs.
        growth: dict[int, float] = {}
        for i, axes in enumerate(figure.axes):
            needs = [0.0] if overlaps.wrap_axis_labels(axes) else []
            if (for_ticks := overlaps.separate_ticks(axes)) is not None:
                needs.append(for_ticks)
            if panels[i].legend != "below" and _legend_is_in_the_way(axes):
                panels[i] = panels[i]._replace(legend="below")
                draw_legend(axes, panels[i])
                legend = axes.get_legend()
                needs.append(legend.get_window_extent().height if legend else 0.0)
            elif panels[i].legend == "below" and for_ticks:
                draw_legend(axes, panels[i])
            if needs:
                growth[i // grid.columns] = max(growth.get(i // grid.columns, 0.0), sum(needs))
        if not growth:
            return
        _grow(figure, sum(growth.values()))


def figure(
    panels: Sequence[Panel],
    title: str = "",
    *,
    notes: Sequence[str] = (),
    keys: Sequence[Key] = (),
    grid: Grid | None = None,
    log: Collection[str] = (),
) -> Figure:
    """The panels in a grid, with the title and notes above them, and a legend of `keys` below.

    Without a `grid`, four panels make a square, and any other number go three to a row.
    `log` names axes, `x` or `y`, to make logarithmic in every panel whose numbers allow it.
    """
    grid = grid or Grid(columns=2 if len(panels) == 4 else min(len(panels), 3))
    if any(panel.keys for panel in panels):
        # Colours then differ in meaning from panel to panel, so each explains its own.
        named = [key._replace(name=f"Group {key.name}") for key in keys]
        panels, keys = [panel._replace(keys=panel.keys or named) for panel in panels], ()
    rows = math.ceil(len(panels) / grid.columns)
    width = grid.margin + grid.columns * grid.panel_width
    panel_letters = int((grid.panel_width - 0.4) * _LETTERS_PER_INCH)
    height = rows * max(_panel_height(panel, panel_letters) for panel in panels)
    if title:
        width = max(width, _LEAST_TITLED_WIDTH)
        if len(panels) == 1:
            height += 0.7
    letters_across = int(width * _LETTERS_PER_INCH)
    heading = [
        line for text in (title, *notes) for line in textwrap.wrap(printable(text), letters_across)
    ]
    height += 0.17 * len(heading)

    def draw_legend(axes: Axes, panel: Panel) -> None:
        # Where colours stand for groups, a panel's legend explains only the kinds of mark.
        _draw_legend(axes, panel, panel_letters, colourless=bool(keys))

    with styled():
        built = _Figure(figsize=(width, height), layout="constrained")
        # All text is then measured by one renderer.
        FigureCanvasAgg(built)
        for i, panel in enumerate(panels):
            axes = built.add_subplot(rows, grid.columns, i + 1)
            _draw_title(axes, panel, grid, panel_letters)
            axes.locator_params(nbins=6)
            panel.draw(axes)
            if panel.legend != "none":
                draw_legend(axes, panel)
        _apply_log(built, log)
        if heading:
            text = built.suptitle("\n".join(heading), x=0.01, ha="left", fontsize=9, color="0.3")
            _grow(built, overlaps.wrap_to(text, 0.985 * built.bbox.width))
        if keys:
            _draw_keys(built, keys)
        for text in built.findobj(Text):
            text.set_text(upright(text.get_text()))
        _mend_overlaps(built, panels, grid, draw_legend)
    return built
