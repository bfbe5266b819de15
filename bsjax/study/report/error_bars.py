"""A study's measures as points, with bars that show their Monte Carlo errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bsjax.plots.canvas import Key
from bsjax.study.design.hypotheses import SIZE_COLUMN
from bsjax.study.report import scales
from bsjax.study.report.results import Row, value

_ERRORS_PER_BAR = 2
BARS_TEXT = f"± {_ERRORS_PER_BAR} Monte Carlo errors"


def _values_and_reaches(rows: Sequence[Row], measure: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's value, and how far its bar reaches on either side."""
    errors = np.array([value(row, f"{measure}_mcse") for row in rows])
    return np.array([value(row, measure) for row in rows]), _ERRORS_PER_BAR * errors


class MeasureAxis(NamedTuple):
    """The vertical axis of a panel, along which a measure is drawn."""

    measure: str
    scale: scales.Scale
    target: float | None
    """The ideal value: zero for a bias, and the nominal level or size for a rate."""

    @classmethod
    def for_rows(
        cls, rows: Sequence[Row], measure: str, level: float, *, log: bool = False
    ) -> "MeasureAxis":
        target = {"bias": 0.0, "median_bias": 0.0, "coverage": level}.get(measure)
        if measure == "rejection_rate" and len(sizes := {r[SIZE_COLUMN] for r in rows}) == 1:
            target = float(*sizes)
        scale = scales.choose_scale(measure, *_values_and_reaches(rows, measure), target, log=log)
        return cls(measure, scale, target)

    def set_up(self, axes: Axes) -> None:
        """Set the axis's scale and limits, and draw a line at the target."""
        scales.set_axis(axes, self.scale)
        if self.target is not None:
            axes.axhline(self.target, color="0.4", linewidth=0.8, linestyle="--", zorder=1)

    def draw(
        self, axes: Axes, key: Key, rows: Sequence[Row], places: np.ndarray, *, joined: bool
    ) -> None:
        """Draw one series, with each row at its place on the other axis."""
        values, reaches = _values_and_reaches(rows, self.measure)
        shown = np.where(self.scale.holds(values), values, np.nan)
        bars = self.scale.bars(values, reaches)
        axes.errorbar(
            places,
            shown,
            yerr=bars,
            label=key.name,
            color=key.colour,
            marker=key.marker,
            markersize=3.5 if joined else 2.4,
            linestyle="-" if joined else "none",
            linewidth=1 if joined else 0.6,
            # Caps tell a bar from the line that joins the points.
            capsize=2 if joined else 0,
        )
        scales.draw_off_scale(axes, self.scale, values, places, key.colour)
