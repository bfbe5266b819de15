"""The methods `mle` and `cox-snell`, with their optional intervals."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.information import Expectation, first_order_bias
from bsjax.methods.base import RUN_COST, FromMaximumLikelihood, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak, critical_score, wald_summary
from bsjax.methods.classical.profile import profile_end
from bsjax.methods.search import Mode
from bsjax.methods.summary import PointEstimate, Request, Summary, flag
from bsjax.models.base import Model
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import nan_unless
from bsjax.quantities.sets import QuantitySet
from bsjax.schemes import Scheme

_BIAS_REPLICATES = 4000


def _profile_intervals(found: LikelihoodPeak, request: Request) -> Array:
    target, count = found.target, len(request.quantities.ranges)
    score = critical_score(request.central_level, found.log_likelihood.dtype)

    coordinates, quantities, x = target.coordinates, request.quantities, found.optimum.x
    # A parameter whose estimate may lie on a limit is profiled in its angle, which has none.
    closed = {i: quantities.are(target.model.parameters[i]) for i in coordinates.ranges}

    def end(index: Array, score: Array) -> Array:
        def quantity(x: Array) -> Array:
            values = quantities.free(target.law(x))
            for i, own in closed.items():
                values = jnp.where(own, coordinates.places(x)[i], values)
            return values[index]

        # Without a maximum there is nothing to search for.
        peak = found.optimum._replace(x=nan_unless(found.status == Status.OK, x))
        return profile_end(target.log_likelihood, peak, quantity, score)

    sizes = jnp.full(count, score)
    for i, side in coordinates.on_limits(x).items():
        # At the first failure, a threshold's deviance is chi-squared on two degrees of freedom.
        sizes = jnp.where(closed[i] & (side > 0), jnp.sqrt(-2 * jnp.log1p(-request.level)), sizes)
    scores = (sizes[:, None] * np.array([[-1, 1]], score.dtype)).astype(score.dtype)
    ends = jax.vmap(end)(jnp.arange(2 * count) // 2, scores.ravel()).reshape(count, 2)
    intervals = quantities.constrain(ends)
    for i, own in closed.items():
        # The likelihood is mirrored at each limit, so an end beyond one lies on it.
        first = jnp.floor(coordinates.places(x)[i] / (np.pi / 2)) * (np.pi / 2)
        values = jnp.sort(coordinates.in_range(i, jnp.clip(ends, first, first + np.pi / 2)), axis=1)
        in_users_unit = values * coordinates.unit ** target.model.parameters[i].time_power
        intervals = jnp.where(own[:, None], in_users_unit, intervals)
    return intervals


class _Profiled(Solution):
    found: LikelihoodPeak

    @property
    def likelihood_peak(self) -> LikelihoodPeak:
        return self.found

    def draw(self, key: Array, size: int) -> Law:
        return self.found.draw(key, size)

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        return self.found.point_estimate(quantities)

    def summarise(self, request: Request) -> Summary:
        summary, ends = self.found.summarise(request), _profile_intervals(self.found, request)
        cautions = summary.cautions | flag(jnp.isnan(ends).any(axis=1), Caution.NO_INTERVAL)
        return summary._replace(intervals=summary.intervals | {"profile": ends}, cautions=cautions)


class Mle(FromMaximumLikelihood, PointEstimator):
    name = "mle"
    intervals = ("wald", "log", "logit")
    optional_intervals = ("profile", *PointEstimator.optional_intervals)

    def solve(self, key: Array, mode: Mode) -> Solution:
        found = LikelihoodPeak(mode.target, mode.peak)
        if "profile" in self.extra_intervals:
            return _Profiled(found.status, found.target, found)
        return found

    def cost(self, model: Model) -> int:
        return RUN_COST * (41 if "profile" in self.extra_intervals else 1)

    def width(self, model: Model, rows: int) -> int:
        return 8 * rows * self.cost(model) // RUN_COST


class _Corrected(Solution):
    found: LikelihoodPeak
    bias: Array
    covariance: Array

    @property
    def likelihood_peak(self) -> LikelihoodPeak:
        return self.found

    def summarise(self, request: Request) -> Summary:
        quantities, x = request.quantities, self.found.optimum.x
        values, gradient, hessian = newton.derivatives(lambda x: quantities(self.target.law(x)), x)
        bias = jnp.sum(gradient * self.bias[None], axis=1)
        bias += 0.5 * jnp.sum(hessian * self.covariance[None], axis=(1, 2))
        corrected = values - bias
        free = jnp.stack([own.free(corrected[i]) for i, own in enumerate(quantities.ranges)])
        summary = wald_summary(self.status, request, free, self.found.delta_method(quantities)[1])
        return summary._replace(
            cautions=jnp.where(
                jnp.isnan(free) & jnp.isfinite(values),
                Caution.OUT_OF_RANGE,
                summary.cautions | flag(jnp.isinf(values), Caution.INFINITE_VALUE),
            ).astype(jnp.int32),
            details={"bias": bias},
        )


class CoxSnell(FromMaximumLikelihood):
    """Each quantity's maximum likelihood estimate, less its first-order bias under the scheme."""

    expectation: Expectation | None = None

    name = "cox-snell"
    intervals = Mle.intervals
    gives_draws = False

    @property
    def needs_scheme(self) -> bool:
        return True

    def check(self, model: Model) -> None:
        if model.outline.is_compound:
            raise DataError(
                f"cox-snell's expansion is for plain families, not {model.name}. Use mle "
                "with bootstrap intervals, or a Bayesian method."
            )

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        assert scheme is not None
        return self._replace(expectation=Expectation.of(scheme))

    def solve(self, key: Array, mode: Mode) -> Solution:
        assert self.expectation is not None
        found = LikelihoodPeak(mode.target, mode.peak)
        bias, covariance = first_order_bias(
            self.expectation, found.target.law, found.optimum.x, key, _BIAS_REPLICATES
        )
        return _Corrected(found.status, found.target, found, bias, covariance)

    def cost(self, model: Model) -> int:
        return 200

    def width(self, model: Model, rows: int) -> int:
        simulated = self.expectation is not None and self.expectation.exposure is None
        return 32 * rows * (_BIAS_REPLICATES if simulated else 4)
