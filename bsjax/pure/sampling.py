"""`sample`, and its result."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes, known_most_censored, row_count
from bsjax.errors import unknown
from bsjax.errors.arguments import plain_name, whole_number
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.losses import LossLike
from bsjax.methods import METHODS
from bsjax.methods.samplers.base import ChainSample, Sampler
from bsjax.methods.summary import Summary, blank_request
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.parts import is_split, map_parts
from bsjax.models.regression.plans import StepsLike
from bsjax.numerics import chain_diagnostics
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import Pytree, nan_unless, refuse_derivative
from bsjax.priors import PriorLike
from bsjax.pure.arguments import model_and_data, named_method, over_groups, summary_of
from bsjax.quantities import QuantityLike

_SAMPLERS = [name for name, kind in METHODS.items() if issubclass(kind, Sampler)]


class PosteriorDraws(Pytree):
    """The result of `sample`. Unless `status` is ok, its numbers are NaN.

    Under `vmap` or `pmap` everything gains the batch's axes, `summary`, `r_hat` and `ess` too.
    """

    status: Array
    law: Law
    """Each parameter has the shape (chains, draws), and a last axis if it differs by group."""
    acceptance_rate: Array
    divergences: Array
    _solution: ChainSample

    @property
    def r_hat(self) -> Array:
        """The rank-normalised split R-hat of each estimated parameter, along the last axis."""
        return _diagnostics(self._solution).r_hat

    @property
    def ess(self) -> Array:
        """The bulk effective sample size of each estimated parameter, along the last axis."""
        return _diagnostics(self._solution).ess

    def summary(
        self,
        quantities: Iterable[QuantityLike],
        level: float = 0.95,
        loss: LossLike | None = None,
        *,
        bound: str | None = None,
        use: Mapping[str, float] | None = None,
    ) -> Summary:
        """Each quantity's posterior mean, sd, median and intervals, with the chains' diagnostics.

        Args:
            quantities, level, loss, bound, use: As in `bsjax.fit`.
        """
        return summary_of(self._solution, quantities, blank_request(level, loss, bound), use)


@safe_jit
def _diagnostics(solution: ChainSample) -> chain_diagnostics.Diagnostics:
    def diagnose(one: ChainSample) -> chain_diagnostics.Diagnostics:
        values = jax.vmap(lambda x: jnp.stack(one.target.model.values(one.target.law(x))))(one.x)
        diagnostics = jax.lax.map(
            chain_diagnostics.diagnose, values.T.reshape(len(values.T), one.chains, -1)
        )
        return nan_unless(one.status == Status.OK, diagnostics)

    by_group: chain_diagnostics.Diagnostics = over_groups(diagnose, solution)
    return by_group


def sample(
    key: Array,
    family: FamilyLike,
    data: Lifetimes,
    prior: PriorLike = "default",
    *,
    method: str = "metropolis",
    max_censored: int | None = None,
    covariates: str | Iterable[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, Any] | None = None,
    regress: str | Iterable[str] = (),
    **options: Any,
) -> PosteriorDraws:
    """Run Markov chains on the posterior. It is pure, like `mle`, and is what studies run.

    It cannot lengthen its chains, as `fit` does, so look at `r_hat` and `ess`.

    Args:
        key: Fixes the draws.
        family: A name such as `"weibull"`, or a `Family` class.
        data: One data set. For a batch, use `jax.vmap`.
        prior: A text such as `"jeffreys"`, or a function from a law to a log density.
        method: `metropolis`, `gibbs`, `gibbs-joint`, `gibbs-laplace` or `nuts`.
        max_censored: For a Gibbs sampler, a limit on the censored units, which it imputes. It is
            known for concrete data, and for data simulated within the same function. Otherwise
            there is room for about one unit a row, and any others stay censored, which is still
            exact. `gibbs-laplace` then has room for three a row or 120, and beyond that gives
            the status `invalid-data`.
        covariates, fix, share, steps, initial, regress: As in `mle`.
        **options: The method's own, such as `chains`, `warmup` and `draws`.

    Returns:
        `law`, `status`, `acceptance_rate`, `divergences`, `r_hat`, `ess` and
        `summary(quantities)`. With groups that share nothing, each has a leading axis over them.

    Raises:
        DataError: For an unknown method or option, an unsuited prior, or a batch of data sets,
            and on differentiating the draws.

    >>> import bsjax
    >>> data = bsjax.Lifetimes.from_events([2.0, 4.0, 6.0, 8.0, 10.0, 20.0])
    >>> drawn = sample(jax.random.key(0), bsjax.Exponential, data, chains=2, draws=500)
    >>> drawn.law.scale.shape
    (2, 500)
    """
    if not isinstance(method, str) or plain_name(method) not in _SAMPLERS:
        raise unknown("sampler", method, _SAMPLERS)
    model, data = model_and_data(
        family,
        data,
        covariates,
        fix=fix,
        share=share,
        steps=steps,
        initial=initial,
        regress=regress,
    )
    sampler = named_method(method, model, data, prior, options)
    assert isinstance(sampler, Sampler)
    known = known_most_censored(data)
    if known is not None:
        sampler = sampler.for_design(None, known)
    else:
        room = None if max_censored is None else whole_number("max_censored", max_censored)
        sampler = sampler.for_design(None, 0).for_unknown_censoring(row_count(data), room)
    message = "draws from a Markov chain cannot be differentiated. Differentiate bsjax.quadrature."
    return _sample(key, *refuse_derivative((sampler, model, data), message))


@safe_jit
@bounded
def _sample(key: Array, sampler: Sampler, model: Model, data: Lifetimes) -> PosteriorDraws:
    def draw(key: Array, mode: Any) -> PosteriorDraws:
        solution = sampler.solve(key, mode)
        laws = jax.vmap(solution.target.laws)(
            solution.x.reshape(solution.chains, -1, solution.x.shape[-1])
        )
        numbers = laws, solution.acceptance_rate, solution.divergences
        return PosteriorDraws(
            solution.status, *nan_unless(solution.status == Status.OK, numbers), solution
        )

    modes = map_parts(sampler.search, model, data)
    if not is_split(model):
        return draw(key, modes)
    return jax.vmap(draw)(jax.random.split(key, len(model.outline.groups)), modes)
