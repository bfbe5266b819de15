"""Quantiles, shortest intervals and modes of weighted points, without a sort.

A posterior comes as a `Cloud` of weighted points: random draws, or the nodes of a grid. Sorting
them for each quantity of each replicate would be slow, and would give a step function. A
`QuantileTable` is smooth, and is built from sums alone.

1. Choose a few dozen thresholds, close together in the core and wider apart in the tails.
2. Sum the weight below each threshold, and turn that probability p into its normal score Φ⁻¹(p).
3. Join the points (score, threshold) by a monotone cubic. For a normal posterior they lie on a
   straight line, and for most others nearly so, which is why so few thresholds are enough.

Medians, intervals and modes are then read from the cubic.

On a grid, step 2 needs care. Counting a node as wholly above or below a threshold leaves an error
as large as a node's weight, however accurate the grid is for smooth integrands. So the step at each
node is smoothed, over `KERNEL_REACH` times the change in the quantity from that node to its
neighbours. Smoothing by an ordinary kernel would widen the distribution. This kernel has negative
lobes that make its first seven moments zero, so its error falls as the eighth power of the spacing.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.polynomial import Polynomial

from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import polynomial
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import materialised

KERNEL_REACH = 5.0
"""The kernel's half-width, in grid spacings. With a narrower one, the nodes show through as
ripples."""
_LEAST_TAIL = 1e-7


def _sign_coefficients() -> tuple[float, ...]:
    """The coefficients of `smooth_sign(u) / u` in powers of 1 − u², highest first.

    In that form the value is exactly ±1 at u = ±1, which in powers of u it would not be.
    """
    # This is the kernel (1 − u²)⁸ times the even polynomial that cancels its moments 2, 4 and 6.
    kernel = Polynomial([1, 0, -1]) ** 8 * Polynomial([7, 0, -175, 0, 945, 0, -1305])
    odd = Polynomial(kernel.integ().coef[1::2])(Polynomial([1, -1])).coef
    return tuple(map(float, odd[::-1] / odd[0]))


_SIGN_COEFFICIENTS = _sign_coefficients()


def smooth_sign(u: Array) -> Array:
    """The sign of u, smoothed over |u| < 1 by a kernel whose first seven moments are zero."""
    u = jnp.clip(u, -1.0, 1.0)
    return u * polynomial(_SIGN_COEFFICIENTS, 1 - u * u)


def infinite_value(dtype: DTypeLike) -> float:
    """The number that stands for infinity among a cloud's values. Its square is still finite."""
    return float(jnp.finfo(dtype).max) ** 0.25


def normal_score(probability: Array) -> Array:
    clipped = jnp.clip(probability, _LEAST_TAIL, 1 - _LEAST_TAIL)
    return -normal.inverse_log_sf(jnp.log(clipped))


class Cloud(NamedTuple):
    """Weighted values of one quantity, as flat vectors. The weights add up to one."""

    values: Array
    weights: Array
    sharpness: Array | None = None
    """On a grid, one over the half-width of each node's kernel. `None` for random draws."""
    merged: "Cloud | None" = None
    """The same distribution with equal values merged and the weightless points last, where sums
    skip them."""

    def signs(self, threshold: Array) -> Array:
        """Plus one for the points below `threshold`, and minus one for those above."""
        if self.sharpness is None:
            return jnp.where(self.values <= threshold, 1.0, -1.0).astype(self.values.dtype)
        return smooth_sign((threshold - self.values) * self.sharpness)

    def below(self, thresholds: Array, blur: Array | None = None) -> Array:
        """The probability below each threshold. `blur` widens the kernels by a factor for each."""

        def balance(inputs: tuple[Array, Array | None]) -> Array:
            (threshold, blur), cloud = inputs, self.merged or self
            if blur is not None and cloud.sharpness is not None:
                cloud = cloud._replace(sharpness=cloud.sharpness * (1 / blur))
            signs = cloud.signs(threshold)
            if cloud.sharpness is None:
                return jnp.sum(cloud.weights * signs)
            # The mask in `weighted_sum` also keeps XLA from handing the kernel's polynomial to its
            # YNNPACK library, which is slow at it.
            return weighted_sum(cloud.weights, signs)

        total: Array = bounded_map(balance, (materialised(thresholds), blur), len(self.values))
        return (1 + total) / 2


