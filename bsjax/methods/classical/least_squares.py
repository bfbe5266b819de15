"""The methods `least-squares` and `weighted-least-squares` (Swain, Venkatraman and Wilson 1988).

They minimise Σ wᵢ (F(tᵢ) − E Uᵢ)² over the failures, where Uᵢ is F at the i-th failure under the
true law, and wᵢ is 1 or 1 / Var Uᵢ. With nᵢ units at risk just before it, 1 − Uᵢ is a product of
independent Beta(nₖ, 1) variables, k ≤ i. So

    E (1 − Uᵢ) = Π nₖ / (nₖ + 1),   Cov(Uᵢ, Uⱼ) = E (1 − Uᵢ) E (1 − Uⱼ) (qᵢ − 1) for i ≤ j,

where qᵢ = Π (1 + 1 / (nₖ (nₖ + 2))). In a complete sample E Uᵢ = i / (n + 1). The squares are
not independent, so standard errors come from Cov(Uᵢ, Uⱼ) by a sandwich, and not from the curvature.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.methods.base import FromMaximumLikelihood, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import OtherPeak
from bsjax.methods.intervals import names_of
from bsjax.methods.intervals.normal import NormalInterval
from bsjax.methods.search import Mode, Search
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.models.objectives.likelihood import Objective
from bsjax.models.objectives.populations import RankedObjective, RiskSets, changes, running
from bsjax.numerics.solvers import linalg

_LEAST_STARTS = 8
"""A sum of squares can have several minima where the likelihood has one peak."""


class Ranked(NamedTuple):
    """For each row of failures, sums over the ranks that its units take."""

    weight: Array
    position: Array
    """Σ w E U."""
    survival: Array
    """Σ w E (1 − U)."""
    steps: Array
    """Σ Δq."""
    linear_steps: Array
    square_steps: Array
    """Σ Δq s and Σ Δq s², where s is the part of `survival` from that rank on."""


def _ranked(failed: Array, at_risk: Array, first: Array, weighted: bool) -> Ranked:
    def logs(units: Array) -> Array:
        """What a row's first `units` add to log E (1 − U) and to log q. Both products telescope."""
        left = at_risk + 1 - units
        excess = units / (left * (at_risk + 2))
        return jnp.stack([jnp.log1p(-units / (at_risk + 1)), jnp.log1p(excess)], axis=1)

    before = running(jnp.add, logs(failed), first) - logs(failed)

    def add_unit(state: tuple[Array, Ranked]) -> tuple[Array, Ranked]:
        rank, sums = state
        present, safe_rank = rank > 0, jnp.maximum(rank, 1)
        log_survival, log_q = (before + logs(safe_rank)).T
        survival, units = jnp.exp(log_survival), at_risk + 1 - safe_rank
        weight = present / (survival**2 * jnp.expm1(log_q) if weighted else jnp.ones_like(log_q))
        step = present * jnp.exp(log_q) / (units + 1) ** 2
        later = sums.survival + weight * survival
        return rank - present, Ranked(
            sums.weight + weight,
            sums.position - weight * jnp.expm1(log_survival),
            later,
            sums.steps + step,
            sums.linear_steps + step * later,
            sums.square_steps + step * later**2,
        )

    start = failed, Ranked(*[0 * failed] * len(Ranked._fields))
    return jax.lax.while_loop(lambda state: (state[0] > 0).any(), add_unit, start)[1]


