"""A progressive test's failures as order statistics of the complete sample.

Had the withdrawn units been watched too, each observed failure would have a rank among all n
lifetimes. The ranks are independent of the ordered lifetimes, so an expectation over the test is a
mixture of n expectations that do not depend on the plan. Every term of the mixture
is positive, whereas the usual sum of partial fractions cancels.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.schemes.exposure import hazard_nodes

MOST_UNITS = 5000
_FEW_UNITS = 200
# Far beyond what the information needs, for the sake of a heavy tail's expected duration.
_LONGEST_HAZARD = 400.0


def capacity(n: int) -> int:
    """`n` rounded up to one of two sizes, so that tests share their compiled programs."""
    return _FEW_UNITS if n <= _FEW_UNITS else MOST_UNITS


class Nodes(NamedTuple):
    """A trapezoidal rule over the cumulative hazard H."""

    hazards: np.ndarray
    widths: np.ndarray

    @classmethod
    def for_units(cls, n: int) -> Self:
        # No order statistic's log H has a standard deviation much below 1.2 / √n.
        most = capacity(n)
        return cls(*hazard_nodes(most, _LONGEST_HAZARD, 0.7 / math.sqrt(most)))

    def by_rank(self, n: int) -> np.ndarray:
        """Weights of shape (n, nodes): row k takes the mean at the k-th of n order statistics."""
        earlier = np.arange(n)[:, None]
        logs = earlier * np.log(-np.expm1(-self.hazards)) - (n - earlier) * self.hazards
        weights = self.widths * np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True)


def rank_chances(at_risk: Array, failures: ArrayLike, alive: Array) -> tuple[Array, Array]:
    """For each rank and plan, the chance that it is observed, and that it ends the test.

    `at_risk` has shape (failures, plans), and may be padded with zeros. `alive` counts down from n
    to 1, and may be padded with ones. Of the `alive` units, withdrawn or not, each is as likely as
    another to fail next, so the failure is observed with chance at_risk / alive.
    """

    def next_rank(waiting: Array, alive: Array) -> tuple[Array, tuple[Array, Array]]:
        """`waiting[i]` is the chance that exactly i failures have been observed so far."""
        each = waiting * (1 / alive)
        seen = each * at_risk
        # Not waiting − seen, whose rounding would leave impossible ranks a small chance.
        missed = each * (alive - at_risk)
        arrived = jnp.pad(seen[:-1], ((1, 0), (0, 0)))
        return missed + arrived, (jnp.sum(seen, axis=0), seen[failures - 1])

    return jax.lax.scan(next_rank, jnp.zeros_like(at_risk).at[0].set(1), alive)[1]
