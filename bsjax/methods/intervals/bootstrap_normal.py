"""The normal bootstrap interval: the estimate less its bias, ± z standard deviations.

The bias and the standard deviation are those of the resamples' estimates. All is on the quantity's
unconstrained scale, so the interval stays within its range.
"""

from statistics import NormalDist

import numpy as np

from bsjax.methods.intervals.bootstrap import BootstrapInterval, Resamples, mean


class BootstrapNormal(BootstrapInterval):
    name = "bootstrap-normal"

    def ends(self, resamples: Resamples, shares: np.ndarray) -> np.ndarray:
        estimates = resamples.estimates
        centre, count = mean(estimates), np.sum(~np.isnan(estimates), axis=-1, keepdims=True)
        sd = np.sqrt(mean((estimates - centre) ** 2) * count / (count - 1))
        scores = np.array([NormalDist().inv_cdf(share) for share in shares])
        ends: np.ndarray = 2 * resamples.estimate - centre + sd * scores
        return ends
