"""Elementwise functions that JAX's transformations see as one step.

A special function is a hundred operations, and each nested `vmap` and derivative would trace them
all again. As a primitive it is expanded once, when the program is lowered.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Elementwise = Callable[[Array], Array]
DEFINITIONS: dict[Primitive, Elementwise] = {}
"""The function behind each primitive. bsjax's compiler expands it if it has no rule for it."""


def _is_float(x: Array) -> bool:
    return isinstance(x, Array) and jnp.issubdtype(x.dtype, jnp.floating)


def opaque(slope: Callable[[Array, Array], Array]) -> Callable[[Elementwise], Elementwise]:
    """Decorate a function of one float array, whose derivative is `slope(x, value)`."""

    def decorate(function: Elementwise) -> Elementwise:
        primitive = Primitive(f"bsjax_{function.__name__.strip('_')}")

        def call(x: Array) -> Array:
            value: Array = primitive.bind(x if _is_float(x) else jnp.asarray(x) * 1.0)
            return value

        primitive.def_impl(jax.jit(function))
        primitive.def_abstract_eval(lambda x: x)
        mlir.register_lowering(primitive, mlir.lower_fun(function, multiple_results=False))
        DEFINITIONS[primitive] = function
        batching.defvectorized(primitive)
        ad.defjvp2(primitive, lambda change, value, x: change * slope(x, value))
        call.__name__, call.__doc__ = function.__name__, function.__doc__
        return call

    return decorate
