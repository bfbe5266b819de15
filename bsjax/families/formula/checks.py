"""Checks that a family's formulas describe one lifetime distribution."""

from collections.abc import Sequence

import numpy as np

from bsjax.errors import DataError
from bsjax.families.formula.probes import LINE, Probe

_TOLERANCE = 2e-3
"""The error allowed in a probability. The grid's own error is a hundred times smaller."""
_STARTS_AT = {"sf": 1, "cdf": 0, "log_sf": 0, "cumulative_hazard": 0}


def _check_defined(probe: Probe, kind: str) -> None:
    """Raise `DataError` if the formula is NaN at a moderate time.

    Overflow and underflow are allowed, since the family itself is computed in logarithms.
    """
    times, (low, high) = probe.time(LINE), probe.definition.support
    missing = np.isnan(probe.at(kind, times)) & (np.abs(LINE) < 12) & (times > low) & (times < high)
    if not missing.any():
        return
    time = times[missing][np.argmin(np.abs(LINE[missing]))]
    try:
        with np.errstate(over="raise", under="raise", divide="raise"):
            probe.at(kind, time)
    except FloatingPointError:
        return
    raise DataError(
        f"{kind} is not a number at t = {time:.3g} when {probe}. Check the formula and the "
        "parameters' ranges. If lifetimes have limits, give them, as in support = [0, 1]."
    )


def _limit(values: np.ndarray, wanted: float) -> float:
    """The last finite value, or `wanted` if the values are still approaching it."""
    values = values[np.isfinite(values)]
    if len(values) < 200:
        return wanted
    last, earlier = abs(values[-1] - wanted), abs(values[-200] - wanted)
    return wanted if last < 1e-5 or last < 0.9 * earlier else float(values[-1])


def _inner(probe: Probe) -> np.ndarray:
    """A mask of the points of `LINE` at which plain arithmetic is reliable."""
    times, (low, high) = probe.time(LINE), probe.definition.support
    return np.asarray((times > low * (1 + 1e-12)) & (times < high * (1 - 1e-12)) & (abs(LINE) < 60))


def _check_rate(probe: Probe, kind: str, survival: np.ndarray) -> None:
    inner = _inner(probe)
    rate = probe.on_line(kind, LINE[inner])
    if (negative := rate < -1e-9).any():
        time = probe.time(LINE[inner][negative][0])
        raise DataError(f"{kind} is negative at t = {time:.3g} when {probe}.")
    if kind == "pdf" and not abs(survival[-1]) < _TOLERANCE:
        low, high = probe.definition.support
        raise DataError(
            f"pdf does not integrate to 1: from {low:g} to {high:g} it gives "
            f"{1 - survival[-1]:.4g} when {probe}. Check its constant, and the support."
        )


def _check_monotone(probe: Probe, kind: str, survival: np.ndarray) -> None:
    inner = _inner(probe) & ~np.isnan(survival)
    values, times = survival[inner], probe.time(LINE[inner])
    rise = values - np.minimum.accumulate(values)
    start = _limit(values[::-1], 1.0)
    if (rise > 1e-6).any():
        first = int(np.argmax(rise > min(_TOLERANCE, rise.max() / 2)))
        direction = "falls" if kind in ("cdf", "cumulative_hazard") else "rises"
        swapped = ""
        if start < 0.01:
            swapped = {"sf": " Is it the cdf?", "cdf": " Is it the sf?"}.get(kind, "")
        raise DataError(f"{kind} {direction} near t = {times[first]:.3g} when {probe}.{swapped}")
    if start != 1:
        raise DataError(
            f"{kind} must start at {_STARTS_AT[kind]}, but near t = "
            f"{probe.definition.support[0]:g} it is {probe.at(kind, times[0]):.4g} when {probe}."
        )
    if values.min(initial=0) < -1e-6:
        time = times[np.argmax(values < -1e-6)]
        raise DataError(
            f"{kind} is no probability at t = {time:.3g} when {probe}. If lifetimes have limits, "
            "give them, as in support = [0, 1]."
        )


def _check_agreement(probe: Probe, curves: dict[str, np.ndarray]) -> None:
    (main, survival), *others = curves.items()
    for kind, other in others:
        gaps = np.nan_to_num(np.abs(other - survival)) * _inner(probe)
        if gaps.max() > _TOLERANCE:
            at = int(np.argmax(gaps))
            raise DataError(
                f"{kind} and {main} disagree: when {probe}, one makes P(T > "
                f"{probe.time(LINE[at]):.3g}) = {other[at]:.4g} and the other {survival[at]:.4g}. "
                "Look for a misprint, or give only one of them."
            )
    if "quantile" in probe.trees:
        shares, known = np.array([0.02, 0.25, 0.5, 0.75, 0.98]), ~np.isnan(survival)
        times = probe.at("quantile", shares)
        failed = 1 - np.interp(times, probe.time(LINE[known]), survival[known])
        reached = shares < 1 - survival[known][-1]
        wrong = np.flatnonzero(~(np.abs(failed - shares) < _TOLERANCE) & reached)
        if wrong.size:
            i = wrong[0]
            raise DataError(
                f"quantile and {main} disagree: when {probe}, the quantile at p = {shares[i]:g} is "
                f"{times[i]:.4g}, by which time {main} has {failed[i]:.4g} failed."
            )


@np.errstate(all="ignore")
def check_formulas(laws: Sequence[Probe]) -> None:
    """Raise `DataError` for the first fault, with values of the parameters that show it."""
    kinds, remaining = [kind for kind in laws[0].trees if kind != "quantile"], []
    if laws[0].definition.defective and kinds[0] == "pdf":
        raise DataError("a density does not show the share that never fails. Give sf or hazard.")
    for probe in laws:
        curves = {kind: probe.survival(kind) for kind in kinds}
        for kind, survival in curves.items():
            _check_defined(probe, kind)
            if kind in _STARTS_AT:
                _check_monotone(probe, kind, survival)
            elif len(kinds) == 1 or kind == kinds[0]:
                _check_rate(probe, kind, survival)
        _check_agreement(probe, curves)
        remaining.append(_limit(curves[kinds[0]][LINE < 300], 0.0))
    if min(remaining) > _TOLERANCE and not laws[0].definition.defective:
        raise DataError(
            f"by {kinds[0]}, a share {remaining[0]:.3g} of units never fails when {laws[0]}. Check "
            "the formula and the support. For units that never fail, use cure(FAMILY), or add "
            "defective = true to the table."
        )
