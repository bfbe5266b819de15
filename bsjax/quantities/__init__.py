"""Quantities. A quantity is any function from a law to a number.

Those made here also know their range, which gives them log or logit intervals.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors import DataError, unknown
from bsjax.errors.arguments import make_from_text, number_between
from bsjax.families import Family
from bsjax.families.parameters import Range
from bsjax.numerics.pytree import Pytree, float_dtype, static

__all__ = ["custom", "hazard", "mean", "quantile", "reliability"]

QuantityLike = str | Callable[[Any], Any]
_RANGES = {"real": Range.REAL, "positive": Range.POSITIVE, "probability": Range.UNIT}


class Quantity(Pytree):
    """A subclass gives `_free`: its value on the whole line, as a logarithm or logit if bounded."""

    @property
    def _range(self) -> Range:
        return Range.POSITIVE

    def _free(self, law: Family) -> Array:
        raise NotImplementedError

    def __call__(self, law: Family) -> Array:
        return self._range.constrain(self._free(law))

    def __str__(self) -> str:
        raise NotImplementedError


def _number_text(value: Any) -> str:
    return f"{float(value):g}"


class Reliability(Quantity):
    time: Any

    @property
    def _range(self) -> Range:
        return Range.UNIT

    def _free(self, law: Family) -> Array:
        return law.log_sf(self.time) - law.log_cdf(self.time)

    def __str__(self) -> str:
        return f"reliability({_number_text(self.time)})"


class Hazard(Quantity):
    time: Any

    def _free(self, law: Family) -> Array:
        return law.log_hazard(self.time)

    def __str__(self) -> str:
        return f"hazard({_number_text(self.time)})"


class Quantile(Quantity):
    share: Any

    def _free(self, law: Family) -> Array:
        return jnp.log(law.inverse_log_sf(jnp.log1p(-self.share)))

    def __str__(self) -> str:
        return f"quantile({_number_text(self.share)})"


class Mean(Quantity):
    def _free(self, law: Family) -> Array:
        return jnp.log(law.mean())

    def __str__(self) -> str:
        return "mean"


class Ranged(Quantity):
    name: str = static()
    range: Range = static()

    @property
    def _range(self) -> Range:
        return self.range

    def __str__(self) -> str:
        return self.name


class OwnParameter(Ranged):
    def _free(self, law: Family) -> Array:
        return self.range.free(jax.tree.leaves(law)[law.parameter_names.index(self.name)])


class AtCondition(Quantity):
    """A quantity of a law with covariates, at one value of each."""

    quantity: Quantity
    values: tuple[Any, ...]

    @property
    def _range(self) -> Range:
        return self.quantity._range

    def _free(self, law: Any) -> Array:
        return self.quantity._free(law._given(list(self.values)))

    def __str__(self) -> str:
        return str(self.quantity)


class RemainingLife(Quantity):
    """The average life left to the right-censored units: Jayalath's (2024) T-bar.

    It is predicted, and no function of the law, so a `Request` keeps it apart.
    """

    capacity: int = static(default=0)
    draws: int = static(default=2000)

    def __str__(self) -> str:
        return "remaining-life"


class Custom(Ranged):
    function: Callable[[Any], Any] = static()

    def _free(self, law: Family) -> Array:
        value = jnp.asarray(self.function(law), float_dtype(law))
        if value.shape:
            raise DataError(f"the quantity {self} must return one number, not shape {value.shape}.")
        return self.range.free(value)


def reliability(time: Any) -> Quantity:
    """P(T > time).

    >>> import bsjax
    >>> round(float(reliability(2.0)(bsjax.Exponential(scale=2.0))), 4)
    0.3679
    """
    return Reliability(number_between("the time of a reliability", time))


def hazard(time: Any) -> Quantity:
    """The density over the survival function, at `time`."""
    return Hazard(number_between("the time of a hazard", time))


def quantile(share: Any) -> Quantity:
    """The time by which this share of units have failed: `quantile(0.1)` is the B10 life."""
    return Quantile(number_between("the share of a quantile", share, 0, 1))


mean: Quantity = Mean()
"""The mean life."""


def custom(function: Callable[[Any], Any], name: str, range: str = "real") -> Quantity:
    """Name a function of a law, and say if it is `positive` or a `probability`.

    A bare function works as a quantity too. It takes its own name and the range `real`.
    """
    if range not in _RANGES:
        raise unknown("range", range, _RANGES)
    return Custom(name, _RANGES[range], function)


QUANTITIES: dict[str, Callable[..., Quantity]] = {
    "reliability": reliability,
    "hazard": hazard,
    "quantile": quantile,
    "mean": lambda: mean,
    "remaining-life": lambda: RemainingLife(),
}


def as_quantity(quantity: QuantityLike, family: type[Family]) -> Quantity:
    """The quantity that a parameter's name, a text such as `hazard(10)` or a function means."""
    if isinstance(quantity, Quantity):
        return quantity
    if callable(quantity):
        return custom(quantity, getattr(quantity, "__name__", "quantity"))
    if not isinstance(quantity, str):
        raise DataError(f"a quantity is a name or a function of a law, not {quantity!r}.")
    ranges = dict(zip(family.parameter_names, family._parameters.values(), strict=True))
    if quantity in ranges:
        return OwnParameter(quantity, ranges[quantity].range)
    return make_from_text("quantity", quantity, QUANTITIES)


