"""What every quantity is, and the built-in ones."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.families.parameters import Range, enclosing
from bsjax.models.base import Parameter, View
from bsjax.numerics.pytree import Pytree, float_dtype, static
from bsjax.numerics.user_code import UserFunction, faults_named


class Quantity(Pytree):
    """A subclass gives `free`: its value on the whole line, as a logarithm or logit if bounded."""

    @property
    def range(self) -> Range:
        return Range.POSITIVE

    def free(self, law: Law) -> Array:
        raise NotImplementedError

    def __call__(self, law: Law) -> Array:
        return self.range.constrain(self.free(law))

    def __str__(self) -> str:
        raise NotImplementedError


def number_text(value: Any) -> str:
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


class Quantile(Quantity):
    share: Any

    def free(self, law: Law) -> Array:
        return jnp.log(law.inverse_log_sf(jnp.log1p(-self.share)))

    def __str__(self) -> str:
        return f"quantile({number_text(self.share)})"


class Mean(Quantity):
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


class RemainingLife(Quantity):
    """The average life left to the right-censored units: Jayalath's (2024) T-bar.

    It is a prediction, not a function of the law, so a `Request` keeps it apart.
    """

    capacity: int = static(default=0)
    in_detail: bool = static(default=False)
    """For a single fit: with more draws, and a look along the posterior's ridges."""

    @property
    def draws(self) -> int:
        return 20_000 if self.in_detail else 2000

    def free(self, law: Law) -> Array:
        """The mean life, which is infinite wherever the remaining life's mean is."""
        return jnp.log(law.mean())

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
        """The same quantity, fixed at what it now computes from laws of this type."""
        if isinstance(self.function, UserFunction):
            return self
        function = self.function.function  # type: ignore[attr-defined]
        with faults_named(f"the quantity {self}"):
            return self._replace(function=UserFunction(function, law))

    def __str__(self) -> str:
        return self.name
