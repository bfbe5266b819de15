"""bsjax's families and likelihood, for use in NumPyro models."""

from typing import Any

import jax
import jax.numpy as jnp
import numpyro
from jax import Array
from numpyro.distributions import Distribution, constraints

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.models.objectives.pointwise import unit_log_likelihoods

__all__ = ["Lifetime", "observe"]


class Lifetime(Distribution):
    """A law of any family as a NumPyro distribution. Its batch shape is the parameters'.

    Args:
        law: The law.
        validate_args: As for any NumPyro distribution.

    >>> import bsjax
    >>> Lifetime(bsjax.Weibull(shape=2.0, scale=jnp.ones(3))).batch_shape
    (3,)
    """

    arg_constraints: dict[str, Any] = {}  # noqa: RUF012
    support = constraints.positive
    has_rsample = True
    pytree_data_fields = ("law",)

    def __init__(self, law: Law, *, validate_args: bool | None = None) -> None:
        self.law = law
        shape = jnp.broadcast_shapes(*map(jnp.shape, jax.tree.leaves(law)))
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)

    def log_prob(self, value: Any) -> Array:
        positive = value > 0
        return jnp.where(positive, self.law.log_pdf(jnp.where(positive, value, 1.0)), -jnp.inf)

    def cdf(self, value: Any) -> Array:
        return self.law.cdf(value)

    def icdf(self, q: Any) -> Array:
        return self.law.quantile(q)

    @property
    def mean(self) -> Array:
        return jnp.broadcast_to(self.law.mean(), self.batch_shape)


def observe(name: str, law: Law, data: Lifetimes) -> None:
    """Add the censored log-likelihood of `data` to the model, as a factor called `name`.

    A parameter may have one value for each of `data.groups`, or for each row. The factor has a
    value for each unit, which is what ArviZ's LOO needs. If the counts are traced or weighted, or
    there are over 10,000 units in fewer rows, it has one for each row. Call it outside any plate.

    Args:
        name: The factor's name in the model's trace.
        law: The law, whose parameters may be NumPyro's samples.
        data: One data set.
    """
    numpyro.factor(name, unit_log_likelihoods(law, data))
