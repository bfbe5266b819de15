"""What the approximations of Lindley and of Tierney and Kadane share."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from bsjax.data.lifetimes import is_truncated
from bsjax.errors.status import Caution, Status
from bsjax.families.parameters import Range
from bsjax.losses import Decision, Marginals, TiltedLoss
from bsjax.methods.base import MANY_ROWS, BayesianMethod, Solution
from bsjax.methods.bayes.tails import Infinite, Ridges, Tails, TailValues, follow_ridges
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import nan_unless, static
from bsjax.quantities.sets import QuantitySet


class Approximation(NamedTuple):
    """An approximate posterior mean and variance. A number that cannot be right is NaN."""

    mean: Array
    variance: Array
    status: Array


def checked_approximation(mean: Array, variance: Array, status: Array) -> Approximation:
    mean, variance = nan_unless(status == Status.OK, (mean, variance))
    broken = (status == Status.OK) & ~(jnp.isfinite(mean) & (variance >= 0)).all()
    status = jnp.where(broken, Status.BREAKDOWN, status).astype(jnp.int32)
    return Approximation(mean, nan_unless(variance >= 0, variance), status)


def flat_coordinates(
    start: Any, model: Callable[[Any], Any]
) -> tuple[Array, Callable[[Array], Any]]:
    """The origin of coordinates of order one around a pytree, and the map back from them."""
    flat, unravel = ravel_pytree(jax.tree.map(lambda x: jnp.asarray(x) * 1.0, start))
    flat = jax.lax.stop_gradient(flat)
    scale = jnp.where(flat == 0, 1.0, jnp.abs(flat))
    # Under shard_map the origin must vary over the same devices as the model does.
    origin = jnp.zeros_like(flat) + jnp.zeros_like(model(unravel(flat)), flat.dtype)
    return origin, lambda x: unravel(flat + scale * x)


class Expectations(NamedTuple):
    """Each quantity's posterior expectations. The last two are for a `TiltedLoss`."""

    mean: Array
    variance: Array
    log_mean_tilted: Array | None = None
    mean_centre: Array | None = None


class Expanding(BayesianMethod):
    """A method that expands about a peak, and gives means and variances alone."""

    checks_tails: bool = static(default=False, kw_only=True)
    """Whether to follow the ridges. That costs more than the approximation, so a study does it
    only for truncated data."""

    intervals = ()
    approximate = True
    gives_draws = False
    has_derivative: ClassVar[bool] = False
    """Whether its estimates can be differentiated with respect to the data and the prior."""

    def differentiable(self, mode: Mode) -> Mode:
        """The mode with a peak through which derivatives pass, if the method `has_derivative`."""
        return mode

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(checks_tails=rows <= MANY_ROWS)

    def _ridges(self, target: Target, peak: newton.Optimum) -> Ridges | None:
        wanted = self.checks_tails or is_truncated(target.data)
        return follow_ridges(*jax.lax.stop_gradient((target, peak))) if wanted else None


class Expanded(Solution):
    peak: newton.Optimum
    ridges: Ridges | None


class _ExpandedMarginals(Marginals):
    """Expectations from an expansion, with NaN and a caution for those that cannot be right."""

    def __init__(
        self, expanded: Expectations, quantities: QuantitySet, infinite: Infinite, lost: Caution
    ) -> None:
        """`lost` is the caution for an expectation that is not a number."""
        self._expanded, self._quantities = expanded, quantities
        self._infinite, self._lost = infinite, lost
        self._mean_cautions = self._cautions_of(expanded.mean, infinite.mean)
        variance_cautions = jnp.where(
            infinite.square,
            Caution.TAIL_SETS_SD,
            flag(expanded.variance < 0, Caution.NEGATIVE_VARIANCE)
            | flag(~jnp.isfinite(expanded.variance), lost),
        )
        self.cautions = self._mean_cautions | variance_cautions
        self.mean = nan_unless(self._mean_cautions == 0, expanded.mean)
        self.variance = nan_unless(self.cautions == 0, expanded.variance)

    def _cautions_of(self, estimate: Array, is_infinite: Array) -> Array:
        positive = self._quantities.within(Range.POSITIVE, Range.UNIT)
        probability = self._quantities.within(Range.UNIT)
        impossible = (positive & (estimate < 0)) | (probability & (estimate > 1))
        unusable = flag(impossible, Caution.OUT_OF_RANGE) | flag(
            ~jnp.isfinite(estimate), self._lost
        )
        return jnp.where(is_infinite, Caution.INFINITE_EXPECTATION, unusable)

    def mean_and_variance(self) -> Decision:
        return Decision(self.mean, self.variance)

    def under_tilt(self, loss: TiltedLoss) -> Decision:
        *_, log_mean_tilted, mean_centre = self._expanded
        assert log_mean_tilted is not None and mean_centre is not None
        estimate, risk = loss.from_expectations(log_mean_tilted, mean_centre)
        cautions = self._cautions_of(estimate, self._infinite.loss)
        has_estimate = cautions == 0
        has_centre = loss.centres_on_log | (self._mean_cautions == 0)
        return Decision(
            nan_unless(has_estimate, estimate),
            nan_unless(has_estimate & has_centre & (risk >= 0), risk),
            cautions | flag(has_estimate & (risk < 0), Caution.NEGATIVE_VARIANCE),
        )


def expansion_summary(
    solution: Expanded, request: Request, expanded: Expectations, lost: Caution
) -> Summary:
    """Check expectations that were expanded about the peak. `lost` is the caution for NaN."""
    target, x = solution.target, solution.peak.x
    far = TailValues.of(Tails.of(target, x, solution.ridges), request)
    marginals = _ExpandedMarginals(expanded, request.quantities, far.on_axes(), lost)
    estimate, cautions, details = marginals.mean, marginals.cautions, {}
    if request.loss is not None:
        estimate, risk, of_loss = request.loss.decide(marginals)
        cautions, details = cautions | of_loss, {"mean": marginals.mean, "risk": risk}
    cautions |= flag(target.near_prior_limits(target.law(x)), Caution.PRIOR_LIMITS)
    # Papers study these approximations as estimators, so a heavy tail earns only a warning.
    heavy = far.on_ridges(expanded.mean, jnp.sqrt(jnp.abs(expanded.variance)), None)
    cautions |= flag(heavy.mean, Caution.TAIL_SETS_MEAN)
    sd = jnp.sqrt(marginals.variance)
    return Summary(solution.status, estimate, sd, {}, cautions.astype(jnp.int32), details, {})
