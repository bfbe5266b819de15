"""The inverse Gaussian family.

With a and b the two normal scores in its CDF, exp(2 shape / mu) φ(b) = φ(a). So both tails follow
from the normal hazard h, with nothing to overflow:

    S = Φ(−a) (1 − h(a) / h(b)),    F = Φ(a) (1 + h(−a) / h(b)).
"""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from bsjax.families.base import Family, Peaks
from bsjax.families.builtin.birnbaum_saunders import RIDGE_PRIOR_SCALE
from bsjax.families.parameters import positive
from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import log1mexp


def _log_hazard_shortfall(a: Array, half_width: Array) -> Array:
    """log(1 − h(a) / h(b)) with b = a + 2 half_width."""
    late = a >= 0
    b = a + 2 * half_width
    excess = normal.hazard_excess(b)
    top = b + excess
    # In the upper tail the two hazards nearly cancel, so subtract their excesses h(z) - z.
    rise = 2 * half_width + (excess - normal.hazard_excess(jnp.where(late, a, 0.0)))
    return jnp.where(
        late,
        jnp.log(jnp.where(late, rise / top, 1.0)),
        jnp.log1p(-jnp.where(late, 0.0, normal.hazard(a) / top)),
    )


class InverseGaussian(Family):
    """f(t) = √(shape / (2π t³)) · exp(−shape · (t − mu)² / (2 mu² t)), with mean `mu`.

    Both parameters are times. As `mu` grows the likelihood tends to a positive constant, so under
    heavy censoring it may have no maximum.

    >>> round(float(InverseGaussian(mu=1.0, shape=1.0).cdf(1.0)), 4)
    0.6681
    """

    mu: Any = positive(time_power=1)
    shape: Any = positive(time_power=1)

    _nesting = ("mu", "shape")
    _peaks = Peaks.ONE
    _prior_parameter = "mu"

    def _scores(self, t: Array) -> tuple[Array, Array]:
        """The score a, and half the distance from it to b."""
        half_width = jnp.sqrt(self.shape) / jnp.sqrt(t)
        return half_width * (t - self.mu) / self.mu, half_width

    def log_pdf(self, t: Any) -> Array:
        a, half_width = self._scores(t)
        return normal.log_pdf(a) + jnp.log(half_width) - jnp.log(t)

    def log_sf(self, t: Any) -> Array:
        a, half_width = self._scores(t)
        return normal.log_sf(a) + _log_hazard_shortfall(a, half_width)

    def log_cdf(self, t: Any) -> Array:
        a, half_width = self._scores(t)
        early = normal.log_sf(-a) + jnp.log1p(normal.hazard(-a) / normal.hazard(a + 2 * half_width))
        late = early > -0.5
        return jnp.where(late, log1mexp(jnp.where(late, self.log_sf(t), -1.0)), early)

    def log_hazard(self, t: Any) -> Array:
        a, half_width = self._scores(t)
        log_slope = jnp.log(half_width) - jnp.log(t)
        return normal.log_hazard(a) + log_slope - _log_hazard_shortfall(a, half_width)

    def _variation(self) -> Array:
        """The coefficient of variation, which plays the part of the Birnbaum-Saunders α."""
        return jnp.sqrt(self.mu / self.shape)

    def rough_log_time(self, log_sf: Array) -> Array:
        half = self._variation() * normal.inverse_log_sf(log_sf) / 2
        return jnp.log(self.mu) + 2 * jnp.arcsinh(half)

    def mean(self) -> Array:
        return jnp.asarray(self.mu + 0 * self.shape)

    def default_log_prior(self) -> Array:
        """exp(−(mu / shape) / 50) / (mu · shape), whose first factor bounds large `mu`."""
        return super().default_log_prior() - 0.5 * (self._variation() / RIDGE_PRIOR_SCALE) ** 2

    def ridge_position(self) -> Array:
        return self._variation()

    @classmethod
    def start(cls, median: Array, spread: Array) -> Self:
        variance = 4 * jnp.sinh(spread / 2) ** 2
        mu = median * (1 + variance / 2)
        return cls(mu=mu, shape=mu / variance)
