"""Exact bounds from a test in which no unit failed, when only the time scale is unknown.

The bound is the law under which all units would have survived with probability 1 − level. For a
Weibull law of known shape k that is scale = (Σ tᵏ / −log(1 − level))^(1/k), the Weibayes limit
(Nelson 1985).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.sampling import measured
from bsjax.errors.status import Caution, Status
from bsjax.methods.base import FromMaximumLikelihood, Solution
from bsjax.methods.intervals.base import Exact
from bsjax.methods.search import Mode
from bsjax.methods.summary import Request, Summary, flag
from bsjax.models.base import Model
from bsjax.numerics.solvers.roots import increasing_root


class _Bound(Solution):
    def answer(self, key: Array, request: Request) -> Summary:
        # The bounds are one-sided already, each on its own side.
        return self.summarise(request)

    def summarise(self, request: Request) -> Summary:
        target, quantities = self.target, request.quantities
        wanted = jnp.log(-jnp.log1p(-jnp.asarray(request.level, target.dtype)))

        def log_expected_failures(x: Array) -> Array:
            return jnp.log(-target.log_likelihood([x]))

        zero = jnp.zeros((), target.dtype)
        shorter = jnp.sign(jax.grad(log_expected_failures)(zero))
        x = increasing_root(lambda x: shorter * (log_expected_failures(x) - wanted), zero)
        free, slope = jax.jvp(lambda x: quantities.free(target.law([x])), (x,), (-shorter,))
        # A quantity that rises with life has a lower bound, and one that falls has an upper one.
        open_end = jnp.stack([slope < 0, slope > 0], axis=1)
        infinity = np.array([[-np.inf, np.inf]], target.dtype)
        ends = jnp.where(open_end, infinity, quantities.constrain(free)[:, None])
        missing = jnp.full_like(free, jnp.nan)
        cautions = flag(jnp.ones(len(free), bool), Caution.NO_FAILURES)
        return Summary(self.status, missing, missing, {Exact.name: ends}, cautions, {}, {})


class ZeroFailures(FromMaximumLikelihood):
    """The method that replaces `mle` when bounds are wanted and no unit failed."""

    name = "mle"
    gives_draws = False

    @staticmethod
    def applies(model: Model, data: Lifetimes) -> bool:
        none_failed = int(measured(data).right.count.sum()) == int(data.units)
        return none_failed and len(model.parameters) == 1 and model.hints.rescalable

    def solve(self, key: Array, mode: Mode) -> Solution:
        return _Bound(jnp.asarray(Status.OK, jnp.int32), mode.target)

    def cost(self, model: Model) -> int:
        return 30
