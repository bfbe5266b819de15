"""A parameter's axis in a plot, and its transform to the real line in NumPy."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bsjax.families.law import Law
from bsjax.families.parameters import Range, range_between
from bsjax.models.base import Model
from bsjax.models.parameters import Parameter
from bsjax.models.parts import View
from bsjax.plots.canvas import log_scale, short

_WIDE = 12
"""A positive parameter gets a logarithmic axis if its values span more than this ratio."""


class ParameterAxis:
    def __init__(self, index: int, parameter: Parameter) -> None:
        self.index, self.parameter = index, parameter
        self.name, self.range = parameter.name, parameter.range

    @classmethod
    def all_of(cls, model: Model) -> list["ParameterAxis"]:
        return [cls(index, parameter) for index, parameter in enumerate(model.parameters)]

    def of_each(self, laws: Law) -> np.ndarray:
        """The parameter's value in each of a batch of laws."""
        return np.asarray(
            View(group=self.parameter.group).of_each(laws).parameter_values()[self.parameter.key]
        )

    def within(self, low: float, high: float) -> "ParameterAxis":
        """The same parameter with another range."""
        return ParameterAxis(self.index, self.parameter._replace(range=range_between(low, high)))

    def free(self, value: np.ndarray) -> np.ndarray:
        """The unconstrained coordinate: the value itself, a logarithm or a logit."""
        low, high = self.range.value
        if np.isinf(low):
            return value if np.isinf(high) else np.log(high - value)
        if np.isinf(high):
            return np.log(value - low)
        return special.logit((value - low) / (high - low))

    def constrain(self, x: np.ndarray) -> np.ndarray:
        """The inverse of `free`."""
        (low, high), distance = self.range.value, np.exp(np.clip(x, -600, 600))
        if np.isinf(low):
            return x if np.isinf(high) else high - distance
        return low + (distance if np.isinf(high) else (high - low) * special.expit(x))

    def slope(self, value: np.ndarray) -> np.ndarray:
        """The derivative of `constrain`, at the point where it gives `value`."""
        low, high = self.range.value
        if np.isinf(low):
            return np.ones_like(value) if np.isinf(high) else value - high
        return value - low if np.isinf(high) else (value - low) * (high - value) / (high - low)

    def is_wide(self, values: np.ndarray) -> bool:
        """Whether these values need a logarithmic axis."""
        return self.range is Range.POSITIVE and bool(values.max() > _WIDE * values.min())

    def set_axis(self, axes: Axes, which: Literal["x", "y"], values: np.ndarray) -> None:
        """Name an axis and fit it to these values."""
        if self.is_wide(values):
            log_scale(axes, which)
        limits = (values.min(), values.max())
        axes.set(**{f"{which}label": short(self.name), f"{which}lim": limits})