class Squares(RankedObjective):
    """Minus half the sum of squares, scaled to curve about as much as a log-likelihood does."""

    failures: Rows
    """By population and time."""
    first: Array
    """Whether each row starts a population."""
    ranked: Ranked
    positions: Array
    weights: Array

    accepts = frozenset({Feature.COVARIATES, Feature.CURE_FRACTION})
    is_bounded = True
    weighted: ClassVar[bool] = False

    def __init__(self, model: Model, data: Lifetimes) -> None:
        rows, first, failed, at_risk = RiskSets.of(data)
        ranked = self.sums(failed, at_risk, first)

        kept = jnp.flatnonzero(failed > 0, size=max(data.exact.size, 1))
        real = jnp.arange(len(kept)) < jnp.sum(failed > 0)
        first = changes(jnp.cumsum(first)[kept]) | ~real
        ranked = Ranked(*(jnp.where(real, sums[kept], 0.0) for sums in ranked))
        positions = ranked.position / jnp.where(real, ranked.weight, 1.0)
        size = jnp.sum(ranked.weight * (positions * (1 - positions)) ** 2)
        self._assign(
            data=data,
            failures=jax.tree.map(lambda column: column[kept], rows),
            first=first,
            ranked=ranked,
            positions=positions,
            weights=ranked.weight * jnp.sum(failed) / jnp.where(size > 0, size, 1.0),
        )

    def sums(self, failed: Array, at_risk: Array, first: Array) -> Ranked:
        """The weights and positions of rows that are sorted by population and time."""
        return _ranked(failed, at_risk, first, self.weighted)

    def shares_failed(self, law: Law) -> Array:
        shares = -jnp.expm1(for_rows(law, self.failures).log_sf(self.failures.time))
        return jnp.where(self.weights > 0, shares, 0.0)

    def __call__(self, law: Law) -> Array:
        return -0.5 * jnp.sum(self.weights * (self.shares_failed(law) - self.positions) ** 2)

    def covariance(self, slopes: Array, held: Array) -> Array:
        """The sandwich covariance of the estimate.

        `slopes` is the Jacobian of `shares_failed`, of shape (rows, parameters). `held` is a
        precision matrix for any directions in which that Jacobian is zero.
        """

        def products(weights: Array, a: Array, b: Array) -> Array:
            return jnp.sum(weights[:, None, None] * a[:, :, None] * b[:, None, :], axis=0)

        sums = self.ranked
        row_terms = sums.survival[:, None] * slopes
        later = running(jnp.add, row_terms, self.first, reverse=True) - row_terms
        cross = products(sums.linear_steps, later, slopes)
        middle = products(sums.steps, later, later) + products(sums.square_steps, slopes, slopes)
        outer = linalg.invert(products(sums.weight, slopes, slopes) + held).matrix
        times = jax.vmap(linalg.matvec, (None, 0))
        return times(outer, times(outer, middle + cross + cross.T + held).T)


class _WeightedSquares(Squares):
    weighted = True


def _held_on_limits(mode: Mode) -> Array:
    """A parameter on a limit of its range does not move the law, so it keeps its curvature."""
    coordinates, peak = mode.target.coordinates, mode.peak
    held = jnp.zeros_like(peak.covariance)
    for i, side in coordinates.on_limits(peak.x).items():
        slope = jax.jacfwd(coordinates.places)(peak.x)[i]
        precision = jnp.outer(slope, slope) / linalg.quadratic_form(peak.covariance, slope)
        held += jnp.where(side != 0, precision, 0.0)
    return held


class LeastSquares(FromMaximumLikelihood, PointEstimator):
    name = "least-squares"
    intervals = names_of(NormalInterval)

    @property
    def objective_class(self) -> type[Objective]:
        return Squares

    @property
    def search(self) -> Search:
        return super().search._replace(least_starts=_LEAST_STARTS)

    def solve(self, key: Array, mode: Mode) -> Solution:
        target, squares = mode.target, mode.target.objective
        assert isinstance(squares, Squares)
        law = target.coordinates.standard_law
        slopes = jax.jacfwd(lambda x: squares.shares_failed(law(x)))(mode.peak.x)
        covariance = squares.covariance(slopes, _held_on_limits(mode))
        return OtherPeak(target, mode.peak._replace(covariance=covariance))

    def cost(self, model: Model) -> int:
        return 90


class WeightedLeastSquares(LeastSquares):
    name = "weighted-least-squares"

    @property
    def objective_class(self) -> type[Objective]:
        return _WeightedSquares
