"""The ranges of parameters and quantities, and the declarations that a family makes with them."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.numerics.elementary import log


class Range(enum.Enum):
    """An open interval, with the smooth map between it and the whole line."""

    REAL = (-math.inf, math.inf)
    POSITIVE = (0.0, math.inf)
    UNIT = (0.0, 1.0)

    def free(self, value: Array) -> Array:
        """The identity, the logarithm or the logit."""
        if self is Range.UNIT:
            return log(value / (1 - value))
        return log(value) if self is Range.POSITIVE else value

    def constrain(self, x: Array) -> Array:
        if self is Range.UNIT:
            return jax.nn.sigmoid(x)
        return jnp.exp(x) if self is Range.POSITIVE else x

    def log_jacobian(self, value: Array) -> Array:
        """The log of the slope of `constrain`, where it gives `value`."""
        if self is Range.UNIT:
            return log(value * (1 - value))
        return log(value) if self is Range.POSITIVE else jnp.zeros_like(value)


class Declaration(NamedTuple):
    range: Range
    time_power: float = 0


def positive(*, time_power: float = 0) -> Any:
    """Declare a positive parameter, measured in time to the power `time_power`.

    Give 1 for a scale and -1 for a rate. That makes results independent of the time unit, and
    lets the family take covariates.
    """
    return dataclasses.field(metadata={"parameter": Declaration(Range.POSITIVE, time_power)})


def real() -> Any:
    """Declare a parameter that may be any real number."""
    return dataclasses.field(metadata={"parameter": Declaration(Range.REAL)})


def unit_interval() -> Any:
    """Declare a parameter strictly between 0 and 1."""
    return dataclasses.field(metadata={"parameter": Declaration(Range.UNIT)})
