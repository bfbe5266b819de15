"""Plain `jit(vmap)` of the pure functions: the same results, in memory that stays bounded."""

import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec

from bsjax.numerics.tracing.bounded_vmap import bounded


def _wide(size):
    def function(x, scale):
        return {"sum": jnp.sum(jnp.sin(scale * x[0] * jnp.arange(size) / size)), "same": x}

    return function


@pytest.mark.parametrize("size", [10, 2**13, 2**17])
def test_nested_batches_on_any_axes(size):
    def mapped(function):
        return jax.jit(jax.vmap(jax.vmap(function, (1, None)), (None, 0)))

    x, scales = np.random.default_rng(0).normal(size=(2, 19)), np.array([1.0, 2.0, 3.0])
    found, expected = (mapped(f)(x, scales) for f in (bounded(_wide(size)), _wide(size)))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), found, expected)


def test_a_sharded_batch():
    mesh, x = jax.sharding.Mesh(np.array(jax.devices()), ("data",)), np.ones((44, 2)).cumsum(0)
    sharded = jax.device_put(x, NamedSharding(mesh, PartitionSpec("data")))
    found = jax.jit(jax.vmap(bounded(_wide(2**15)), (0, None)))(sharded, 0.1)["sum"]
    expected = np.sin(0.1 * x[:, :1] * np.arange(2**15) / 2**15).sum(axis=1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_batch_that_is_sharded_in_its_type():
    mesh = jax.make_mesh((jax.device_count(),), ("data",), (jax.sharding.AxisType.Explicit,))
    x = np.ones((44, 2)).cumsum(0)
    with jax.set_mesh(mesh):
        sharded = jax.device_put(x, PartitionSpec("data"))
        found = jax.jit(jax.vmap(bounded(_wide(2**15)), (0, None)))(sharded, 0.1)["same"]
    np.testing.assert_array_equal(found, x)


def test_a_result_that_cannot_move_has_no_infinite_slope_to_spread():
    def function(x):
        moving, fixed = bounded(lambda y: (2 * y, jax.lax.stop_gradient(y - 1)))(x)
        return moving + jnp.sqrt(fixed)

    assert jax.jvp(function, (1.0,), (1.0,))[1] == 2


_UNDER_DEFAULT_FLAGS = """
import jax, numpy as np, bsjax
jax.config.update("jax_enable_x64", True)
law, scheme = bsjax.BirnbaumSaunders(0.5, 1.5), bsjax.schemes.Progressive(removals=[1] * 40)

def replicate(key):
    data = scheme.simulate(key, law)
    summary = bsjax.quadrature("bs", data, "achcar", nodes=48).summary(["beta", "hazard(1)"])
    return bsjax.mle("bs", data).law.alpha, summary.estimate, summary.intervals["equal-tailed"]

keys = jax.random.split(jax.random.key(0), 500)
compiled = jax.jit(jax.vmap(replicate)).lower(keys).compile()
for found, expected in zip(compiled(keys), bsjax.batched(replicate)(keys), strict=True):
    np.testing.assert_allclose(found, expected, rtol=1e-6)
print(compiled.memory_analysis().temp_size_in_bytes)
"""


@pytest.mark.slow
def test_results_and_memory_under_xlas_default_flags():
    """The other tests set flags of their own, which compile faster."""
    environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
    output = subprocess.check_output([sys.executable, "-c", _UNDER_DEFAULT_FLAGS], env=environment)
    # A grid's result is a coordinate and a weight for each node.
    assert int(output) < 5 * 500 * (2 * 48**2 * 8)
