"""Linear algebra for a few parameters, as elementwise operations that batch and fuse.

A LAPACK call for each 2 × 2 matrix of a batch would cost more than the likelihood.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Inverse(NamedTuple):
    matrix: Array
    log_determinant: Array
    definite: Array


def matvec(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector[None, :], axis=1)


def quadratic_form(matrix: Array, vector: Array) -> Array:
    return jnp.sum(vector * matvec(matrix, vector))


def invert(matrix: Array) -> Inverse:
    """Invert a symmetric matrix by sweeping, taking each pivot's absolute value.

    The result is always positive definite, so it gives a direction of ascent. It is the true
    inverse only where `definite` holds.
    """
    size = len(matrix)
    floor = jnp.finfo(matrix.dtype).tiny ** 0.25
    pivots = []
    for k in range(size):
        pivots.append(matrix[k, k])
        pivot = jnp.maximum(jnp.abs(matrix[k, k]), floor)
        here = np.arange(size) == k
        column = jnp.where(here, -1.0, matrix[k])
        rest = jnp.where(here[:, None] | here[None, :], 0.0, matrix)
        matrix = rest - column[:, None] * column[None, :] / pivot
    stacked = jnp.stack(pivots)
    return Inverse(-matrix, jnp.sum(jnp.log(jnp.abs(stacked))), jnp.all(stacked > floor))


def cholesky(matrix: Array) -> Array:
    """The lower triangular factor of a positive definite matrix."""
    columns = []
    for k in range(len(matrix)):
        column = jnp.where(np.arange(len(matrix)) >= k, matrix[k] / jnp.sqrt(matrix[k, k]), 0.0)
        matrix = matrix - column[:, None] * column[None, :]
        columns.append(column)
    return jnp.stack(columns, axis=1)


def invert_lower(factor: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    rows: list[Array] = []
    for k, unit in enumerate(jnp.eye(len(factor), dtype=factor.dtype)):
        rows.append((unit - sum(factor[k, j] * rows[j] for j in range(k))) / factor[k, k])
    return jnp.stack(rows)
