"""How long a cell's tests last, and how many failures they give."""

import math

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.methods.summary import Summary

TEST_MEASURES = ("mean_duration", "mean_failures")


def durations_and_failures(data: Lifetimes) -> dict[str, np.ndarray]:
    """For a batch of tests: when the last unit left, and how many are known to have failed."""
    failed = [(data.exact, data.exact.time), (data.left, data.left.time)]
    failed.append((data.interval, data.interval.upper))
    duration, failures = np.zeros((2, len(data.exact.time)))
    for rows, times in [*failed, (data.right, data.right.time)]:
        if rows.size:
            duration = np.maximum(duration, np.where(rows.count > 0, times, 0).max(axis=1))
    for rows, times in failed:
        if rows.size:
            failures += np.where(times < math.inf, rows.count, 0).sum(axis=1)
    return dict(zip(TEST_MEASURES, (duration, failures), strict=True))


def with_tests(summary: Summary, tests: dict[str, np.ndarray]) -> Summary:
    """The summaries with those figures among their details, repeated for each estimate."""
    shape = summary.estimate.shape
    repeated = {name: np.broadcast_to(values[:, None], shape) for name, values in tests.items()}
    return summary._replace(details=summary.details | repeated)
