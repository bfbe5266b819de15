"""The axis for one measure in a study's figure.

A few wild replicates can make one method's MSE 1e59 where another's is 0.02. An axis that held
both would show no difference among the ordinary values, so it holds at most eight decades. Values
beyond them are off the scale: they are drawn as arrowheads at its edge, and its label counts them.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.scale import SymmetricalLogTransform

from bsjax.plots.canvas import log_scale
from bsjax.plots.off_scale import draw_arrowheads
from bsjax.text.digits import significant

WIDE_RATIO = 30
"""Beyond this ratio between values, a linear axis would hide the smaller ones."""
_WIDEST_RATIO = 1e8
_DRAWABLE = (1e-250, 1e250)
"""Matplotlib's own arithmetic overflows near the limits of a float."""
_LONGEST_BAR = 5
"""A bar widens the axis to at most this many times the largest value."""
_MARGIN = 0.06
_MOST_TICKS = 5


class Scale(NamedTuple):
    """An axis's kind and limits. A bar's reach is its length on each side of its value."""

    kind: Literal["linear", "log", "symlog"]
    low: float
    high: float
    linear_within: float = 1.0
    """A `symlog` axis is linear this close to zero, and logarithmic in both directions beyond."""
    remarks: tuple[str, ...] = ()
    """Lines for the axis's label, on its kind and on whatever it does not show."""

    def holds(self, values: np.ndarray) -> np.ndarray:
        return (self.low <= values) & (values <= self.high)

    def bars(self, values: np.ndarray, reaches: np.ndarray) -> np.ndarray:
        """Each bar's length below and above its value, up to the edge, in shape (2, values)."""
        room = np.array([values - self.low, self.high - values])
        return np.where(self.holds(values), np.minimum(reaches, room), np.nan)

    def positions(self, values: Sequence[float]) -> np.ndarray:
        """Coordinates in which equal distances are drawn as equal lengths."""
        if self.kind == "symlog":
            return self._symlog().transform(np.array(values)) / self.linear_within
        return np.log10(values) if self.kind == "log" else np.array(values)

    def widened(self) -> "Scale":
        """With a margin at each end, so that no value lies on the edge."""
        low, high = self.positions([self.low, self.high])
        margin = _MARGIN * ((high - low) or abs(high) or 1.0)
        ends = np.array([low - margin, high + margin])
        if self.kind == "symlog":
            ends = self._symlog().inverted().transform(ends * self.linear_within)
        elif self.kind == "log":
            ends = 10**ends
        return self._replace(low=float(ends[0]), high=float(ends[1]))

    def _symlog(self) -> SymmetricalLogTransform:
        return SymmetricalLogTransform(10, self.linear_within, 1)


def _ordinary_sizes(sizes: np.ndarray) -> np.ndarray:
    """The absolute values that the axis is to hold, in order. They span at most `_WIDEST_RATIO`.

    An outlying error is usually large, so the lowest such window is preferred. A window is passed
    over if it holds under a quarter as many values as the fullest one.
    """
    sizes = np.sort(sizes[(_DRAWABLE[0] < sizes) & (sizes < _DRAWABLE[1])])
    if not len(sizes):
        return sizes
    counts = np.searchsorted(sizes, _WIDEST_RATIO * sizes, side="right") - np.arange(len(sizes))
    first = int(np.argmax(4 * counts >= counts.max()))
    return sizes[first : first + counts[first]]


def _fitted(
    measure: str, values: np.ndarray, reaches: np.ndarray, ordinary: np.ndarray, log: bool
) -> Scale:
    """The narrowest axis for the values up to the largest ordinary size, with their bars."""
    if not len(ordinary):
        return Scale("linear", 0.0, 0.0)
    smallest, largest = ordinary[[0, -1]]
    is_held = np.abs(values) <= largest
    held, reaches = values[is_held], np.minimum(reaches[is_held], _LONGEST_BAR * largest)
    low, high = (held - reaches).min(), (held + reaches).max()
    is_narrow = max(high, -low, high - low) <= WIDE_RATIO * smallest
    if measure in ("coverage", "rejection_rate") or (is_narrow and not log):
        return Scale("linear", low, high)
    if measure in ("bias", "median_bias") or (held <= 0).any():
        return Scale("symlog", low, high, linear_within=10.0 ** math.ceil(math.log10(smallest)))
    # A bar that reaches zero has no lower end on a logarithmic axis, and is left to run off it.
    lower_ends = np.where(reaches < 0.9 * held, held - reaches, held)
    return Scale("log", lower_ends[held >= smallest].min(), high)


