"""The method `approximate-mle`: the likelihood, expanded about the expected order statistics.

Each row's term, as a function of y = log t, is replaced by its quadratic expansion about the log
of the law's quantile at E U, where U is the share failed at that row. If log T has a location and a
scale, this makes the nonlinear parts of the likelihood equations linear in the standardised
times. That is the approximate MLE of the literature, which has a closed form. The expansion needs
no such structure, so it is maximised here for any family.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.families.law import Law, for_rows
from bsjax.methods.base import FromMaximumLikelihood, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import OtherPeak
from bsjax.methods.intervals import names_of
from bsjax.methods.intervals.normal import NormalInterval
from bsjax.methods.search import Mode
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.models.objectives.likelihood import Objective
from bsjax.models.objectives.populations import (
    RankedObjective,
    RiskSets,
    changes,
    running,
    tie_margin,
)


def _expected_survival(risk_sets: RiskSets, margin: float) -> Array:
    """E (1 − U) at each row.

    With n units at risk, each failure multiplies it by n / (n + 1). Tied failures share the mean
    of their values. A unit that is censored between two failures lies halfway between them.
    """
    rows, first, failed, at_risk = risk_sets
    steps = jnp.log1p(-failed / (at_risk + 1))
    after = jnp.exp(running(jnp.add, steps, first))
    at_next = after * jnp.exp(-steps) * at_risk / (at_risk + 1)
    starts_tie = first | changes(rows.time)
    highest = running(jnp.maximum, at_next, starts_tie)
    lowest = running(jnp.minimum, after, starts_tie, reverse=True)
    last_failure = running(jnp.maximum, jnp.where(failed > 0, rows.time, 0.0), first)
    leaves_at_failure = (failed == 0) & (rows.time <= last_failure * margin**2)
    return jnp.where(leaves_at_failure, after, (highest + lowest) / 2)


def _quadratic(term: Callable[[Array], Array], centre: Array, y: Array) -> Array:
    """The second-order Taylor expansion about `centre` of an elementwise function, at `y`."""

    def with_slope(x: Array) -> tuple[Array, Array]:
        pair: tuple[Array, Array] = jax.jvp(term, (x,), (jnp.ones_like(x),))
        return pair

    (value, slope), (_, curvature) = jax.jvp(with_slope, (centre,), (jnp.ones_like(centre),))
    expanded: Array = value + (y - centre) * (slope + (y - centre) * curvature / 2)
    return expanded


class ExpandedLikelihood(RankedObjective):
    rows: Rows
    """Failures and survivors together."""
    is_failure: Array
    log_survival: Array
    """Where each row's term is expanded."""

    accepts = frozenset({Feature.COVARIATES})

    def __init__(self, model: Model, data: Lifetimes) -> None:
        risk_sets = RiskSets.of(data)
        rows, survival = risk_sets.rows, _expected_survival(risk_sets, tie_margin(data))
        # A unit that is censored at time zero says nothing, and has no logarithm.
        is_real = (rows.count > 0) & (rows.time > 0)
        self._assign(
            data=data,
            rows=rows._replace(
                time=jnp.where(is_real, rows.time, 1.0), count=jnp.where(is_real, rows.count, 0.0)
            ),
            is_failure=risk_sets.failed > 0,
            log_survival=jnp.log(jnp.where(is_real, survival, 0.5)),
        )

    def __call__(self, law: Law) -> Array:
        law = for_rows(law, self.rows)

        def term(y: Array) -> Array:
            time = jnp.exp(y)
            return jnp.where(self.is_failure, law.log_pdf(time) + y, law.log_sf(time))

        centre = jnp.log(law.inverse_log_sf(self.log_survival))
        return jnp.sum(self.rows.count * _quadratic(term, centre, jnp.log(self.rows.time)))


class ApproximateMle(FromMaximumLikelihood, PointEstimator):
    """It has the likelihood's large-sample law, so its curvature gives standard errors."""

    name = "approximate-mle"
    intervals = names_of(NormalInterval)

    @property
    def objective_class(self) -> type[Objective]:
        return ExpandedLikelihood

    def check(self, model: Model) -> None:
        super().check(model)
        if model.outline.is_compound:
            raise DataError(
                f"approximate-mle's expansion is for plain families, not {model.name}. Use mle."
            )

    def solve(self, key: Array, mode: Mode) -> Solution:
        return OtherPeak(mode.target, mode.peak)

    def cost(self, model: Model) -> int:
        return 270
