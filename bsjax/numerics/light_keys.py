"""Keys that are cheap to split, for a few coin flips that a Threefry draw has seeded.

Each use of a Threefry key is a loop of its own on a CPU, and in a NUTS tree those loops would take
over a quarter of the time. JAX's other generators do not serve: Philox fails under `shard_map`,
Threefry 4x32 takes minutes to compile, and what `rbg` draws depends on the batch.

This is SplitMix (Steele, Lea and Flood 2014) in one 32-bit word, with the finaliser of
MurmurHash3. Its period is too short for anything longer than such a tree.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.random import define_prng_impl

_GOLDEN = np.uint32(0x9E3779B9)


def _mixed(word: Array) -> Array:
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def _words(key: Array, shape: tuple[int, ...]) -> Array:
    steps = np.arange(1, math.prod(shape) + 1, dtype=np.uint32).reshape(shape) * _GOLDEN
    return _mixed(key[0] + steps)


def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    words = _words(key, shape).astype(f"uint{width}")
    # A uniform draw reads the leading bits.
    return words << 32 if width == 64 else words


_SPLITMIX = define_prng_impl(
    key_shape=(1,),
    seed=lambda seed: _mixed(seed.astype(jnp.uint32))[None],
    split=lambda key, shape: _words(key, (*shape, 1)),
    random_bits=_bits,
    fold_in=lambda key, data: _mixed(key ^ _mixed(jnp.uint32(data))),
    name="splitmix32",
    tag="sm32",
)


def light_keys(key: Array, shape: tuple[int, ...]) -> Array:
    """Like `jax.random.split`, but the new keys are SplitMix keys."""
    return jax.random.wrap_key_data(jax.random.bits(key, (*shape, 1), jnp.uint32), impl=_SPLITMIX)
