"""Posterior summaries from weighted points, which are a grid's nodes or random draws.

Means and variances are weighted sums. Medians, modes and intervals come from a `QuantileTable` of
each quantity, which needs no sort. On a grid, each node is smoothed by a kernel, since the
distribution function would otherwise rise in steps.

A weighted sum is finite even where the true moment is not. So for each moment we find the share
that comes from the far tail, and take it as one if `tails` finds the moment infinite. Above
`NOTABLE_SHARE` the moment gets a caution, and from `_RUINOUS_SHARE` on it is NaN. Quantiles are
reported either way.

A prediction is summarised in the same way, from times simulated under posterior draws.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.errors.status import Caution
from bsjax.families.law import Law
from bsjax.losses import Decision, Marginals, TiltedLoss, UserLoss
from bsjax.methods.base import Solution
from bsjax.methods.bayes.least_risk import least_risk
from bsjax.methods.bayes.tails import (
    NOTABLE_SHARE,
    Infinite,
    Ridges,
    Tails,
    TailValues,
    follow_ridges,
    missed_mode,
    on_plateau,
)
from bsjax.methods.intervals.normal import critical_score
from bsjax.methods.search import SecondMode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.models.objectives.likelihood import Likelihood
from bsjax.numerics import random
from bsjax.numerics.quantile_table import Cloud, QuantileTable, infinite_value
from bsjax.numerics.solvers import newton
from bsjax.numerics.special import normal
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import materialised, nan_unless, static
from bsjax.quantities.base import Quantity
from bsjax.quantities.sets import QuantitySet, constrain

LEAST_EFFECTIVE = 400
"""With this many effective draws, the Monte Carlo error is 0.05 posterior standard deviations."""
TABLE_SIZE = 24
"""The thresholds at which the distribution of random draws is tabulated."""
_QUARTILE_SCORE = 0.6745
_RUINOUS_SHARE = 0.1
WORST_SD_ERROR = 0.04
"""The largest relative Monte Carlo error of a standard deviation that passes without caution."""
_LONG_TAILED = 15.0
"""The kurtosis about the median above which a tail is long. An exponential law's is 13."""
_POSTERIOR_CAUTIONS = int(
    Caution.UNMIXED
    | Caution.UNRELIABLE_WEIGHTS
    | Caution.PRIOR_LIMITS
    | Caution.MULTIMODAL
    | Caution.PLATEAU
    | Caution.OUT_OF_REACH
)
"""The cautions that concern the whole posterior, and so apply to predictions too."""


class Points(NamedTuple):
    """Quantities on their unconstrained scales, of shape (quantities, points), with weights."""

    free: Array
    weights: Array
    sharpness: Array | None
    """On a grid, the inverse half-width of each node's smoothing kernel. Draws have none."""
    tail_share: Callable[[Array], Array]
    """Given positive terms of shape (quantities, points), the far tail's share of their sum."""
    undefined: Array
    """For each quantity, whether it is NaN on a part of the posterior that matters."""
    merged: Cloud | None = None
    """On a grid of three axes, each quantity's nodes with equal values merged: see `Cloud`."""
    tables: QuantileTable | None = None
    """Each quantity's table of quantiles, if it has been made already."""

    def mean(self, values: Array) -> Array:
        weights = self.weights[None]
        return jnp.sum(weights * jnp.where(weights > 0, values, 0.0), axis=1)

    def share(self, values: Array) -> Array:
        """The far tail's share of the mean of `values`, or one if that cannot be computed."""
        weights = self.weights[None]
        share = self.tail_share(weights * jnp.where(weights > 0, values, 0.0))
        return jnp.where(jnp.isnan(share), 1.0, share)


def without_nan(free: Array, weights: Array) -> tuple[Array, Array]:
    """Finite stand-ins for `free`, of shape (quantities, *points), and `Points.undefined`.

    A NaN of negligible weight comes from overflow, and counts as infinite.
    """
    missing, limit = jnp.isnan(free), infinite_value(free.dtype)
    mass = jnp.sum(missing * weights[None], axis=tuple(range(1, free.ndim)))
    return materialised(jnp.clip(jnp.where(missing, limit, free), -limit, limit)), mass > 1e-6


