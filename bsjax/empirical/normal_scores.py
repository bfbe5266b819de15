"""A* and W*, the statistics of fit of Chen and Balakrishnan (1995), for a complete sample."""

from typing import NamedTuple

import numpy as np

from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample

_LEAST_UNITS = 3
"""Two standardised scores are the same whatever the law."""


class Starred(NamedTuple):
    a_star: float
    w_star: float


@np.errstate(invalid="ignore", divide="ignore")
def chen_balakrishnan(sample: Sample, tails: LogTails) -> Starred:
    """The Anderson-Darling and Cramér-von Mises statistics of the standardised normal scores.

    Each time x has the score Φ⁻¹(F(x)). The scores are standardised by their mean and their
    standard deviation, with the divisor n − 1, and Φ takes them back to values between 0 and 1.
    With A² and W² the usual statistics of those, A* = A² (1 + 0.75/n + 2.25/n²) and
    W* = W² (1 + 0.5/n).

    Both are NaN if a score is infinite, or if the scores are too few or all equal.
    """
    from scipy.special import log_ndtr, ndtri_exp

    count, n = sample.count.astype(float), float(sample.count.sum())
    if n < _LEAST_UNITS or np.ptp(sample.lower) == 0:
        return Starred(np.nan, np.nan)
    order = np.argsort(tails.time)
    index = order[np.searchsorted(tails.time[order], sample.lower)]
    log_sf, log_cdf = tails.log_sf[index], tails.log_cdf[index]
    # The smaller tail keeps its digits where the other rounds to 1.
    scores = np.where(log_cdf < log_sf, 1, -1) * ndtri_exp(np.minimum(log_cdf, log_sf))
    scores = scores - count @ scores / n
    scores = scores / np.sqrt(count @ scores**2 / (n - 1))
    log_u, log_rest = log_ndtr(scores), log_ndtr(-scores)
    # The units of one row have neighbouring ranks i, and this is the mean of their (i − ½) / n.
    position = (np.cumsum(count) - count / 2) / n
    a_squared = -n - 2 * count @ (position * log_u + (1 - position) * log_rest)
    w_squared = count @ ((np.exp(log_u) - position) ** 2 + count**2 / (12 * n**2))
    return Starred(
        float(a_squared * (1 + 0.75 / n + 2.25 / n**2)), float(w_squared * (1 + 0.5 / n))
    )
