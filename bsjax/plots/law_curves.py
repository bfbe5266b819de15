"""The densities, hazards and reliabilities of several laws, on common axes."""

import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsjax.errors import DataError, unknown
from bsjax.families.law import Law, is_discrete
from bsjax.plots import canvas
from bsjax.plots.law_profile import SHARES, Profile, profile_of
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

KINDS = ("density", "hazard", "reliability")
MOST_LAWS = 24
_EVEN_TIMES = 300
_WIDEST_RATIO = 50
"""Laws whose medians differ by more than this factor get a logarithmic axis of time."""
_MARGIN = 0.04
"""Within this share of either end of the axis, a curve that has no peak may leave the panel."""
_MOST_DOTS = 60


class _Curves(NamedTuple):
    times: np.ndarray
    values: dict[str, np.ndarray]
    """By the kind of plot."""
    is_discrete: bool
    profile: Profile


class _Axis(NamedTuple):
    start: float
    end: float
    is_log: bool

    def times(self, shares: np.ndarray) -> np.ndarray:
        """The times at these shares of its length."""
        if self.is_log:
            return np.asarray(self.start * (self.end / self.start) ** shares)
        return self.start + (self.end - self.start) * shares


def kinds_named(kind: str) -> Sequence[str]:
    if kind not in ("overview", *KINDS):
        raise unknown("kind of plot for a law", kind, ("overview", *KINDS))
    return KINDS if kind == "overview" else [kind]


@program(optimisation=Optimisation.NONE)
def _functions(law: Law, times: Array) -> Array:
    return jnp.stack([law.pdf(times), law.hazard(times), law.sf(times)])


def _time_axis(laws: Sequence[Law], profiles: Sequence[Profile]) -> _Axis:
    """An axis that holds the bulk of every law, and that no heavy tail stretches."""
    first, median, late, last = np.array([p.quantiles(0.001, 0.5, 0.8, 0.99) for p in profiles]).T
    ends = np.minimum(last, median + 4 * (late - median) + is_discrete(laws))
    end = float(max(np.median(ends), late.max()))
    if median.max() > _WIDEST_RATIO * median.min() > 0 and not is_discrete(laws):
        return _Axis(float(np.maximum(first, median / 100).min()), float(ends.max()), is_log=True)
    start = float(first.min() if first.min() > 0.4 * end else 0)
    support_end = max(law.support[1] for law in laws)
    if support_end < end + (end - start) / 2:
        end = support_end
    return _Axis(start, max(end, start + is_discrete(laws)), is_log=False)


def _curves(law: Law, profile: Profile, axis: _Axis) -> _Curves:
    # The law's own quantiles resolve a peak that is narrow beside the axis.
    even = axis.times(np.linspace(1e-6, 1 - 1e-6, _EVEN_TIMES))
    times = np.sort(np.r_[even, np.clip(np.nan_to_num(profile.times), even[0], even[-1])])
    if is_discrete(law):
        times = np.round(times)
    with own_settings():
        values = np.array(_functions(law, times))
    # Where next to no unit survives, the hazard is a ratio of rounding errors.
    values[1, (values[2] < 1e-12) & (values[0] < 1e-12 * np.nanmax(values[0]))] = np.nan
    values[np.isinf(values)] = np.nan
    times, kept = np.unique(times, return_index=True)
    by_kind = dict(zip(KINDS, values[:, kept], strict=True))
    return _Curves(times, by_kind, is_discrete(law), profile)


