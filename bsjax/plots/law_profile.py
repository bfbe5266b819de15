"""A law's quantiles and its hazard at them, from which its spread and its shape are read."""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law, is_discrete
from bsjax.models.compound.zero_inflation import ZeroInflatedLaw
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

SHARES = 1 / (1 + np.exp(-np.linspace(-13.8, 13.8, 185)))
"""Shares of the units that ever fail, from one in a million to all but one in a million."""
_FAR_HAZARDS = np.geomspace(15, 400, 40)
"""Cumulative hazards beyond those. A narrow lognormal's hazard turns only so far out."""
_SHAPES = {
    (): "constant",
    (1,): "increasing",
    (-1,): "decreasing",
    (-1, 1): "bathtub",
    (1, -1): "unimodal",
}


class Profile(NamedTuple):
    times: np.ndarray
    """The quantile of each of `SHARES`."""
    log_hazards: np.ndarray
    """At `times`, and then far into the upper tail. NaN where it cannot be computed."""

    def quantiles(self, *shares: float) -> np.ndarray:
        """Approximate quantiles, by interpolation."""
        return np.asarray(np.interp(shares, SHARES, self.times))

    def hazard_shape(self, tail: float = 0.0, least_change: float = 1e-6) -> str:
        """The name of the hazard's shape, leaving out the share `tail` of failures at each end.

        A rise or a fall counts only if the log hazard moves by more than `least_change`.
        """
        outer_shares = np.r_[np.minimum(SHARES, 1 - SHARES), np.exp(-_FAR_HAZARDS)]
        values = self.log_hazards[(outer_shares > tail) & np.isfinite(self.log_hazards)]
        if len(values) < 2:
            return ""
        directions: list[int] = []
        lowest = highest = values[0]
        for value in values:
            lowest, highest = min(lowest, value), max(highest, value)
            if value > lowest + least_change:
                directions.append(1)
                lowest = highest = value
            elif value < highest - least_change:
                directions.append(-1)
                lowest = highest = value
        turns = tuple(direction for direction, _ in itertools.groupby(directions))
        if turns in _SHAPES:
            return _SHAPES[turns]
        if len(turns) > 4:
            return "many turns"
        return ", ".join("up" if direction > 0 else "down" for direction in turns)


@program(optimisation=Optimisation.NONE)
def _quantiles_and_hazards(law: Law) -> tuple[Array, Array]:
    times = law.quantile(SHARES * (1 - law.mass_at_infinity))
    far = law.inverse_log_sf(-_FAR_HAZARDS)
    # A formula that rounds to one has lost its far tail.
    is_sound = jnp.abs(law.log_sf(far) + _FAR_HAZARDS) < 1e-10
    times = jnp.concatenate([times, jnp.where(is_sound, far, jnp.nan)])
    return times, law.log_hazard(times)


def profile_of(law: Law) -> Profile:
    """That of the units that fail after time zero."""
    if isinstance(law, ZeroInflatedLaw) and not is_discrete(law):
        law = law.components[0]
    with own_settings():
        times, log_hazards = map(np.array, _quantiles_and_hazards(law))
    # Quantiles that round to the same time, as at a support's end, say nothing of the shape.
    with np.errstate(invalid="ignore"):
        is_new = np.diff(times, prepend=-np.inf) > 1e-9 * times
    log_hazards[~is_new] = np.nan
    return Profile(times[: len(SHARES)], log_hazards)
