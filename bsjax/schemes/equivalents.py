"""Recognising a stopping rule as one of the classical tests.

Whatever its formula, a rule is sure to see its first `fewest` failures, and never sees more than
`most`. It sees each failure between those only if that comes before a deadline. If fewest = most,
the test is progressive Type-II. If all the deadlines are one time T, it stops at
max(x[fewest], min(x[most], T)). That is Type-I hybrid censoring when no failure is sure, and
Type-II hybrid censoring when every unit may fail.
"""

from typing import TYPE_CHECKING

import numpy as np

from bsjax.errors.arguments import is_traced
from bsjax.schemes import stopping_times
from bsjax.schemes.base import Scheme
from bsjax.schemes.hybrid import HybridTypeII, ProgressiveHybrid
from bsjax.schemes.joint_progressive import JointProgressive
from bsjax.schemes.progressive import AdaptiveProgressive, FirstFailure, Progressive

if TYPE_CHECKING:
    from bsjax.schemes.stopping_rule import StoppingRule


def classical_scheme(rule: "StoppingRule") -> Scheme | None:
    """The hybrid or progressive scheme that is the same test as `rule`, if there is one."""
    if is_traced(rule.sizes, rule.removals, rule.random_plan, rule.adapt_at):
        return None
    n = int(rule.sizes.sum())
    early = np.zeros(n, np.int64) if rule.removals is None else rule.removals
    fewest, most = stopping_times.failure_range(rule.stop, n - int(early.sum()))
    plan = np.append(early[: most - 1], n - most - early[: most - 1].sum())

    threshold = None
    if fewest < most:
        threshold = stopping_times.common_deadline(rule.stop, fewest + 1, most)
        if threshold is None:
            return None

    random_plan = rule.random_plan
    if random_plan is not None and (random_plan.spare == 0 or most == 1):
        random_plan = None
    if random_plan is not None and most != rule.failures:
        return None

    # Adaptation has no effect without early removals, or if the test always stops before it.
    adapt_at = rule.adapt_at if plan[:-1].any() or random_plan is not None else None
    if adapt_at is not None and threshold is not None:
        if fewest > 0 or is_traced(threshold) or threshold > adapt_at:
            return None
        adapt_at = None

    has_sets = rule.set_size > 1
    scheme: Scheme
    if rule.groups:
        if has_sets or threshold is not None or adapt_at is not None:
            return None
        joint = JointProgressive(rule.sizes.tolist(), plan, groups=rule.groups)
        return joint._replace(random_plan=random_plan)
    if threshold is not None and fewest > 0:
        return HybridTypeII(n, fewest, threshold) if most == n and not has_sets else None
    if threshold is not None:
        if has_sets and random_plan is not None:
            return None
        scheme = ProgressiveHybrid(rule.set_size * (plan + 1) - 1, threshold)
    elif adapt_at is not None:
        # Units that are spared their removal could let the rule see more failures than the plan.
        if has_sets or stopping_times.failure_range(rule.stop, n)[1] > most:
            return None
        scheme = AdaptiveProgressive(plan, adapt_at)
    else:
        scheme = FirstFailure(plan, rule.set_size) if has_sets else Progressive(plan)
    return scheme if random_plan is None else scheme._replace(random_plan=random_plan, stages=None)
