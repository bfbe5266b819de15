"""Maximum likelihood, with observed information and the delta method."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import row_blocks
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.methods.base import Solution
from bsjax.methods.intervals import INTERVALS
from bsjax.methods.intervals.normal import (
    NormalEstimate,
    NormalInterval,
    OnLogScale,
    critical_score,
)
from bsjax.methods.summary import PointEstimate, Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.models.base import unconstrained
from bsjax.models.objectives.pointwise import unit_terms
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.tracing.pytree import nan_unless
from bsjax.quantities.sets import QuantitySet

_VAGUE_LOG_ERROR = 3.0
"""With this standard error of its logarithm, a 95% interval spans five powers of ten."""


def _sandwich(target: Target, optimum: newton.Optimum) -> Array:
    """The covariance under case weights, from each unit's weighted score (Binder 1983)."""
    data = target.data
    scores = jax.jacfwd(lambda x: unit_terms(target.coordinates.standard_law(x), data))(optimum.x)
    moves = jax.vmap(linalg.matvec, (None, 0))(optimum.covariance, scores)
    squares = jnp.concatenate([rows.count * rows.weight for rows in row_blocks(data)])
    return jnp.sum(squares[:, None, None] * moves[:, :, None] * moves[:, None, :], axis=0)


class LikelihoodPeak(Solution):
    """The maximum likelihood estimate. Unless `status` is ok, its numbers are NaN."""

    law: Law
    log_likelihood: Array
    optimum: newton.Optimum

    def __init__(self, target: Target, optimum: newton.Optimum) -> None:
        law = target.law(optimum.x)
        # In the user's time unit a parameter can overflow, such as a Weibull's rate.
        special = target.coordinates.ranges.keys() | target.coordinates.unidentified.keys()
        ordinary = np.array([i not in special for i in range(target.size)])
        lost = (optimum.status == Status.OK) & jnp.any(
            ordinary & ~jnp.isfinite(unconstrained(target.model, law))
        )
        if target.data.exact.weight is not None:
            optimum = optimum._replace(covariance=_sandwich(target, optimum))
        status = jnp.where(lost, Status.NOT_CONVERGED, optimum.status)
        law, value = nan_unless(status == Status.OK, (law, optimum.value + target.log_offset))
        self._assign(status=status, target=target, law=law, log_likelihood=value, optimum=optimum)

    @property
    def likelihood_peak(self) -> Self:
        return self

    def covariance(self) -> Array:
        """The inverse of the observed information, over the model's parameters in their order."""
        target, optimum = self.target, self.optimum
        jacobian = jax.jacfwd(lambda x: jnp.stack(target.model.values(target.law(x))))(optimum.x)
        spread = jax.vmap(linalg.matvec, (None, 0))(optimum.covariance, jacobian)
        covariance = jax.vmap(linalg.matvec, (None, 0))(jacobian, spread)
        for i, side in target.coordinates.on_limits(optimum.x).items():
            is_parameter = np.arange(target.size) == i
            covariance = nan_unless(
                (side == 0) | ~(is_parameter[:, None] | is_parameter[None]), covariance
            )
        return nan_unless(self.status == Status.OK, covariance)

    def draw(self, key: Array, size: int) -> Law:
        """Laws from the normal approximation, in the solvers' coordinates."""
        x, factor = self.optimum.x, linalg.cholesky(self.optimum.covariance)
        noise = jax.random.normal(key, (size, len(x)), x.dtype)
        return self.target.laws(x[None] + jax.vmap(linalg.matvec, (None, 0))(factor, noise))

    def delta_method(self, quantities: QuantitySet) -> tuple[Array, Array]:
        """Each quantity and its standard error, on its unconstrained scale."""

        def twice(x: Array) -> tuple[Array, Array]:
            free = quantities.free(self.target.law(x))
            return free, free

        gradients, free = jax.jacfwd(twice, has_aux=True)(self.optimum.x)
        variance = jax.vmap(linalg.quadratic_form, (None, 0))(self.optimum.covariance, gradients)
        return free, jnp.sqrt(variance)

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        numbers = nan_unless(self.status == Status.OK, self.delta_method(quantities))
        return PointEstimate(self.law, *numbers)

    def summarise(self, request: Request) -> Summary:
        free, free_se = self.delta_method(request.quantities)
        summary = wald_summary(self.status, request, free, free_se)
        vague = self._on_log_scale(request.quantities) & (free_se > _VAGUE_LOG_ERROR)
        cautions = summary.cautions | flag(vague, Caution.POORLY_DETERMINED)
        summary = self.at_limits(summary._replace(cautions=cautions), request.quantities)
        return summary._replace(diagnostics={"log_likelihood": self.log_likelihood})

    def _on_log_scale(self, quantities: QuantitySet) -> np.ndarray:
        """Which quantities are positive parameters. A threshold, which may be zero, is not."""
        return np.array(
            [
                parameter is not None
                and value_range is Range.POSITIVE
                and not parameter.may_be_zero
                for parameter, value_range in zip(
                    quantities.parameters, quantities.ranges, strict=True
                )
            ]
        )

    def at_limits(self, summary: Summary, quantities: QuantitySet) -> Summary:
        """Withhold the standard error and normal intervals of a parameter on its boundary."""
        coordinates, cautions = self.target.coordinates, summary.cautions
        if coordinates.unidentified:
            unseen = jnp.stack(list(coordinates.unidentified.values())).any() & ~jnp.isfinite(
                summary.se
            )
            cautions = jnp.where(unseen, Caution.CAUSE_NOT_SEEN, cautions).astype(jnp.int32)
        for i, side in coordinates.on_limits(self.optimum.x).items():
            parameter = self.target.model.parameters[i]
            is_parameter, (_, high) = quantities.mask_of(parameter), coordinates.ranges[i]
            if parameter.time_power:
                # A threshold cannot lie beyond the first failure.
                top = jnp.where(
                    is_parameter, high * coordinates.unit**parameter.time_power, jnp.inf
                )
                within = {
                    OnLogScale.name: jnp.minimum(summary.intervals[OnLogScale.name], top[:, None])
                }
                summary = summary._replace(intervals=summary.intervals | within)
            pinned = (side != 0) & is_parameter
            cautions = jnp.where(pinned, Caution.ON_BOUNDARY, cautions).astype(jnp.int32)
            intervals = nan_unless(~pinned[:, None], summary.intervals)
            summary = summary._replace(se=nan_unless(~pinned, summary.se), intervals=intervals)
        return summary._replace(cautions=cautions)


