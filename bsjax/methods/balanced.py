"""Estimates under a balanced loss, which draws a Bayes estimate towards the MLE."""

import jax.numpy as jnp
from jax import Array

from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.losses import Balanced
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import nan_unless


def unbalanced(request: Request) -> Request:
    """The request under the loss that a balanced loss is built on."""
    loss = request.loss
    return request._replace(loss=loss.base) if isinstance(loss, Balanced) else request


def most_likely_law(target: Target) -> Law:
    """The MLE from the target's data, whatever its objective and prior. NaN if there is none."""
    found: Mode = Search()(target.model, target.users_data)
    peak = newton.differentiable(found.target.log_likelihood, found.peak)
    return nan_unless(peak.status == Status.OK, found.target.law(peak.x))


def balance(summary: Summary, request: Request, mle: Array) -> Summary:
    """From the summary of the `unbalanced` request, and each quantity's MLE."""
    loss = request.loss
    assert isinstance(loss, Balanced)
    # A weight of zero needs no MLE.
    mle = jnp.where(loss.weight == 0, summary.estimate, mle)
    estimate, risk = loss.decide(mle, summary.estimate, summary.details["risk"])
    missing = flag(~jnp.isfinite(mle) & (loss.weight > 0), Caution.NO_MLE)
    estimate, risk = nan_unless(missing == 0, (estimate, risk))
    return summary._replace(
        estimate=estimate,
        cautions=summary.cautions | missing,
        details=summary.details | {"risk": risk},
    )
