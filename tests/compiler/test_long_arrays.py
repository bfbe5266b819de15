"""Long arrays: sorts and the largest entries, with ties and NaN, and sums over rows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import assert_as_xla, needs_support

from bsjax.numerics.special.row_sums import weighted_sum

pytestmark = needs_support


def awkward(shape, dtype=float):
    rng = np.random.default_rng(0)
    values = np.round(rng.normal(0, 30, shape))
    if np.dtype(dtype).kind == "f":
        special = rng.choice([np.nan, np.inf, -np.inf, 0.0, -0.0], shape)
        values = np.where(rng.random(shape) < 0.02, special, values / 8)
    return values.astype(dtype)


@pytest.mark.parametrize("length", [513, 1024, 1500])
def test_a_long_sort_is_stable(length):
    def sorts(x):
        return jnp.argsort(x[0]), jnp.sort(x.T, axis=0), jnp.lexsort(x)

    assert_as_xla(sorts, awkward((9, 2, length)))


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
def test_the_largest_entries_come_in_order_and_the_earlier_of_equals_first(dtype):
    def largest(x):
        return [jax.lax.top_k(x, k) for k in (1, 40)], jax.lax.top_k(x[0, :3], 3)

    assert_as_xla(largest, awkward((9, 2, 700), dtype))


def test_two_rows_at_once_sum_to_the_same_wherever_the_padding_starts():
    def total(count, x):
        def step(i, sums):
            terms = jnp.log1p(jnp.exp(x * (1 + i)))
            return sums + weighted_sum(count, terms) + jnp.max(terms[:, None] * x[None, :4], axis=0)

        return jax.lax.fori_loop(0, 3, step, jnp.zeros(4))

    count = 1.0 * (np.arange(40) < np.arange(19)[:, None])
    assert_as_xla(total, count, np.random.default_rng(1).normal(size=(19, 40)))
