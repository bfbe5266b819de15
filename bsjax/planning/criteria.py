"""The criteria that a plan minimises. Each is on the scale of a variance, so falls as 1 / n."""

import abc

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.families import Family
from bsjax.families.base import to_unconstrained
from bsjax.families.parameters import Range
from bsjax.models.plain import Plain
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import Pytree
from bsjax.quantities import (
    Predicted,
    Quantity,
    QuantityLike,
    as_quantity,
    for_populations,
)
from bsjax.runtime.programs import own_settings

_SCALES = {Range.POSITIVE: "log ", Range.UNIT: "logit ", Range.REAL: ""}


class Criterion(Pytree):
    """By default, the summed variances of some functions of the law, averaged over the laws."""

    @property
    @abc.abstractmethod
    def meaning(self) -> str:
        """A phrase that explains the criterion in a printed result."""

    def targets(self, law: Family, planned: Family) -> Array:
        """The functions whose variances count, at `law`. Their gradient is taken at `planned`."""
        return to_unconstrained(law)

    def of_law(self, inverse: linalg.Inverse, slopes: Array) -> Array:
        """One law's term, from its inverse information and the gradients of its targets."""
        return jnp.sum(jax.vmap(linalg.quadratic_form, (None, 0))(inverse.matrix, slopes))

    def pool(self, each: Array) -> Array:
        """The criterion, from every law's term."""
        return jnp.mean(each)

    def by_law(self, information: Array, slopes: Array) -> Array:
        """Every law's term, which is infinite where its information is singular.

        The arguments have shapes (laws, p, p) and (laws, targets, p), in unconstrained coordinates.
        """
        inverse = jax.vmap(linalg.invert)(information)
        return jnp.where(inverse.definite, jax.vmap(self.of_law)(inverse, slopes), jnp.inf)


class Determinant(Criterion):
    meaning = "the covariance's determinant, to the power 1 / parameters"

    def of_law(self, inverse: linalg.Inverse, slopes: Array) -> Array:
        return -inverse.log_determinant / len(inverse.matrix)

    def pool(self, each: Array) -> Array:
        return jnp.exp(jnp.mean(each))

    def __str__(self) -> str:
        return "D"


class Trace(Criterion):
    meaning = "the sum of the variances of the unconstrained parameters"

    def targets(self, law: Family, planned: Family) -> Array:
        # Time is measured in the planned law's medians. Otherwise the variance of a parameter such
        # as the log of the rate in exp(−rate·tᵏ) would depend on the unit of time.
        if law.family_traits().time_scale is None:
            return to_unconstrained(law)
        return to_unconstrained(law.rescaled(1 / planned.quantile(0.5)))

    def __str__(self) -> str:
        return "A"


class Variance(Criterion):
    quantity: Quantity

    @property
    def meaning(self) -> str:
        return f"the variance of {_SCALES[self.quantity.range]}{self.quantity}"

    def targets(self, law: Family, planned: Family) -> Array:
        return self.quantity.free(law)[None]

    def __str__(self) -> str:
        return str(self.quantity)


def as_variance(given: QuantityLike, family: type[Family], choices: str) -> Variance:
    """The variance of one quantity. `choices` tells an error what the caller accepts."""
    try:
        with own_settings():
            (quantity,) = for_populations([as_quantity(given, Plain(family))], Plain(family), {})
    except DataError as error:
        if not str(error).startswith("unknown quantity"):
            raise
        quantity = None
    if quantity is None or isinstance(quantity, Predicted):
        raise DataError(
            f"cannot plan for {str(given)!r}. Choose {choices}: "
            f"{', '.join(family.parameter_names)}, mean, quantile(P), reliability(T) or hazard(T)."
        )
    return Variance(quantity)


def as_criterion(given: QuantityLike, family: type[Family]) -> Criterion:
    if given in ("D", "A"):
        return Determinant() if given == "D" else Trace()
    return as_variance(given, family, "D, A or a quantity")