class OtherPeak(LikelihoodPeak):
    """The maximum of another objective, whose value is not a log-likelihood."""

    def __init__(self, target: Target, optimum: newton.Optimum) -> None:
        super().__init__(target, optimum)

    @property
    def likelihood_peak(self) -> None:  # type: ignore[override]
        return None

    @property
    def normal_peak(self) -> Self:
        return self

    def summarise(self, request: Request) -> Summary:
        return super().summarise(request)._replace(diagnostics={})


def wald_summary(status: Array, request: Request, free: Array, free_se: Array) -> Summary:
    """Normal intervals, from estimates and standard errors on the unconstrained scale."""
    quantities = request.quantities
    estimate = NormalEstimate.of(quantities, free, free_se)
    scores = jnp.array([[-1.0, 1.0]], free.dtype) * critical_score(
        request.central_level, free.dtype
    )
    intervals = {
        name: nan_unless(quantities.within(*kind.ranges)[:, None], kind.ends(estimate, scores))
        for name, kind in INTERVALS.items()
        if isinstance(kind, NormalInterval)
    }
    cautions = jnp.where(
        jnp.isinf(estimate.value),
        Caution.INFINITE_VALUE,
        flag(~jnp.isfinite(estimate.se), Caution.UNDEFINED),
    )
    return Summary(
        status, estimate.value, estimate.se, intervals, cautions.astype(jnp.int32), {}, {}
    )
