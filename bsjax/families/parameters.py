"""The ranges of parameters and quantities, and the declarations that a family makes with them."""

import dataclasses
import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special.elementary import log

Value = Array | np.ndarray | float
"""A parameter's value. An array has an entry for each group, row or draw."""


class Range(enum.Enum):
    """An open interval, with the smooth map between it and the whole line."""

    REAL = (-math.inf, math.inf)
    POSITIVE = (0.0, math.inf)
    UNIT = (0.0, 1.0)

    def free(self, value: Any) -> Array:
        """The unconstrained value: the value itself, its logarithm or its logit."""
        if self is Range.UNIT:
            return log(value / (1 - value))
        return log(value) if self is Range.POSITIVE else value

    def constrain(self, x: Any) -> Array:
        if self is Range.UNIT:
            return jax.nn.sigmoid(x)
        return jnp.exp(x) if self is Range.POSITIVE else x

    def log_jacobian(self, value: Any) -> Array:
        """The log of the slope of `constrain`, where it gives `value`."""
        if self is Range.UNIT:
            return log(value * (1 - value))
        return log(value) if self is Range.POSITIVE else jnp.zeros_like(value)


class Interval(NamedTuple):
    """Any other open interval, with the same maps as a `Range`."""

    low: float
    high: float

    @property
    def value(self) -> tuple[float, float]:
        return self.low, self.high

    def _standard(self) -> tuple[Range, float, float]:
        """A range, origin and length such that the interval is origin + length · x, for x in it."""
        if self.high == math.inf:
            return Range.POSITIVE, self.low, 1.0
        if self.low == -math.inf:
            return Range.POSITIVE, self.high, -1.0
        return Range.UNIT, self.low, self.high - self.low

    def free(self, value: Any) -> Array:
        standard, origin, length = self._standard()
        return standard.free((value - origin) / length)

    def constrain(self, x: Any) -> Array:
        standard, origin, length = self._standard()
        return origin + length * standard.constrain(x)

    def log_jacobian(self, value: Any) -> Array:
        standard, origin, length = self._standard()
        return standard.log_jacobian((value - origin) / length) + math.log(abs(length))


def range_between(low: float, high: float) -> Range | Interval:
    return next((r for r in Range if r.value == (low, high)), None) or Interval(low, high)


def enclosing(limits: Range | Interval) -> Range:
    """The narrowest `Range` that holds the interval."""
    low, high = limits.value
    if low < 0:
        return Range.REAL
    return Range.UNIT if high <= 1 else Range.POSITIVE


def usual_log_prior(limits: Range | Interval, value: Any) -> Array:
    """1/x for a positive parameter, and flat on the line or a bounded range.

    On any other half line it is 1 / (1 + the distance from its end).
    """
    if limits is Range.POSITIVE:
        return -jnp.log(value)
    ends = [end for end in limits.value if math.isfinite(end)]
    return -jnp.log1p(jnp.abs(value - ends[0])) if len(ends) == 1 else jnp.zeros_like(value * 1.0)


class Declaration(NamedTuple):
    range: Range | Interval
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
