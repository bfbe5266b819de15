"""Posterior summaries from weighted points, be they a grid's nodes or random draws."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Caution
from bsjax.families import Family
from bsjax.losses import AbsoluteError, SquaredError, TiltedLoss, as_loss
from bsjax.methods.base import Request, Solution, Summary, flag
from bsjax.methods.maximum_likelihood import critical_score
from bsjax.methods.target import Target
from bsjax.models.censored_units import remaining_lives
from bsjax.numerics import newton, normal, random
from bsjax.numerics.batching import bounded_map
from bsjax.numerics.grid import farthest
from bsjax.numerics.pytree import materialised, nan_unless
from bsjax.numerics.quantile_table import Cloud, QuantileTable
from bsjax.quantities import QuantityLike, QuantitySet, as_quantity, constrain

LEAST_EFFECTIVE = 400
"""With this many effective draws, the Monte Carlo error is 0.05 posterior standard deviations."""
TABLE_SIZE = 24
"""The thresholds at which the distribution of random draws is tabulated."""
_NOTABLE_SHARE = 0.01
_RUINOUS_SHARE = 0.1
_OF_THE_WHOLE = int(Caution.UNMIXED | Caution.UNRELIABLE_WEIGHTS | Caution.PRIOR_LIMITS)


class Points(NamedTuple):
    """Quantities on their unconstrained scales, of shape (quantities, points), with weights."""

    free: Array
    weights: Array
    sharpness: Array | None
    tail_share: Callable[[Array], Array]
    """Given positive terms of shape (quantities, points), the far tail's share of their sum."""

    def mean(self, values: Array) -> Array:
        weights = self.weights[None]
        return jnp.sum(weights * jnp.where(weights > 0, values, 0.0), axis=1)

    def share(self, values: Array) -> Array:
        weights = self.weights[None]
        share = self.tail_share(weights * jnp.where(weights > 0, values, 0.0))
        return jnp.where(jnp.isnan(share), 1.0, share)


class Divergence(NamedTuple):
    """Which expectations are infinite, for each quantity."""

    mean: Array
    square: Array
    loss: Array


def divergence(target: Target, centre: Array, request: Request) -> Divergence:
    """Look far out along each axis for an integrand that has stopped falling."""
    distance = min(farthest(centre.dtype) / 4, 20.0)
    rays = np.kron(np.eye(len(centre)), [[1.0], [-1.0]]).astype(centre.dtype) * distance
    points = centre[None] + np.concatenate([rays, 2 * rays])
    log_density = jax.vmap(target.log_posterior)(points)
    free = jax.vmap(lambda x: request.quantities.free(target.law(x)), out_axes=1)(points)
    values, logs = request.quantities.constrain(free), request.quantities.log(free)

    def persists(log_integrand: Array) -> Array:
        near, far = jnp.split(log_density[None] + log_integrand, 2, axis=1)
        return jnp.any(jnp.isfinite(near) & jnp.isfinite(far) & (far > near - 0.01), axis=1)

    size = jnp.where(request.quantities.links(2)[0], jnp.log(jnp.abs(values)), logs)
    tilted = isinstance(request.loss, TiltedLoss) and request.loss
    return Divergence(
        persists(size),
        persists(2 * size),
        persists(tilted.tilt(values, logs)) if tilted else jnp.zeros(len(free), bool),
    )


def _marginal(cloud: Cloud, real: Array, unit: Array, level: Array, size: int) -> dict[str, Array]:
    def natural(free: Array) -> Array:
        return constrain(free, real, unit)

    table = QuantileTable.of(cloud, size)
    scores = critical_score(level, level.dtype) * np.array([-1, 0, 1], level.dtype)
    below, central, above = table(jnp.concatenate([scores - 0.1, scores, scores + 0.1])).reshape(
        3, 3
    )
    median = natural(central[1])
    distances = jnp.where(cloud.weights > 0, median - natural(cloud.values), 0.0)
    result = {
        "median": median,
        "mode": table.mode(natural, window=1 if cloud.sharpness is not None else 4),
        "equal-tailed": natural(central[::2]),
        "hpd": table.shortest(level, natural),
        "deviation": jnp.sum(cloud.weights * distances * cloud.signs(central[1])),
    }
    if cloud.sharpness is not None:
        # Checking the interpolated quantiles shows the table's error, and widening the kernel by
        # half shows its own. On grids coarse enough to matter, that moves by about three errors.
        blur = np.repeat([1.0, 1.5], 3).astype(level.dtype)
        direct, blurred = cloud.below(jnp.tile(central, 2), jnp.asarray(blur)).reshape(2, 3)
        wanted = 0.5 + level * np.array([-0.5, 0.0, 0.5], level.dtype)
        miss = jnp.abs(direct - wanted) + jnp.abs(blurred - direct) / 3
        miss *= jnp.exp(-normal.log_pdf(scores))
        slope = (above - below) / 0.2
        result["error"] = jnp.max(miss * jnp.minimum(slope / table.spread, 1.0))
    return result


