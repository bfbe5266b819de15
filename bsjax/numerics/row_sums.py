"""Sums over rows that depend on the parameters through a few numbers alone.

Autodiff would carry a tangent for each pair of parameters through every row. Here each distinct
partial derivative in those numbers is summed once, and the chain rule applies after the sum.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from bsjax.numerics.pytree import materialised

Terms = Callable[[tuple[int, ...], tuple[Array, ...], Any], Array]
"""Given how often to differentiate in each number, the numbers and the rows: each row's term."""


def row_sum(terms: Terms, numbers: tuple[Any, ...], rows: Any) -> Array:
    """The sum of `terms` with no derivative taken. It can be differentiated in the rows too."""
    total: Array = _partial_sum(terms, (0,) * len(numbers), tuple(map(jnp.asarray, numbers)), rows)
    return total


def _plain_sum(terms: Terms, orders: tuple[int, ...], numbers: Any, rows: Any) -> Array:
    return materialised(jnp.sum(terms(orders, numbers, rows)))


_partial_sum = jax.custom_jvp(_plain_sum, nondiff_argnums=(0, 1))


@functools.partial(_partial_sum.defjvp, symbolic_zeros=True)
def _partial_sum_jvp(terms: Terms, orders: tuple[int, ...], primals: Any, tangents: Any) -> Any:
    numbers, rows = primals
    changes = [
        tangent * _partial_sum(terms, (*orders[:i], orders[i] + 1, *orders[i + 1 :]), *primals)
        for i, tangent in enumerate(tangents[0])
        if not isinstance(tangent, SymbolicZero)
    ]
    if not all(isinstance(t, SymbolicZero) for t in jax.tree.leaves(tangents[1])):
        moves = jax.tree.map(jax.custom_derivatives.zero_from_primal, rows)
        moves = jax.tree.map(
            lambda z, t: z if isinstance(t, SymbolicZero) else t, moves, tangents[1]
        )
        in_rows = functools.partial(_plain_sum, terms, orders, numbers)
        changes.append(jax.jvp(in_rows, (rows,), (moves,))[1])
    value = _partial_sum(terms, orders, numbers, rows)
    return value, sum(changes[1:], changes[0]) if changes else jnp.zeros_like(value)


def derivative(function: Callable[[Array], Array], order: int) -> Callable[[Array], Array]:
    """That of an elementwise function."""
    if not order:
        return function
    return lambda x: jax.jvp(derivative(function, order - 1), (x,), (jnp.ones_like(x),))[1]
