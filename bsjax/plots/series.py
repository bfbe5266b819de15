"""One group's fitted curves, with their bands and the group's nonparametric estimate."""

import dataclasses
import enum
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bsjax.empirical import nonparametric
from bsjax.empirical.incidence import aalen_johansen
from bsjax.empirical.nonparametric import Nonparametric, Sample
from bsjax.families.law import Law
from bsjax.plots import laws as evaluate
from bsjax.plots.canvas import BAND

_NEGLIGIBLE = 1e-3
"""A hazard or a cumulative hazard below this share of its largest value gets no band."""
_MOST_INCIDENCE_LAWS = 1000
"""Each point of an incidence is an integral, so a posterior band takes fewer draws."""


class Band(enum.Enum):
    """How a band is computed, which says what a series' laws after the first are."""

    NONE = enum.auto()
    DELTA_METHOD = enum.auto()
    """Laws a small step from the estimate. Normal draws would give far too wide a band under heavy
    censoring, where the likelihood's ridge is curved."""
    POSTERIOR = enum.auto()
    """Posterior draws. The curve is their pointwise median, and the band their quantiles."""


class Curve(NamedTuple):
    centre: np.ndarray
    band: np.ndarray | None
    """Pointwise limits, of shape (2, points)."""

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Curve":
        with np.errstate(over="ignore"):
            return Curve(function(self.centre), None if self.band is None else function(self.band))


