"""What the approximations of Lindley and of Tierney and Kadane share."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from bsjax.data.lifetimes import is_truncated
from bsjax.errors.status import Caution, Status
from bsjax.families.parameters import Range
from bsjax.losses import SquaredError, TiltedLoss
from bsjax.methods.base import MANY_ROWS, BayesianMethod, Solution
from bsjax.methods.bayes.tails import Ridges, Tails, TailValues, follow_ridges
from bsjax.methods.summary import Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import nan_unless, static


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
    """For each quantity. The last two are those of a `TiltedLoss`."""

    mean: Array
    variance: Array
    log_mean_tilted: Array | None = None
    mean_centre: Array | None = None


class Expanding(BayesianMethod):
    """A method that expands about a peak, and gives means and variances alone."""

    checks_tails: bool = static(default=False, kw_only=True)
    """Following the ridges costs more than the approximation, so a study does without."""

    intervals = ()
    approximate = True
    gives_draws = False

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(checks_tails=rows <= MANY_ROWS)

    def _ridges(self, target: Target, peak: newton.Optimum) -> Ridges | None:
        wanted = self.checks_tails or is_truncated(target.data)
        return follow_ridges(*jax.lax.stop_gradient((target, peak))) if wanted else None


class Expanded(Solution):
    peak: newton.Optimum
    ridges: Ridges | None


def expansion_summary(
    solution: Expanded, request: Request, found: Expectations, lost: Caution
) -> Summary:
    """Check expectations that were expanded about the peak. `lost` is the caution for NaN."""
    target, x, loss = solution.target, solution.peak.x, request.loss
    far = TailValues.of(Tails.of(target, x, solution.ridges), request)
    infinite = far.on_axes()
    positive = request.quantities.within(Range.POSITIVE, Range.UNIT)
    probability = request.quantities.within(Range.UNIT)

    def impossible(value: Array) -> Array:
        return (positive & (value < 0)) | (probability & (value > 1))

    mean_cautions = jnp.where(
        infinite.mean,
        Caution.INFINITE_EXPECTATION,
        flag(impossible(found.mean), Caution.OUT_OF_RANGE) | flag(~jnp.isfinite(found.mean), lost),
    )
    mean = nan_unless(mean_cautions == 0, found.mean)
    variance_cautions = jnp.where(
        infinite.square,
        Caution.TAIL_SETS_SD,
        flag(found.variance < 0, Caution.NEGATIVE_VARIANCE)
        | flag(~jnp.isfinite(found.variance), lost),
    )
    cautions = mean_cautions | variance_cautions
    variance = nan_unless(cautions == 0, found.variance)

    estimate, details = mean, {}
    if isinstance(loss, TiltedLoss):
        assert found.log_mean_tilted is not None and found.mean_centre is not None
        estimate, risk = loss.decide(found.log_mean_tilted, found.mean_centre)
        own = flag(impossible(estimate), Caution.OUT_OF_RANGE) | flag(~jnp.isfinite(estimate), lost)
        own = jnp.where(infinite.loss, Caution.INFINITE_EXPECTATION, own)
        estimate = nan_unless(own == 0, estimate)
        cautions |= own | flag((own == 0) & (risk < 0), Caution.NEGATIVE_VARIANCE)
        sound = (own == 0) & (risk >= 0) & (loss.centres_on_log | (mean_cautions == 0))
        details = {"mean": mean, "risk": nan_unless(sound, risk)}
    elif isinstance(loss, SquaredError):
        details = {"mean": mean, "risk": variance}
    cautions |= flag(target.near_prior_limits(target.law(x)), Caution.PRIOR_LIMITS)
    # Papers study these approximations as estimators, so a heavy tail earns only a warning.
    heavy = far.on_ridges(found.mean, jnp.sqrt(jnp.abs(found.variance)), None)
    cautions |= flag(heavy.mean, Caution.TAIL_SETS_MEAN)
    return Summary(
        solution.status, estimate, jnp.sqrt(variance), {}, cautions.astype(jnp.int32), details, {}
    )
