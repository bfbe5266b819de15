"""Names for the kinds of value that JAX passes around and has no static type for."""

from typing import Any, TypeAlias

Tree: TypeAlias = Any
"""A pytree of arrays, whose structure the caller decides."""

TypeTree: TypeAlias = Any
"""A pytree of `jax.ShapeDtypeStruct`: the shapes and dtypes of a `Tree`, without its values."""
