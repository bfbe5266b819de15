"""Reasons to distrust a plan's figures, in words."""

import numpy as np

from bsjax.planning.criteria import Determinant
from bsjax.planning.integrands import Integrands
from bsjax.planning.scoring import Scores
from bsjax.text.digits import chance

_FAILURES_FOR_EACH_PARAMETER = 5


def _rests_on_one_draw(terms: np.ndarray) -> bool:
    """Whether one term is over a tenth of the sum, and over ten times the mean."""
    return bool(terms.max() > max(0.1, 10 / len(terms)) * terms.sum())


def cautions(integrands: Integrands, by_law: Scores, failures: int) -> list[str]:
    """The warnings for a plan with this many failures, and these scores for each law."""
    warnings = integrands.warnings()
    if failures < _FAILURES_FOR_EACH_PARAMETER * len(integrands.laws.parameter_names):
        noun = "failures" if failures > 1 else "failure"
        warnings.append(
            f"with only {failures} {noun}, large-sample variances are a "
            "rough guide. Check the plan with a simulation study."
        )
    if np.isinf(by_law.durations).any():
        warnings.append("the expected duration is infinite, or its tail too heavy to integrate.")
    means = {"expected duration": by_law.durations}
    # The determinant is averaged on the log scale, where one draw cannot dominate.
    if not isinstance(integrands.criterion, Determinant):
        means["criterion"] = by_law.values
    return warnings + [
        f"one draw supplies {chance(terms.max() / terms.sum(), 0, percent=True)} of the {name}, "
        "whose mean over the prior may not exist. Try a narrower prior."
        for name, terms in means.items()
        if _rests_on_one_draw(terms)
    ]
