"""The bias-corrected and accelerated bootstrap interval (Efron 1987).

It is the percentile interval at the adjusted probabilities Φ(z₀ + (z₀ + z) / (1 − a (z₀ + z))).
Φ(z₀) is the share of the resamples' estimates that lie below the data's. The acceleration a is a
sixth of the skewness of the estimate's linear approximation. Here that approximation is the
least-squares fit of the resamples' estimates to their scores, so it serves any estimator. For the
MLE it is the score in the least favourable direction.
"""

import numpy as np

from bsjax.methods.intervals.bootstrap import BootstrapInterval, Resamples, mean, quantiles


def _acceleration(estimates: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """From arrays of shape (..., quantities, resamples) and (..., parameters, resamples)."""
    usable = np.isfinite(estimates).any(axis=-2, keepdims=True)

    def centred(values: np.ndarray) -> np.ndarray:
        values = np.where(usable & np.isfinite(values), values, np.nan)
        return np.nan_to_num(values - mean(values))

    responses, scores = centred(estimates), centred(scores)
    # Scores are in the parameters' own units, which can differ by many powers of ten.
    scores = np.nan_to_num(scores / np.linalg.norm(scores, axis=-1, keepdims=True))
    transposed = np.swapaxes(scores, -1, -2)
    linear = responses @ transposed @ np.linalg.pinv(scores @ transposed, 1e-12) @ scores
    linear = np.where(usable, linear, np.nan)
    return np.nan_to_num(mean(linear**3) / mean(linear**2) ** 1.5 / 6)


class BiasCorrectedAccelerated(BootstrapInterval):
    name = "bca"
    needs_scores = True

    def ends(self, resamples: Resamples, shares: np.ndarray) -> np.ndarray:
        # SciPy is slow to import, and few runs need it.
        from scipy.special import ndtr, ndtri

        estimates, scores = resamples.estimates, resamples.scores
        assert scores is not None
        # An estimate that ties with the data's counts as half below it.
        bias = ndtri(mean((1 - np.sign(estimates - resamples.estimate)) / 2))
        moved = bias + ndtri(shares)
        divisor = 1 - _acceleration(estimates, scores) * moved
        # Where the divisor is not positive, the formula has passed the last resample.
        return quantiles(estimates, np.where(divisor > 0, ndtr(bias + moved / divisor), np.nan))
