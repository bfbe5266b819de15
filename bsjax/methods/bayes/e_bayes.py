"""The method `e-bayes`: the expected Bayesian estimate.

A gamma prior's rate b is not known, but lies on (0, c). The estimate is the Bayes estimate given b,
averaged over a law for b. The prior's own rate is taken as c. If several parameters have gamma
priors, their rates are independent.

The average is a Gauss-Legendre sum, with a posterior by quadrature at each of its nodes. The data
do not reweight b, as they would in a hierarchical model, so there is no one posterior to draw from.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre

from bsjax.errors import DataError, unknown
from bsjax.errors.status import Caution, Status
from bsjax.methods.balanced import balance, most_likely_law
from bsjax.methods.base import MANY_ROWS, BayesianMethod, Solution
from bsjax.methods.bayes.quadrature import TOLERANCE, GridSolution, Quadrature
from bsjax.methods.search import Mode, Search
from bsjax.methods.summary import Request, Summary, blanked, flag
from bsjax.models.base import Model
from bsjax.numerics.tracing.pytree import static

_HYPERPRIORS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "decreasing": lambda share: 2 * (1 - share),
    "uniform": np.ones_like,
    "increasing": lambda share: 2 * share,
}
"""The densities of b / c."""
# Nodes for each rate, by the number of rates, in the order in which they are tried.
_NODES = {1: (6, 12, 24, 48), 2: (4, 6, 10, 16), 3: (4, 4, 5, 6)}


class _Rule(NamedTuple):
    shares: np.ndarray
    """b / c, of shape (nodes, rates)."""
    weights: np.ndarray
    checks: np.ndarray
    """For each rate, weights that give the integrand's highest Legendre coefficient."""

    @classmethod
    def of(cls, hyperprior: str, rates: int, size: int) -> Self:
        x, widths = legendre.leggauss(size)
        # The estimate changes fastest at small b, so the nodes are laid out in √b.
        root = (x + 1) / 2
        weights = widths * root * _HYPERPRIORS[hyperprior](root**2)
        highest = widths * (size - 0.5) * legendre.Legendre.basis(size - 1)(x)
        index = np.array(list(itertools.product(range(size), repeat=rates)))
        checks = [
            np.where(np.arange(rates) == rate, highest[index], weights[index]).prod(axis=1)
            for rate in range(rates)
        ]
        return cls(root[index] ** 2, weights[index].prod(axis=1), np.array(checks))


class _Averaged(Solution):
    posteriors: GridSolution
    """With a leading axis over the rule's nodes."""
    weights: Array
    checks: Array

    def answer(self, key: Array, request: Request) -> Summary:
        # A balanced loss applies at each node, before the average, so `summarise` does all.
        return blanked(self.summarise(request))

    def summarise(self, request: Request) -> Summary:
        by_node = jax.lax.map(lambda one: one.summarise(request), self.posteriors)
        if (loss := request.loss) is not None and loss.needs_mle:
            mle = request.quantities(most_likely_law(self.target))
            by_node = jax.vmap(lambda summary: balance(summary, loss, mle))(by_node)

        def average(values: Array, weights: Array = self.weights) -> Array:
            return jnp.sum(weights[:, None] * values, axis=0)

        se = jnp.sqrt(average(by_node.se**2))
        # The rule's error is well below the last coefficient that it resolves. The width of an
        # interval stands in for a standard deviation that is infinite.
        last = jax.vmap(average, (None, 0))(by_node.estimate, self.checks)
        spread = jnp.fmin(se, average(jnp.diff(by_node.intervals["equal-tailed"])[..., 0]))
        error = jnp.where(spread > 0, jnp.nan_to_num(jnp.sum(jnp.abs(last), 0) / spread / 4), 0.0)
        details = {k: average(by_node.details[k]) for k in ("mean", "risk") if k in by_node.details}
        details["error"] = jnp.maximum(error, average(by_node.details["error"]))

        cautions: Array = jax.lax.reduce(by_node.cautions, np.int32(0), jax.lax.bitwise_or, (0,))
        cautions |= flag(error > TOLERANCE, Caution.INACCURATE)
        return Summary(self.status, average(by_node.estimate), se, {}, cautions, details, {})


class EBayes(BayesianMethod):
    hyperprior: str = static(default="uniform")
    tier: int = static(default=0)

    name = "e-bayes"
    options = ("hyperprior", "objective")
    intervals = ()
    gives_draws = False

    @property
    def has_whole_posterior(self) -> bool:
        return True

    @property
    def variant(self) -> dict[str, str]:
        return {"hyperprior": self.hyperprior} | super().variant

    @property
    def search(self) -> Search:
        """A search that only supplies the data, and is shared with `mle`. Each rate runs its
        own.
        """
        return Search()

    def check(self, model: Model) -> None:
        if not isinstance(self.hyperprior, str) or self.hyperprior not in _HYPERPRIORS:
            raise unknown("hyperprior", self.hyperprior, _HYPERPRIORS)
        if len(model.parameters) not in _NODES:
            raise DataError(
                f"e-bayes serves up to three parameters, and this model has "
                f"{len(model.parameters)}. Fix some, or use metropolis or nuts with one prior."
            )
        if not self.prior.gamma_rates(model):
            raise DataError(
                f"e-bayes averages over the rate of a gamma prior, and the prior {self.prior} has "
                "none for a parameter that is estimated. Give one such as "
                f"'{model.parameter_names[-1]} ~ gamma(a, c)', whose rate then lies on (0, c)."
            )

    def _rule(self, model: Model) -> _Rule:
        rates = len(self.prior.gamma_rates(model))
        return _Rule.of(self.hyperprior, rates, _NODES[rates][self.tier])

    def _quadrature(self, model: Model) -> Quadrature:
        # The finest grid of three parameters, at every node, would not fit in memory.
        tier = min(self.tier, 1) if len(model.parameters) == 3 else self.tier
        return Quadrature(self.prior, tier=tier, objective=self.objective)

    def solve(self, key: Array, mode: Mode) -> Solution:
        target, model = mode.target, mode.target.model
        places, quadrature = self.prior.gamma_rates(model), self._quadrature(model)
        shares, weights, checks = (jnp.asarray(part, target.dtype) for part in self._rule(model))

        def posterior(shares: Array) -> GridSolution:
            prior = self.prior.with_gamma_rates(dict(zip(places, shares, strict=True)))
            given = quadrature._replace(prior=prior)
            return given.solve(key, given.search(model, target.users_data))

        posteriors = jax.lax.map(posterior, shares)
        status = posteriors.status[jnp.argmax(posteriors.status != Status.OK)]
        return _Averaged(status, target, posteriors, weights, checks)

    def refined(self) -> Self | None:
        return None if self.tier == 3 else self._replace(tier=self.tier + 1)

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(tier=int(rows <= MANY_ROWS))

    def cost(self, model: Model) -> int:
        return len(self._rule(model).weights) * self._quadrature(model).cost(model)

    def width(self, model: Model, rows: int) -> int:
        return self._quadrature(model).width(model, rows) + self.cost(model)