def _marginal(
    cloud: Cloud, real: Array, unit: Array, level: Array, table: QuantileTable
) -> dict[str, Array]:
    """The summaries of one quantity that follow from its quantiles.

    `real` and `unit` say whether its range is the real line or (0, 1). `bulk_sd` is the standard
    deviation of a normal law with the same quartiles, and `deviation` is E |θ − median|. A grid
    also gets `error`, the estimated error of its quantiles relative to their spread.
    """

    def natural(free: Array) -> Array:
        return constrain(free, real, unit)

    scores = critical_score(level, level.dtype) * np.array([-1, 0, 1], level.dtype)
    middle = np.array([-_QUARTILE_SCORE, _QUARTILE_SCORE], level.dtype)
    quantiles = table(jnp.concatenate([scores - 0.1, scores, scores + 0.1, middle]))
    below, central, above, quartiles = jnp.split(quantiles, [3, 6, 9])
    median = natural(central[1])
    distances = jnp.where(cloud.weights > 0, median - natural(cloud.values), 0.0)
    result = {
        "median": median,
        "mode": table.mode(natural, window=1 if cloud.sharpness is not None else 4),
        "equal-tailed": natural(central[::2]),
        "hpd": table.shortest(level, natural),
        "bulk_sd": jnp.diff(natural(quartiles))[0] / (2 * _QUARTILE_SCORE),
        "deviation": jnp.sum(cloud.weights * distances * cloud.signs(central[1])),
    }
    if cloud.sharpness is not None:
        # The probability below each interpolated quantile shows the table's error. Widening the
        # kernel by half changes that probability by about three times the kernel's own error.
        blur = np.repeat([1.0, 1.5], 3).astype(level.dtype)
        direct, blurred = cloud.below(jnp.tile(central, 2), jnp.asarray(blur)).reshape(2, 3)
        wanted = 0.5 + level * np.array([-0.5, 0.0, 0.5], level.dtype)
        miss = jnp.abs(direct - wanted) + jnp.abs(blurred - direct) / 3
        miss *= jnp.exp(-normal.log_pdf(scores))
        slope = (above - below) / 0.2
        result["error"] = jnp.max(
            jnp.where(jnp.isinf(central), 0.0, miss * jnp.fmin(slope / table.spread, 1.0))
        )
    return result


class _TiltedMean(NamedTuple):
    """E exp(tilt) for each quantity."""

    log_mean: Array
    terms: Array
    """exp(tilt) at each point, relative to the greatest."""

    @classmethod
    def of(cls, loss: TiltedLoss, points: Points, quantities: QuantitySet, values: Array) -> Self:
        tilt = loss.tilt(values, quantities.log(points.free))
        tilt = jnp.where(points.weights[None] > 0, tilt, -jnp.inf)
        peak = jax.lax.stop_gradient(jnp.max(tilt, axis=1))
        terms = jnp.exp(tilt - peak[:, None])
        return cls(peak + jnp.log(points.mean(terms)), terms)


@dataclasses.dataclass(frozen=True)
class _PointMarginals(Marginals):
    points: Points
    quantities: QuantitySet
    values: Array
    """The quantities at the points, on their own scales."""
    mean: Array
    sd: Array
    """These two are NaN where the far tail sets them."""
    median: Array
    deviation: Array
    tilted: _TiltedMean | None
    infinite: Infinite
    far: TailValues | None
    table_size: int

    def mean_and_variance(self) -> Decision:
        return Decision(self.mean, self.sd**2)

    def median_and_deviation(self) -> Decision:
        # Adding zero times the mean withholds the risk wherever the mean is withheld.
        return Decision(self.median, self.deviation + 0 * self.mean)

    def under_tilt(self, loss: TiltedLoss) -> Decision:
        assert self.tilted is not None
        points, logs = self.points, self.quantities.log(self.points.free)
        mean_centre = points.mean(loss.centre(self.values, logs))
        estimate, risk = loss.from_expectations(self.tilted.log_mean, mean_centre)
        negative = loss.needs_positive & jnp.isnan(points.mean(logs))
        heavy = self.infinite.loss | (points.share(self.tilted.terms) > NOTABLE_SHARE)
        cautions = flag(negative, Caution.OUT_OF_RANGE)
        cautions |= flag(heavy & ~negative, Caution.INFINITE_EXPECTATION)
        estimate = nan_unless(cautions == 0, estimate)
        risk += 0 * estimate + (0 if loss.centres_on_log else 0 * self.mean)
        return Decision(estimate, risk, cautions)

    def least_risk(self, loss: UserLoss) -> Decision:
        points, far = self.points, self.far

        def search(free: Array, sharpness: Array | None, real: ArrayLike, unit: ArrayLike) -> Array:
            cloud = Cloud(free, points.weights, sharpness)
            return least_risk(loss, cloud, lambda x: constrain(x, real, unit), self.table_size)

        estimate = jax.vmap(search)(points.free, points.sharpness, *self.quantities.links())
        losses = jax.vmap(loss)(estimate, self.values)
        risk, size = points.mean(losses), points.mean(jnp.abs(losses))
        unbounded = points.share(jnp.abs(losses)) > NOTABLE_SHARE
        if far is not None:
            logs = jnp.log(jnp.abs(jax.vmap(loss)(estimate, far.values)))
            unbounded |= far.tails.diverges(logs) | far.tails.outweighs(logs, jnp.log(size))
            unbounded |= far.tails.overflows(logs)
        # A quantity that does not vary has no tail.
        varies = jnp.ptp(points.free, axis=1) > 0
        cautions = jnp.where(
            jnp.isfinite(estimate + risk),
            flag(unbounded & varies, Caution.INFINITE_EXPECTATION),
            Caution.OUT_OF_RANGE,
        )
        return Decision(*nan_unless(cautions == 0, (estimate, risk)), cautions)


