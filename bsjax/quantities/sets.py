"""Several quantities, evaluated together."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law
from bsjax.families.parameters import Range
from bsjax.models.parameters import Parameter
from bsjax.numerics.tracing.pytree import Pytree, float_dtype, static
from bsjax.quantities.base import OwnParameter, Quantity

_NUMBERS_IN_AN_INTEGRAL = 2**14


class QuantitySet(Pytree):
    """Quantities evaluated as one vector. Those of one kind are stacked, and so compile once."""

    stacks: tuple[Quantity, ...]
    order: tuple[int, ...] = static()
    ranges: tuple[Range, ...] = static()
    parameters: tuple[Parameter | None, ...] = static()
    """For each quantity that is one of the model's parameters, which."""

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
            ranges=tuple(quantity.range for quantity in quantities),
            parameters=tuple(
                q.parameter if isinstance(q, OwnParameter) else None for q in quantities
            ),
        )

    def free(self, law: Law) -> Array:
        """Every quantity on its unconstrained scale."""
        return self.joined(self.by_kind(law))

    def by_kind(self, law: Law) -> list[Array]:
        """The unconstrained values, as one vector for each stack of quantities."""
        dtype = float_dtype(law)
        return [
            jax.vmap(lambda one: one.free(law))(
                jax.tree.map(lambda x: jnp.asarray(x, dtype), stack)
            )
            if jax.tree.leaves(stack)
            else jnp.asarray(stack.free(law), dtype)[None]
            for stack in self.stacks
        ]

    def joined(self, kinds: Sequence[Array]) -> Array:
        values = jnp.concatenate(kinds)
        return values if self.order == tuple(sorted(self.order)) else values[np.array(self.order)]

    @property
    def cost(self) -> int:
        """Roughly how many numbers their evaluation at one law holds at once."""
        return 16 + _NUMBERS_IN_AN_INTEGRAL * self.integral_count

    @property
    def integral_count(self) -> int:
        def integrates(node: object) -> bool:
            return isinstance(node, Quantity) and node.integrates

        return sum(map(integrates, jax.tree.leaves(self.stacks, integrates)))

    def mask_of(self, parameter: Parameter) -> np.ndarray:
        """For each quantity, whether it is this parameter."""
        return np.array([candidate == parameter for candidate in self.parameters])

    def matches(self, quantity: Quantity) -> Array:
        """For each quantity, whether it is this one. Settings such as a time may be traced."""
        settings = jax.tree.leaves(quantity)
        kind: object = jax.tree.structure(quantity)

        def of_stack(stack: Quantity) -> Array:
            columns, is_same_kind = jax.tree.leaves(stack), kind == jax.tree.structure(stack)
            is_same = jnp.full(len(columns[0]) if columns else 1, is_same_kind)
            if is_same_kind:
                for column, setting in zip(columns, settings, strict=True):
                    is_same &= jnp.abs(column - setting) <= 1e-6 * jnp.abs(setting)
            return is_same

        return self.joined([of_stack(stack) for stack in self.stacks])

    def within(self, *ranges: Range) -> np.ndarray:
        return np.array([limits in ranges for limits in self.ranges])

    def constrain(self, free: Array) -> Array:
        """Values from `free`, whose first axis runs over the quantities."""
        return constrain(free, *self.links(free.ndim))

    def constrain_on_host(self, free: np.ndarray) -> np.ndarray:
        """In NumPy, for `free` whose second axis from the end runs over the quantities."""
        real, unit = self.links(2)
        with np.errstate(over="ignore"):
            return np.where(real, free, np.where(unit, 1 / (1 + np.exp(-free)), np.exp(free)))

    def log(self, free: Array) -> Array:
        """The logarithms of the values, which do not underflow as the values might."""
        real, unit = self.links(free.ndim)
        bounded = jnp.where(unit, jax.nn.log_sigmoid(free), free)
        return jnp.where(real, jnp.log(jnp.where(real, free, 1.0)), bounded)

    def links(self, rank: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Which quantities are real and which are probabilities, shaped to broadcast."""
        shape = (-1,) + (1,) * (rank - 1)
        return self.within(Range.REAL).reshape(shape), self.within(Range.UNIT).reshape(shape)

    def __call__(self, law: Law) -> Array:
        return self.constrain(self.free(law))


def constrain(free: Array, real: Any, unit: Any) -> Array:
    """`Range.constrain`, with the range given by two masks and one exponential for all."""
    power = jnp.exp(jnp.where(real, 0.0, jnp.where(unit, jnp.minimum(free, 40.0), free)))
    return jnp.where(real, free, jnp.where(unit, power / (1 + jnp.where(unit, power, 0.0)), power))
