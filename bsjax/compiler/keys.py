"""Rules for Threefry keys (Salmon et al. 2011).

They draw the same bits as JAX does with `jax_threefry_partitionable` set.
"""

import math

import jax
import numpy as np
from jax import Array

from bsjax.compiler.graph import Shape, UnsupportedError
from bsjax.compiler.interpreter import in_jax
from bsjax.compiler.routines import call_built
from bsjax.compiler.rules import KEY, Site, rule
from bsjax.compiler.shapes import stack
from bsjax.compiler.tensor import Tensor

_WORD = np.dtype(np.uint32)
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = 0x1BD11BDA


def _words(pair: Tensor) -> list[Tensor]:
    return [(pair >> 32).astype(_WORD), pair.astype(_WORD)]


def _joined(first: Tensor, second: Tensor) -> Tensor:
    return (first.astype(KEY) << 32) | second.astype(KEY)


def _threefry(key: Tensor, count: Tensor) -> Tensor:
    """Threefry-2x32's twenty rounds, for a counter whose upper word is zero."""
    keys = _words(key)
    keys.append(keys[0] ^ keys[1] ^ _PARITY)
    x, y = keys[0], count + keys[1]
    for group in range(5):
        for turn in _ROTATIONS[group % 2]:
            x += y
            y = x ^ ((y << turn) | (y >> (32 - turn)))
        x, y = x + keys[(group + 1) % 3], y + keys[(group + 2) % 3] + (group + 1)
    return _joined(x, y)


def _one_word(key: Tensor, count: Tensor) -> Tensor:
    first, second = _words(_threefry(key, count))
    return first ^ second


def _with_counts(key: Tensor, shape: Shape) -> tuple[Tensor, Tensor]:
    """The keys and each draw's counter, both of this `shape`.

    `shape` is that of the keys, followed by that of the draws from each key.
    """
    draws = shape[key.rank :]
    counts = Tensor.of(key.graph, np.arange(math.prod(draws)).reshape(draws), _WORD)
    return key.broadcast(shape), counts.broadcast(shape, range(key.rank, len(shape)))


@rule("random_wrap", ignoring=("impl",))
def _wrap(site: Site, words: Tensor) -> Tensor:
    # This raises `UnsupportedError` for any generator but Threefry.
    dtype = site.dtype
    return _joined(*(words.row(words.rank - 1, i) for i in (0, 1))).astype(dtype)


@rule("random_seed", ignoring=("impl",))
def _seed(site: Site, seed: Tensor) -> Tensor:
    """The key's words are those of the seed. A narrow seed leaves the first word zero."""
    return (seed if seed.dtype.itemsize == 8 else seed.astype(_WORD)).astype(site.dtype)


@rule("random_clone")
def _clone(site: Site, key: Tensor) -> Tensor:
    return key


@rule("random_unwrap")
def _unwrap(site: Site, key: Tensor) -> Tensor:
    return stack(_words(key), key.rank)


@rule("random_fold_in")
def _fold_in(site: Site, key: Tensor, data: Tensor) -> Tensor:
    return call_built(_threefry, key, data.astype(_WORD))


@rule("random_split", ignoring=("shape", "out_sharding"))
def _split(site: Site, key: Tensor) -> Tensor:
    return call_built(_threefry, *_with_counts(key, site.shape))


@rule("random_bits", ignoring=("shape", "out_sharding"))
def _bits(site: Site, key: Tensor, *, bit_width: int, num_streams: int = 1) -> Tensor:
    if num_streams != 1:
        raise UnsupportedError("several streams of random bits")
    draw = _threefry if bit_width == 64 else _one_word
    return call_built(draw, *_with_counts(key, site.shape)).astype(site.dtype)


def _gamma_draws(log_space: bool, words: Array, shape: Array) -> Array:
    """The gamma sampler, which JAX 0.10 defines in terms of other primitives.

    Later versions do not. There the primitive has another parameter, and so is left to XLA.
    """
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    draws: Array = jax.random.random_gamma_p.impl(key, shape, log_space=log_space)
    return draws


@rule("random_gamma")
def _gamma(site: Site, key: Tensor, shape: Tensor, *, log_space: bool) -> list[Tensor]:
    return in_jax(_gamma_draws, [_unwrap(site, key), shape], log_space)