def standard_quantities(
    family: type[Family], at: Iterable[float], extra: Iterable[QuantityLike]
) -> list[Quantity]:
    """The parameters, the reliability and hazard at each time, then `extra`, without repeats."""
    timed = [make(time) for time in at for make in (reliability, hazard)]
    by_name: dict[str, Quantity] = {}
    for given in (*family.parameter_names, *timed, *extra):
        quantity = as_quantity(given, family)
        first = by_name.setdefault(str(quantity), quantity)
        if jax.tree.flatten(first) != jax.tree.flatten(quantity):
            raise DataError(
                f"two different quantities are both called {quantity}. Times must differ within "
                "six digits, and bsjax.quantities.custom names a function."
            )
    return sorted(by_name.values(), key=lambda quantity: isinstance(quantity, RemainingLife))


class QuantitySet(Pytree):
    """Quantities evaluated as one vector. Those of one kind are stacked, and so compile once."""

    stacks: tuple[Quantity, ...]
    order: tuple[int, ...] = static()
    ranges: tuple[Range, ...] = static()

    def __init__(self, quantities: Sequence[Quantity]) -> None:
        kinds: dict[Any, list[int]] = {}
        for i, quantity in enumerate(quantities):
            kind = jax.tree.structure(quantity)
            kinds.setdefault(kind if jax.tree.leaves(quantity) else i, []).append(i)

        def stack(*leaves: Any) -> Any:
            return (np if all(isinstance(x, float) for x in leaves) else jnp).stack(leaves)

        self._assign(
            stacks=tuple(
                jax.tree.map(stack, *(quantities[i] for i in members)) for members in kinds.values()
            ),
            order=tuple(np.argsort(np.concatenate(list(kinds.values()))).tolist()),
            ranges=tuple(quantity._range for quantity in quantities),
        )

    def free(self, law: Family) -> Array:
        """Every quantity on its unconstrained scale."""
        dtype = float_dtype(law)
        parts = [
            jax.vmap(lambda one: one._free(law))(
                jax.tree.map(lambda x: jnp.asarray(x, dtype), stack)
            )
            if jax.tree.leaves(stack)
            else jnp.asarray(stack._free(law), dtype)[None]
            for stack in self.stacks
        ]
        values = jnp.concatenate(parts)
        return values if self.order == tuple(sorted(self.order)) else values[np.array(self.order)]

    def within(self, *ranges: Range) -> np.ndarray:
        return np.array([own in ranges for own in self.ranges])

    def constrain(self, free: Array) -> Array:
        """Values from `free`, whose first axis runs over the quantities."""
        return constrain(free, *self.links(free.ndim))

    def log(self, free: Array) -> Array:
        """The logarithms of the values, which do not underflow as the values might."""
        real, unit = self.links(free.ndim)
        bounded = jnp.where(unit, jax.nn.log_sigmoid(free), free)
        return jnp.where(real, jnp.log(jnp.where(real, free, 1.0)), bounded)

    def links(self, rank: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Which quantities are real and which are probabilities, shaped to broadcast."""
        shape = (-1,) + (1,) * (rank - 1)
        return self.within(Range.REAL).reshape(shape), self.within(Range.UNIT).reshape(shape)

    def __call__(self, law: Family) -> Array:
        return self.constrain(self.free(law))


def constrain(free: Array, real: Any, unit: Any) -> Array:
    """`Range.constrain`, with the range given by two masks and one exponential for all."""
    power = jnp.exp(jnp.where(real, 0.0, jnp.where(unit, jnp.minimum(free, 40.0), free)))
    return jnp.where(real, free, jnp.where(unit, power / (1 + jnp.where(unit, power, 0.0)), power))