def summarise_points(
    status: Array, points: Points, request: Request, tails: Tails | None, table_size: int
) -> Summary:
    """Moments, quantiles and the loss's estimate, with doubtful moments flagged or withheld."""
    quantities, loss = request.quantities, request.loss
    level = jnp.asarray(request.central_level, points.free.dtype)

    def marginal_of(inputs: tuple[Any, ...]) -> dict[str, Array]:
        free, sharpness, merged, table, real, unit = inputs
        cloud = Cloud(free, points.weights, sharpness, merged)
        return _marginal(cloud, real, unit, level, table or QuantileTable.of(cloud, table_size))

    # A loop is quicker to trace than a `vmap`, and each quantity has many points to fill lanes.
    each = points.free, points.sharpness, points.merged, points.tables, *quantities.links()
    marginal = jax.lax.map(marginal_of, each)
    median, values = marginal["median"], quantities.constrain(points.free)

    tilted = None
    if request.tilted_loss is not None:
        tilted = _TiltedMean.of(request.tilted_loss, points, quantities, values)
    infinite, far = Infinite(*jnp.zeros((3, len(median)), bool)), None
    if tails is not None:
        far = TailValues.of(tails, request)
        on_ridges = far.on_ridges(
            median, marginal["bulk_sd"], None if tilted is None else tilted.log_mean
        )
        infinite = jax.tree.map(jnp.logical_or, far.on_axes(), on_ridges)

    mean = points.mean(values)
    variance = points.mean((values - mean[:, None]) ** 2)
    distance = jnp.abs(values - median[:, None])
    # A quantity that does not vary has no tail.
    varies = marginal["equal-tailed"][:, 1] > marginal["equal-tailed"][:, 0]
    mean_share = jnp.where(
        infinite.mean | ~jnp.isfinite(mean), 1.0, varies * points.share(distance)
    )
    square_share = jnp.where(infinite.square, 1.0, varies * points.share(distance**2))
    square_share = jnp.maximum(square_share, mean_share)
    mean = nan_unless(mean_share < _RUINOUS_SHARE, mean)
    sd = nan_unless(square_share < _RUINOUS_SHARE, jnp.sqrt(variance))
    cautions = flag(mean_share > NOTABLE_SHARE, Caution.TAIL_SETS_MEAN)
    cautions |= flag(square_share > NOTABLE_SHARE, Caution.TAIL_SETS_SD)
    cautions |= flag(jnp.isinf(marginal["equal-tailed"]).any(axis=1), Caution.INFINITE_VALUE)

    estimate, details = mean, {"median": median, "mode": marginal["mode"]}
    if loss is not None:
        marginals = _PointMarginals(
            points=points,
            quantities=quantities,
            values=values,
            mean=mean,
            sd=sd,
            median=median,
            deviation=marginal["deviation"],
            tilted=tilted,
            infinite=infinite,
            far=far,
            table_size=table_size,
        )
        estimate, risk, of_loss = loss.decide(marginals)
        cautions |= of_loss
        details |= {"mean": mean, "risk": risk}
    intervals = {kind: marginal[kind] for kind in ("equal-tailed", "hpd")}
    estimate, sd, details = nan_unless(~points.undefined, (estimate, sd, details))
    intervals = nan_unless(~points.undefined[:, None], intervals)
    cautions = jnp.where(points.undefined, Caution.UNDEFINED, cautions).astype(jnp.int32)
    if "error" in marginal:
        details["error"] = jnp.where(points.undefined, 0.0, marginal["error"])
    return Summary(status, estimate, sd, intervals, cautions, details, {})