@dataclasses.dataclass(frozen=True)
class Series:
    laws: Law
    """The law at the estimates, and then those that show its uncertainty."""
    band: Band
    sample: Sample | None
    """The data, unless they cannot be drawn beside these laws, as at a use condition."""
    level: float
    colour: str
    ink: str
    """The colour of the data."""

    @functools.cached_property
    def observed(self) -> Nonparametric:
        assert self.sample is not None
        return nonparametric.estimate(self.sample, self.level)

    @property
    def observed_name(self) -> str:
        return self.observed.method.title()

    @property
    def start(self) -> float:
        """The earliest age at entry. Like the data, the curves are conditional on reaching it."""
        return 0.0 if self.sample is None else self.observed.start

    @property
    def limit(self) -> float:
        """The last limit of right truncation. The curves are conditional on failure by then."""
        return np.inf if self.sample is None else self.observed.limit

    def observed_incidences(self, causes: int) -> np.ndarray | None:
        return None if self.sample is None else aalen_johansen(self.sample, self.observed, causes)

    def summarise(self, values: np.ndarray) -> Curve:
        """The curve and its band, from logarithms or logits of shape (laws, points)."""
        if self.band is Band.NONE:
            return Curve(values[0], None)
        tails = 0.5 + self.level * np.array([[-0.5], [0.5]])
        if self.band is Band.DELTA_METHOD:
            with np.errstate(invalid="ignore", over="ignore"):
                se = np.linalg.norm(values[1:] - values[0], axis=0) / evaluate.PERTURBATION
                return Curve(values[0], values[0] + special.ndtri(tails) * se)
        # A few wild draws may give NaN, and must not blank the band.
        ordered = np.sort(values[1:], axis=0)
        last = np.maximum(np.sum(~np.isnan(ordered), axis=0) - 1, 0)
        ranks = np.rint(np.vstack([[0.5], tails]) * last).astype(int)
        ranked = np.take_along_axis(ordered, ranks, axis=0)
        return Curve(ranked[0], ranked[1:])

    def _logs(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log reliability given survival to `start`, and the log hazard."""
        log_sf, log_hazard = evaluate.log_sf_and_hazard(self.laws, np.append(self.start, times))
        with np.errstate(invalid="ignore"):
            log_sf = log_sf[:, 1:] - (log_sf[:, :1] if self.start else 0.0)
        return np.minimum(log_sf, 0.0), log_hazard[:, 1:]

    def _conditional_logs(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log reliability and the log density, given a failure between `start` and `limit`."""
        if np.isinf(self.limit):
            log_sf, log_hazard = self._logs(times)
            with np.errstate(invalid="ignore"):
                return log_sf, np.where(np.isneginf(log_sf), -np.inf, log_sf + log_hazard)
        log_sf, log_hazard = self._logs(np.append(times, self.limit))
        log_sf, at_limit, log_hazard = log_sf[:, :-1], log_sf[:, -1:], log_hazard[:, :-1]
        with np.errstate(divide="ignore", invalid="ignore"):
            log_seen = np.log(-np.expm1(at_limit))
            later = log_sf + np.log(-np.expm1(at_limit - log_sf)) - log_seen
            over = (times >= self.limit) | np.isneginf(log_sf)
            return (
                np.where(over, -np.inf, np.minimum(later, 0.0)),
                np.where(over, -np.inf, log_sf + log_hazard - log_seen),
            )

    def _log_odds(self, times: np.ndarray) -> Curve:
        """The log odds of having failed by each time. The times must be in order."""
        log_sf = self._conditional_logs(times)[0]
        with np.errstate(divide="ignore"):
            return self._rising(np.log(-np.expm1(log_sf)) - log_sf)

    def _rising(self, log_odds: np.ndarray) -> Curve:
        """`summarise`, with limits that never fall as time goes on."""
        centre, band = self.summarise(log_odds)
        if band is None:
            return Curve(centre, None)
        # In a far tail the delta method's limits turn back, which a distribution function cannot.
        lower, upper = np.fmax.accumulate(band[0]), np.fmin.accumulate(band[1, ::-1])[::-1]
        return Curve(centre, np.stack([lower, upper]))

    def reliability(self, times: np.ndarray) -> Curve:
        return self._log_odds(times).map(lambda odds: special.expit(-odds))

    def failed(self, times: np.ndarray) -> Curve:
        return self._log_odds(times).map(special.expit)

    def incidence(self, cause: int, times: np.ndarray) -> Curve:
        """The share that has failed of one cause."""
        stride = -(-len(jax.tree.leaves(self.laws)[0]) // (_MOST_INCIDENCE_LAWS + 1))
        laws = jax.tree.map(lambda values: values[::stride], self.laws)
        failed = -np.expm1(self._conditional_logs(times)[0][::stride])
        shares = evaluate.log_cause_shares(laws, cause, self.start, np.minimum(times, self.limit))
        chances = np.where(failed > 0, failed * np.exp(shares), 0.0)
        return self._rising(special.logit(np.minimum(chances, 1.0))).map(special.expit)

    def hazard(self, times: np.ndarray) -> Curve:
        log_sf, log_hazard = self._logs(times)
        curve = self.summarise(log_hazard).map(np.exp)
        if curve.band is not None and self.band is Band.DELTA_METHOD:
            # Before almost any unit can fail, the delta method's band may explode.
            few = _NEGLIGIBLE * min(1.0, -log_sf[0, -1])
            curve.band[:, -log_sf[0] < few] = np.nan
            # It may also explode once the hazard has died away, and only cured units are left.
            faded = curve.centre < _NEGLIGIBLE * np.nanmax(curve.centre, initial=0)
            curve.band[:, faded & (log_sf[0] < log_sf[0, -1] + few)] = np.nan
        return curve

    def density(self, times: np.ndarray) -> np.ndarray:
        return self.summarise(self._conditional_logs(times)[1]).map(np.exp).centre

    def draw(self, axes: Axes, x: np.ndarray, curve: Curve, name: str = "") -> None:
        name = name or ("Posterior median" if self.band is Band.POSTERIOR else "Fit")
        axes.plot(x, curve.centre, color=self.colour, label=name, zorder=3)
        if curve.band is not None:
            label = f"{100 * self.level:g}% band"
            axes.fill_between(x, *curve.band, color=self.colour, label=label, **BAND)


def condition(series: list[Series]) -> str:
    """What truncation makes the curves conditional on, as the end of a label."""
    starts, limits, given = {s.start for s in series}, {s.limit for s in series}, []
    if any(starts):
        given.append(
            f"survival to {min(starts):g}" if len(starts) == 1 else "survival to first entry"
        )
    if np.isfinite(min(limits)):
        given.append(
            f"failure by {min(limits):g}" if len(limits) == 1 else "failure by the last limit"
        )
    return ",\ngiven " + "\nand ".join(given) if given else ""
