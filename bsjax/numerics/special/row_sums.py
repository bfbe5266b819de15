"""Sums over rows that depend on the parameters only through a few numbers.

Autodiff would carry a tangent for each pair of parameters through every row. `row_sum` sums each
distinct partial derivative in those numbers once, and applies the chain rule after the sum.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.typing import ArrayLike

from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.pytree import materialised

_padding = Primitive("bsjax_zero_unless")
"""Masks terms: the first operand where the second is true, and zero elsewhere. As a primitive,
it tells bsjax's compiler which rows are padding."""


def _batched_padding(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    terms, real = (
        x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    terms = jnp.broadcast_to(terms, jnp.broadcast_shapes(terms.shape, real.shape))
    return _padding.bind(terms, real), 0


def _masked(terms: Array, real: Array) -> Array:
    return jnp.where(real, terms, 0)


_padding.def_impl(_masked)
_padding.def_abstract_eval(lambda terms, _: terms)
mlir.register_lowering(_padding, mlir.lower_fun(_masked, multiple_results=False))
batching.primitive_batchers[_padding] = _batched_padding
ad.defjvp(_padding, lambda change, _, real: _padding.bind(change, real), None)
ad.primitive_transposes[_padding] = lambda change, _, real: [_padding.bind(change, real), None]


def weighted_sum(count: ArrayLike, terms: Array) -> Array:
    """Σ count · terms over a vector of rows. A row with no count adds nothing, even if it is NaN.

    Under bsjax's compiler the sum stops at the last row that has a count.
    """
    products = jnp.asarray(count * terms)
    return jnp.sum(_padding.bind(products, jnp.broadcast_to(count != 0, products.shape)))


def weighted_logs(count: Array, values: Array) -> Array:
    """Σ count · log(values) along the last axis, as `weighted_sum` gives it."""
    count = jnp.broadcast_to(count, values.shape)
    return jnp.sum(_padding.bind(count * log(values), count != 0), axis=-1)


def _batched_logs(operands: Sequence[Array], axes: Sequence[int | None]) -> tuple[Array, int]:
    moved = (
        x[None] if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    )
    return _logs.bind(*jnp.broadcast_arrays(*moved)), 0


_logs = Primitive("bsjax_weighted_logs")
"""`weighted_logs`, which a compiler can take as the logarithm of a product."""
_logs.def_impl(weighted_logs)
_logs.def_abstract_eval(lambda *types: jax.make_jaxpr(weighted_logs)(*types).out_avals[0])
mlir.register_lowering(_logs, mlir.lower_fun(weighted_logs, multiple_results=False))
batching.primitive_batchers[_logs] = _batched_logs
ad.defjvp(
    _logs,
    lambda change, _, values: jnp.sum(change * log(values), axis=-1),
    lambda change, count, values: jnp.sum(_padding.bind(count * change / values, count != 0), -1),
)


class LogOf(NamedTuple):
    """Terms that are the logarithms of these values."""

    values: Array


Terms = Callable[[tuple[int, ...], tuple[Array, ...], Tree], Array | LogOf]
"""`terms(orders, numbers, rows)` is each row's term, differentiated `orders[i]` times in
`numbers[i]`."""


def row_sum(terms: Terms, numbers: tuple[ArrayLike, ...], count: Array, rows: Tree) -> Array:
    """Σ count · terms.

    Derivatives in `numbers` come from `terms`, and those in the rows by autodiff.
    """
    numbers = tuple(map(jnp.asarray, numbers))
    total: Array = _partial_sum(terms, (0,) * len(numbers), numbers, (count, rows))
    return total


def _plain_sum(
    terms: Terms, orders: tuple[int, ...], numbers: tuple[Array, ...], rows: Tree
) -> Array:
    count, each = rows[0], terms(orders, numbers, rows[1])
    if isinstance(each, LogOf):
        total: Array = _logs.bind(jnp.asarray(count, each.values.dtype), each.values)
        return materialised(total)
    return materialised(weighted_sum(count, each))


_partial_sum = jax.custom_jvp(_plain_sum, nondiff_argnums=(0, 1))


@functools.partial(_partial_sum.defjvp, symbolic_zeros=True)
def _partial_sum_jvp(
    terms: Terms, orders: tuple[int, ...], primals: Tree, tangents: Tree
) -> tuple[Array, Array]:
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
    """The derivative of this order of an elementwise function."""
    if not order:
        return function
    return lambda x: jax.jvp(derivative(function, order - 1), (x,), (jnp.ones_like(x),))[1]
