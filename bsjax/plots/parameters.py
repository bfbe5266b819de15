"""A parameter's unconstrained coordinate, on the host, and its axis."""

from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from bsjax.families.law import Law, parameter_values
from bsjax.families.parameters import Range
from bsjax.models.base import Model, Parameter, View
from bsjax.plots.canvas import log_scale, short

_WIDE = 12


class ParameterAxis:
    def __init__(self, index: int, parameter: Parameter) -> None:
        self.index, self.parameter = index, parameter
        self.name, self.range = parameter.name, parameter.range

    @classmethod
    def all_of(cls, model: Model) -> list["ParameterAxis"]:
        return [cls(index, parameter) for index, parameter in enumerate(model.parameters)]

    def of_each(self, laws: Law) -> np.ndarray:
        """Its values in laws on the host whose parameters have a leading axis."""
        return np.asarray(
            parameter_values(View(group=self.parameter.group).of_each(laws))[self.parameter.key]
        )

    def free(self, value: np.ndarray) -> np.ndarray:
        if self.range is Range.UNIT:
            return special.logit(value)
        return np.log(value) if self.range is Range.POSITIVE else value

    def constrain(self, x: np.ndarray) -> np.ndarray:
        if self.range is Range.UNIT:
            return special.expit(x)
        return np.exp(np.clip(x, -600, 600)) if self.range is Range.POSITIVE else x

    def slope(self, value: np.ndarray) -> np.ndarray:
        """That of `constrain`, where it gives `value`."""
        if self.range is Range.UNIT:
            return value * (1 - value)
        return value if self.range is Range.POSITIVE else np.ones_like(value)

    def is_wide(self, values: np.ndarray) -> bool:
        """Whether these values need a logarithmic axis."""
        return self.range is Range.POSITIVE and bool(values.max() > _WIDE * values.min())

    def set_axis(self, axes: Axes, which: Literal["x", "y"], values: np.ndarray) -> None:
        """Name an axis and fit it to these values."""
        if self.is_wide(values):
            log_scale(axes, which)
        limits = (values.min(), values.max())
        axes.set(**{f"{which}label": short(self.name), f"{which}lim": limits})
