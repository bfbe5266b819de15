"""Linear algebra for a few parameters, as elementwise operations that batch and fuse.

A LAPACK call for each 2 × 2 matrix of a batch would cost more than the likelihood.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")
MANY_PARAMETERS = 8


class Inverse(NamedTuple):
    matrix: Array
    log_determinant: Array
    """The log of the absolute determinant of the original matrix."""
    definite: Array
    """Whether the original matrix is positive definite."""


def matvec(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[None, :], axis=1)


def quadratic_form(matrix: Array, vector: Array) -> Array:
    return jnp.sum(vector * matvec(matrix, vector))


def symmetric(size: int, entry: Callable[[int, int], Array]) -> Array:
    """The symmetric matrix with `entry(i, j)` at i ≤ j. Each is computed once."""
    upper = {(i, j): entry(i, j) for i in range(size) for j in range(i, size)}
    return jnp.array([[upper[min(i, j), max(i, j)] for j in range(size)] for i in range(size)])


def _over_columns(size: int, step: Callable[[int | Array, T], T], first: T) -> T:
    """Apply `step` for each column. Many get a loop, since unrolled they would compile slowly."""
    if size <= MANY_PARAMETERS:
        return functools.reduce(lambda carry, k: step(k, carry), range(size), first)
    last: T = jax.lax.fori_loop(0, size, step, first)
    return last


def invert(matrix: Array) -> Inverse:
    """Invert a symmetric matrix by sweeping, taking each pivot's absolute value.

    The result is always positive definite, so it gives a direction of ascent. It is the true
    inverse only where `definite` holds.
    """
    size = len(matrix)
    floor = jnp.finfo(matrix.dtype).tiny ** 0.25

    def sweep(k: int | Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        matrix, log_determinant, definite = carry
        pivot, here = matrix[k, k], np.arange(size) == k
        column = jnp.where(here, -1.0, matrix[k])
        rest = jnp.where(here[:, None] | here[None, :], 0.0, matrix)
        swept = rest - column[:, None] * column[None, :] / jnp.maximum(jnp.abs(pivot), floor)
        return swept, log_determinant + jnp.log(jnp.abs(pivot)), definite & (pivot > floor)

    zero = jnp.zeros_like(matrix[0, 0])
    swept, log_determinant, definite = _over_columns(size, sweep, (matrix, zero, zero == 0))
    return Inverse(-swept, log_determinant, definite)


def cholesky(matrix: Array) -> Array:
    """The lower triangular factor of a positive definite matrix."""
    index = np.arange(len(matrix))

    def eliminate(k: int | Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, factor = carry
        column = jnp.where(index >= k, rest[k] / jnp.sqrt(rest[k, k]), 0.0)
        factor = jnp.where(index[None] == k, column[:, None], factor)
        return rest - column[:, None] * column[None, :], factor

    return _over_columns(len(matrix), eliminate, (matrix, jnp.zeros_like(matrix)))[1]


def invert_lower(factor: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    index = np.arange(len(factor))

    def substitute(k: int | Array, inverse: Array) -> Array:
        row = (index == k) - jnp.sum(factor[k][:, None] * inverse, axis=0)
        return jnp.where(index[:, None] == k, row[None] / factor[k, k], inverse)

    return _over_columns(len(factor), substitute, jnp.zeros_like(factor))


def triangular_factor(matrix: Array) -> Array:
    """The R of matrix = QR, by Gram-Schmidt.

    Factorising MᵀM instead would lose twice the digits.
    """
    index = np.arange(matrix.shape[1])

    def project(k: int | Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, factor = carry
        direction = rest[:, k] / jnp.sqrt(jnp.sum(rest[:, k] ** 2))
        row = jnp.where(index >= k, jnp.sum(direction[:, None] * rest, axis=0), 0.0)
        factor = jnp.where(index[:, None] == k, row[None], factor)
        return rest - direction[:, None] * row[None], factor

    blank = jnp.zeros_like(matrix[:1]).repeat(len(index), 0)
    return _over_columns(len(index), project, (matrix, blank))[1]