def summarise_points(
    status: Array, points: Points, request: Request, infinite: Divergence, table_size: int
) -> Summary:
    """Moments, quantiles and the loss's estimate, with doubtful moments flagged or withheld."""
    quantities, loss = request.quantities, request.loss
    level = jnp.asarray(request.level, points.free.dtype)
    marginal = jax.vmap(
        lambda free, sharpness, real, unit: _marginal(
            Cloud(free, points.weights, sharpness), real, unit, level, table_size
        )
    )(points.free, points.sharpness, *quantities.links())
    median = marginal["median"]

    values = quantities.constrain(points.free)
    mean = points.mean(values)
    variance = points.mean((values - mean[:, None]) ** 2)
    distance = jnp.abs(values - median[:, None])
    # A quantity that does not vary has no tail.
    varies = marginal["equal-tailed"][:, 1] > marginal["equal-tailed"][:, 0]
    mean_share = jnp.where(infinite.mean, 1.0, varies * points.share(distance))
    square_share = jnp.where(infinite.square, 1.0, varies * points.share(distance**2))
    mean = nan_unless(mean_share < _RUINOUS_SHARE, mean)
    sd = nan_unless(square_share < _RUINOUS_SHARE, jnp.sqrt(variance))
    cautions = flag(mean_share > _NOTABLE_SHARE, Caution.TAIL_SETS_MEAN)
    cautions |= flag(square_share > _NOTABLE_SHARE, Caution.TAIL_SETS_SD)

    estimate, details = mean, {"median": median, "mode": marginal["mode"]}
    if isinstance(loss, TiltedLoss):
        logs = quantities.log(points.free)
        tilt = jnp.where(points.weights[None] > 0, loss.tilt(values, logs), -jnp.inf)
        peak = jax.lax.stop_gradient(jnp.max(tilt, axis=1))
        terms = jnp.exp(tilt - peak[:, None])
        centre = points.mean(loss.centre(values, logs))
        estimate, risk = loss.decide(peak + jnp.log(points.mean(terms)), centre)
        undefined = loss.needs_positive & jnp.isnan(points.mean(logs))
        unbounded = ~undefined & (infinite.loss | (points.share(terms) > _NOTABLE_SHARE))
        cautions |= flag(undefined, Caution.OUT_OF_RANGE)
        cautions |= flag(unbounded, Caution.INFINITE_EXPECTATION)
        estimate = nan_unless(~(undefined | unbounded), estimate)
        risk += 0 * estimate + (0 if loss.centres_on_log else 0 * mean)
        details |= {"mean": mean, "risk": risk}
    elif isinstance(loss, AbsoluteError):
        estimate = median
        details |= {"mean": mean, "risk": marginal["deviation"] + 0 * mean}
    elif isinstance(loss, SquaredError):
        details |= {"mean": mean, "risk": sd**2}
    if "error" in marginal:
        details["error"] = marginal["error"]
    intervals = {kind: marginal[kind] for kind in ("equal-tailed", "hpd")}
    return Summary(status, estimate, sd, intervals, cautions, details, {})


def prior_limits(strained: Array | bool, weights: Array) -> Array:
    """The caution for a posterior with notable mass where the prior's limits hold it in."""
    return flag(jnp.sum(weights * strained) > _NOTABLE_SHARE, Caution.PRIOR_LIMITS)


