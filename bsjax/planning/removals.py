"""`best_plan`: when to withdraw the units that will not be seen to fail."""

import decimal
import math

import numpy as np

from bsjax.errors import DataError
from bsjax.errors.arguments import number_between, whole_number
from bsjax.families import Family
from bsjax.planning.cautions import cautions
from bsjax.planning.criteria import as_criterion
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws, draws_record, sets_record
from bsjax.planning.results import BestPlan
from bsjax.planning.scoring import Scorer, score_by_law
from bsjax.planning.search import TIE, search, usual_plans
from bsjax.quantities import QuantityLike
from bsjax.schemes.base import MAX_UNITS
from bsjax.schemes.progressive import PATTERNS

_MOST_UNITS = 1000
_MOST_UNITS_TIMES_DRAWS = 2_000_000


def best_plan(
    law: Family,
    n: int,
    failures: int,
    criterion: QuantityLike = "D",
    *,
    max_duration: float | None = None,
    set_size: int = 1,
) -> BestPlan:
    """The progressive Type-II removal plan that makes `criterion` least.

    A plan's information is I = Σᵢ E ∇log h(Tᵢ) ∇log h(Tᵢ)ᵀ over its failures (Efron and Johnstone
    1990), in the p unconstrained parameters: the log of a positive one, the logit of a share.

    Args:
        law: The planning law. If its parameters are vectors, as those of `fit.draws()` are, they
            are draws from a prior, and the criterion and the duration are averaged over them.
        n: The number of units.
        failures: The number of failures at which the test ends.
        criterion: `D` for det(I)^(−1/p). `A` for trace(I⁻¹), with time measured in the law's
            medians. Or a quantity, such as `quantile(0.1)`, for the variance of its log (the logit
            of a probability, or a real quantity itself).
        max_duration: A limit on the expected time of the last failure.
        set_size: For a first-failure test, the units in each set. `n` and the removals then count
            sets.

    Returns:
        A result to print, with `scheme`, `warnings`, `to_dict()` and `to_frame()`. It says whether
        the search was exhaustive.

    >>> import bsjax
    >>> plan = best_plan(bsjax.Weibull(2.0, 100.0), 20, 10, "quantile(0.1)", max_duration=150)
    >>> plan.scheme.removals.tolist()
    [0, 0, 0, 0, 0, 0, 10, 0, 0, 0]
    """
    laws = as_draws(law)
    n = whole_number("n", n, most=_MOST_UNITS)
    failures = whole_number("failures", failures, most=n)
    set_size = whole_number("set_size", set_size, most=MAX_UNITS // n)
    limit = math.inf if max_duration is None else number_between("max_duration", max_duration)
    record = draws_record(laws)
    whole_number(f"with {n} units, the draws", record["draws"], most=_MOST_UNITS_TIMES_DRAWS // n)
    integrands = Integrands.of(laws, as_criterion(criterion, type(laws)), n, set_size)
    scorer = Scorer(integrands, n, failures)

    usual = usual_plans(n, failures)
    # No plan has more units at risk at any failure than `last`, so none ends sooner.
    shortest = scorer(usual).durations[PATTERNS.index("last")]
    if shortest > limit:
        # It is rounded up, so that the user can give it as the limit.
        enough = float(decimal.Context(5, decimal.ROUND_CEILING).create_decimal(shortest))
        raise DataError(
            f"no plan has an expected duration of at most {limit:g}. The shortest possible is "
            f"{enough:g}, with all removals at the last failure. Allow more time, test more "
            "units or stop at fewer failures."
        )
    best = search(scorer, limit)

    plans = np.vstack([best.removals, usual])
    values, durations = scorer(plans)
    if not np.isfinite(values[0]):
        raise DataError("no plan tells the parameters apart. Allow more failures.")
    warnings = cautions(integrands, score_by_law(integrands, best.removals), failures)
    if not best.finished:
        warnings.append("the search reached its limit on work before it settled.")
    rows = zip(("best", *PATTERNS), plans, values, durations, strict=True)
    record |= {
        **sets_record(n, set_size),
        "failures": failures,
        "criterion": str(integrands.criterion),
        "max_duration": limit,
        "search": best.search,
        "scored": best.scored,
        "tied": best.tied,
        "warnings": warnings,
        "plans": {
            name: {
                "removals": removals,
                "value": value,
                "efficiency": values[0] / value,
                "duration": duration,
                "within_limit": duration <= limit,
                "tied": math.isclose(value, values[0], rel_tol=TIE),
            }
            for name, removals, value, duration in rows
        },
    }
    return BestPlan(record, integrands.criterion.meaning)
