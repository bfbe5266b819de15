"""A model's parameters, as searches, priors and results know them."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.arguments import number_between
from bsjax.families.law import Law
from bsjax.families.parameters import Interval, Range, Value


class Slope(NamedTuple):
    """The place of a coefficient in a regression."""

    name: str
    """Its name before a component's or a group's bracket is added."""
    left: str
    """The left side of its formula."""
    term: str
    ratio: str | None
    """What exp(slope) multiplies, such as life or the hazard."""
    is_in_interaction: bool


class Parameter(NamedTuple):
    key: str
    """Its name in the law."""
    range: Range | Interval
    time_power: float = 0
    """It is measured in time to this power."""
    depth: int = 0
    """The position of its axis in quadrature's nested grid. The least depth is outermost."""
    group: int | None = None
    """If each group has its own value, the index of the group that this one belongs to."""
    suffix: str = ""
    may_be_zero: bool = False
    slope: Slope | None = None
    """If it multiplies a column of a design matrix, what results say of it."""

    @property
    def name(self) -> str:
        """Its name in results."""
        return self.key + self.suffix

    def is_called(self, name: str) -> bool:
        """A name without its bracket stands for the parameter of every group or component."""
        return self.name == name or self.name.startswith(f"{name}[")

    def checked(self, value: object, description: str = "") -> Value:
        """The value, if it is a number within the range. An error calls it `description` + name."""
        if self.may_be_zero and type(value) in (int, float) and value == 0:
            return 0.0
        return number_between(description + self.name, value, *self.range.value)

    def of(self, law: Law) -> Value:
        """Its value in a law."""
        values = law.parameter_values()
        value = values[self.key] if self.key in values else law.derived_values()[self.key]
        if self.group is None or not isinstance(value, Array | np.ndarray) or not value.ndim:
            return value
        return value[self.group]


def stack_values(values: Sequence[Value]) -> Array | np.ndarray:
    """The values along a new last axis. Host numbers stay on the host, and so in float64."""
    if any(isinstance(value, Array) for value in values):
        return jnp.stack(values, -1)
    return np.stack(values, -1)
