"""The method `cox-snell`: maximum likelihood, less its first-order bias."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.errors.status import Caution
from bsjax.information import Expectation, first_order_bias
from bsjax.methods.base import FromMaximumLikelihood, Solution
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak, wald_summary
from bsjax.methods.intervals import names_of
from bsjax.methods.intervals.normal import NormalInterval
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.numerics.solvers import newton
from bsjax.schemes import Scheme

_BIAS_REPLICATES = 4000


class _Corrected(Solution):
    peak: LikelihoodPeak
    bias: Array
    covariance: Array

    @property
    def likelihood_peak(self) -> LikelihoodPeak:
        return self.peak

    def summarise(self, request: Request) -> Summary:
        quantities, x = request.quantities, self.peak.optimum.x
        values, gradient, hessian = newton.derivatives(lambda x: quantities(self.target.law(x)), x)
        bias = jnp.sum(gradient * self.bias[None], axis=1)
        bias += 0.5 * jnp.sum(hessian * self.covariance[None], axis=(1, 2))
        corrected = values - bias
        free = jnp.stack(
            [value_range.free(corrected[i]) for i, value_range in enumerate(quantities.ranges)]
        )
        summary = wald_summary(self.status, request, free, self.peak.delta_method(quantities)[1])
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
    intervals = names_of(NormalInterval)
    gives_draws = False
    alternatives = "mle with bootstrap intervals, or a Bayesian method"

    @property
    def accepts(self) -> frozenset[Feature]:
        return frozenset(
            {
                Feature.RECORDS,
                Feature.RANKED_SETS,
                Feature.INSPECTION,
                Feature.LATE_ENTRY,
                Feature.RIGHT_TRUNCATION,
                Feature.COVARIATES,
            }
        )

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
        peak = LikelihoodPeak(mode.target, mode.peak)
        bias, covariance = first_order_bias(
            self.expectation, peak.target.law, peak.optimum.x, key, _BIAS_REPLICATES
        )
        return _Corrected(peak.status, peak.target, peak, bias, covariance)

    def cost(self, model: Model) -> int:
        return 200

    def width(self, model: Model, rows: int) -> int:
        simulated = self.expectation is not None and self.expectation.exposure is None
        return 32 * rows * (_BIAS_REPLICATES if simulated else 4)
