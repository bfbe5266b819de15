"""Finding and mending what overprints in a figure, from the extents of its text and its marks."""

import itertools
import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection
from matplotlib.text import Text
from matplotlib.transforms import Bbox

_LEAST_GAP = 1.0
"""Around each label of a tick, in pixels."""
_LONGEST_AXIS_LABEL = 1.1
"""As a multiple of the length of its axis."""


def covers_data(axes: Axes, box: Bbox) -> bool:
    """Whether a box, in pixels, lies over any line, mark, band, bar or remark of the axes."""
    for line in axes.lines:
        path = line.get_transform().transform_path(line.get_path())
        if box.padded(2).count_contains(np.asarray(path.vertices)):
            return True
        if line.get_linestyle() != "None" and path.intersects_bbox(box, filled=False):
            return True
    for collection in axes.collections:
        if isinstance(collection, PathCollection):
            points = collection.get_offset_transform().transform(collection.get_offsets())
            if box.padded(2).count_contains(points):
                return True
            continue
        is_filled = bool(np.size(collection.get_facecolor()))
        paths = map(collection.get_transform().transform_path, collection.get_paths())
        if any(len(path) and path.intersects_bbox(box, filled=is_filled) for path in paths):
            return True
    for patch in axes.patches:
        if patch.get_transform().transform_path(patch.get_path()).intersects_bbox(box):
            return True
    return any(text.get_window_extent().overlaps(box) for text in axes.texts)


def _shown_labels(axis: Axis) -> list[tuple[float, Text]]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low) if axis.get_scale() == "linear" else 0.0
    ticks = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    shown = [(at, label) for at, label in ticks if low - slack <= at <= high + slack]
    return sorted((tick for tick in shown if tick[1].get_text()), key=lambda tick: tick[0])


def _collide(first: Text, second: Text) -> bool:
    return first.get_window_extent().padded(_LEAST_GAP).overlaps(second.get_window_extent())


def _is_number(text: str) -> bool:
    return set(text) <= set("0123456789.e+-−%")


def separate_ticks(axes: Axes) -> float | None:
    """Turn words that overprint on end, and leave out numbers that do.

    Returns `None` if nothing overprinted, or else the further pixels of height that they need.
    """
    growth = None
    for axis in (axes.xaxis, axes.yaxis):
        ticks = _shown_labels(axis)
        labels = [label for _, label in ticks]
        if not any(itertools.starmap(_collide, itertools.pairwise(labels))):
            continue
        growth = growth or 0.0
        are_words = not all(_is_number(label.get_text()) for label in labels)
        if axis is axes.xaxis and are_words and labels[0].get_rotation() == 0:
            growth = max(label.get_window_extent().width for label in labels)
            axes.tick_params(axis="x", labelrotation=90)
            continue
        kept = ticks[:1]
        for tick in ticks[1:]:
            if not _collide(kept[-1][1], tick[1]):
                kept.append(tick)
        axis.set_ticks([at for at, _ in kept], [label.get_text() for _, label in kept])
    return growth


def wrap_to(text: Text, length: float) -> float:
    """Break the lines of a text that is longer than `length`, and return its gain in height."""
    before, lines = text.get_window_extent(), text.get_text().split("\n")
    letters, along = max(map(len, lines)), int(text.get_rotation() == 90)
    while (now := text.get_window_extent().size[along]) > length and letters > 8:
        letters = max(8, math.floor(letters * min(length / now, 0.95)))
        text.set_text("\n".join(textwrap.fill(line, letters) for line in lines))
    return text.get_window_extent().height - before.height


def wrap_axis_labels(axes: Axes) -> bool:
    """Break a centred label that is longer than its axis. Returns whether any was broken."""
    broken = False
    for label, length in (
        (axes.xaxis.label, axes.bbox.width),
        (axes.yaxis.label, axes.bbox.height),
    ):
        if label.get_horizontalalignment() == "center":
            before = label.get_text()
            wrap_to(label, _LONGEST_AXIS_LABEL * length)
            broken |= label.get_text() != before
    return broken
