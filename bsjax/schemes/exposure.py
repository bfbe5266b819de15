"""When a scheme's failures are expected, on the scale of the cumulative hazard H.

Under right censoring the expected log-likelihood is an integral against the expected number of
units at risk. For most schemes that number is a function of H alone, whatever the law.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.arguments import is_traced
from bsjax.families.law import Law
from bsjax.schemes import Complete, Progressive, RandomCensoring, Scheme, TypeI, TypeII

_DEPTH = 40.0
_MOST_WORK = 2e9


class Exposure(NamedTuple):
    """A rule for Σ E g(H) over a test's failures: Σ weights · g(hazards)."""

    hazards: Any
    weights: Any
    threshold: Any = None
    """If the test ends at a fixed time, the rule is for one that does not, and `at` cuts it."""

    def at(self, law: Law, dtype: Any) -> tuple[Array, Array]:
        hazards, weights = jnp.asarray(self.hazards, dtype), jnp.asarray(self.weights, dtype)
        if self.threshold is None:
            return hazards, weights
        # The failures before the threshold are a share F(threshold) of the quantiles.
        end = jnp.asarray(self.threshold, dtype)
        failed = law.cdf(end)
        early = hazards < 1
        beyond = jnp.logaddexp(law.log_sf(end), law.log_cdf(end) - hazards)
        near = jnp.log1p(failed * jnp.expm1(-jnp.where(early, hazards, 1.0)))
        return -jnp.where(early, near, beyond), weights * failed


def hazard_nodes(n: float, longest: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, longest) and their widths. They crowd towards the logarithmic pole at zero."""
    u = np.arange(-3.2, math.log(n * longest) + spacing, spacing)
    hazards = np.exp(u - np.exp(-u)) / n
    return hazards, spacing * hazards * (1 + np.exp(-u))


def _exponential(units: float, rate: float) -> Exposure:
    """`units` at risk that leave at this multiple of the hazard."""
    hazards, widths = hazard_nodes(rate, _DEPTH / rate, 0.1)
    return Exposure(hazards, widths * units * np.exp(-rate * hazards))


def _progressive(at_risk: np.ndarray) -> Exposure | None:
    """By uniformisation: with a Poisson clock of rate n, each failure waits a geometric count."""
    from scipy.signal import lfilter
    from scipy.stats import gamma

    n = float(at_risk[0])
    longest = np.sum(1 / at_risk) + 9 * np.sqrt(np.sum(at_risk**-2.0)) + _DEPTH / at_risk[-1]
    ticks = int(n * longest + 9 * math.sqrt(n * longest))
    hazards, widths = hazard_nodes(n, longest, min(0.1, 0.7 / math.sqrt(len(at_risk))))
    if ticks * (len(at_risk) + 30 * len(hazards)) > _MOST_WORK:
        return None
    arrival, total = np.eye(1, ticks)[0], np.zeros(ticks)
    for chance in at_risk / n:
        arrival = lfilter([0, chance], [1, chance - 1], arrival)
        total += arrival
    shapes = np.arange(1, ticks)
    intensity = [gamma.pdf(hazard, shapes, scale=1 / n) @ total[1:] for hazard in hazards]
    weights = widths * np.array(intensity)
    return Exposure(hazards[weights > 1e-18], weights[weights > 1e-18])


def exposure_of(scheme: Scheme) -> Exposure | None:
    """The scheme's rule, or `None` if its expectations need simulation."""
    settings: Any = scheme
    kind = type(scheme)
    # Only a time limit can be traced: the other settings decide the rule's nodes.
    if is_traced(settings.n if kind is TypeI else scheme):
        return None
    if kind is Complete:
        return _exponential(int(settings.n), 1.0)
    if kind is TypeI:
        return _exponential(int(settings.n), 1.0)._replace(threshold=settings.threshold)
    if kind is RandomCensoring:
        return _exponential(int(settings.n), 1 / (1 - float(settings.censored_share)))
    if kind is TypeII:
        return _progressive(int(settings.n) - np.arange(int(settings.failures), dtype=float))
    if kind is Progressive and settings.random_plan is None:
        leaving = np.asarray(settings.removals, float)[: int(settings.failures)] + 1
        return _progressive(np.cumsum(leaving[::-1])[::-1])
    return None
