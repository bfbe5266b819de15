"""The bootstrap's percentile interval (Efron and Tibshirani 1993, chapter 13)."""

import numpy as np

from bsjax.methods.intervals.bootstrap import BootstrapInterval, Resamples, quantiles


class Percentile(BootstrapInterval):
    name = "bootstrap"

    def ends(self, resamples: Resamples, shares: np.ndarray) -> np.ndarray:
        return quantiles(resamples.estimates, shares)
