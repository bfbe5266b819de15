"""Rules for factorising and solving with small matrices.

Each follows the conventions of the LAPACK routine that XLA calls, so that signs and pivots agree.
A step updates the whole matrix under a mask. That wastes half of the arithmetic, but it indexes
nothing, and so suits vector lanes.
"""

import functools
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler.graph import UnsupportedError
from bsjax.compiler.interpreter import in_jax
from bsjax.compiler.rules import Site, rule
from bsjax.compiler.tensor import LONGEST_UNROLLED, Tensor

State = TypeVar("State")

_MOST_COLUMNS = 24
"""A larger matrix is left to LAPACK, since the wasted arithmetic grows as the cube."""


def _for_each_matrix(
    function: Callable[..., object], operands: list[Tensor], *static: Hashable
) -> list[Tensor]:
    if operands[0].shape[-1] > _MOST_COLUMNS or 0 in operands[0].shape:
        raise UnsupportedError(f"a matrix that is empty or has over {_MOST_COLUMNS} columns")
    return in_jax(_over_leading_axes, operands, function, static)


def _over_leading_axes(
    function: Callable[..., object], static: tuple[Hashable, ...], *arrays: Array
) -> object:
    function = functools.partial(function, *static)
    for _ in range(arrays[0].ndim - 2):
        function = jax.vmap(function)
    return function(*arrays)


def _in_turn(count: int, step: Callable[[int | Array, State], State], state: State) -> State:
    """Apply `step` for k = 0, ..., count − 1. A few steps are unrolled, so that k is a constant."""
    if count > LONGEST_UNROLLED:
        last: State = jax.lax.fori_loop(np.int32(0), np.int32(count), step, state)
        return last
    for k in range(count):
        state = step(k, state)
    return state


def _outer(column: Array, row: Array) -> Array:
    return column[:, None] * row[None, :]


def _lower_factor(matrix: Array) -> Array:
    """The Cholesky factor, from the lower triangle alone.

    It is all NaN unless the matrix is positive definite.
    """
    index = np.arange(len(matrix), dtype=np.int32)

    def eliminate(k: int | Array, rest: Array) -> Array:
        column = rest[:, k] / jnp.sqrt(rest[k, k])
        rest = jnp.where((index > k)[None, :], rest - _outer(column, column), rest)
        return jnp.where((index == k)[None, :], column[:, None], rest)

    factor = _in_turn(len(matrix), eliminate, matrix)
    return jnp.where(jnp.all(factor[index, index] > 0), factor, jnp.nan)


@rule("cholesky")
def _cholesky(site: Site, matrix: Tensor) -> list[Tensor]:
    return _for_each_matrix(_lower_factor, [matrix])


def _substituted(
    left_side: bool, lower: bool, transposed: bool, unit_diagonal: bool, a: Array, b: Array
) -> Array:
    """The x with a x = b, or with x a = b, where only one triangle of `a` is read."""
    if not left_side:
        return _substituted(True, lower, not transposed, unit_diagonal, a, b.T).T
    if transposed:
        a, lower = a.T, not lower
    index = np.arange(len(a), dtype=np.int32)

    def substitute(step: int | Array, x: Array) -> Array:
        k = step if lower else len(a) - 1 - step
        unsolved = index > k if lower else index < k
        row = x[k] if unit_diagonal else x[k] / a[k, k]
        x = jnp.where(unsolved[:, None], x - _outer(a[:, k], row), x)
        return jnp.where((index == k)[:, None], row[None, :], x)

    return _in_turn(len(a), substitute, b)


@rule("triangular_solve", ignoring=("conjugate_a",))
def _triangular_solve(
    site: Site,
    *operands: Tensor,
    left_side: bool,
    lower: bool,
    transpose_a: bool,
    unit_diagonal: bool,
) -> list[Tensor]:
    form = left_side, lower, transpose_a, unit_diagonal
    return _for_each_matrix(_substituted, list(operands), *form)


