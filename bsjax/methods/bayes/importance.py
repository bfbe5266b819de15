"""Importance sampling from a multivariate t law that adapts to the posterior.

The proposal starts at the posterior's mode, which exists where the likelihood has none. Its tails
are polynomial in the logs of the parameters, so they outlast the Birnbaum-Saunders ridge.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import row_count
from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Caution, Status
from bsjax.methods.base import MANY_ROWS, BayesianMethod
from bsjax.methods.bayes.posterior import (
    LEAST_EFFECTIVE,
    WORST_SD_ERROR,
    RandomSample,
    starting_covariance,
)
from bsjax.methods.bayes.tails import follow_ridges, proper_status
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.models.base import Model
from bsjax.numerics import random
from bsjax.numerics.chain_diagnostics import pareto_tail_index
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.batching import bounded_map
from bsjax.numerics.tracing.pytree import select, static

_FREEDOM = 4
_ADAPTING_ROUNDS, _KEPT_ROUNDS = 3, 8
_DRAWS = (4_000, 40_000, 400_000)
_WORST_TAIL_INDEX = 0.7
"""The Pareto index of the weights' tail above which they are unreliable."""


class _Proposal(NamedTuple):
    centre: Array
    covariance: Array

    def sample(self, key: Array, size: int) -> tuple[Array, Array]:
        """Points, and the log of their density."""
        rank, dtype = len(self.centre), self.centre.dtype
        for_normal, for_scale = jax.random.split(key)
        half_chi_square = jnp.sum(
            random.exponential(for_scale, (_FREEDOM // 2, size), dtype), axis=0
        )
        standard = random.normal(for_normal, (size, rank), dtype)
        standard *= jnp.sqrt(_FREEDOM / (2 * half_chi_square))[:, None]
        factor = linalg.cholesky(self.covariance)
        constant = math.lgamma((_FREEDOM + rank) / 2) - math.lgamma(_FREEDOM / 2)
        constant -= rank / 2 * math.log(_FREEDOM * math.pi)
        log_density = -(_FREEDOM + rank) / 2 * jnp.log1p(jnp.sum(standard**2, axis=1) / _FREEDOM)
        points = self.centre[None] + jax.vmap(linalg.matvec, (None, 0))(factor, standard)
        return points, log_density + constant - jnp.sum(jnp.log(jnp.diagonal(factor)))

    def matched(self, points: Array, log_weights: Array) -> "_Proposal":
        """Move towards the weighted points' moments, the further the larger their effective
        size.
        """
        weights = jax.nn.softmax(log_weights)
        # Truncating the weights stops one lucky point from taking over (Ionides 2008).
        weights = jnp.minimum(weights, len(weights) ** -0.5)
        weights /= jnp.sum(weights)
        centre = jnp.sum(weights[:, None] * points, axis=0)
        offsets = points - centre[None]
        covariance = jnp.sum(weights[:, None, None] * offsets[:, :, None] * offsets[:, None, :], 0)
        trust = 1 / (1 + 10 * jnp.sum(weights**2))
        return jax.tree.map(
            lambda new, old: old + trust * (new - old), _Proposal(centre, covariance), self
        )


class WeightedSample(RandomSample):
    log_marginal_likelihood: Array

    def summarise(self, request: Request) -> Summary:
        summary, points = self.summarise_sample(request)
        weights = self.weights
        values = request.quantities.constrain(points.free)
        mean = summary.details.get("mean", summary.estimate)
        mcse = jnp.sqrt(points.mean(weights[None] * (values - mean[:, None]) ** 2))
        effective, index = 1 / jnp.sum(weights**2), pareto_tail_index(weights)
        doubtful = (index > _WORST_TAIL_INDEX) | (effective < LEAST_EFFECTIVE)
        doubtful |= mcse * math.sqrt(LEAST_EFFECTIVE) > summary.se
        cautions = flag(doubtful | self.misses_a_tail(), Caution.UNRELIABLE_WEIGHTS)
        # The proposal's long tails put many light draws where a chain would put a few heavy ones.
        squares = ((values - mean[:, None]) / summary.se[:, None]) ** 2
        sd_error = jnp.sqrt(points.mean(weights[None] * (squares - 1) ** 2)) / 2
        cautions |= flag((sd_error > WORST_SD_ERROR) & (cautions == 0), Caution.UNSTEADY_SD)
        return summary._replace(
            cautions=summary.cautions | cautions,
            details=summary.details | {"mcse": mcse, "ess": (summary.se / mcse) ** 2},
            diagnostics={
                **self.evidence(self.log_marginal_likelihood),
                "effective_sample_size": effective,
                "pareto_k": index,
            },
        )


class Importance(BayesianMethod):
    draws: int | None = static(default=None)
    """By default there are few at first, and ten times as many where the weights are poor."""
    tier: int = static(default=0)

    name = "importance"
    options = ("draws", "objective")

    def check(self, model: Model) -> None:
        if self.draws is not None:
            whole_number("draws", self.draws, 100, 10**7)

    @property
    def _draws(self) -> int:
        return int(self.draws or _DRAWS[self.tier])

    def solve(self, key: Array, mode: Mode) -> WeightedSample:
        target, peak, second, _ = mode
        ridges = follow_ridges(target, peak)
        size = -(-self._draws // _KEPT_ROUNDS)

        def one_round(proposal: _Proposal, index: Array) -> tuple[_Proposal, tuple[Array, Array]]:
            points, log_density = proposal.sample(jax.random.fold_in(key, index), size)
            log_weights = (
                bounded_map(target.log_posterior, points, row_count(target.data)) - log_density
            )
            matched = jax.lax.stop_gradient(proposal.matched(points, log_weights))
            return select(index < _ADAPTING_ROUNDS, matched, proposal), (points, log_weights)

        first = _Proposal(peak.x, starting_covariance(peak))
        rounds = jax.lax.scan(one_round, first, jnp.arange(_ADAPTING_ROUNDS + _KEPT_ROUNDS))[1]
        points, log_weights = (
            array[_ADAPTING_ROUNDS:].reshape(-1, *array.shape[2:])[: self._draws]
            for array in rounds
        )
        total = jax.nn.logsumexp(log_weights)
        status = jnp.where(jnp.isfinite(total), Status.OK, Status.NOT_CONVERGED)
        return WeightedSample(
            status=proper_status(jnp.where(peak.status == Status.OK, status, peak.status), ridges),
            target=target,
            peak=peak,
            second=second,
            ridges=ridges,
            x=points,
            weights=jnp.exp(log_weights - total),
            log_marginal_likelihood=total - math.log(self._draws) + target.log_offset,
        )

    def refined(self) -> Self | None:
        return None if self.draws or self.tier == 2 else self._replace(tier=self.tier + 1)

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(tier=int(rows <= MANY_ROWS))

    def cost(self, model: Model) -> int:
        return 2 * self._draws

    def width(self, model: Model, rows: int) -> int:
        return self._draws * max(rows // 8, 16)
