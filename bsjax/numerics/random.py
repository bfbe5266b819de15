"""Random numbers that are the same in float32 and float64, up to rounding.

Each takes 32 random bits, as R's default generator does, so that a study run in both precisions
sees the same data and the difference is rounding alone.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.numerics.special.elementary import log, polynomial
from bsjax.numerics.special.normal import inverse_log_sf


def uniform(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Uniform on the open interval (0, 1)."""
    return _from_bits(jax.random.bits(key, shape, jnp.uint32), dtype)


def paired_uniforms(
    key: Array, shape: tuple[int, ...], count: int, dtype: DTypeLike
) -> list[Array]:
    """`count` arrays of uniforms. Using both words of each Threefry block halves the time."""
    blocks = jax.random.key_data(jax.random.split(key, (-(-count // 2), *shape)))
    return [_from_bits(blocks[i // 2, ..., i % 2], dtype) for i in range(count)]


def _from_bits(bits: Array, dtype: DTypeLike) -> Array:
    return jnp.minimum((bits.astype(dtype) + 0.5) * 2.0**-32, 1 - jnp.finfo(dtype).epsneg)


def exponential(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Standard exponential, never zero or infinite."""
    return -log(uniform(key, shape, dtype))


def normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    return inverse_log_sf(-exponential(key, shape, dtype))


def normal_from(first: Array, second: Array) -> Array:
    """A standard normal from two uniforms, by Box and Muller's transform. It is quicker than
    inversion, since the sine of an angle within a right angle of zero is a short series."""
    angle = math.pi * (second - 0.5)
    series = [(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11))]
    return jnp.sqrt(-2 * log(first)) * angle * polynomial(series, angle**2)


def binomial(key: Array, count: Array, chance: Array) -> Array:
    # JAX's sampler loops for ever on a chance of minus zero, so it never sees a zero.
    drawn = jax.random.binomial(key, count, jnp.where(chance > 0, chance, 0.5), dtype=chance.dtype)
    return jnp.where(chance > 0, drawn, 0 * chance)
