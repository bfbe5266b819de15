"""Small factorisations give LAPACK's results, signs and pivots included."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import assert_as_xla, compiled, needs_support
from jax import lax

from bsjax.compiler.graph import UnsupportedError

pytestmark = needs_support


def matrices(*shape):
    return np.random.default_rng(shape).normal(size=(9, *shape))


@pytest.mark.parametrize("size", [1, 2, 3, 6])
def test_square_matrices(size):
    def everything(a, b):
        definite = a @ a.T + jnp.eye(size)
        return (
            [jnp.linalg.solve(a, b), jnp.linalg.solve(a, b[:, 0]), jnp.linalg.inv(definite)],
            [jnp.linalg.det(a), jnp.linalg.slogdet(a), jnp.linalg.cholesky(definite)],
            jax.scipy.linalg.cho_solve(jax.scipy.linalg.cho_factor(definite), b),
            jax.grad(lambda a: jnp.linalg.solve(a, b).sum())(definite),
        )

    assert_as_xla(everything, matrices(size, size), matrices(size, 4), tolerance=1e-10)


@pytest.mark.parametrize("shape", [(2, 2), (5, 3), (3, 5), (30, 4), (2, 4, 4)])
def test_lu_and_qr(shape):
    def everything(a):
        factors, pivots, order = lax.linalg.lu(a)
        again = lax.linalg.lu_pivots_to_permutation(pivots, shape[-2])
        return factors, pivots, order, again, jnp.linalg.qr(a), jnp.linalg.qr(a, "complete")

    a = matrices(*shape)
    a[0], a[1], a[2, ..., 0] = 0, np.triu(a[1]), 0
    assert_as_xla(everything, a)


@pytest.mark.parametrize("size", [2, 5])
def test_every_triangular_solve(size):
    def everything(a, b):
        return [
            lax.linalg.triangular_solve(
                a + 4 * jnp.eye(size),
                b if left else b.T,
                left_side=left,
                lower=lower,
                transpose_a=transposed,
                unit_diagonal=unit,
            )
            for left, lower, transposed, unit in np.array(
                list(np.ndindex(2, 2, 2, 2)), bool
            ).tolist()
        ]

    assert_as_xla(everything, matrices(size, size), matrices(size, 3))


def test_a_matrix_that_is_not_definite_has_no_cholesky_factor():
    a = np.array([[[1.0, 2], [2, 1]], [[1, 1], [1, 1]], [[-1, 0], [0, 1]], [[2, 1], [1, 2]]])
    assert_as_xla(jnp.linalg.cholesky, a)


def test_a_large_matrix_is_left_to_lapack():
    with pytest.raises(UnsupportedError, match="columns"):
        compiled(jnp.linalg.inv, matrices(40, 40))
