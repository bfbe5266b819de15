"""Marks for whatever a panel's limits cut off."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import StepPatch
from numpy.typing import ArrayLike

from bsjax.plots.canvas import INK
from bsjax.text.digits import significant


def draw_arrowheads(
    axes: Axes, x: ArrayLike, y: ArrayLike, marker: str, colour: str, label: str | None = None
) -> None:
    """Arrowheads that leave the limits as they are. They are hollow, unlike a series' triangles."""
    axes.plot(
        x,
        y,
        marker,
        color=colour,
        mfc="white",
        ms=6,
        zorder=5,
        clip_on=False,
        scalex=False,
        scaley=False,
        label=label,
    )


def _outlines(axes: Axes) -> Iterator[np.ndarray]:
    """The points of each line, band and histogram, in shape (points, 2)."""
    for line in axes.lines:
        yield np.asarray(line.get_xydata())
    for collection in axes.collections:
        yield from (np.asarray(path.vertices) for path in collection.get_paths())
    for patch in axes.patches:
        if isinstance(patch, StepPatch):
            heights, edges, _ = patch.get_data()
            yield np.column_stack([(edges[:-1] + edges[1:]) / 2, heights])


def mark_off_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    """Put an arrowhead where the drawing goes furthest beyond each limit, and say how far.

    Call it once the limits are set, and before adding lines that span the panel.
    """
    points = np.concatenate([np.empty((0, 2)), *_outlines(axes)])
    points = points[~np.isnan(points).any(axis=1)]
    along = "xy".index(which)
    values = points[:, along]
    low, high = axes.get_xlim() if which == "x" else axes.get_ylim()
    markers = "<>" if which == "x" else "v^"
    sides = []
    if (values < low).any():
        sides.append((values.argmin(), low, markers[0], "down"))
    if (values > high).any():
        sides.append((values.argmax(), high, markers[1], "up"))
    for furthest, edge, marker, direction in sides:
        place = points[furthest].copy()
        place[along] = edge
        label = f"Off the scale, {direction} to {significant(values[furthest], 3)}"
        draw_arrowheads(axes, place[0], place[1], marker, INK, label)
