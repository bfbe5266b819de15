"""The base class of the samplers, and the convergence checks on their draws."""

import abc
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bsjax.errors.arguments import whole_number
from bsjax.errors.status import Caution
from bsjax.methods.base import MANY_ROWS, BayesianMethod
from bsjax.methods.bayes.posterior import LEAST_EFFECTIVE, RandomSample, starting_covariance
from bsjax.methods.bayes.tails import follow_ridges, proper_status
from bsjax.methods.samplers.chain import Kernel, run_chains
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.numerics import chain_diagnostics
from bsjax.numerics.quantile_table import infinite_value
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import static
from bsjax.quantities.sets import QuantitySet, constrain

WORST_R_HAT = 1.01
_MOST_STEPS = 10**8


class ChainSample(RandomSample):
    """Draws from Markov chains, one chain after another."""

    acceptance_rate: Array
    divergences: Array
    chains: int = static()
    diagnosed: chain_diagnostics.Diagnostics | None = None
    """Each quantity's diagnostics from exact ranks and autocorrelations, which a single fit
    supplies. In a study they would cost more than the chains, so quicker ones are computed."""

    def _by_chain(self, free: Array, real: ArrayLike, unit: ArrayLike) -> Array:
        values = jnp.minimum(constrain(free, real, unit), infinite_value(self.x.dtype))
        return values.reshape(self.chains, -1)

    def traces(self, quantities: QuantitySet) -> Array:
        """Of shape (quantities, chains, draws)."""
        return jax.vmap(self._by_chain)(self.points(quantities).free, *quantities.links())

    def summarise(self, request: Request) -> Summary:
        summary, points = self.summarise_sample(request)

        def diagnose(inputs: tuple[Any, ...]) -> chain_diagnostics.Diagnostics:
            free, table, real, unit = inputs
            values = self._by_chain(free, real, unit)
            scores = table.binned_scores(free).reshape(values.shape)
            return chain_diagnostics.diagnose_quickly(values, scores)

        # One quantity's draws at a time stay in the cache.
        each = points.free, points.tables, *request.quantities.links()
        diagnostics = self.diagnosed or jax.lax.map(diagnose, each)
        mixed = (diagnostics.r_hat <= WORST_R_HAT) & (
            jnp.minimum(diagnostics.ess, diagnostics.tail_ess) >= LEAST_EFFECTIVE
        )
        mixed &= ~(diagnostics.mcse**2 * LEAST_EFFECTIVE > summary.se**2)
        mixed &= ~self.misses_a_tail()
        # A quantity can be constant while the chains move, as a reliability of one is.
        constant = (summary.se == 0) & (self.acceptance_rate > 0.01)
        cautions = flag(~(mixed | constant | points.undefined), Caution.UNMIXED)
        effective = jnp.minimum(diagnostics.ess, diagnostics.tail_ess)
        unsteady = self.has_unsteady_sd(summary, points, request, effective)
        cautions |= flag(unsteady & mixed & ~points.undefined, Caution.UNSTEADY_SD)
        cautions |= flag(self.divergences > 0, Caution.DIVERGENT)
        return summary._replace(
            cautions=summary.cautions | cautions,
            details=summary.details | diagnostics._asdict(),
            diagnostics={"acceptance_rate": self.acceptance_rate, "divergences": self.divergences},
        )


class Sampler(BayesianMethod):
    """A subclass supplies its kernel."""

    chains: int = static(default=4)
    warmup: int | None = static(default=None)
    draws: int | None = static(default=None)
    """For each chain. By default a single fit runs longer chains until they have converged."""
    tier: int = static(default=0)

    options: ClassVar[tuple[str, ...]] = ("chains", "warmup", "draws")
    default_warmup: ClassVar[int] = 500
    default_draws: ClassVar[int] = 2500
    step_cost: ClassVar[int] = 1

    @abc.abstractmethod
    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        """The transition for this posterior. `mode` gives a first idea of its place and scale."""

    def for_unknown_censoring(self, rows: int, room: int | None) -> Self:
        """Replaces `for_design` when the counts are traced. `room` is the user's limit on them."""
        return self

    def check(self, model: Model) -> None:
        whole_number("chains", self.chains, 1, 1024)
        if self.warmup is not None:
            whole_number("warmup", self.warmup, 0, _MOST_STEPS)
        if self.draws is not None:
            whole_number("draws", self.draws, 20, _MOST_STEPS)
        whole_number("chains × (warmup + draws)", self._steps, 1, _MOST_STEPS)

    @property
    def _lengths(self) -> tuple[int, int]:
        longer = (1, 1, 4, 32)[self.tier]
        warmup = self.default_warmup * min(longer, 8) if self.warmup is None else self.warmup
        return int(warmup), int(self.draws or self.default_draws * longer)

    @property
    def _steps(self) -> int:
        return int(self.chains) * sum(self._lengths)

    def solve(self, key: Array, mode: Mode) -> ChainSample:
        target, peak, second, _ = mode
        ridges = follow_ridges(target, peak)
        start = peak._replace(covariance=starting_covariance(peak))
        (warmup, draws), chains = self._lengths, int(self.chains)
        run = run_chains(
            self.kernel(target, start),
            key,
            target.log_posterior,
            start.x,
            start.covariance,
            chains=chains,
            warmup=warmup,
            draws=draws,
        )
        x = run.x.reshape(chains * draws, -1)
        weights = jnp.full(len(x), 1 / len(x), x.dtype)
        return ChainSample(
            status=proper_status(peak.status, ridges),
            target=target,
            peak=peak,
            second=second,
            ridges=ridges,
            x=x,
            weights=weights,
            acceptance_rate=run.acceptance,
            divergences=run.divergences.astype(x.dtype),
            chains=chains,
        )

    def for_one_fit(self, rows: int) -> Self:
        return self._replace(tier=2 if rows <= MANY_ROWS else 1)

    def refined(self) -> Self | None:
        # A study (tier 0) measures the sampler as set, so it counts unmixed chains and goes on.
        return None if self.draws or self.tier in (0, 3) else self._replace(tier=self.tier + 1)

    def cost(self, model: Model) -> int:
        return self._steps * self.step_cost

    def width(self, model: Model, rows: int) -> int:
        return max(8 * rows * int(self.chains), self._steps // 4)