def _remarks(
    scale: Scale, values: np.ndarray, reaches: np.ndarray, is_tiny: np.ndarray
) -> Iterator[str]:
    if scale.kind == "log":
        yield "log scale"
    elif scale.kind == "symlog":
        yield f"log scale beyond ±{scale.linear_within:g}"
    if len(above := values[values > scale.high]):
        yield f"{len(above):,} off the scale, up to {significant(above.max(), 2)}"
    if len(below := values[values < scale.low]):
        yield f"{len(below):,} off the scale, down to {significant(below.min(), 2)}"
    is_held = scale.holds(values)
    if len(tiny := np.abs(values[is_held & is_tiny])):
        yield f"{len(tiny):,} near 0, of size up to {significant(tiny.max(), 2)}"
    if (scale.bars(values, reaches) < reaches).any():
        yield "bars are cut at the edge"


def choose_scale(
    measure: str,
    values: np.ndarray,
    reaches: np.ndarray,
    target: float | None,
    *,
    log: bool = False,
) -> Scale:
    """The axis for these values and their bars. It also holds `target`, if there is one.

    `log` makes it logarithmic however narrow it is, unless the measure is a rate.
    """
    finite_reaches = np.where(np.isfinite(reaches), reaches, 0.0)
    sizes = np.abs(values)
    if measure in ("bias", "median_bias"):
        # A bias may by chance be far smaller than its bar, which is no reason for a finer axis.
        # So it counts as no smaller than its bar, or than the median bar if that is shorter.
        typical_reach = np.median(finite_reaches)
        sizes = np.maximum(sizes, np.minimum(finite_reaches, typical_reach))
    ordinary = _ordinary_sizes(sizes)
    scale = _fitted(measure, values, finite_reaches, ordinary, log)
    if target is not None:
        scale = scale._replace(low=min(scale.low, target), high=max(scale.high, target))
    scale = scale.widened()
    is_tiny = (sizes > 0) & (sizes < ordinary.min(initial=_DRAWABLE[1]))
    return scale._replace(remarks=tuple(_remarks(scale, values, reaches, is_tiny)))


def _ticks(scale: Scale) -> list[float]:
    """Round numbers that are far enough apart for their labels, taken from zero outwards."""
    least = scale.low if scale.kind == "log" else scale.linear_within
    most = max(-scale.low, scale.high, least)
    powers = range(math.floor(math.log10(least)), math.ceil(math.log10(most)) + 1)
    # Three times a power of ten serves only where the powers themselves are few.
    steps = (1, 3) if len(powers) <= 4 else (1,)
    sizes = [float(f"{step}e{power}") for step in steps for power in powers]
    gap = np.ptp(scale.positions([scale.low, scale.high])) / _MOST_TICKS
    ticks: list[float] = []
    for tick in (0.0, *sizes, *(-size for size in sizes)):
        if scale.low <= tick <= scale.high:
            place, *taken = scale.positions([tick, *ticks])
            if all(abs(place - other) >= gap for other in taken):
                ticks.append(tick)
    return sorted(ticks)


def set_axis(axes: Axes, scale: Scale) -> None:
    """Give the vertical axis this scale."""
    if scale.kind == "linear":
        axes.locator_params(axis="y", nbins=_MOST_TICKS)
    elif scale.kind == "log" and scale.high < WIDE_RATIO * scale.low:
        log_scale(axes, "y")
    else:
        if scale.kind == "symlog":
            axes.set_yscale("symlog", linthresh=scale.linear_within)
        else:
            axes.set_yscale("log")
        axes.yaxis.set_major_locator(ticker.FixedLocator(_ticks(scale)))
        # Matplotlib writes powers as mathematics, which the style does not parse.
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_locator(ticker.NullLocator())
    axes.set_ylim(scale.low, scale.high)


def draw_off_scale(
    axes: Axes, scale: Scale, values: np.ndarray, places: np.ndarray, colour: str
) -> None:
    """An arrowhead at the edge for each value beyond it, at its place on the horizontal axis."""
    sides = ((values < scale.low, scale.low, "v"), (values > scale.high, scale.high, "^"))
    for is_beyond, edge, marker in sides:
        if is_beyond.any():
            draw_arrowheads(axes, places[is_beyond], np.full(is_beyond.sum(), edge), marker, colour)
