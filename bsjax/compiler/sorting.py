"""Rules for sorting, and for picking the largest entries.

Every lane must take the same steps whatever its values, which rules out the usual algorithms.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler.arithmetic import precedes
from bsjax.compiler.graph import INDEX, UnsupportedError
from bsjax.compiler.indexing import take
from bsjax.compiler.interpreter import in_jax
from bsjax.compiler.rules import Site, rule
from bsjax.compiler.tensor import Tensor, iota, reduce, where
from bsjax.numerics.tracing.pytree import select

_LONGEST_BY_PAIRS = 512
"""Up to this length a sort compares all n² pairs. Beyond it, a sorting network is used."""
_LONGEST_SORT = 2**14
"""A network takes n log² n steps, so beyond this length XLA's sort is the faster."""


@rule("sort", ignoring=("is_stable",))
def _sort(site: Site, *operands: Tensor, dimension: int, num_keys: int) -> list[Tensor]:
    shape, keys = operands[0].shape, operands[:num_keys]
    if shape[dimension] > _LONGEST_SORT:
        raise UnsupportedError("a long sort")
    if shape[dimension] > _LONGEST_BY_PAIRS:
        (sources,) = in_jax(_order_by_network, keys, dimension)
    else:
        sources = _order_by_pairs(keys, dimension)
    index = [sources if axis == dimension else axis for axis in range(len(shape))]
    return [take(x, shape, index) for x in operands]


def _order_by_pairs(keys: tuple[Tensor, ...], dimension: int) -> Tensor:
    """A stable argsort, by comparing every pair of entries.

    An entry's rank is the number of entries that precede it. The result inverts those ranks.
    """
    graph, shape, rank = keys[0].graph, keys[0].shape, keys[0].rank
    pairs = (*shape, shape[dimension])
    on_last = [rank if axis == dimension else axis for axis in range(rank)]
    this, other = (iota(graph, pairs, axis) for axis in (dimension, rank))
    earlier = other < this
    for key in reversed(keys):
        mine, theirs = key.broadcast(pairs), key.broadcast(pairs, on_last)
        earlier = precedes(theirs, mine) | (earlier & ~precedes(mine, theirs))
    ranks = reduce("add", earlier.astype(INDEX), (rank,)).broadcast(pairs, on_last)
    return reduce("max", where(ranks.equals(this), other, 0), (rank,))


def _precedes(first: Array, second: Array) -> Array:
    return (first < second) | ((second != second) & (first == first))


def _order_by_network(dimension: int, *keys: Array) -> Array:
    """A stable argsort, by a bitonic sorting network (Batcher 1968).

    In each step, every position is paired with the one whose number differs from it by a mask of
    bits, and the lower of the two takes the smaller entry. In this form of the network no pair is
    ever reversed, so a position whose partner lies beyond the end simply keeps its entry.
    """
    keys = tuple(jnp.moveaxis(key, dimension, 0) for key in keys)
    length, spread = len(keys[0]), (slice(None), *[None] * (keys[0].ndim - 1))
    positions = np.arange(length, dtype=np.int32)
    masks = [
        mask
        for level in range((length - 1).bit_length())
        for mask in (2 ** (level + 1) - 1, *(2**bit for bit in reversed(range(level))))
    ]

    def exchange(current: tuple[Array, ...], mask: Array) -> tuple[tuple[Array, ...], None]:
        partners = jnp.where(positions ^ mask < length, positions ^ mask, positions)
        theirs = [jnp.take(column, partners, axis=0, mode="clip") for column in current]
        # The last column holds the original positions, which break all ties.
        smaller = theirs[-1] < current[-1]
        for mine, other in zip(current[-2::-1], theirs[-2::-1], strict=True):
            smaller = _precedes(other, mine) | (smaller & ~_precedes(mine, other))
        swaps = smaller == (positions < partners)[spread]
        return select(swaps, tuple(theirs), current), None

    columns = (*keys, jnp.broadcast_to(positions[spread], keys[0].shape))
    sources = jax.lax.scan(exchange, columns, jnp.array(masks, np.int32))[0][-1]
    return jnp.moveaxis(sources, 0, dimension)


@rule("top_k", ignoring=("is_stable",))
def _top_k(site: Site, x: Tensor, *, k: int, axis: int = -1) -> list[Tensor]:
    return in_jax(_largest, [x], k, axis)


def _ordered_bits(x: Array) -> Array:
    """Unsigned numbers in the order of the values. NaN lies beyond the infinity of its sign."""
    if x.dtype.kind in "ub":
        return x.astype(f"u{x.dtype.itemsize}")
    bits = jax.lax.bitcast_convert_type(x, f"u{x.dtype.itemsize}")
    sign = bits.dtype.type(1 << (8 * x.dtype.itemsize - 1))
    if x.dtype.kind == "i":
        return bits ^ sign
    return jnp.where(bits >= sign, ~bits, bits | sign)


def _largest(k: int, axis: int, x: Array) -> tuple[Array, Array]:
    """Find the k-th largest value a bit at a time, gather those that reach it, and sort them."""

    def of_vector(values: Array) -> tuple[Array, Array]:
        bits = _ordered_bits(values)

        def with_bit(least: Array, bit: Array) -> tuple[Array, None]:
            enough = jnp.sum(bits >= (least | bit), dtype=np.int32) >= k
            return jnp.where(enough, least | bit, least), None

        powers = 1 << np.arange(8 * bits.dtype.itemsize, dtype=bits.dtype)[::-1]
        least = jax.lax.scan(with_bit, jnp.zeros((), bits.dtype), powers)[0]
        # Of those equal to the k-th largest, the earliest are taken.
        room = k - jnp.sum(bits > least, dtype=np.int32)
        tied = (bits == least) & (jnp.cumsum(bits == least, dtype=np.int32) <= room)
        taken = jnp.cumsum((bits > least) | tied, dtype=np.int32)
        places = jnp.searchsorted(taken, np.arange(1, k + 1, dtype=np.int32))
        places = jax.lax.sort((~bits[places], places), num_keys=1)[1]
        return values[places], places

    largest = jnp.vectorize(of_vector, signature="(n)->(k),(k)")(jnp.moveaxis(x, axis, -1))
    values, places = (jnp.moveaxis(array, -1, axis) for array in largest)
    return values, places
