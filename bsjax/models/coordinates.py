"""The coordinates in which solvers work: unconstrained, of order one, and free of the time unit.

A point x becomes a law in four steps, and `Coordinates.point` undoes the first three.

1. An affine map, `origin + basis @ x`, gives each parameter's unconstrained value. `basis` undoes
the model's whitening, so that correlated parameters, such as an intercept and a slope, are nearly
independent in x. A parameter with `Bounds` skips this map: a sigmoid of its coordinate keeps its
logarithm between the bounds.

2. The exponential gives a positive parameter, and the sigmoid a probability. A parameter with
`Ranges`, such as a cured share or a threshold, is mapped into its range instead. Without a prior
its estimate may lie on a limit, so its fraction of the range is the squared sine of an angle, and a
maximum on a limit is an ordinary stationary point. With a prior the range is open, and the map is a
sigmoid, or an exponential if there is no upper limit.

3. The model makes a law of these values. This is the standard law: if the model is closed under a
change of time unit, its times are measured in the geometric mean of the failure times.

4. The law is rescaled to the user's time unit, and interchangeable components are sorted.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.base import Model
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import Pytree, static

T = TypeVar("T")
Point = Array | Sequence[Array]
"""A vector, or its entries apart so that `vmap` can batch some and not others."""
Bounds = Mapping[int, tuple[Any, Any]]
"""Limits in the user's time unit, for some positive parameters, by index."""


Ranges = Mapping[int, tuple[Any, Any]]
"""Limits on the values of some parameters, by index. The upper one may be `None`."""


def _resolution(dtype: DTypeLike) -> float:
    """A value within this fraction of a closed range from a limit counts as on the limit."""
    return 50 * float(jnp.finfo(dtype).eps)


