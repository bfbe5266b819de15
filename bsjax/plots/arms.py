"""The fitted reliability of each arm, over the arm's own nonparametric estimate."""

import dataclasses
import functools

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bsjax.models.covariates import Covariate
from bsjax.plots import curves
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import COLOURS, Key, Panel, log_scale, short
from bsjax.plots.scene import Scene
from bsjax.plots.series import Series, condition
from bsjax.plots.units import values_text

_POINTS = 150
_MOST_ROWS = 5000


def _average_reliability(arm: Series, columns: list[np.ndarray], times: np.ndarray) -> np.ndarray:
    """The mean of the units' fitted reliabilities, at rising times that follow the first entry.

    Units that enter late join the mean as they join a Kaplan-Meier estimate. The curve is a product
    of the chances of surviving from each time to the next, among the units that have entered and
    are expected to be alive. Without late entry, that product is the plain mean.
    """
    assert arm.sample is not None
    count, entry = arm.sample.count, arm.sample.entry
    rows = np.arange(len(count))
    if len(rows) > _MOST_ROWS:
        ranks = count.sum() * (np.arange(_MOST_ROWS) + 0.5) / _MOST_ROWS
        rows = np.append(np.searchsorted(np.cumsum(count), ranks), entry.argmin())
        count = np.ones(len(count))
    times = np.append(arm.start, times)
    log_sf = evaluate.log_sf_from_entry(arm.laws, [c[rows] for c in columns], entry[rows], times)
    log_alive = np.log(count[rows, None]) + log_sf
    has_entered = entry[rows, None] <= times[:-1]
    before = special.logsumexp(np.where(has_entered, log_alive[:, :-1], -np.inf), axis=0)
    after = special.logsumexp(np.where(has_entered, log_alive[:, 1:], -np.inf), axis=0)
    return np.exp(np.cumsum(after - np.where(np.isneginf(before), 0.0, before)))


def _draw(scene: Scene, group: int, chosen: list[np.ndarray], axes: Axes) -> None:
    """`chosen` says, for each arm, which of the group's rows it holds."""
    whole, columns = scene.series[group], scene.covariate_columns[group]
    assert whole.sample is not None
    arms = [
        dataclasses.replace(whole, sample=whole.sample.take(rows), colour=colour, ink=colour)
        for rows, colour in zip(chosen, COLOURS, strict=False)
    ]
    span = curves.span_of([whole])
    if span.log:
        log_scale(axes, "x")
    for arm, rows in zip(arms, chosen, strict=True):
        times = span.times(arm, _POINTS)
        fitted = _average_reliability(arm, [column[rows] for column in columns], times)
        axes.plot(times, fitted, color=arm.colour, lw=2, label="Fit", zorder=3)
        curves.draw_steps(axes, arm, span)
    axes.set(xlabel="Time", xlim=(span.low, span.high))
    curves.set_reliability_axis(axes, condition(arms))


def _panel(scene: Scene, covariate: Covariate, group: int) -> Panel:
    units = scene.units[group]
    commonest = units.commonest(covariate.name)
    values = np.sort(commonest[: len(COLOURS)])
    chosen = [units.values[covariate.name] == value for value in values]
    notes = []
    if len(scene.covariates) > 1:
        notes.append("Each fitted curve is the average over the arm's own units.")
    if len(values) < len(commonest):
        notes.append(f"The {len(values)} commonest of {len(commonest):,} levels.")
    return Panel(
        f"Reliability by {short(covariate.name)}",
        functools.partial(_draw, scene, group, chosen),
        note=" ".join([*scene.group_note(group), *notes]),
        keys=[Key(values_text({covariate: x}), c) for x, c in zip(values, COLOURS, strict=False)],
    )


def arms(scene: Scene) -> list[Panel]:
    """Colours stand for arms, so each group has panels of its own."""
    groups = range(len(scene.series))
    return [_panel(scene, covariate, i) for covariate in scene.with_arms for i in groups]
