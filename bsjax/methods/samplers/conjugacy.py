"""Conjugate steps, given complete data.

In each family here, some power v of one parameter has a gamma likelihood. Its conditional law is
drawn exactly and then passed through a Metropolis-Hastings test. Under a conjugate prior that test
always accepts. Under any other prior, or with late entry, it keeps the step exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

import bsjax.families as families
from bsjax.families.parameters import Value
from bsjax.methods.samplers.augmentation import total
from bsjax.methods.samplers.metropolis import ChainState
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.numerics import random
from bsjax.numerics.tracing.pytree import select
from bsjax.priors.base import Prior, UserPrior
from bsjax.priors.by_parameter import ByParameter
from bsjax.priors.densities import Flat, IndependentGamma, ShaNg


class Conjugate(NamedTuple):
    """A parameter of which some power v has a gamma likelihood, given complete data."""

    parameter: str
    power: Callable[[Any], Any]
    """v is proportional to the parameter to this power."""
    shape: float
    statistic: Callable[[Any, Array], Array]
    """One lifetime's likelihood is v^shape · exp(−statistic), and the statistic is ∝ v."""


def _hazard(parameter: str, power: Callable[[Any], Any]) -> Conjugate:
    return Conjugate(parameter, power, 1.0, lambda law, t: -law.log_sf(t))


def _precision(parameter: str) -> Conjugate:
    return Conjugate(parameter, lambda law: -2.0, 0.5, lambda law, t: law.normal_score(t) ** 2 / 2)


CONJUGATES: dict[type[families.Family], Conjugate] = {
    families.Exponential: _hazard("scale", lambda law: -1.0),
    families.Weibull: _hazard("scale", lambda law: -law.shape),
    families.WeibullRate: _hazard("rate", lambda law: 1.0),
    families.BirnbaumSaunders: _precision("alpha"),
    families.GeneralizedBirnbaumSaunders: _precision("alpha"),
    families.LogNormal: _precision("sigma"),
}


def conjugate_of(model: Model) -> Conjugate | None:
    """The model's conjugate step, which needs one law for all rows."""
    conjugate = None if model.hints.fast_path is None else CONJUGATES.get(model.family)
    return conjugate if conjugate and conjugate.parameter in model.parameter_names else None


def _prior_terms(prior: Prior | None, law: Any) -> tuple[Value, Value]:
    """(a, b v), where the prior's density over log v has the factor v^a exp(−b v)."""
    if isinstance(prior, ShaNg):
        return prior.a0 / 2, prior.a0 * law.beta / (2 * prior.a1 * law.alpha**2)
    if isinstance(law, families.WeibullRate) and isinstance(prior, IndependentGamma):
        return prior.settings[2], prior.settings[3] * law.rate
    if isinstance(law, families.WeibullRate) and isinstance(prior, Flat):
        return 1.0, 0.0
    return 0.0, 0.0


def nearly_conjugate(target: Target) -> bool:
    """Whether the prior is conjugate or weak, so that the step is nearly always accepted."""
    informative = isinstance(target.prior, UserPrior | ByParameter) or (
        isinstance(target.prior, IndependentGamma)
        and target.model.family is not families.WeibullRate
    )
    return not informative and target.data.right.size == 0


class GammaNoise(NamedTuple):
    normal: Array
    log_uniforms: Array

    @classmethod
    def draw(cls, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> "GammaNoise":
        first, second = jax.random.split(key)
        return cls(
            random.normal(first, shape, dtype), -random.exponential(second, (*shape, 2), dtype)
        )


def conjugate_move(
    conjugate: Conjugate, complete: Target, point: ChainState, noise: GammaNoise
) -> tuple[ChainState, Array]:
    """Propose v from its gamma conditional. Return the next state, and whether it was accepted."""
    law = complete.coordinates.standard_law(point.x)
    prior_shape, prior_rate = _prior_terms(complete.prior, complete.law(point.x))
    shape = jnp.maximum(conjugate.shape * total(complete, jnp.ones_like) + prior_shape, 1.0)
    rate = total(complete, lambda times: conjugate.statistic(law, times)) + prior_rate

    # One round of Marsaglia and Tsang (2000). Their rare rejection does not depend on the state,
    # so staying put on it keeps the chain exact without a loop.
    centre = shape - 1 / 3
    cube = (1 + noise.normal / jnp.sqrt(9 * centre)) ** 3
    drawn = noise.log_uniforms[0] < noise.normal**2 / 2 + centre * (1 - cube + jnp.log(cube))

    ratio = centre * cube / rate
    index = complete.model.parameter_names.index(conjugate.parameter)
    x = point.x.at[index].add(jnp.log(ratio) / conjugate.power(law))
    proposal = ChainState(x, complete.log_posterior(x))
    expected = shape * jnp.log(ratio) - rate * (ratio - 1)
    accept = drawn & (noise.log_uniforms[1] < proposal.log_density - point.log_density - expected)
    return select(accept, proposal, point), accept
