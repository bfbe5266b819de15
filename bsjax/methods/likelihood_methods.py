"""The methods `mle` and `cox-snell`, with their optional intervals."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Caution, Status
from bsjax.families import Family
from bsjax.information import Expectation, first_order_bias
from bsjax.methods.base import Method, Request, Solution, Summary, flag
from bsjax.methods.maximum_likelihood import MaximumLikelihood, critical_score, wald_summary
from bsjax.methods.profile import profile_end
from bsjax.methods.target import Target
from bsjax.numerics import newton
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.pytree import nan_unless, static
from bsjax.quantities import QuantitySet
from bsjax.schemes import Scheme

_BOOTSTRAPS = ("bootstrap", "bootstrap-t")
_BIAS_REPLICATES = 4000


def _estimate(family: type[Family], data: Lifetimes, rescue: bool = False) -> MaximumLikelihood:
    target = Target(family, data)
    return MaximumLikelihood(target, target.maximise(target.log_likelihood, rescue=rescue))


def _profile_intervals(found: MaximumLikelihood, request: Request) -> Array:
    target, count = found._target, len(request.quantities.ranges)
    score = critical_score(request.level, found.log_likelihood.dtype)

    def end(index: Array, score: Array) -> Array:
        def quantity(x: Array) -> Array:
            return request.quantities.free(target.law(x))[index]

        # Without a maximum there is nothing to search for.
        peak = found._optimum._replace(x=nan_unless(found.status == Status.OK, found._optimum.x))
        return profile_end(target.log_likelihood, peak, quantity, score)

    scores = score * np.tile([-1, 1], count).astype(score.dtype)
    ends = jax.vmap(end)(jnp.arange(2 * count) // 2, scores).reshape(count, 2)
    return request.quantities.constrain(ends)


class _WithIntervals(Solution):
    found: MaximumLikelihood
    key: Array
    method: "Mle"

    def draw(self, key: Array, size: int) -> Family:
        return self.found.draw(key, size)

    def _resampled(self, quantities: QuantitySet) -> tuple[Array, Array]:
        scheme, law = self.method.scheme, self.found.law
        assert scheme is not None

        def refit(key: Array) -> tuple[Array, Array]:
            again = _estimate(type(law), scheme.simulate(key, law))
            return nan_unless(again.status == Status.OK, again._delta(quantities))

        keys = jax.random.split(self.key, int(self.method.resamples))
        free, se = bounded_map(refit, keys, 64 * self._target.likelihood.data._size)
        return free.T, se.T

    def _summarise(self, request: Request) -> Summary:
        summary, wanted = self.found._summarise(request), self.method.extra_intervals
        intervals, cautions = dict(summary.intervals), summary.cautions
        diagnostics = dict(summary.diagnostics)
        if "profile" in wanted:
            intervals["profile"] = _profile_intervals(self.found, request)
            cautions |= flag(jnp.isnan(intervals["profile"]).any(axis=1), Caution.NO_INTERVAL)
        if self.method.needs_scheme:
            estimate, se = (part[:, None] for part in self.found._delta(request.quantities))
            free, free_se = self._resampled(request.quantities)
            shares = (0.5 + request.level * np.array([-0.5, 0.5])).astype(free.dtype)
            if "bootstrap" in wanted:
                ends = jnp.nanquantile(free, shares, axis=1).T
                intervals["bootstrap"] = request.quantities.constrain(ends)
            if "bootstrap-t" in wanted:
                pivots = jnp.nanquantile((estimate - free) / free_se, shares, axis=1).T
                intervals["bootstrap-t"] = request.quantities.constrain(estimate + pivots * se)
            lost = jnp.mean(jnp.isnan(free[0]).astype(free.dtype))
            cautions |= flag(lost > 0.01, Caution.LOST_RESAMPLES)
            diagnostics["lost_resamples"] = lost
        return summary._replace(
            intervals=intervals, cautions=cautions, diagnostics=diagnostics
        )._blanked()


def _of_one_sample(scheme: Scheme | None, what: str) -> Scheme:
    if scheme is None or scheme._groups:
        raise DataError(f"{what} replays the test of one sample, and cannot replay a joint test.")
    return scheme


class Mle(Method):
    """`mle` behind the seam. L-BFGS is compiled only if some data set needs it."""

    scheme: Scheme | None = None
    extra_intervals: tuple[str, ...] = static(default=())
    resamples: int = static(default=2000)
    rescue: bool = static(default=False)

    name = "mle"
    options = ("resamples",)
    intervals = ("wald", "log", "logit")
    optional_intervals = ("profile", *_BOOTSTRAPS)

    def check(self, family: type[Family]) -> None:
        whole_number("resamples", self.resamples, 50, 10**6)

    def solve(self, key: Array, family: type[Family], data: Lifetimes) -> Solution:
        found = _estimate(family, data, self.rescue)
        if not self.extra_intervals:
            return found
        return _WithIntervals(found.status, found._target, found, key, self)

    @property
    def needs_scheme(self) -> bool:
        return any(kind in self.extra_intervals for kind in _BOOTSTRAPS)

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        if not self.needs_scheme:
            return self
        return self._replace(scheme=_of_one_sample(scheme, "the bootstrap"))

    def refined(self, family: type[Family]) -> Self | None:
        return None if self.rescue else self._replace(rescue=True)

    def cost(self, family: type[Family]) -> int:
        return 30 * (
            1 + 40 * ("profile" in self.extra_intervals) + self.resamples * self.needs_scheme
        )

    def width(self, family: type[Family], rows: int) -> int:
        return 8 * rows * self.cost(family) // 30


class _Corrected(Solution):
    found: MaximumLikelihood
    bias: Array
    covariance: Array

    def _summarise(self, request: Request) -> Summary:
        quantities, x = request.quantities, self.found._optimum.x
        values, gradient, hessian = newton.derivatives(lambda x: quantities(self._target.law(x)), x)
        bias = jnp.sum(gradient * self.bias[None], axis=1)
        bias += 0.5 * jnp.sum(hessian * self.covariance[None], axis=(1, 2))
        corrected = values - bias
        free = jnp.stack([own.free(corrected[i]) for i, own in enumerate(quantities.ranges)])
        summary = wald_summary(self.status, request, free, self.found._delta(quantities)[1])
        return summary._replace(
            cautions=flag(jnp.isnan(free), Caution.OUT_OF_RANGE), details={"bias": bias}
        )._blanked()


class CoxSnell(Method):
    """Each quantity's maximum likelihood estimate, less its first-order bias under the scheme."""

    expectation: Expectation | None = None

    name = "cox-snell"
    intervals = Mle.intervals
    gives_draws = False

    @property
    def needs_scheme(self) -> bool:
        return True

    def for_design(self, scheme: Scheme | None, most_censored: int) -> Self:
        return self._replace(expectation=Expectation.of(_of_one_sample(scheme, self.name)))

    def solve(self, key: Array, family: type[Family], data: Lifetimes) -> Solution:
        assert self.expectation is not None
        found = _estimate(family, data)
        bias, covariance = first_order_bias(
            self.expectation, found._target.law, found._optimum.x, key, _BIAS_REPLICATES
        )
        return _Corrected(found.status, found._target, found, bias, covariance)

    def cost(self, family: type[Family]) -> int:
        return 200

    def width(self, family: type[Family], rows: int) -> int:
        simulated = self.expectation is not None and self.expectation.exposure is None
        return 32 * rows * (_BIAS_REPLICATES if simulated else 4)