def _height(curves: _Curves, kind: str, axis: _Axis, bulk: float) -> float:
    """The height that shows a curve's peaks and its course to the quantile `bulk`, but no pole."""
    times, values = curves.times, np.nan_to_num(curves.values[kind])
    if curves.is_discrete:
        return float(values.max())
    bulk_end, last_peak = curves.profile.quantiles(bulk, 0.99)
    early, late = axis.times(np.array([_MARGIN, 1 - _MARGIN]))
    matters = (times >= early) & (times <= min(late, bulk_end))
    # A curve that jumps up from zero, as at a threshold, may have a pole there.
    if len(jumps := np.flatnonzero((values[:-1] == 0) & (values[1:] > values.max() / 2))):
        matters &= times >= times[jumps[0]] + early - axis.start
    is_peak = (values[1:-1] >= values[:-2]) & (values[1:-1] > values[2:])
    matters[1:-1] |= is_peak & (values[:-2] > 0) & (values[2:] > 0) & (times[1:-1] < last_peak)
    height = values[matters].max(initial=0) or np.median(values[times <= max(bulk_end, times[0])])
    # A curve that is only a little higher at an end is shown whole.
    whole = values[times <= last_peak].max(initial=0)
    return float(whole if height < whole < 1.5 * height else height)


def _draw(kind: str, series: Mapping[canvas.Key, _Curves], axis: _Axis, axes: Axes) -> None:
    for position, (key, curves) in enumerate(series.items()):
        times, values = curves.times, curves.values[kind]
        if curves.is_discrete and len(times) <= _MOST_DOTS:
            marked = np.arange(len(times))
        else:
            # Markers tell the curves apart in grey print. They are staggered, so as not to pile up.
            shares = (np.arange(5) + (position + 0.5) / len(series)) / 5
            marked = np.searchsorted(times, axis.times(shares)).clip(max=len(times) - 1)
        is_stepped = curves.is_discrete and kind == "reliability"
        axes.plot(
            times,
            values,
            color=key.colour,
            marker=key.marker,
            markevery=marked.tolist(),
            markersize=3.5,
            linewidth=0.7 if curves.is_discrete else 1.4,
            drawstyle="steps-post" if is_stepped else "default",
        )
    top = 1.02
    if kind != "reliability":
        heights = [_height(curves, kind, axis, 0.99) for curves in series.values()]
        if kind == "hazard":
            # One that rises steeply would flatten the others, so only the lowest is shown whole.
            heights = [min(heights), *(_height(c, kind, axis, 0.7) for c in series.values())]
        top = 1.08 * np.nanmax(heights)
    axes.set(xlabel="Time", ylim=(0, top if top > 0 else None))
    if axis.is_log:
        canvas.log_scale(axes, "x")
    if all(curves.is_discrete for curves in series.values()):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))
        return
    axes.set_xlim(axis.start, axis.end)
    if not axis.is_log:
        axes.locator_params("x", nbins=5)


def law_figure(
    laws: Mapping[str, Law], kinds: Sequence[str], panel_width: float | None = None
) -> Figure:
    """A panel of each kind, for single laws by their labels."""
    if len(laws) > MOST_LAWS:
        raise DataError(f"a figure can show {MOST_LAWS} laws, and there are {len(laws)}.")
    profiles = [profile_of(law) for law in laws.values()]
    for label, profile in zip(laws, profiles, strict=True):
        if not np.isfinite(profile.times[(SHARES > 0.4) & (SHARES < 0.85)]).all():
            raise DataError(f"cannot plot the law {label}, whose quantiles are not finite numbers.")
    axis, keys = _time_axis(list(laws.values()), profiles), canvas.series_keys(list(laws))
    series = {
        key: _curves(law, profile, axis)
        for key, law, profile in zip(keys, laws.values(), profiles, strict=True)
    }
    titles = {kind: kind.capitalize() for kind in KINDS}
    if all(curves.is_discrete for curves in series.values()):
        titles["density"] = "Probability"
    panels = [
        canvas.Panel(titles[kind], functools.partial(_draw, kind, series, axis), 2.9, "none")
        for kind in kinds
    ]
    width = panel_width or (3.6 if len(kinds) > 1 else 5.6)
    return canvas.figure(panels, keys=keys, grid=canvas.Grid(len(panels), width))