def _eliminated(matrix: Array) -> tuple[Array, Array, Array]:
    """Gaussian elimination with partial pivoting: both factors, the pivots, and the rows' order."""
    rows, columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    steps = rows[: min(matrix.shape)]

    def eliminate(k: int | Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factors, pivots, order = state
        pivot = jnp.argmax(jnp.where(rows >= k, jnp.abs(factors[:, k]), -1)).astype(np.int32)
        swap = jnp.where(rows == k, pivot, jnp.where(rows == pivot, k, rows))
        factors = factors[swap]
        # Under a pivot of zero there are only zeros, which stay as they are.
        multipliers = factors[:, k] / jnp.where(factors[k, k] == 0, 1, factors[k, k])
        reduced = jnp.where(
            (columns > k)[None, :], factors - _outer(multipliers, factors[k]), factors
        )
        reduced = jnp.where((columns == k)[None, :], multipliers[:, None], reduced)
        factors = jnp.where((rows > k)[:, None], reduced, factors)
        return factors, jnp.where(steps == k, pivot, pivots), order[swap]

    return _in_turn(len(steps), eliminate, (matrix, jnp.asarray(steps), jnp.asarray(rows)))


@rule("lu")
def _lu(site: Site, matrix: Tensor) -> list[Tensor]:
    return _for_each_matrix(_eliminated, [matrix])


def _order_after_swaps(size: int, pivots: Array) -> Array:
    def of_vector(pivots: Array) -> Array:
        rows = np.arange(size, dtype=pivots.dtype)

        def swap(k: int | Array, order: Array) -> Array:
            return order[jnp.where(rows == k, pivots[k], jnp.where(rows == pivots[k], k, rows))]

        return _in_turn(len(pivots), swap, jnp.asarray(rows))

    orders: Array = jnp.vectorize(of_vector, signature="(k)->(n)")(pivots)
    return orders


@rule("lu_pivots_to_permutation")
def _permutation(site: Site, pivots: Tensor, *, permutation_size: int) -> list[Tensor]:
    return in_jax(_order_after_swaps, [pivots], permutation_size)


def _reflected(full: bool, matrix: Array) -> tuple[Array, Array]:
    """Q and R, by Householder's reflections."""
    rows, columns = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    rank = min(matrix.shape)
    kept = len(rows) if full else rank

    def reflect(vector: Array, weight: Array, target: Array) -> Array:
        return target - _outer(weight * vector, jnp.sum(vector[:, None] * target, axis=0))

    def eliminate(k: int | Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        r, vectors, weights = state
        head, tail = r[k, k], jnp.where(rows > k, r[:, k], 0)
        # The column is scaled, so that no square overflows or underflows.
        scale = jnp.maximum(jnp.max(jnp.abs(tail)), jnp.abs(head))
        length = scale * jnp.sqrt((head / scale) ** 2 + jnp.sum((tail / scale) ** 2))
        diagonal, is_done = -jnp.copysign(length, head), jnp.all(tail == 0)
        vector = jnp.where(rows == k, 1, jnp.where(is_done, 0, tail / (head - diagonal)))
        weight = jnp.where(is_done, 0, (diagonal - head) / diagonal)
        here = columns[:rank] == k
        return (
            jnp.where((columns >= k)[None, :], reflect(vector, weight, r), r),
            jnp.where(here[None, :], vector[:, None], vectors),
            jnp.where(here, weight, weights),
        )

    blank = jnp.zeros_like(matrix[:, :rank])
    r, vectors, weights = _in_turn(rank, eliminate, (matrix, blank, blank[0]))
    q = _in_turn(
        rank,
        lambda step, q: reflect(vectors[:, rank - 1 - step], weights[rank - 1 - step], q),
        jnp.eye(len(rows), kept, dtype=matrix.dtype),
    )
    return q, jnp.triu(r[:kept])


@rule("qr", ignoring=("use_magma",))
def _qr(site: Site, matrix: Tensor, *, pivoting: bool, full_matrices: bool) -> list[Tensor]:
    if pivoting:
        raise UnsupportedError("a QR factorisation with pivoting")
    return _for_each_matrix(_reflected, [matrix], full_matrices)
