"""Checks that the formulas of a discrete family describe one law on the whole numbers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.errors import DataError
from bsjax.families.formula.definition import Ends
from bsjax.families.formula.probes import Probe

_STEPS = np.unique(np.round(np.geomspace(1, 1e15, 800))) - 1
_ROUNDING = 1e-9


def _survival(probe: Probe, kind: str, times: np.ndarray) -> np.ndarray:
    curve: Any = probe.at(kind, times)
    if kind in ("sf", "cdf"):
        return np.asarray(curve if kind == "sf" else 1 - curve)
    return np.asarray(np.exp(curve if kind == "log_sf" else -curve))


def _check(probe: Probe, curves: dict[str, np.ndarray], times: np.ndarray) -> None:
    """Raise `DataError` unless the formulas agree on a probability that never rises."""
    (kind, survival), *others = curves.items()
    faults = {
        f"{kind} is not a number": np.isnan(survival) & (times < times[0] + 5),
        f"{kind} makes P(T > t) no probability": abs(survival - 0.5) > 0.5 + _ROUNDING,
        f"{kind} makes P(T > t) rise": survival > np.fmin.accumulate(survival) + 1e-6,
    }
    faults |= {f"{name} and {kind} disagree": abs(each - survival) > 1e-6 for name, each in others}
    for fault, where in faults.items():
        if where.any():
            raise DataError(
                f"{fault} at t = {times[where][0]:g} when {probe}. Check the formula and the "
                "support, which is [1, inf] if the first lifetime is 1."
            )


@np.errstate(all="ignore")
def checked_support(laws: Sequence[Probe]) -> Ends:
    """Check the formulas at whole times. Returns the first and the last possible lifetime."""
    definition, kinds = laws[0].definition, list(laws[0].trees)
    low, high = definition.support
    times = low + _STEPS[low + _STEPS < high]
    at_first, levels = [], []
    for probe in laws:
        curves = {kind: _survival(probe, kind, times) for kind in kinds}
        _check(probe, curves, times)
        known = curves[kinds[0]][~np.isnan(curves[kinds[0]])]
        at_first.append(known[0])
        has_levelled = known[-1] > 0.9 * known[len(known) // 2]
        levels.append(known[-1] * has_levelled)
    if np.isinf(high) and min(levels) > 2e-3 and not definition.defective:
        raise DataError(
            f"by {kinds[0]}, a share {levels[0]:.3g} of units never fails when {laws[0]}. Check "
            "the formula. For units that never fail, add defective = true to the table."
        )
    # A formula that is 1 at the start, as (1 − p)^t is at zero, allows no failure there.
    return (low + 1 if min(at_first) > 1 - 1e-14 else low), high
