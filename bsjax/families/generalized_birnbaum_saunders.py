"""Owen's generalised Birnbaum-Saunders family."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.birnbaum_saunders import RIDGE_PRIOR_SCALE
from bsjax.families.fast_path import FastPath, Weighted
from bsjax.families.normal_score import NormalScore
from bsjax.families.parameters import positive, unit_interval
from bsjax.numerics import normal
from bsjax.numerics.elementary import log
from bsjax.numerics.roots import increasing_root


class _GeneralizedSums(FastPath):
    failures: Weighted
    survivors: Weighted
    log_failures: Array
    log_survivors: Array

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
        squares = jnp.sum(count * ((time - beta) * jnp.exp(-kappa * self.log_failures)) ** 2)
        slopes = log((1 - kappa) * time + kappa * beta) - (1 + kappa) * self.log_failures
        scores = (self.survivors.time - beta) * jnp.exp(-kappa * self.log_survivors) * precision
        return (
            jnp.sum(count) * (log(precision) - normal.LOG_SQRT_2PI)
            - 0.5 * squares * precision**2
            + jnp.sum(count * slopes)
            + jnp.sum(self.survivors.count * normal.log_sf(scores))
        )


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
    _fast_path = _GeneralizedSums

    def _unit_free_alpha(self) -> Array:
        return self.alpha * self.beta ** (self.kappa - 0.5)

    def _score(self, t: Array) -> Array:
        precision = 1 / (self.alpha * jnp.sqrt(self.beta))
        return (t - self.beta) * jnp.exp(-self.kappa * log(t)) * precision

    def _log_slope(self, t: Array) -> Array:
        mixture = (1 - self.kappa) + self.kappa * self.beta / t
        return jnp.log(mixture / (self.alpha * jnp.sqrt(self.beta))) - self.kappa * jnp.log(t)

    def _time(self, z: Array) -> Array:
        # With x = log(t / β) the equation is (e^x - 1) e^(-κx) = w. Its asinh is nearly linear.
        kappa, target = self.kappa, jnp.arcsinh(z * self._unit_free_alpha())
        start = jax.lax.stop_gradient(
            target / jnp.where(target > 0, 1 - kappa / 2, 0.5 + kappa / 2)
        )
        x = increasing_root(
            lambda x: jnp.arcsinh(2 * jnp.sinh(x / 2) * jnp.exp((0.5 - kappa) * x)) - target, start
        )
        return self.beta * jnp.exp(x)

    def rescaled(self, factor: Any) -> Self:
        return self._replace(
            alpha=self.alpha * factor ** (0.5 - self.kappa), beta=self.beta * factor
        )

    def default_log_prior(self) -> Array:
        return (
            super().default_log_prior() - 0.5 * (self._unit_free_alpha() / RIDGE_PRIOR_SCALE) ** 2
        )

    def _ridge_position(self) -> Array:
        return self._unit_free_alpha()

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        return cls(kappa=jnp.full_like(median, 0.5), alpha=2 * jnp.sinh(spread / 2), beta=median)
