"""Distances between a law and the nonparametric estimate from the same data."""

from typing import NamedTuple

import numpy as np

from bsjax.data.rows import RowValues
from bsjax.empirical.nonparametric import Nonparametric
from bsjax.errors import DataError


class LogTails(NamedTuple):
    """A law's log S and log F at every time that occurs in a data set, in any order."""

    time: RowValues
    log_sf: RowValues
    log_cdf: RowValues
    just_before: RowValues = None
    """If the law has jumps, the factor that takes a time to just before it. `time` then has those
    earlier times too."""


class Distances(NamedTuple):
    kolmogorov_smirnov: float
    anderson_darling: float
    cramer_von_mises: float


def _log_tails(tails: LogTails, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log S and log F at increasing `times`, given survival to the first."""
    order = np.argsort(tails.time)
    index = order[np.searchsorted(tails.time[order], times)]
    log_sf = np.where(times > 0, tails.log_sf[index], 0.0)
    if times[0] == 0:
        return log_sf, np.where(times > 0, tails.log_cdf[index], -np.inf)
    log_sf = np.minimum(log_sf - log_sf[0], 0)
    return log_sf, np.log(-np.expm1(log_sf))


def _given_failure_by(
    limit: float, tails: LogTails, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log S and log F at increasing `times`, given survival to the first and failure by `limit`."""
    if np.isinf(limit):
        return _log_tails(tails, times)
    if not (tails.time == limit).any():
        raise DataError("the distance from the nonparametric estimate needs the law at the limit.")
    log_cdf = _log_tails(tails, np.append(times, limit))[1]
    log_cdf = np.minimum(log_cdf[:-1] - log_cdf[-1], 0)
    return np.log(-np.expm1(log_cdf)), log_cdf


def _product(weight: np.ndarray, value: np.ndarray) -> np.ndarray:
    """`weight * value`, taking zero times infinity as zero."""
    return np.where(weight == 0, 0.0, weight * value)


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def distances(steps: Nonparametric, tails: LogTails, units: float) -> Distances:
    """sup |F̂ − F|, n ∫ (F̂ − F)² / (F (1 − F)) dF and n ∫ (F̂ − F)² dF, where F̂ is known.

    Where F̂ is a constant c, the integrals have the closed forms c² Δlog F − (1 − c)² Δlog S − ΔF
    and Δ(F − c)³ / 3.
    """
    # The knots bound the estimate's flat stretches and its steps, which alternate.
    earliest = steps.earliest
    if tails.just_before is not None:
        earliest = np.where(earliest == steps.time, earliest * tails.just_before, earliest)
    step_ends = np.stack([earliest, steps.time], axis=1).ravel()
    knots = np.concatenate([[steps.start], step_ends, [steps.end]])
    log_sf, log_cdf = _given_failure_by(steps.limit, tails, knots)
    levels = np.append(1.0, steps.reliability)
    if levels[-1] == 0:
        log_sf[-1], log_cdf[-1] = -np.inf, 0.0
    sf, cdf, estimated = np.exp(log_sf), np.exp(log_cdf), np.repeat(levels, 2)
    # F̂ − F, from whichever tail is smaller and so more precise.
    gap = np.where(cdf < sf, (1 - estimated) - cdf, sf - estimated)

    def rise(values: np.ndarray) -> np.ndarray:
        """The change in `values` over each flat stretch."""
        before, after = values[::2], values[1::2]
        return np.where(before == after, 0.0, after - before)

    area = np.sum(
        _product((1 - levels) ** 2, rise(log_cdf)) - _product(levels**2, rise(log_sf)) - rise(cdf)
    )
    # Turnbull's estimate is unknown inside a step, so the trapezoid rule bridges it. It also
    # bridges a step at which the law jumps too.
    height = _product(gap, np.exp(-log_sf - log_cdf) * gap)
    width = np.where(cdf[1:] < sf[1:], np.diff(cdf), -np.diff(sf))[1::2]
    area += np.sum(_product(width, height[1:-1:2] + height[2::2])) / 2
    squares = -np.sum(rise(gap**3)) / 3 + np.sum(width * (gap[1:-1:2] ** 2 + gap[2::2] ** 2)) / 2
    return Distances(float(np.abs(gap).max()), float(units * area), float(units * squares))
