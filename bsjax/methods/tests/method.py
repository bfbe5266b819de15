"""A test as a method, so that a study batches and compiles it as it does an estimator."""

import dataclasses
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.methods.base import Method, Solution
from bsjax.methods.intervals.bootstrap import NOTABLE_LOSS
from bsjax.methods.summary import PointEstimate, Request, Summary
from bsjax.methods.tests.base import bootstrap_p_values
from bsjax.numerics.tracing.pytree import float_dtype, nan_unless, static
from bsjax.quantities.base import Quantity
from bsjax.quantities.sets import QuantitySet

STUDY_RESAMPLES = 199
"""With this many, a bootstrap test can have a size of exactly 1%, 5% or 10%."""


class Hypothesis(Quantity):
    """What a test reports in a quantity's place. Its statistic has no true value."""

    text: str = static()

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        return jnp.asarray(jnp.nan, float_dtype(law))

    def __str__(self) -> str:
        return self.text


def _decision(p_value: Any, size: Any) -> dict[str, Any]:
    """A summary's details, in NumPy or in JAX."""
    arrays = p_value.__array_namespace__()
    # A bootstrap's p-value can equal the size, and rounding must not then decide.
    rejects = arrays.where(arrays.isnan(p_value), p_value, p_value <= size * (1 + 1e-6))
    return {"p_value": p_value, "rejects": rejects}


class Verdict(Solution):
    """A test's result on one data set. Its summary has the statistic as its one estimate."""

    statistic: Array
    p_value: Array
    """NaN if it is to come from resamples."""
    size: Any
    null_law: Law | None = None
    """The law fitted under the null, from which resamples are drawn."""

    def summarise(self, request: Request) -> Summary:
        statistic, details = self.statistic[None], _decision(self.p_value[None], self.size)
        no_cautions = jnp.zeros(1, jnp.int32)
        return Summary(self.status, statistic, statistic * jnp.nan, {}, no_cautions, details, {})

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        statistic, law = nan_unless(self.status == Status.OK, (self.statistic, self.null_law))
        return PointEstimate(law, statistic[None], statistic[None] * jnp.nan)


def status_of(statistic: Array, *statuses: Array) -> Array:
    """The first status that is not ok. If all are, the statistic must still be a number."""
    status = jnp.where(jnp.isnan(statistic), Status.NOT_CONVERGED, Status.OK)
    for each in reversed(statuses):
        status = jnp.where(each == Status.OK, status, each)
    return status.astype(jnp.int32)


class MethodOfTesting(Method):
    """A method whose `solve` gives a `Verdict`."""

    size: Any = dataclasses.field(default=0.05, kw_only=True)
    resamples: int = static(default=0, kw_only=True)
    """How many data sets from the fitted null give the p-value. With none, theory gives it."""

    gives_draws: ClassVar[bool] = False
    has_errors: ClassVar[bool] = False

    @property
    def resample_count(self) -> int:
        return self.resamples

    def with_resamples(
        self, summary: Summary, original: PointEstimate, refits: PointEstimate, request: Request
    ) -> Summary:
        details = _decision(bootstrap_p_values(original.free, refits.free), self.size)
        lost_many = np.mean(np.isnan(refits.free), axis=-1) > NOTABLE_LOSS
        lost_many &= ~np.isnan(original.free)
        return summary._replace(
            details=summary.details | details,
            cautions=summary.cautions | int(Caution.LOST_RESAMPLES) * lost_many,
        )
