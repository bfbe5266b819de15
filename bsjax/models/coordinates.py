"""The coordinates in which solvers work: unconstrained, of order one, and free of the time unit.

They start from the logarithm of each positive parameter and the logit of each share, with times
measured in the geometric mean of the failure times. Correlated directions are then whitened, and
any bounds are moved to infinity.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.models.base import Model, constrained, log_jacobian
from bsjax.numerics import linalg
from bsjax.numerics.pytree import Pytree

Point = Array | Sequence[Array]
"""A vector, or its entries apart so that `vmap` can batch some and not others."""
Bounds = Mapping[int, tuple[Any, Any]]
"""Limits in the user's time unit, for some positive parameters, by index."""


class Coordinates(Pytree):
    model: Model
    unit: Array
    origin: Array | None
    whitener: Array | None
    """It takes unconstrained values, less `origin`, to coordinates."""
    basis: Array | None
    """Its inverse."""
    limits: dict[int, Array]
    """Bounds on unconstrained values."""

    def __init__(
        self, model: Model, data: Lifetimes, unit: Array, start: Array, bounds: Bounds
    ) -> None:
        """For `data` measured in `unit`, and the unconstrained values of a first guess."""
        whitening, whitener, basis = model.whitening(data), None, None
        if whitening is not None:
            whitener = linalg.triangular_factor(whitening)
            basis = linalg.invert_lower(whitener.T).T
        # A plain family's values in this unit are of order one as they stand.
        origin = None if whitening is None and model.rescalable else start
        limits = {
            i: jnp.log(jnp.stack(ends)) - model.parameters[i].time_power * jnp.log(unit)
            for i, ends in bounds.items()
        }
        self._assign(model=model, unit=unit, origin=origin, limits=limits)
        self._assign(whitener=whitener, basis=basis)

    def standard_law(self, x: Point) -> Law:
        """The law at x, in the coordinates' own time unit."""
        free: Any = x if self.basis is None else linalg.matvec(self.basis, jnp.stack(list(x)))
        free = [free[i] + (0 if self.origin is None else self.origin[i]) for i in range(len(x))]
        for i, (low, high) in self.limits.items():
            free[i] = low + (high - low) * jax.nn.sigmoid(x[i])
        return constrained(self.model, free)

    def law(self, x: Point) -> Law:
        """The law at x, in the user's time unit."""
        law = self.standard_law(x)
        return law.rescaled(self.unit) if self.model.rescalable else law

    def laws(self, points: Array) -> Law:
        """`law` at each row of `points`."""
        return jax.vmap(self.law)(points)

    def point(self, free: Array, margin: float = 0.05) -> Array:
        """The x of a standard law's unconstrained values, held `margin` inside any bounds."""
        x = free if self.origin is None else free - self.origin
        x = x if self.whitener is None else linalg.matvec(self.whitener, x)
        for i, (low, high) in self.limits.items():
            share = jnp.clip((free[i] - low) / (high - low), margin, 1 - margin)
            x = x.at[i].set(jnp.log(share / (1 - share)))
        return x

    def log_jacobian(self, x: Point, law: Law) -> Array:
        """What turns a log density of the parameters of `law`, the law at x, into one of x.

        A change of time unit shears the unconstrained values, and so keeps volumes.
        """
        value = log_jacobian(self.model, law)
        if self.basis is not None:
            value += jnp.sum(jnp.log(jnp.diagonal(self.basis)))
        for i, (low, high) in self.limits.items():
            value += jnp.log(high - low) + 2 * jax.nn.log_sigmoid(x[i]) - x[i]
        return value