def _vertex(values: Array) -> Array:
    """The fractional index of the smallest value, by a parabola through its neighbours."""
    index = jnp.clip(jnp.argmin(jnp.where(jnp.isnan(values), jnp.inf, values)), 1, len(values) - 2)
    around = np.arange(len(values))[None] - np.arange(-1, 2)[:, None] == index
    before, here, after = jnp.sum(jnp.where(around, values[None], 0.0), axis=1)
    curvature = before - 2 * here + after
    shift = jnp.where(
        curvature > 0,
        (before - after) / jnp.where(curvature > 0, 2 * curvature, 1.0),
        jnp.sign(before - after),
    )
    return index.astype(values.dtype) + jnp.clip(jnp.nan_to_num(shift), -1, 1)


class QuantileTable(NamedTuple):
    """A quantile function, as a monotone cubic through the points (`scores`, `values`)."""

    scores: Array
    values: Array
    slopes: Array
    """The derivative of the value in the score, at each point."""
    spread: Array
    """A standard deviation of the core, which heavy tails do not inflate."""
    finite: Array
    """The scores between which the quantiles are finite."""

    @classmethod
    def of(cls, cloud: Cloud, size: int) -> "QuantileTable":
        """The table of a cloud, with `size` thresholds."""
        thresholds, spread = jax.lax.stop_gradient(_thresholds(cloud, size))
        # Rounding and the kernel's negative lobes can make the scores stall or fall. A running
        # maximum, taken against a slight ramp, keeps them strictly rising.
        ramp = np.arange(size, dtype=thresholds.dtype) * 1e-5
        scores = normal_score(cloud.below(thresholds)) - ramp
        scores = jnp.max(jnp.where(np.tri(size, dtype=bool), scores[None], -jnp.inf), axis=1) + ramp
        widths = jnp.diff(scores)
        secants = jnp.diff(thresholds) / widths
        central = (secants[1:] * widths[:-1] + secants[:-1] * widths[1:]) / (
            widths[1:] + widths[:-1]
        )
        # A cubic is monotone if neither end's slope exceeds three times its secant.
        central = jnp.minimum(central, 3 * jnp.minimum(secants[1:], secants[:-1]))
        # Any weight at −∞ or ∞ makes the quantiles beyond its score infinite.
        limit = infinite_value(thresholds.dtype)
        masses = jnp.stack(
            [jnp.sum(cloud.weights * (side * cloud.values >= limit)) for side in (-1, 1)]
        )
        finite = jnp.where(masses > 0, normal_score(masses), -jnp.inf) * np.array(
            [1, -1], masses.dtype
        )
        slopes = jnp.concatenate([secants[:1], central, secants[-1:]])
        return cls(scores, thresholds, slopes, spread, jax.lax.stop_gradient(finite))

    def __call__(self, score: Array) -> Array:
        """The quantile at each of a vector of normal scores."""
        # A sum over all segments compiles to one loop, where looking one up takes a dozen.
        width, rise = jnp.diff(self.scores)[None], jnp.diff(self.values)[None]
        t = jnp.clip((score[:, None] - self.scores[None, :-1]) * (1 / width), 0.0, 1.0)
        start, end = self.slopes[None, :-1] * width - rise, self.slopes[None, 1:] * width - rise
        climbs = t * (rise + (1 - t) * ((1 - t) * start - t * end))
        # The rises are summed outwards from the middle, so that a huge first segment cannot swamp
        # the others.
        middle = len(self.values) // 2
        earlier = (np.arange(len(self.values) - 1) < middle)[None]
        value = self.values[middle] + jnp.sum(climbs - jnp.where(earlier, rise, 0.0), axis=1)
        return jnp.where(
            score < self.finite[0], -jnp.inf, jnp.where(score > self.finite[1], jnp.inf, value)
        )

    def binned_scores(self, values: Array) -> Array:
        """Rough normal scores of the values' ranks: each gets that of the middle of its bin."""
        cdf = jnp.exp(normal.log_sf(-self.scores))
        middles = normal_score((cdf[1:] + cdf[:-1]) / 2)
        rises = jnp.diff(middles)
        scores = middles[0]
        for i in range(len(rises)):
            scores += jnp.where(values > self.values[i + 1], rises[i], 0.0)
        return scores

    def shortest(self, level: Array, natural: Callable[[Array], Array]) -> Array:
        """The shortest interval of probability `level`, on the scale that `natural` maps to.

        It tries 33 ways to split 1 − `level` between the tails, evenly spaced in the logit of the
        lower tail's share, and refines the best by a parabola.
        """
        first, step, count = -8.0, 0.5, 33

        def ends(split: Array) -> Array:
            tails = (1 - level) * jax.nn.sigmoid(jnp.stack([split, -split]))
            scores = normal_score(tails) * np.array([[1], [-1]], split.dtype)
            return natural(self(scores.ravel())).reshape(2, -1)

        lower, upper = ends(first + step * jnp.arange(count, dtype=self.values.dtype))
        return ends(first + step * _vertex(upper - lower)[None])[:, 0]

    def mode(self, natural: Callable[[Array], Array], window: int) -> Array:
        """Where the density peaks, on the scale that `natural` maps to.

        With Q the quantile at the score z, the density is φ(z) / Q′(z), so the mode minimises log
        Q′(z) + z²/2. Q′ is a difference over `window` steps of 0.25, and a wider one smooths noise.
        """
        step = 0.25
        scores = step * jnp.arange(-14, 15, dtype=self.values.dtype)
        values = natural(self(scores))
        middles = (scores[window:] + scores[:-window]) / 2
        sparsity = jnp.log(values[window:] - values[:-window]) + middles**2 / 2
        return natural(self(middles[:1] + step * _vertex(sparsity)))[0]


