"""The seam for tests of hypotheses.

A test gives a statistic, of which large values are evidence against the hypothesis. Its p-value
comes from the statistic's large-sample law, or from resamples of the data under the fitted null.
"""

import abc
import math
from typing import Any, NamedTuple

import numpy as np

from bsjax.methods.resampling import Statistic

_TIED = 1e-6
"""Statistics this close differ only by the solvers' tolerances. Counts make true ties common."""


class HypothesisTest(Statistic):
    """A test in two stages: `__call__` fits in compiled code, and `statistics` ends in NumPy."""

    @abc.abstractmethod
    def statistics(self, fitted: Any) -> np.ndarray:
        """The statistics of one data set, from what `__call__` gave for it, in NumPy.

        They are NaN if the data gave no estimate.
        """


class Outcome(NamedTuple):
    statistic: float
    p_value: float
    mcse: float
    """The Monte Carlo error of the p-value."""


def by_chi_squared(statistic: float, degrees_of_freedom: int) -> Outcome:
    if degrees_of_freedom == 1:
        return Outcome(statistic, math.erfc(math.sqrt(statistic / 2)), 0.0)
    # SciPy is slow to import, and few runs need it.
    from scipy.special import chdtrc

    return Outcome(statistic, float(chdtrc(degrees_of_freedom, statistic)), 0.0)


def by_bootstrap(statistic: float, resampled: np.ndarray) -> Outcome:
    """The bootstrap p-value, from the statistics of the resamples that gave one."""
    if not (len(resampled) and np.isfinite(statistic)):
        return Outcome(statistic, np.nan, np.nan)
    p = float(bootstrap_p_values(np.array(statistic), resampled))
    return Outcome(statistic, p, np.sqrt(p * (1 - p) / len(resampled)))


@np.errstate(invalid="ignore")
def bootstrap_p_values(statistics: np.ndarray, resampled: np.ndarray) -> np.ndarray:
    """The p-value of each statistic. `resampled` has a further axis, and NaN for a failed fit."""
    usable = np.sum(~np.isnan(resampled), axis=-1)
    least = statistics * (1 - _TIED) - _TIED
    # The observed data count as one more resample, so that the p-value is never zero.
    p = (1 + np.sum(resampled >= least[..., None], axis=-1)) / (1 + usable)
    return np.where((usable > 0) & ~np.isnan(statistics), p, np.nan)
