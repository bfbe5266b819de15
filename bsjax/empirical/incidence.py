"""The nonparametric cumulative incidence of each cause (Aalen and Johansen 1978)."""

import numpy as np

from bsjax.empirical.nonparametric import Nonparametric, Sample


def unknown_share(sample: Sample) -> float:
    """The share of the failures whose cause is not recorded."""
    assert sample.cause is not None
    failed = sample.count * ~sample.right
    return float(failed @ (sample.cause < 0) / (failed.sum() or 1))


def aalen_johansen(sample: Sample, steps: Nonparametric, causes: int) -> np.ndarray | None:
    """Each cause's cumulative incidence after each step, of shape (causes, steps).

    Each fall of the reliability is divided among the causes of the failures within it. There is
    no estimate if a failure's interval spans several steps, if no cause is known, or if some lie in
    sets of candidates.

    Every failure is taken to have the same chance that its cause goes unrecorded, so those of
    known cause are scaled up to stand for all.
    """
    failed, known = sample.take(~sample.right), 1 - unknown_share(sample)
    assert failed.cause is not None
    step = np.searchsorted(steps.time, failed.upper, side="right") - 1
    first = np.searchsorted(steps.time, failed.lower, side="right")
    if not known or (failed.cause < -1).any() or (step < 0).any() or (first < step).any():
        return None
    size = len(steps.time)
    total = np.bincount(step, failed.count, size)
    each = [np.bincount(step, failed.count * (failed.cause == i), size) for i in range(causes)]
    falls = -np.diff(steps.reliability, prepend=1.0)
    return np.cumsum(falls * np.array(each) / np.where(total > 0, total, 1), axis=1) / known
