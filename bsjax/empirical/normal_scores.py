"""A* and W*, the statistics of fit of Chen and Balakrishnan (1995), for a complete sample."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample

_LEAST_UNITS = 3
"""Two standardised scores are the same whatever the law."""
_MOST_IN_A_LOOP = 10_000
"""SciPy is slow to import, so it serves only for more values than this, or for far tails."""


class Starred(NamedTuple):
    a_star: float
    w_star: float


def _normal_quantile(log_p: np.ndarray) -> np.ndarray:
    if len(log_p) <= _MOST_IN_A_LOOP and np.all((log_p > -600) & (log_p < 0)):
        return np.array([statistics.NormalDist().inv_cdf(p) for p in np.exp(log_p)])
    from scipy.special import ndtri_exp

    return np.asarray(ndtri_exp(log_p))


def _log_normal_cdf(scores: np.ndarray) -> np.ndarray:
    if len(scores) <= _MOST_IN_A_LOOP and np.all(scores > -30):
        return np.log([math.erfc(-score / math.sqrt(2)) / 2 for score in scores])
    from scipy.special import log_ndtr

    return np.asarray(log_ndtr(scores))


@np.errstate(invalid="ignore", divide="ignore")
def chen_balakrishnan(sample: Sample, tails: LogTails) -> Starred:
    """The Anderson-Darling and Cramér-von Mises statistics of the standardised normal scores.

    Each time x has the score Φ⁻¹(F(x)). The scores are standardised by their mean and their
    standard deviation, with the divisor n − 1, and Φ takes them back to values between 0 and 1.
    With A² and W² the usual statistics of those, A* = A² (1 + 0.75/n + 2.25/n²) and
    W* = W² (1 + 0.5/n).

    Both are NaN if a score is infinite, or if the scores are too few or all equal.
    """
    count, n = sample.count.astype(float), float(sample.count.sum())
    if n < _LEAST_UNITS or np.ptp(sample.lower) == 0:
        return Starred(np.nan, np.nan)
    order = np.argsort(tails.time)
    index = order[np.searchsorted(tails.time[order], sample.lower)]
    log_sf, log_cdf = tails.log_sf[index], tails.log_cdf[index]
    # The smaller tail keeps its digits where the other rounds to 1.
    scores = np.where(log_cdf < log_sf, 1, -1) * _normal_quantile(np.minimum(log_cdf, log_sf))
    scores = scores - count @ scores / n
    scores = scores / np.sqrt(count @ scores**2 / (n - 1))
    log_u, log_rest = _log_normal_cdf(scores), _log_normal_cdf(-scores)
    # The units of one row have neighbouring ranks i, and this is the mean of their (i − ½) / n.
    position = (np.cumsum(count) - count / 2) / n
    a_squared = -n - 2 * count @ (position * log_u + (1 - position) * log_rest)
    w_squared = count @ ((np.exp(log_u) - position) ** 2 + count**2 / (12 * n**2))
    return Starred(
        float(a_squared * (1 + 0.75 / n + 2.25 / n**2)), float(w_squared * (1 + 0.5 / n))
    )
