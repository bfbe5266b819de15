"""The bootstrap-t interval (Efron and Tibshirani 1993).

The pivot is taken on the quantity's unconstrained scale, so the interval stays within its range.
"""

import numpy as np

from bsjax.methods.intervals.bootstrap import BootstrapInterval, Resamples, quantiles


class Studentised(BootstrapInterval):
    name = "bootstrap-t"
    needs_errors = True

    def ends(self, resamples: Resamples, shares: np.ndarray) -> np.ndarray:
        pivots = (resamples.estimate - resamples.estimates) / resamples.ses
        ends: np.ndarray = resamples.estimate + resamples.se * quantiles(pivots, shares)
        return ends
