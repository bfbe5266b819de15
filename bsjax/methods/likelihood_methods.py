"""The methods `mle` and `cox-snell`, with their optional intervals."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.information import Expectation, first_order_bias
from bsjax.methods.base import FromMaximumLikelihood, Solution
from bsjax.methods.maximum_likelihood import LikelihoodPeak, critical_score, wald_summary
from bsjax.methods.profile import profile_end
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import Request, Summary, flag
from bsjax.models.base import Model
from bsjax.numerics import newton
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.pytree import nan_unless, static
from bsjax.quantities.sets import QuantitySet
from bsjax.schemes import Scheme

_BOOTSTRAPS = ("bootstrap", "bootstrap-t")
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


class _WithIntervals(Solution):
    found: LikelihoodPeak
    key: Array
    method: "Mle"

    @property
    def likelihood_peak(self) -> LikelihoodPeak:
        return self.found

    def draw(self, key: Array, size: int) -> Law:
        return self.found.draw(key, size)

    def _resampled(self, quantities: QuantitySet) -> tuple[Array, Array]:
        scheme, law = self.method.scheme, self.found.law
        assert scheme is not None

        def refit(key: Array) -> tuple[Array, Array]:
            mode = Search()(self.target.model, scheme.simulate(key, law))
            again = LikelihoodPeak(mode.target, mode.peak)
            return nan_unless(again.status == Status.OK, again.delta_method(quantities))

        keys = jax.random.split(self.key, int(self.method.resamples))
        free, se = bounded_map(refit, keys, 64 * row_count(self.target.data))
        return free.T, se.T

    def summarise(self, request: Request) -> Summary:
        summary, wanted = self.found.summarise(request), self.method.extra_intervals
        intervals, cautions = dict(summary.intervals), summary.cautions
        diagnostics = dict(summary.diagnostics)
        if "profile" in wanted:
            intervals["profile"] = _profile_intervals(self.found, request)
            cautions |= flag(jnp.isnan(intervals["profile"]).any(axis=1), Caution.NO_INTERVAL)
        if self.method.needs_scheme:
            estimate, se = (part[:, None] for part in self.found.delta_method(request.quantities))
            free, free_se = self._resampled(request.quantities)
            shares = (0.5 + request.central_level * np.array([-0.5, 0.5])).astype(free.dtype)
            if "bootstrap" in wanted:
                ends = jnp.nanquantile(free, shares, axis=1).T
                intervals["bootstrap"] = request.quantities.constrain(ends)
            if "bootstrap-t" in wanted:
                pivots = jnp.nanquantile((estimate - free) / free_se, shares, axis=1).T
                intervals["bootstrap-t"] = request.quantities.constrain(estimate + pivots * se)
            for kind in intervals.keys() & set(_BOOTSTRAPS):
                on_limit = cautions & int(Caution.ON_BOUNDARY) != 0
                intervals[kind] = nan_unless(~on_limit[:, None], intervals[kind])
            lost = jnp.mean(jnp.isnan(free[0]).astype(free.dtype))
            cautions |= flag(lost > 0.01, Caution.LOST_RESAMPLES)
            diagnostics["lost_resamples"] = lost
        return summary._replace(intervals=intervals, cautions=cautions, diagnostics=diagnostics)


class Mle(FromMaximumLikelihood):
    scheme: Scheme | None = None
    extra_intervals: tuple[str, ...] = static(default=())
    resamples: int = static(default=2000)

    name = "mle"
    options = ("resamples",)
    intervals = ("wald", "log", "logit")
    optional_intervals = ("profile", *_BOOTSTRAPS)

    def check(self, model: Model) -> None:
        whole_number("resamples", self.resamples, 50, 10**6)

    def check_data(self, model: Model, data: Lifetimes) -> None:
        if self.extra_intervals and data.exact.weight is not None:
            raise DataError(
                f"{self.extra_intervals[0]} intervals do not allow for case weights. The wald, log "
                "and logit intervals do, by sandwich errors."
            )

    def solve(self, key: Array, mode: Mode) -> Solution:
        found = LikelihoodPeak(mode.target, mode.peak)
        if not self.extra_intervals:
            return found
        return _WithIntervals(found.status, found.target, found, key, self)

    @property
    def needs_scheme(self) -> bool:
        return any(kind in self.extra_intervals for kind in _BOOTSTRAPS)

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        if not self.needs_scheme:
            return self
        return self._replace(scheme=scheme)

    def cost(self, model: Model) -> int:
        return 30 * (
            1 + 40 * ("profile" in self.extra_intervals) + self.resamples * self.needs_scheme
        )

    def width(self, model: Model, rows: int) -> int:
        return 8 * rows * self.cost(model) // 30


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
        if model.name != model.family.name:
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
