"""Quadrature rules over a test's failures, on the scale of the cumulative hazard H.

Under right censoring, the expected log-likelihood and its derivatives are sums of the form
Σ E g(Hᵢ) over the failures. Failures occur at a rate equal to the number of units at risk, so each
sum is an integral of g against the expected number at risk: the test's exposure. For most schemes
that number is a function of H alone, so one rule serves every law.
"""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from bsjax.families.law import Law

_TAIL_LENGTH = 40.0
"""The nodes reach this many mean waits into the tail, beyond which lies a share of exp(−40)."""
_MOST_WORK = 2e9
"""A progressive test whose rule would take more operations than this is simulated."""


def hazard_nodes(n: float, longest: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and widths of a trapezoidal rule for H on (0, `longest`), for `n` units.

    The nodes are even in u, where H = exp(u − exp(−u)) / n. They crowd towards zero, where the
    integrands have logarithmic poles.
    """
    u = np.arange(-3.2, math.log(n * longest) + spacing, spacing)
    hazards = np.exp(u - np.exp(-u)) / n
    return hazards, spacing * hazards * (1 + np.exp(-u))


def numbers_at_risk(removals: np.ndarray) -> np.ndarray:
    """The units on test just before each failure of a progressive plan, along the last axis."""
    return np.cumsum(removals[..., ::-1] + 1, axis=-1)[..., ::-1]


class Exposure(NamedTuple):
    """A rule by which Σ E g(Hᵢ) over a test's failures is Σ weights · g(hazards)."""

    hazards: np.ndarray
    weights: np.ndarray
    threshold: ArrayLike | None = None
    """The time at which a Type-I test ends. The nodes are then those of the complete sample."""

    @classmethod
    def of_independent_units(cls, n: int, rate: float = 1.0) -> Self:
        """For `n` units that each leave the test at `rate` times the hazard of failure."""
        hazards, widths = hazard_nodes(rate, _TAIL_LENGTH / rate, 0.1)
        return cls(hazards, widths * n * np.exp(-rate * hazards))

    @classmethod
    def of_ordered_failures(cls, at_risk: np.ndarray) -> Self | None:
        """For a test with these numbers at risk before each failure. `None` if it is too large.

        The densities of the failures come from uniformisation. A Poisson clock ticks at the rate
        n, and each tick is the next failure with probability at_risk / n. The number of ticks up
        to a failure is then a sum of geometric counts, and the k-th tick has a gamma density.
        Every term is positive, so nothing cancels.
        """
        from scipy.signal import lfilter
        from scipy.stats import gamma

        n = float(at_risk[0])
        # The last failure's mean and nine standard deviations, and then its exponential tail.
        longest = np.sum(1 / at_risk) + 9 * np.sqrt(np.sum(at_risk**-2.0))
        longest += _TAIL_LENGTH / at_risk[-1]
        ticks = int(n * longest + 9 * math.sqrt(n * longest))
        hazards, widths = hazard_nodes(n, longest, min(0.1, 0.7 / math.sqrt(len(at_risk))))
        if ticks * (len(at_risk) + 30 * len(hazards)) > _MOST_WORK:
            return None
        # For each tick, the probability that it is the latest failure, and that it is any failure.
        latest_failure, any_failure = np.eye(1, ticks)[0], np.zeros(ticks)
        for chance in at_risk / n:
            latest_failure = lfilter([0, chance], [1, chance - 1], latest_failure)
            any_failure += latest_failure
        shapes = np.arange(1, ticks)
        intensity = [gamma.pdf(hazard, shapes, scale=1 / n) @ any_failure[1:] for hazard in hazards]
        weights = widths * np.array(intensity)
        return cls(hazards[weights > 1e-18], weights[weights > 1e-18])

    def at(self, law: Law, dtype: DTypeLike) -> tuple[Array, Array]:
        """The nodes and weights under `law`, which matters only if the test has a threshold."""
        hazards, weights = jnp.asarray(self.hazards, dtype), jnp.asarray(self.weights, dtype)
        if self.threshold is None:
            return hazards, weights
        # A share F(T) of the units fail by the threshold T, so the node at the quantile p moves to
        # the quantile p · F(T). Its log survival has one accurate form for each tail.
        end = jnp.asarray(self.threshold, dtype)
        failed = law.cdf(end)
        early = hazards < 1
        log_sf_late = jnp.logaddexp(law.log_sf(end), law.log_cdf(end) - hazards)
        log_sf_early = jnp.log1p(failed * jnp.expm1(-jnp.where(early, hazards, 1.0)))
        return -jnp.where(early, log_sf_early, log_sf_late), weights * failed