class Posterior(Solution):
    """A posterior, as weighted laws."""

    def summary(
        self, quantities: Iterable[QuantityLike], level: float = 0.95, loss: str | None = None
    ) -> Summary:
        """Each quantity's posterior mean, sd, median, mode, and equal-tailed and HPD intervals."""
        chosen = QuantitySet([as_quantity(q, self._target.family) for q in quantities])
        return _summary(self, Request(chosen, level, None if loss is None else as_loss(loss)))

    def _answer(self, key: Array, request: Request) -> Summary:
        summary, wanted = self._summarise(request), request.remaining_life
        if wanted is None:
            return summary
        for_laws, for_units = jax.random.split(key)
        right, unit = self._target.likelihood.data.right, self._target.unit
        laws = self.draw(for_laws, wanted.draws)
        lives = remaining_lives(
            for_units, laws, right._replace(time=right.time * unit), wanted.capacity
        )
        alone = request._replace(quantities=QuantitySet([wanted]))
        predicted = summarise_draws(self.status, jnp.log(lives)[None], alone)
        # With no survivors there is nothing to predict, and so nothing to warn of.
        cautions = jnp.where(jnp.isnan(lives).all(), 0, predicted.cautions)
        predicted = predicted._replace(cautions=cautions | (summary.cautions[:1] & _OF_THE_WHOLE))
        details = {
            name: predicted.details.get(name, predicted.se * jnp.nan) for name in summary.details
        }
        own, extra = (
            s._replace(status=None, diagnostics={})
            for s in (summary, predicted._replace(details=details))
        )
        joined: Summary = jax.tree.map(lambda a, b: jnp.concatenate([a, b]), own, extra)
        return joined._replace(status=summary.status, diagnostics=summary.diagnostics)._blanked()


def resample(key: Array, weights: Array, size: int) -> Array:
    """Indices drawn by systematic resampling, and then scattered without a shuffle's sort."""
    for_offset, for_order = jax.random.split(key)
    stride = next(s for s in itertools.count(round(0.618 * size)) if math.gcd(s, size) == 1)
    spread = (np.arange(size, dtype=np.int64) * stride % size).astype(np.int32)
    order = (jax.random.randint(for_order, (), 0, size, jnp.int32) + spread) % size
    marks = (order.astype(weights.dtype) + random.uniform(for_offset, (), weights.dtype)) / size
    total = jnp.cumsum(weights)
    return jnp.searchsorted(total, marks * total[-1])


def starting_covariance(mode: newton.Optimum) -> Array:
    """The inverse curvature at the mode, reined in where the top is flat."""
    shrink = jnp.minimum(1.0, 2.0 / jnp.sqrt(jnp.diagonal(mode.covariance)))
    return mode.covariance * shrink[:, None] * shrink[None, :]


def random_points(free: Array, weights: Array) -> Points:
    """Random draws, in which a far tail shows as one draw that makes up much of a sum."""

    def tail_share(terms: Array) -> Array:
        return jnp.maximum(jnp.max(terms, axis=1) / jnp.sum(terms, axis=1) - 0.1, 0.0)

    return Points(free, weights, None, tail_share)


def summarise_draws(status: Array, free: Array, request: Request) -> Summary:
    """The summary of equally weighted draws, of shape (quantities, draws)."""
    points = random_points(free, jnp.full(free.shape[1], 1 / free.shape[1], free.dtype))
    finite = jnp.zeros(len(free), bool)
    return summarise_points(status, points, request, Divergence(finite, finite, finite), TABLE_SIZE)


class Sample(Posterior):
    """A posterior as random draws, of shape (draws, parameters), with weights."""

    _x: Array
    _weights: Array
    _mode: Array

    def draw(self, key: Array, size: int) -> Family:
        return self._target.laws(self._x[resample(key, self._weights, size)])

    def _summarise_sample(self, request: Request) -> tuple[Summary, Points]:
        target = self._target
        assert target.prior is not None
        free = bounded_map(lambda x: request.quantities.free(target.law(x)), self._x, cost=16)
        points = random_points(materialised(free.T), self._weights)
        infinite = divergence(target, self._mode, request)
        summary = summarise_points(self.status, points, request, infinite, TABLE_SIZE)
        limits = prior_limits(target.prior._strained(target.laws(self._x)), self._weights)
        return summary._replace(cautions=summary.cautions | limits), points


@jax.jit
def _summary(posterior: Posterior, request: Request) -> Summary:
    return posterior._summarise(request)