class Coordinates(Pytree):
    """The map between a solver's vector x and a law of the model, for one data set."""

    model: Model
    unit: Array
    origin: Array | None
    whitener: Array | None
    """The matrix that takes unconstrained values, less `origin`, to coordinates."""
    basis: Array | None
    """The inverse of `whitener`."""
    limits: dict[int, Array]
    """Bounds on unconstrained values."""
    ranges: dict[int, tuple[Any, Any]]
    unidentified: dict[int, Array]
    """By index, whether a parameter drops out of the likelihood. The law then has NaN for it."""
    closed: bool = static()
    """Whether `ranges` include their ends. A value's share of its range is then the squared sine
    of an angle, which makes a maximum on a limit an ordinary peak."""
    rescales: bool = static()

    def __init__(
        self,
        model: Model,
        data: Lifetimes,
        unit: Array | None,
        start: Array,
        bounds: Bounds,
        prior_ranges: Ranges | None = None,
    ) -> None:
        """`data` are measured in `unit`. `start` holds the unconstrained values of a first guess.

        `prior_ranges` is `None` for a search without a prior.
        """
        whitening, whitener, basis = model.hints.whitening(data), None, None
        if whitening is not None:
            whitener = linalg.triangular_factor(whitening)
            basis = linalg.invert_lower(whitener.T).T
        self._assign(rescales=unit is not None, closed=prior_ranges is None)
        unit = jnp.ones((), start.dtype) if unit is None else unit
        limits = {
            i: jnp.log(jnp.stack(ends)) - model.parameters[i].time_power * jnp.log(unit)
            for i, ends in bounds.items()
        }
        ranges = _by_index(model, model.hints.ranges(data))
        for i, (low, high) in (prior_ranges or {}).items():
            if i in ranges:
                low, high = (
                    jnp.maximum(low, ranges[i][0]),
                    jnp.minimum(ranges[i][1], np.inf if high is None else high),
                )
            ranges[i] = low, high
        self._assign(model=model, unit=unit, limits=limits, whitener=whitener, basis=basis)
        self._assign(
            ranges=ranges,
            unidentified=_by_index(model, model.hints.unidentified(data)) if self.closed else {},
        )
        # A plain family's values in this unit are of order one as they stand.
        self._assign(
            origin=None if whitening is None and self.rescales else self._within_ranges(start)
        )

    def _within_ranges(self, free: Array) -> Array:
        """Replace the unconstrained value of each parameter that has a range with its place in it.

        The place is the argument of `in_range`. A value outside its range is moved inside.
        """
        for i, (low, high) in self.ranges.items():
            beyond = self.model.parameters[i].range.constrain(free[i]) - low
            if high is None:
                free = free.at[i].set(jnp.log(jnp.where(beyond > 0, beyond, 0.1)))
                continue
            share = beyond / (high - low)
            share = jnp.where(
                (share > 0) & (share < 1), share, jnp.clip(jnp.nan_to_num(share), 0.05, 0.95)
            )
            free = free.at[i].set(
                jnp.arcsin(jnp.sqrt(share)) if self.closed else Range.UNIT.free(share)
            )
        return free

    def places(self, x: Point) -> list[Array]:
        """The unconstrained values at x, or for a ranged parameter the argument of `in_range`."""
        free: Any = x if self.basis is None else linalg.matvec(self.basis, jnp.stack(list(x)))
        free = [free[i] + (0 if self.origin is None else self.origin[i]) for i in range(len(x))]
        for i, (low, high) in self.limits.items():
            free[i] = low + (high - low) * jax.nn.sigmoid(x[i])
        return list(free)

    def in_range(self, index: int, place: Array) -> Array:
        """The value of a parameter that has a range, in the coordinates' own time unit."""
        low, high = self.ranges[index]
        if high is None:
            return jnp.asarray(low + jnp.exp(place))
        share = jnp.sin(place) ** 2 if self.closed else jax.nn.sigmoid(place)
        if self.closed:
            share -= jax.lax.stop_gradient(jnp.where(share < _resolution(share.dtype), share, 0))
        # At a threshold's upper limit, the first failure must still come after it.
        return jnp.asarray(low + (high - low) * share * (1 - 4 * jnp.finfo(share.dtype).eps))

    def on_limits(self, x: Point) -> dict[int, Array]:
        """For each parameter with a closed range: −1 on its lower limit, 1 on its upper, else 0."""
        places = self.places(x)
        near = _resolution(places[0].dtype)
        return {
            i: 1 * (jnp.cos(places[i]) ** 2 < near) - (jnp.sin(places[i]) ** 2 < near)
            for i in (self.ranges if self.closed else ())
        }

    def standard_law(self, x: Point) -> Law:
        """The law at x, in the coordinates' own time unit."""
        values = [
            self.in_range(i, place) if i in self.ranges else parameter.range.constrain(place)
            for i, (parameter, place) in enumerate(
                zip(self.model.parameters, self.places(x), strict=True)
            )
        ]
        for i, absent in self.unidentified.items():
            values[i] = jnp.where(absent, jnp.nan, values[i])
        return self.model.law(values)

    def unidentified_penalty(self, x: Point) -> Array | float:
        """A quadratic penalty on unidentified parameters, which gives the objective a peak."""
        places = self.places(x) if self.unidentified else []
        return -sum(
            jnp.where(absent, places[i] ** 2, 0.0) for i, absent in self.unidentified.items()
        )

    def _in_users_unit(self, law: Law) -> Law:
        return law.rescaled(self.unit) if self.rescales else law

    def law(self, x: Point) -> Law:
        """The law at x, in the user's time unit and with any like components in order."""
        return self.model.hints.ordered(self._in_users_unit(self.standard_law(x)))

    def laws(self, points: Array) -> Law:
        """`law` at each row of `points`."""
        return jax.vmap(self.law)(points)

    def point(self, free: Array, margin: float = 0.05) -> Array:
        """The point x for the unconstrained values of a standard law.

        A bounded value is kept at least the fraction `margin` of its interval away from each bound.
        """
        x = self._within_ranges(free)
        x = x if self.origin is None else x - self.origin
        x = x if self.whitener is None else linalg.matvec(self.whitener, x)
        for i, (low, high) in self.limits.items():
            share = jnp.clip((free[i] - low) / (high - low), margin, 1 - margin)
            x = x.at[i].set(jnp.log(share / (1 - share)))
        return x

    def log_jacobian(self, x: Point, law: Law) -> Array:
        """The term to add to a log density of the parameters, to get a log density of x.

        `law` is the law at x. A change of time unit only shifts and shears the unconstrained
        values, so it adds nothing for them.
        """
        if self.model.hints.interchangeable:
            law = self._in_users_unit(self.standard_law(x))
        terms = [
            self._log_slope(i, self.places(x)[i])
            if i in self.ranges
            else p.range.log_jacobian(p.of(law))
            for i, p in enumerate(self.model.parameters)
        ]
        value = sum(terms[1:], terms[0])
        if self.basis is not None:
            value += jnp.sum(jnp.log(jnp.diagonal(self.basis)))
        for i, (low, high) in self.limits.items():
            value += jnp.log(high - low) + 2 * jax.nn.log_sigmoid(x[i]) - x[i]
        return value

    def _log_slope(self, index: int, place: Array) -> Array:
        """The log of the derivative of `in_range`, in the user's time unit."""
        low, high = self.ranges[index]
        log_unit = self.model.parameters[index].time_power * jnp.log(self.unit)
        if high is None:
            return place + log_unit
        slope = (
            jnp.log(jnp.abs(jnp.sin(2 * place)))
            if self.closed
            else 2 * jax.nn.log_sigmoid(place) - place
        )
        return jnp.log(high - low) + slope + log_unit


def _by_index(model: Model, by_name: Mapping[str, T]) -> dict[int, T]:
    return {i: by_name[name] for i, name in enumerate(model.parameter_names) if name in by_name}
