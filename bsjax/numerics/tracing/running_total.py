"""A cumulative sum, as a primitive so that each compiler can take its quickest form."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_primitive = Primitive("bsjax_running_total")


def running_total(values: Array) -> Array:
    """The cumulative sum along the last axis."""
    total: Array = _primitive.bind(jnp.asarray(values))
    return total


def _for_xla(values: Array) -> Array:
    size = values.shape[-1]
    if size > 128:
        return jnp.cumsum(values, axis=-1, dtype=values.dtype)
    # For short vectors, a product with a triangle of ones is several times faster on a CPU.
    return jnp.matmul(values, np.triu(np.ones((size, size), values.dtype)), precision="highest")


def _batched(arguments: list[Array], axes: list[int]) -> tuple[Array, int]:
    return running_total(jnp.moveaxis(arguments[0], axes[0], 0)), 0


_primitive.def_impl(_for_xla)
_primitive.def_abstract_eval(lambda values: values)
mlir.register_lowering(_primitive, mlir.lower_fun(_for_xla, multiple_results=False))
batching.primitive_batchers[_primitive] = _batched
ad.deflinear2(_primitive, lambda change, _: [running_total(change[..., ::-1])[..., ::-1]])
