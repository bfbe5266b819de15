"""Shapes that let programs be shared, and maps that bound their memory."""

from collections.abc import Callable

import jax

from bsjax.numerics.tracing.aliases import Tree

_ELEMENTS_AT_ONCE = 2**21


def bucket(size: int, least: int) -> int:
    """`size` rounded up to `least` times 1, 2, 3, 4, 6, 8, 12, ...: at most half is padding."""
    if size <= least:
        return least
    step = least
    while 4 * step < size:
        step *= 2
    return -(-size // step) * step


def bounded_map(function: Callable[[Tree], Tree], inputs: Tree, cost: int) -> Tree:
    """`vmap`, a slice at a time if all at once would be too large.

    One call holds `cost` elements.
    """
    length = len(jax.tree.leaves(inputs)[0])
    most = max(1, _ELEMENTS_AT_ONCE // max(cost, 1))
    if most >= length:
        return jax.vmap(function)(inputs)
    # The slices are equal, since a remainder would compile the function a second time.
    batch = max(size for size in range(1, most + 1) if length % size == 0)
    return jax.lax.map(function, inputs, batch_size=batch)
