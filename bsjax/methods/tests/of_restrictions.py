"""The likelihood-ratio, Wald and score tests of a restriction on a model's parameters."""

import abc
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.methods.base import RUN_COST, FromMaximumLikelihood
from bsjax.methods.search import Mode
from bsjax.methods.target import Target
from bsjax.methods.tests.method import MethodOfTesting, Verdict, status_of
from bsjax.methods.tests.restriction import Restriction
from bsjax.models.base import Model, constrained, unconstrained
from bsjax.models.features import Feature
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.solvers.constrained import constrained_maximum, standardiser
from bsjax.numerics.special import chi_squared, gamma


class NullFit(NamedTuple):
    """The maximum of the likelihood under the restriction."""

    status: Array
    law: Law
    log_likelihood: Array


def _chi_squared_sf(statistic: Array, degrees_of_freedom: int) -> Array:
    half, shape = jnp.maximum(statistic / 2, 1e-30), degrees_of_freedom / 2
    if chi_squared.has_closed_form(shape):
        log_sf = chi_squared.log_tails(shape, jnp.log(half))[1]
    else:
        log_sf = gamma.log_tails(jnp.asarray(shape, half.dtype), half)[1]
    return jnp.where(statistic == jnp.inf, 0.0, jnp.exp(log_sf))


class RestrictionTest(FromMaximumLikelihood, MethodOfTesting):
    """In large samples its statistic is chi-squared, with a degree of freedom for each equation."""

    restriction: Restriction

    alternatives = "mle's intervals"

    @abc.abstractmethod
    def statistic(self, mode: Mode, null: NullFit) -> tuple[Array, Array]:
        """The statistic and its status, from the unrestricted search and the null's fit."""

    @property
    def accepts(self) -> frozenset[Feature]:
        return super().accepts - {Feature.CASE_WEIGHTS}

    def check(self, model: Model) -> None:
        if self.restriction.is_on_boundary:
            raise DataError(
                f"the {self.name} test has no meaning on the edge of a parameter's range. Use the "
                "likelihood-ratio test, which takes a bootstrap there."
            )

    def null_fit(self, mode: Mode) -> NullFit:
        """By a search of its own if the null only fixes parameters, and otherwise from the MLE."""
        target, null_model = mode.target, self.restriction.null_model
        if null_model is None:
            peak = constrained_maximum(
                target.log_likelihood,
                lambda x: self.restriction.free_gaps(target.law(x)),
                mode.peak,
            )
        else:
            target, peak, *_ = self.search(null_model, target.users_data)
        return NullFit(peak.status, target.law(peak.x), peak.value + target.log_offset)

    def solve(self, key: Array, mode: Mode) -> Verdict:
        # The compiler drops the null's fit if nothing uses it.
        null = self.null_fit(mode)
        statistic, status = self.statistic(mode, null)
        if self.resamples:
            status = status_of(statistic, status, null.status)
            return Verdict(status, mode.target, statistic, statistic * jnp.nan, self.size, null.law)
        p_value = _chi_squared_sf(statistic, self.restriction.degrees_of_freedom)
        return Verdict(status, mode.target, statistic, p_value, self.size)

    def cost(self, model: Model) -> int:
        null_model = self.restriction.null_model
        return RUN_COST * (5 if null_model is None else 1 + self.search.run_count(null_model))


class LikelihoodRatio(RestrictionTest):
    """Twice the fall in the maximum log-likelihood that the restriction causes.

    If the unrestricted likelihood rises to a finite limit at an edge, the highest value reached
    stands in for its maximum.
    """

    name = "likelihood-ratio"

    def check(self, model: Model) -> None:
        """On the boundary it still has a meaning, and a bootstrap gives its p-value."""

    def statistic(self, mode: Mode, null: NullFit) -> tuple[Array, Array]:
        target, peak = mode.target, mode.peak
        gain = peak.value + target.log_offset - null.log_likelihood
        rises_to_limit = (peak.status == Status.NO_MAXIMUM) & ~target.is_unbounded_at(peak.x)
        status = jnp.where(rises_to_limit & jnp.isfinite(gain), Status.OK, peak.status)
        # If the null is the higher by more than rounding, the other search missed its maximum.
        rounding = jnp.finfo(gain.dtype).eps ** 0.4 * (1 + jnp.abs(peak.value))
        statistic = jnp.where(gain < -rounding, jnp.nan, 2 * jnp.maximum(gain, 0.0))
        return statistic, status_of(statistic, status, null.status)


class Wald(RestrictionTest):
    """The squared distance of the estimate from the null, by the observed information.

    It depends on how the equations are written: `log(shape) = 0` is not `shape = 1`.
    """

    name = "wald"

    def statistic(self, mode: Mode, null: NullFit) -> tuple[Array, Array]:
        def gaps(x: Array) -> Array:
            return self.restriction.gaps(mode.target.law(x))

        scores = linalg.matvec(standardiser(gaps, mode.peak), gaps(mode.peak.x))
        statistic = jnp.sum(scores**2)
        return statistic, status_of(statistic, mode.peak.status)


def _score_and_information(target: Target, law: Law) -> tuple[Array, Array]:
    """Over the unconstrained parameters, in the target's own time unit."""
    coordinates, model = target.coordinates, target.model
    if coordinates.rescales:
        law = law.rescaled(1 / coordinates.unit)
    _, score, hessian = newton.derivatives(
        lambda free: target.objective(constrained(model, free)), unconstrained(model, law)
    )
    return score, -hessian


class Score(RestrictionTest):
    """Rao's statistic: the squared score at the null's estimate, by the observed information there.

    Far from the maximum that information may not be positive definite. The information at the
    maximum then takes its place, which has the same limit under the null.
    """

    name = "score"

    def statistic(self, mode: Mode, null: NullFit) -> tuple[Array, Array]:
        target, peak = mode.target, mode.peak
        score, information = _score_and_information(target, null.law)
        at_null = linalg.invert(information)
        at_peak = linalg.invert(_score_and_information(target, target.law(peak.x))[1])
        covariance = jnp.where(at_null.definite, at_null.matrix, at_peak.matrix)
        is_defined = at_null.definite | (at_peak.definite & (peak.status == Status.OK))
        statistic = jnp.where(is_defined, linalg.quadratic_form(covariance, score), jnp.nan)
        return statistic, status_of(statistic, null.status)
