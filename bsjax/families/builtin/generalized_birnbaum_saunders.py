"""Owen's generalised Birnbaum-Saunders family."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.builtin.birnbaum_saunders import RIDGE_PRIOR_SCALE
from bsjax.families.builtin.normal_score import NormalScore
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.parameters import Value, positive, unit_interval
from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import exp_of_negative, log
from bsjax.numerics.special.row_sums import weighted_sum
from bsjax.numerics.tracing.pytree import materialised

_MOST_STEPS = 40


class _GeneralizedSums(FastPath):
    failures: Weighted
    survivors: Weighted
    log_failures: Array
    log_survivors: Array

    row_cost = 3

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        self._assign(
            failures=failures,
            survivors=survivors,
            log_failures=log(failures.time),
            log_survivors=log(survivors.time),
        )

    def __call__(self, law: "GeneralizedBirnbaumSaunders") -> Array:
        kappa, beta = law.kappa, law.beta
        time, count = self.failures
        precision = 1 / (law.alpha * jnp.sqrt(beta))
        # Each sum over failures leaves α out, so that a grid computes it once for all α.
        squares = weighted_sum(count, ((time - beta) * jnp.exp(-kappa * self.log_failures)) ** 2)
        slopes = log((1 - kappa) * time + kappa * beta) - (1 + kappa) * self.log_failures
        scores = (self.survivors.time - beta) * jnp.exp(-kappa * self.log_survivors) * precision
        return (
            jnp.sum(count) * (log(precision) - normal.LOG_SQRT_2PI)
            - 0.5 * squares * precision**2
            + weighted_sum(count, slopes)
            + weighted_sum(self.survivors.count, normal.log_sf_term(scores))
        )


def _log_ratio(target: Array, kappa: Array) -> Array:
    """The x = log(t / β) at which (eˣ − 1) exp(−κx) is `target`, by Halley's method.

    Changing the sign of x swaps κ and 1 − κ. For x > 0 and y = log(eˣ − 1) the equation is
    y − κ log(1 + eʸ) = log(target), whose left side is concave and nearly two straight lines.
    """
    kappa = jnp.where(target > 0, kappa, 1 - kappa)
    limit = jnp.finfo(target.dtype).max ** 0.5
    goal = materialised(jnp.clip(log(jnp.abs(target)), -limit, limit))

    def softplus(y: Array) -> tuple[Array, Array]:
        small = exp_of_negative(-jnp.abs(y))
        return jnp.maximum(y, 0) + log(1 + small), jnp.where(y > 0, 1, small) / (1 + small)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        steps, y, _ = state
        value, share = softplus(y)
        gap, slope = goal + kappa * value - y, 1 - kappa * share
        bend = kappa * share * (1 - share) * gap / 2
        return steps + 1, y + gap * slope / jnp.maximum(slope**2 - bend, slope**2 / 2), y

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        # The error after a step is about the step's cube.
        steps, y, before = state
        return (steps < _MOST_STEPS) & jnp.any(abs(y - before) > jnp.finfo(y.dtype).eps ** (1 / 3))

    lines = jnp.maximum(goal, goal / (1 - kappa))
    start = lines + kappa * math.log(2) / ((1 - kappa / 2) * (1 + lines**2 / 3))
    y = jax.lax.while_loop(unfinished, advance, (jnp.int32(0), start, start - 1))[1]
    return jnp.sign(target) * softplus(y)[0]


class GeneralizedBirnbaumSaunders(NormalScore):
    """F(t) = Φ((t^(1−κ) / √β − √β / t^κ) / α), with median β and 0 < κ < 1 (Owen 2006).

    With κ = ½ it is `BirnbaumSaunders`. Otherwise α depends on the time unit.

    >>> float(GeneralizedBirnbaumSaunders(kappa=0.3, alpha=1.0, beta=2.0).cdf(2.0).round(6))
    0.5
    """

    kappa: Any = unit_interval()
    alpha: Any = positive()
    beta: Any = positive(time_power=1)

    _nesting = ("kappa", "beta", "alpha")
    _prior_parameter = "alpha"
    _alternatives = "birnbaum-saunders"
    _fast_path = _GeneralizedSums
    # A small sample often has one peak on each side of κ = ½.
    _least_starts = 6

    def _unit_free_alpha(self) -> Array:
        return self.alpha * self.beta ** (self.kappa - 0.5)

    def normal_score(self, t: Array) -> Array:
        precision = 1 / (self.alpha * jnp.sqrt(self.beta))
        return (t - self.beta) * jnp.exp(-self.kappa * log(t)) * precision

    def _log_slope(self, t: Array) -> Array:
        mixture = (1 - self.kappa) + self.kappa * self.beta / t
        return jnp.log(mixture / (self.alpha * jnp.sqrt(self.beta))) - self.kappa * jnp.log(t)

    def _time(self, z: Array) -> Array:
        target, kappa = z * self._unit_free_alpha(), self.kappa
        x = jax.lax.custom_root(
            lambda x: 2 * jnp.sinh(x / 2) * jnp.exp((0.5 - kappa) * x) - target,
            jnp.zeros_like(target),
            lambda *_: _log_ratio(target, kappa),
            lambda linear, y: y / linear(jnp.ones_like(y)),
        )
        return self.beta * jnp.exp(x)

    def rescaled(self, factor: Value) -> Self:
        return self._replace(
            alpha=self.alpha * factor ** (0.5 - self.kappa), beta=self.beta * factor
        )

    def default_log_prior(self) -> Array:
        return (
            super().default_log_prior() - 0.5 * (self._unit_free_alpha() / RIDGE_PRIOR_SCALE) ** 2
        )

    def ridge_position(self) -> Array:
        return self._unit_free_alpha()

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(kappa=jnp.full_like(median, 0.5), alpha=2 * jnp.sinh(spread / 2), beta=median)
