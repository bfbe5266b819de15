"""A formula family at a few values of its parameters, on a fine grid of times, in NumPy.

Each such law is a probe. Checks of the formulas and the search for symmetries use them. "The line"
is the real line onto which the support is mapped: log time, for positive lifetimes.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bsjax.families.formula.definition import Definition, Ends
from bsjax.formulas import plain
from bsjax.formulas.syntax import Node

LINE = 2 * np.sinh(np.linspace(-6.3, 6.3, 4001))
"""The grid, on the line onto which the support is mapped. It reaches times of 1e±236."""


def in_range(ends: Ends, free: Any) -> Any:
    """The map from the whole line onto a range."""
    low, high = ends
    if math.isinf(low):
        return free if math.isinf(high) else high - np.exp(free)
    return low + (np.exp(free) if math.isinf(high) else (high - low) / (1 + np.exp(-free)))


def running_integral(values: np.ndarray) -> np.ndarray:
    """The cumulative integral of `values` over `LINE`, by the trapezoid rule."""
    return np.append(0.0, np.cumsum((values[1:] + values[:-1]) / 2 * np.diff(LINE)))


class Probe(NamedTuple):
    """One law of the family."""

    definition: Definition
    trees: Mapping[str, Node]
    free: np.ndarray
    """Its unconstrained parameters."""

    @property
    def values(self) -> dict[str, Any]:
        pairs = zip(self.definition.parameters, self.free, strict=True)
        return {name: in_range(ends, x) for (name, ends), x in pairs}

    def __str__(self) -> str:
        return ", ".join(f"{name} = {value:.3g}" for name, value in self.values.items())

    def time(self, y: Any) -> Any:
        return in_range(self.definition.support, y)

    def at(self, kind: str, x: Any) -> np.ndarray:
        """The formula of this kind, at times or for the quantile at probabilities."""
        variable = {"p" if kind == "quantile" else "t": x}
        return np.asarray(plain.evaluate(self.trees[kind], variable | self.values) + 0 * x)

    def on_line(self, kind: str, y: Any) -> np.ndarray:
        """The formula at points y of the line. A density or hazard includes the Jacobian dt/dy."""
        t, (low, high) = self.time(y), self.definition.support
        slope = (t - low) * (1 if math.isinf(high) else (high - t) / (high - low))
        return self.at(kind, t) * (slope if kind in ("pdf", "hazard") else 1)

    def survival(self, kind: str) -> np.ndarray:
        """The survival function over `LINE` that the formula of this kind implies."""
        curve = self.on_line(kind, LINE)
        if kind == "pdf":
            return 1 - running_integral(np.where(np.isfinite(curve), curve, 0.0))
        if kind == "hazard":
            return np.exp(-running_integral(np.where(np.isfinite(curve), curve, 0.0)))
        if kind in ("sf", "cdf"):
            return curve if kind == "sf" else 1 - curve
        return np.exp(curve if kind == "log_sf" else -curve)


def probes(definition: Definition, trees: Mapping[str, Node]) -> list[Probe]:
    size = len(definition.parameters)
    points = np.random.default_rng(1).uniform(-1, 1, (8 + 3 * size, size))
    return [Probe(definition, trees, point) for point in points]
