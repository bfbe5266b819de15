"""`posterior_density`: the posterior, as another library's sampler or optimiser takes it."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.methods.bayes.tails import follow_ridges, proper_status
from bsjax.methods.search import Search
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.models.build import FamilyLike
from bsjax.models.parts import map_parts, part_model
from bsjax.models.regression.plans import StepsLike
from bsjax.numerics.tracing.bounded_vmap import bounded
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.numerics.tracing.pytree import Pytree, float_dtype
from bsjax.priors import PriorLike, as_prior
from bsjax.pure.arguments import model_and_data


class PosteriorDensity(Pytree):
    """The result of `posterior_density`."""

    status: Array
    """Unless it is ok, the posterior is improper or has no mode, or the data are invalid."""
    start: Array
    """The posterior mode, as a vector. If there is none, it is where the search ended.

    It is only a place to start, so its derivative in the data is taken as zero.
    """
    _target: Target

    def _over_groups(self, function: Any, x: Array) -> Any:
        if x.shape != self.start.shape:
            raise DataError(f"x has shape {x.shape}, but the parameters have {self.start.shape}.")
        if not jnp.ndim(self.status):
            return function(self._target, x)
        return jax.vmap(function)(self._target, x.reshape(len(self.status), -1))

    def log_density(self, x: Array) -> Array:
        """The log of likelihood times prior times Jacobian, or minus infinity where that fails.

        Args:
            x: Any vector like `start`.
        """
        terms = self._over_groups(
            lambda one, x: one.log_posterior(x) + one.log_offset, jnp.asarray(x)
        )
        return jnp.sum(terms)

    def law(self, x: Array) -> Law:
        """The law at x, in the data's time unit.

        Args:
            x: A vector like `start`, or many along leading axes, which each parameter then has.
        """
        x = jnp.asarray(x)
        law: Law = jax.vmap(self.law)(x) if x.ndim > 1 else self._over_groups(Target.law, x)
        return law


def posterior_density(
    family: FamilyLike,
    data: Lifetimes,
    prior: PriorLike = "default",
    *,
    covariates: str | Iterable[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    share: str | Iterable[str] = (),
    steps: StepsLike | None = None,
    initial: Mapping[str, Any] | None = None,
    regress: str | Iterable[str] = (),
) -> PosteriorDensity:
    """The log posterior over unconstrained coordinates, for BlackJAX, Optax or any other engine.

    The coordinates are those of bsjax's own methods. They are of order one and depend on the
    data, so read them through `law`. The density's integral is the marginal likelihood.

    Args:
        family, data, prior, covariates, fix, share, steps, initial, regress: As in `quadrature`.

    Returns:
        `log_density(x)`, `start`, `law(x)` and `status`. With groups that share nothing, x holds
        the coordinates of all, and `status` has an entry for each.

    Raises:
        DataError: For an unsuited prior, or a batch of data sets.

    >>> import bsjax
    >>> target = posterior_density(bsjax.Exponential, bsjax.Lifetimes.from_events([2.0, 4.0, 9.0]))
    >>> round(float(target.law(target.start).scale), 3)
    5.0
    """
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
    checked = as_prior(prior, part_model(model), float_dtype(data.exact.time))
    return _density(Search(checked.for_scheme(None)), model, data)


@safe_jit
@bounded
def _density(search: Search, model: Model, data: Lifetimes) -> PosteriorDensity:
    def solve(part: Model, data: Lifetimes) -> tuple[Array, Array, Target]:
        target, peak, *_ = search(part, data)
        ridges = follow_ridges(target, peak)
        return proper_status(peak.status, ridges), peak.x, target

    status, start, target = map_parts(solve, model, data)
    return PosteriorDensity(status, start.ravel(), target)