def _thresholds(cloud: Cloud, size: int) -> tuple[Array, Array]:
    """Thresholds that are close in the core and ever wider apart in the tails, and the core's
    spread.

    They span the finite values whose weights are not negligible.
    """
    values, weights = cloud.values, cloud.weights
    heaviest = jnp.max(weights)
    live = (weights > 1e-5 * heaviest) & (jnp.abs(values) < infinite_value(values.dtype))
    lowest, highest = (
        jnp.min(jnp.where(live, values, jnp.inf)),
        jnp.max(jnp.where(live, values, -jnp.inf)),
    )
    values = jnp.clip(values, lowest, highest)
    floor = 100 * jnp.finfo(values.dtype).eps * jnp.maximum(jnp.abs(highest), 1e-20)

    # Heavy tails inflate the mean and the mean deviation. Weighting distant points down once brings
    # both most of the way to those of the core.
    centre = jnp.sum(weights * values)
    spread = jnp.sum(weights * jnp.abs(values - centre)) + floor
    core = weights / (1 + ((values - centre) / spread) ** 2 / 4) ** 2
    centre = jnp.sum(core * values) / jnp.sum(core)
    spread = 1.7 * jnp.sum(core * jnp.abs(values - centre)) / jnp.sum(core) + floor

    scale = 1.5 * spread
    low, high = jnp.arcsinh((jnp.stack([lowest - floor, highest + floor]) - centre) / scale)
    evenly = low + (high - low) * np.linspace(0, 1, size, dtype=values.dtype)
    return centre + scale * jnp.sinh(evenly), spread
