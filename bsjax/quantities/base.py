"""What every quantity is, and the built-in ones."""

import abc
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, SupportsFloat

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.data.sampling import measured
from bsjax.errors import DataError
from bsjax.families.law import Law, for_rows, is_discrete
from bsjax.families.parameters import Range, enclosing
from bsjax.models.objectives.censored_units import remaining_lives
from bsjax.models.parameters import Parameter
from bsjax.models.parts import View
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static
from bsjax.numerics.tracing.user_code import UserFunction, faults_named


class Quantity(Pytree):
    """A function from a law to a number, with the range of its values."""

    integrates: ClassVar[bool] = False
    """Whether it may take an integral over the lifetime. It sizes batches."""

    @property
    def range(self) -> Range:
        return Range.POSITIVE

    @abc.abstractmethod
    def free(self, law: Law) -> Array:
        """The value itself if it is real, its logarithm if positive, its logit if a probability."""

    def __call__(self, law: Law) -> Array:
        return self.range.constrain(self.free(law))

    @abc.abstractmethod
    def __str__(self) -> str:
        """Its name in results."""


def number_text(value: SupportsFloat) -> str:
    return f"{float(value):g}"


class Reliability(Quantity):
    time: Any

    @property
    def range(self) -> Range:
        return Range.UNIT

    def free(self, law: Law) -> Array:
        return law.log_sf(self.time) - law.log_cdf(self.time)

    def __str__(self) -> str:
        return f"reliability({number_text(self.time)})"


class Hazard(Quantity):
    time: Any

    def free(self, law: Law) -> Array:
        return law.log_hazard(self.time)

    def __str__(self) -> str:
        return f"hazard({number_text(self.time)})"


@jax.custom_jvp
def _without_slope(value: Array, cause: Array) -> Array:
    """`value`, which moves in jumps as `cause` changes, and so has a derivative of NaN."""
    return value


@_without_slope.defjvp
def _no_slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    return primals[0], jnp.nan * tangents[1]


class Quantile(Quantity):
    share: Any

    def free(self, law: Law) -> Array:
        time = law.inverse_log_sf(jnp.log1p(-self.share))
        if is_discrete(law):
            # A slope of zero would give a standard error of zero.
            return _without_slope(jnp.log(time), law.log_sf(time))
        return jnp.log(time)

    def __str__(self) -> str:
        return f"quantile({number_text(self.share)})"


class Mean(Quantity):
    integrates = True

    def free(self, law: Law) -> Array:
        return jnp.log(law.mean())

    def __str__(self) -> str:
        return "mean"


class OwnParameter(Quantity):
    parameter: Parameter = static()

    @property
    def range(self) -> Range:
        return enclosing(self.parameter.range)

    def free(self, law: Law) -> Array:
        return self.range.free(jnp.asarray(self.parameter.of(law), float_dtype(law)))

    def __str__(self) -> str:
        return self.parameter.name


class OfPopulation(Quantity):
    """A quantity of one of the populations that a model describes."""

    quantity: Quantity
    view: View

    @property
    def range(self) -> Range:
        return self.quantity.range

    def free(self, law: Law) -> Array:
        return self.quantity.free(self.view(law))

    def __str__(self) -> str:
        return f"{self.quantity}{self.view.suffix}"


class Predicted(Quantity):
    """An unobserved time to predict. It is random given the law, so requests keep it separate.

    Draws under the posterior give its predictive distribution. In a study, one draw under the true
    law is the value to be predicted.
    """

    capacity: int = static(default=0, kw_only=True)
    """At least the number of right-censored units."""
    in_detail: bool = static(default=False, kw_only=True)
    """For a single fit: with more draws, and a look along the posterior's ridges."""

    starts_abruptly: ClassVar[bool] = False
    """Whether its density can jump from zero at some positive time."""

    def free(self, law: Law) -> Array:
        raise DataError(f"{self} is a prediction, and no function of the law.")

    @property
    def draws(self) -> int:
        return 20_000 if self.in_detail else 2000

    @abc.abstractmethod
    def simulate(self, key: Array, laws: Law, data: Lifetimes) -> Array:
        """One draw under each of `laws`, given the data. NaN if they leave nothing to predict."""

    @abc.abstractmethod
    def log_typical(self, laws: Law, data: Lifetimes) -> Array:
        """Under each of `laws`, the log of a mean that diverges where the predicted mean does."""

    def is_possible(self, data: Lifetimes) -> bool:
        """Whether data of this shape can leave anything to predict."""
        return data.right.size > 0

    def check(self, data: Lifetimes) -> None:
        """Raise `DataError` if concrete data leave nothing to predict."""

    def for_populations(self, views: Callable[[], Sequence[View]]) -> list[Self]:
        """One for each population, unless it is about the units on test."""
        return [self]


def of_a_survivor(laws: Law, right: Rows) -> Law:
    """Under each of `laws`, the law of one right-censored unit."""
    survivor = jax.tree.map(lambda column: column[jnp.argmax(right.count > 0)], right)
    return jax.vmap(for_rows, (0, None))(laws, survivor)


class RemainingLife(Predicted):
    """The average life left to the right-censored units: Jayalath's (2024) T-bar."""

    def simulate(self, key: Array, laws: Law, data: Lifetimes) -> Array:
        return remaining_lives(key, laws, measured(data).right, self.capacity)

    def log_typical(self, laws: Law, data: Lifetimes) -> Array:
        return jnp.log(jax.vmap(lambda law: law.mean())(of_a_survivor(laws, data.right)))

    def check(self, data: Lifetimes) -> None:
        if not measured(data).right.count.any():
            raise DataError("remaining-life is that of right-censored units, and there are none.")

    def __str__(self) -> str:
        return "remaining-life"


class StaticFunction(Pytree):
    function: Callable[[Any], Any] = static()

    def __call__(self, law: Law) -> Any:
        return self.function(law)


class UserQuantity(Quantity):
    name: str = static()
    declared_range: Range = static()
    function: Callable[[Any], Any]
    """A `StaticFunction`, or a `UserFunction` once the law that it takes is known."""

    @property
    def range(self) -> Range:
        return self.declared_range

    def free(self, law: Law) -> Array:
        value = jnp.asarray(self.function(law), float_dtype(law))
        if value.shape:
            raise DataError(f"the quantity {self} must return one number, not shape {value.shape}.")
        return self.range.free(value)

    def for_law(self, law: Law) -> Quantity:
        """The quantity with its function traced on laws of this type, which fixes its meaning."""
        if isinstance(self.function, UserFunction):
            return self
        function = self.function.function  # type: ignore[attr-defined]
        with faults_named(f"the quantity {self}"):
            return self._replace(function=UserFunction(function, law))

    def __str__(self) -> str:
        return self.name
