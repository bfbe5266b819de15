"""The Birnbaum-Saunders family."""

import math
from collections.abc import Sequence
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Peaks
from bsjax.families.builtin.normal_score import NormalScore
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.parameters import positive
from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import log
from bsjax.numerics.special.row_sums import LogOf, derivative, row_sum, weighted_sum

RIDGE_PRIOR_SCALE = 5.0
"""The default prior is 1/(αβ) times a half-normal in α with this scale, which ends the ridge."""


def _failure_terms(orders: tuple[int, ...], numbers: Sequence[Array], time: Array) -> Array | LogOf:
    """The derivative of log(t + β) in β, of the given order, for `row_sum`."""
    (order,), total = orders, time + numbers[0]
    if not order:
        return LogOf(total)
    return -math.factorial(order - 1) * (-1 / total) ** order


def _survivor_terms(
    orders: tuple[int, ...], numbers: Sequence[Array], rows: tuple[Array, Array]
) -> Array:
    """The derivative of log S in p and q, of the given orders, for `row_sum`.

    The normal score is written as p (t − c) / √t − q / √t, where c is the harmonic mean.
    """
    (slope, shift), (spread, inverse_root) = numbers, rows
    factor = spread ** orders[0] * (-inverse_root) ** orders[1]
    return factor * derivative(normal.log_sf_term, sum(orders))(
        slope * spread - shift * inverse_root
    )


class _BirnbaumSaundersSums(FastPath):
    failures: Weighted
    total: Array
    harmonic_mean: Array
    scatter: Array
    constant: Array
    survivors: tuple[Array, tuple[Array, Array]]
    """Their counts, (t − c) / √t with c the harmonic mean, and 1 / √t."""

    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        time, count = failures
        total = jnp.sum(count)
        harmonic_mean = jnp.where(total > 0, total, 1.0) / jnp.where(
            total > 0, weighted_sum(count, 1 / time), 1.0
        )
        inverse_roots = 1 / jnp.sqrt(survivors.time)
        self._assign(
            failures=failures,
            total=total,
            harmonic_mean=harmonic_mean,
            # About the harmonic mean, Σ (t - β)² / t splits in two with no cancellation.
            scatter=weighted_sum(count, (time - harmonic_mean) * (1 - harmonic_mean / time)),
            constant=-1.5 * weighted_sum(count, log(time)) - total * normal.LOG_SQRT_2PI,
            survivors=(
                survivors.count,
                ((survivors.time - harmonic_mean) * inverse_roots, inverse_roots),
            ),
        )

    def __call__(self, law: "BirnbaumSaunders") -> Array:
        precision = 1 / (law.alpha * jnp.sqrt(law.beta))
        offset = self.harmonic_mean - law.beta
        squares = self.scatter + self.total * offset * (offset / self.harmonic_mean)
        return (
            self.constant
            + self.total * jnp.log(precision / 2)
            - 0.5 * squares * precision**2
            + row_sum(_failure_terms, (law.beta,), self.failures.count, self.failures.time)
            + row_sum(_survivor_terms, (precision, -offset * precision), *self.survivors)
        )


class BirnbaumSaunders(NormalScore):
    """F(t) = Φ((√(t/β) − √(β/t)) / α), with median β (Birnbaum and Saunders 1969).

    >>> float(BirnbaumSaunders(alpha=0.5, beta=2.0).mean())
    2.25
    """

    alpha: Any = positive()
    beta: Any = positive(time_power=1)

    # Given β, α has one mode. Given a large α, β has one on each arm of the ridge.
    _nesting = ("beta", "alpha")
    _alternatives = "weibull or lognormal"
    _peaks = Peaks.ONE
    _prior_parameter = "alpha"
    _fast_path = _BirnbaumSaundersSums

    def normal_score(self, t: Array) -> Array:
        return (t - self.beta) / (jnp.sqrt(t) * (self.alpha * jnp.sqrt(self.beta)))

    def _log_slope(self, t: Array) -> Array:
        ratio = t / self.beta
        return log((1 + 1 / ratio) / (jnp.sqrt(ratio) * (2 * self.alpha * self.beta)))

    def _time(self, z: Array) -> Array:
        half = self.alpha * z / 2
        upper = z >= 0
        root = jnp.where(upper, half, -half) + jnp.sqrt(half * half + 1)
        return self.beta * jnp.where(upper, root, 1 / root) ** 2

    def mean(self) -> Array:
        return jnp.asarray(self.beta * (1 + self.alpha**2 / 2))

    def default_log_prior(self) -> Array:
        return super().default_log_prior() - 0.5 * (self.alpha / RIDGE_PRIOR_SCALE) ** 2

    def ridge_position(self) -> Array:
        return self.alpha

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(alpha=2 * jnp.sinh(spread / 2), beta=median)
