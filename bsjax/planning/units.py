"""`sample_size`: how many units a stated precision needs."""

import bisect
import functools
import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families import Family
from bsjax.families.parameters import Range
from bsjax.planning.cautions import cautions
from bsjax.planning.criteria import as_variance
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws, draws_record, sets_record
from bsjax.planning.ranks import MOST_UNITS
from bsjax.planning.results import SampleSize
from bsjax.planning.scoring import Scores, score_by_law
from bsjax.quantities import QuantityLike
from bsjax.runtime.programs import own_settings
from bsjax.schemes.base import MAX_UNITS
from bsjax.schemes.progressive import PATTERNS, removal_plan

_LEAST_SHARE = 0.01
_MEANINGS = {
    Range.POSITIVE: "within a factor of {factor:.10g} of the estimate",
    Range.UNIT: "whose odds are within a factor of {factor:.10g} of the estimate's",
    Range.REAL: "within ±{precision:g} of the estimate",
}


def _fewest(
    variance: Callable[[int], float], wanted: float, least: int, most: int
) -> tuple[float, float]:
    """The fewest failures whose variance is at most `wanted`, and that variance.

    It doubles the failures from `least` until they are enough, and then bisects. Beyond `most`
    failures, 1 / variance is continued as a straight line.
    """
    low = high = least
    while variance(high) > wanted:
        if high == most:
            slope = (1 / variance(most) - 1 / variance(most // 2)) / (most - most // 2)
            more = np.ceil((1 / wanted - 1 / variance(most)) / slope) if slope > 0 else math.inf
            return most + more, 1 / (1 / variance(most) + more * slope)
        low, high = high + 1, min(2 * high, most)
    fewest = bisect.bisect_left(range(high), True, low, key=lambda m: variance(m) <= wanted)
    return fewest, variance(fewest)


def _checked_share(share: float) -> float:
    share = number_between("failure_share", share)
    if not _LEAST_SHARE <= share <= 1:
        raise DataError(f"failure_share must be from {_LEAST_SHARE} to 1, but is {share:g}.")
    return share


def sample_size(
    law: Family,
    quantity: QuantityLike,
    precision: float,
    *,
    failure_share: float = 1.0,
    removals: str = "last",
    level: float = 0.95,
    set_size: int = 1,
) -> SampleSize:
    """The smallest progressive test that estimates `quantity` to a stated precision.

    It has the fewest failures m, among round(m / failure_share) units, for which
    z · sd(log q) ≤ log(1 + precision). The large-sample interval then lies within
    q / (1 + precision) and q · (1 + precision). The variance is that of `best_plan`.

    Args:
        law: The planning law, or draws from a prior, over which the variance is averaged.
        quantity: A parameter's name, a text such as `quantile(0.1)`, or a function of a law.
        precision: Relative for a positive quantity, and for the odds of a probability. For a real
            quantity, which a bare function is, it is the interval's half-width.
        failure_share: The share of the units that are seen to fail.
        removals: When the others leave: `first`, `middle`, `last` or `even`.
        level: The probability of the interval, of which z is the normal quantile.
        set_size: For a first-failure test, the units in each set. The share and the removals are
            then of sets.

    Returns:
        A result to print, with `scheme`, `warnings`, `to_dict()` and `to_frame()`.

    >>> import bsjax
    >>> size = sample_size(bsjax.Exponential(100.0), "mean", 0.25, failure_share=0.5)
    >>> int(size.scheme.n), size.scheme.failures
    (156, 78)
    """
    laws = as_draws(law)
    criterion = as_variance(quantity, type(laws), "one quantity whose precision matters")
    precision = number_between("precision", precision)
    share = _checked_share(failure_share)
    if not isinstance(removals, str) or removals not in PATTERNS:
        raise unknown("pattern of removals", removals, PATTERNS)
    level = number_between("level", level, 0, 1)
    set_size = whole_number("set_size", set_size, most=MAX_UNITS)
    z = -NormalDist().inv_cdf((1 - level) / 2)
    quantity_range = criterion.quantity.range
    relative = quantity_range is not Range.REAL
    integrands = Integrands.of(laws, criterion, MOST_UNITS, set_size)

    @functools.cache
    def by_law(failures: int) -> Scores:
        return score_by_law(integrands, removal_plan(removals, round(failures / share), failures))

    most = int(MOST_UNITS * share)
    with np.errstate(all="ignore"):
        # An absurd precision overflows here, and is then refused or trivially met.
        wanted = np.square(np.divide(math.log1p(precision) if relative else precision, z))
        needed, variance = _fewest(
            lambda m: by_law(m).values.mean(), wanted, least=len(laws.parameter_names), most=most
        )
    if not set_size * needed / share <= MAX_UNITS:
        raise DataError(f"a precision of {precision:g} needs more than {MAX_UNITS:,} units.")

    failures = int(needed)
    scores = by_law(min(failures, most))
    warnings = cautions(integrands, scores, failures)
    if failures > most:
        noun = "sets" if set_size > 1 else "units"
        warnings.append(f"the size is extrapolated from tests of up to {MOST_UNITS:,} {noun}.")
    half_width = z * math.sqrt(variance)
    with own_settings():
        unconstrained = np.median(integrands.targets) + half_width * np.array([0, -1, 1])
        value, *interval = np.asarray(quantity_range.constrain(unconstrained))
    record = draws_record(laws) | {
        "quantity": str(criterion),
        "precision": precision,
        "level": level,
        "failure_share": share,
        "removals": removals,
        **sets_record(round(failures / share), set_size),
        "failures": failures,
        "variance": variance,
        "achieved": math.expm1(half_width) if relative else half_width,
        "value": value,
        "interval": interval,
        "duration": None if failures > most else scores.durations.mean(),
        "extrapolated": failures > most,
        "warnings": warnings,
    }
    return SampleSize(
        record, _MEANINGS[quantity_range].format(factor=1 + precision, precision=precision)
    )