def prior_limits(near_limits: Array, weights: Array) -> Array:
    """The caution for a posterior with notable mass where the prior's limits bound it."""
    return flag(jnp.sum(weights * near_limits) > NOTABLE_SHARE, Caution.PRIOR_LIMITS)


class _Entry(Quantity):
    """A positive quantity that is read from a vector of logarithms."""

    index: int = static()

    def free(self, law: Any) -> Array:
        return jnp.asarray(law[self.index])

    def __str__(self) -> str:
        return f"prediction {self.index}"


def _intervals_by_sorting(draws: Array, level: float | Array) -> dict[str, Array]:
    """Equal-tailed and shortest intervals from the order statistics.

    This is slower than a table of quantiles, but a table blurs an end near a jump in the density.
    """
    ordered, index = jnp.sort(draws), jnp.arange(len(draws))
    outside = jnp.round((1 - level) * (len(draws) + 1)).astype(index.dtype)
    span = len(draws) + 1 - jnp.maximum(outside, 2)
    widths = ordered[jnp.minimum(index + span, len(draws) - 1)] - ordered
    shortest = jnp.argmin(jnp.where((index + span < len(draws)) & (widths >= 0), widths, jnp.inf))
    starts = {"equal-tailed": (len(draws) - 1 - span) // 2, "hpd": shortest}
    return {kind: ordered[jnp.stack([start, start + span])] for kind, start in starts.items()}


class Posterior(Solution):
    """A posterior, as weighted laws."""

    peak: newton.Optimum
    second: SecondMode | None
    ridges: Ridges | None

    def evidence(self, log_total: Array) -> dict[str, Array]:
        """The log marginal likelihood as a diagnostic, if the objective is a likelihood."""
        is_likelihood = isinstance(self.target.objective, Likelihood)
        return {"log_marginal_likelihood": log_total} if is_likelihood else {}

    def far_tails(self) -> Tails:
        """The tails with their ridges, which are followed here if the method did not need them."""
        ridges = self.ridges or follow_ridges(self.target, self.peak)
        return Tails.of(self.target, self.peak.x, ridges)

    def with_predictions(self, key: Array, request: Request, summary: Summary) -> Summary:
        if not (predictions := request.predictions):
            return summary
        for_laws, for_units = jax.random.split(key)
        data, laws = self.target.users_data, self.draw(for_laws, predictions[0].draws)
        logs = jnp.log(
            jnp.stack([prediction.simulate(for_units, laws, data) for prediction in predictions])
        )
        tails = (
            self.far_tails()
            if predictions[0].in_detail
            else Tails.of(self.target, self.peak.x, self.ridges)
        )
        typical = [
            prediction.log_typical(tails.laws, data)
            if prediction.is_possible(data)
            else jnp.zeros(len(tails.axis_log_density) + len(tails.ridge_depth), logs.dtype)
            for prediction in predictions
        ]
        # In the far tails, a vector of the predictions' typical sizes stands in for each law.
        tails = tails._replace(laws=cast(Law, jnp.stack(typical, axis=1)))
        entries = request._replace(quantities=QuantitySet([*map(_Entry, range(len(predictions)))]))
        predicted = summarise_draws(self.status, logs, entries, tails)
        for i, prediction in enumerate(predictions):
            if prediction.starts_abruptly:
                exact = _intervals_by_sorting(jnp.exp(logs[i]), request.central_level)
                exact = nan_unless(~jnp.isnan(predicted.details["median"][i]), exact)
                intervals = {k: ends.at[i].set(exact[k]) for k, ends in predicted.intervals.items()}
                predicted = predicted._replace(intervals=intervals)
        # Where there is nothing to predict, there is nothing to warn of.
        cautions = jnp.where(jnp.isnan(logs).all(axis=1), 0, predicted.cautions)
        predicted = predicted._replace(
            cautions=cautions | (summary.cautions[:1] & _POSTERIOR_CAUTIONS)
        )
        details = {
            name: predicted.details.get(name, predicted.se * jnp.nan) for name in summary.details
        }
        of_quantities, of_predictions = (
            s._replace(status=None, diagnostics={})
            for s in (summary, predicted._replace(details=details))
        )
        joined: Summary = jax.tree.map(
            lambda a, b: jnp.concatenate([a, b]), of_quantities, of_predictions
        )
        return joined._replace(status=summary.status, diagnostics=summary.diagnostics)


def resample(key: Array, weights: Array, size: int) -> Array:
    """Indices drawn by systematic resampling, in a scattered order.

    A stride near `size` times the golden ratio, and coprime to `size`, permutes them without the
    sort that a shuffle needs.
    """
    for_offset, for_order = jax.random.split(key)
    stride = next(s for s in itertools.count(round(0.618 * size)) if math.gcd(s, size) == 1)
    spread = (np.arange(size, dtype=np.int64) * stride % size).astype(np.int32)
    order = (jax.random.randint(for_order, (), 0, size, jnp.int32) + spread) % size
    marks = (order.astype(weights.dtype) + random.uniform(for_offset, (), weights.dtype)) / size
    total = jnp.cumsum(weights)
    return jnp.searchsorted(total, marks * total[-1])


def starting_covariance(mode: newton.Optimum) -> Array:
    """The inverse curvature at the mode, with each standard deviation capped at two."""
    shrink = jnp.minimum(1.0, 2.0 / jnp.sqrt(jnp.diagonal(mode.covariance)))
    return mode.covariance * shrink[:, None] * shrink[None, :]


def random_points(free: Array, weights: Array) -> Points:
    """Random draws as `Points`.

    A heavy tail shows as one draw that makes up much of a sum. So the tail's share is taken to be
    the largest term's share, less a tenth.
    """

    def tail_share(terms: Array) -> Array:
        return jnp.maximum(jnp.max(terms, axis=1) / jnp.sum(terms, axis=1) - 0.1, 0.0)

    free, undefined = without_nan(free, weights)
    return Points(free, weights, None, tail_share, undefined)


def summarise_draws(status: Array, free: Array, request: Request, tails: Tails | None) -> Summary:
    """The summary of equally weighted draws, of shape (quantities, draws)."""
    points = random_points(free, jnp.full(free.shape[1], 1 / free.shape[1], free.dtype))
    return summarise_points(status, points, request, tails, TABLE_SIZE)


class RandomSample(Posterior):
    """A posterior as random draws, of shape (draws, parameters), with weights."""

    x: Array
    weights: Array

    def draw(self, key: Array, size: int) -> Law:
        return self.target.laws(self.x[resample(key, self.weights, size)])

    def points(self, quantities: QuantitySet) -> Points:
        law = self.target.law
        blocks = bounded_map(lambda x: quantities.by_kind(law(x)), self.x, quantities.cost)
        return random_points(quantities.joined([block.T for block in blocks]), self.weights)

    def summarise_sample(self, request: Request) -> tuple[Summary, Points]:
        target, points = self.target, self.points(request.quantities)
        tables = jax.lax.map(
            lambda free: QuantileTable.of(Cloud(free, self.weights), TABLE_SIZE), points.free
        )
        points = points._replace(tables=tables)
        summary = summarise_points(self.status, points, request, self.far_tails(), TABLE_SIZE)
        near_limits = jax.vmap(target.near_prior_limits)(target.laws(self.x))
        cautions = prior_limits(near_limits, self.weights) | missed_mode(
            self.second, self.x, self.weights
        )
        distances = jnp.max(jnp.abs(self.x - self.peak.x[None]), axis=1)
        plateau = on_plateau(target, self.peak, distances, self.weights, lambda i: self.x[i])
        cautions |= flag(plateau, Caution.PLATEAU)
        cautions |= flag(plateau & self.followed_ridges.cut_short, Caution.OUT_OF_REACH)
        return summary._replace(cautions=summary.cautions | cautions), points

    @property
    def followed_ridges(self) -> Ridges:
        assert self.ridges is not None
        return self.ridges

    def misses_a_tail(self) -> Array:
        """Whether a part of the posterior that the draws should have reached lies beyond them."""
        return self.followed_ridges.unvisited(self.x) > 2 * NOTABLE_SHARE

    def has_unsteady_sd(
        self, summary: Summary, points: Points, request: Request, effective: Array
    ) -> Array:
        """For each quantity, whether its tail is too long for this many effective draws.

        The relative error of a standard deviation is √((kurtosis − 1) / 4n). A sample that has
        missed a tail understates the kurtosis even more than the variance, so the tails that were
        followed on purpose give it too.
        """
        centre, sd = summary.details["median"][:, None], summary.se[:, None]
        far = TailValues.of(self.far_tails(), request)
        in_tails = far.tails.within_reach(4 * jnp.log(jnp.abs(far.values - centre) / sd), effective)
        in_draws = points.mean(((request.quantities.constrain(points.free) - centre) / sd) ** 4)
        kurtosis = jnp.maximum(in_tails, in_draws)
        withheld = summary.cautions & int(Caution.TAIL_SETS_SD) != 0
        unsteady = kurtosis - 1 > 4 * WORST_SD_ERROR**2 * effective
        return unsteady & (kurtosis > _LONG_TAILED) & (summary.se > 0) & ~withheld
