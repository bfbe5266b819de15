"""Estimates under a balanced loss, which draws a Bayes estimate towards the MLE."""

from jax import Array

from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.losses import Loss
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import Summary
from bsjax.methods.target import Target
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import nan_unless


def most_likely_law(target: Target) -> Law:
    """The MLE from the target's data, whatever its objective and prior. NaN if there is none."""
    mode: Mode = Search()(target.model, target.users_data)
    peak = newton.differentiable(mode.target.log_likelihood, mode.peak)
    return nan_unless(peak.status == Status.OK, mode.target.law(peak.x))


def balance(summary: Summary, loss: Loss, mle: Array) -> Summary:
    """Finish the estimates under a loss that `needs_mle`, given each quantity's MLE."""
    estimate, risk, cautions = loss.with_mle(mle, summary.estimate, summary.details["risk"])
    return summary._replace(
        estimate=estimate,
        cautions=summary.cautions | cautions,
        details=summary.details | {"risk": risk},
    )
