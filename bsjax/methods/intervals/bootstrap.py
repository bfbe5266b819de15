"""Intervals from the parametric bootstrap, which serve any estimator.

The test is simulated again and again from the fitted law, and the estimator is applied to each
resample. That is compiled work. The intervals then take only a sort, which NumPy does.
"""

import abc
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from bsjax.errors.status import Caution, Status
from bsjax.methods.intervals.base import IntervalKind
from bsjax.methods.summary import BOUNDS, PointEstimate, Request, Summary

NOTABLE_LOSS = 0.01


class Resamples(NamedTuple):
    """Quantities on their unconstrained scales. The last axis runs over the resamples.

    A resample that gave no estimate has NaN.
    """

    estimate: np.ndarray
    se: np.ndarray
    """These two are of the data themselves, and their last axis has length one."""
    estimates: np.ndarray
    ses: np.ndarray
    scores: np.ndarray | None = None
    """For a kind that `needs_scores`, with parameters in place of quantities."""


class BootstrapInterval(IntervalKind, abc.ABC):
    needs_errors: ClassVar[bool] = False
    """Whether the estimator must have standard errors."""
    needs_scores: ClassVar[bool] = False
    """Whether it needs each resample's score at the fitted law."""

    @abc.abstractmethod
    def ends(self, resamples: Resamples, shares: np.ndarray) -> np.ndarray:
        """The lower and the upper end along a last axis, on the unconstrained scale.

        `shares` are the probabilities with which the true value should lie below each.
        """


def mean(values: np.ndarray) -> np.ndarray:
    """The mean over the last axis, which is kept. NaN values are ignored."""
    count = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    average: np.ndarray = np.nansum(values, axis=-1, keepdims=True) / count
    return average


def quantiles(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Along the last axis, passing over NaN. `shares` may differ from row to row.

    They are those of `np.nanquantile`, which takes one row at a time in Python.
    """
    ordered, count = np.sort(values), np.sum(~np.isnan(values), axis=-1, keepdims=True)
    places = np.nan_to_num(shares) * np.maximum(count - 1, 0)
    below, above = (
        np.take_along_axis(ordered, rounded(places).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    between = np.where(below == above, below, below + (places % 1) * (above - below))
    return np.where(np.isnan(shares), np.nan, between)


@np.errstate(all="ignore")
def with_bootstrap_intervals(
    summary: Summary,
    original: PointEstimate,
    refits: PointEstimate,
    kinds: Iterable[BootstrapInterval],
    request: Request,
) -> Summary:
    """Add bootstrap intervals to a summary, with a caution if many resamples gave no estimate.

    All arrays are NumPy's, with any leading axes. Those of `refits` end in an axis of resamples.
    """
    resamples = Resamples(original.free[..., None], original.free_se[..., None], *refits[1:])
    shares = 0.5 + request.central_level * np.array([-0.5, 0.5])
    # On the boundary the resamples' law is not that of the estimate, however large the sample.
    on_boundary = (summary.cautions & int(Caution.ON_BOUNDARY) != 0)[..., None]
    intervals = dict(summary.intervals)
    for kind in kinds:
        ends = request.quantities.constrain_on_host(kind.ends(resamples, shares))
        ends = np.where(on_boundary, np.nan, ends)
        if request.bound is not None:
            kept = BOUNDS.index(request.bound)
            infinity = np.inf if request.bound == "lower" else -np.inf
            ends[..., 1 - kept] = np.where(np.isnan(ends[..., kept]), np.nan, infinity)
        intervals[kind.name] = ends
    lost = np.mean(np.isnan(refits.free[..., 0, :]), axis=-1)
    lost_many = (lost > NOTABLE_LOSS) & (summary.status == Status.OK)
    cautions = summary.cautions | (int(Caution.LOST_RESAMPLES) * lost_many)[..., None]
    diagnostics = summary.diagnostics | {"lost_resamples": lost}
    return summary._replace(intervals=intervals, cautions=cautions, diagnostics=diagnostics)
