"""Shapes that let programs be shared, and maps that bound their memory."""

from collections.abc import Callable
from typing import Any

import jax

_ELEMENTS_AT_ONCE = 2**21


def bucket(size: int, least: int) -> int:
    """`size` rounded up to `least` times 1, 2, 3, 4, 6, 8, 12, ...: at most half is padding."""
    if size <= least:
        return least
    step = least
    while 4 * step < size:
        step *= 2
    return -(-size // step) * step


def bounded_map(function: Callable[[Any], Any], inputs: Any, cost: int) -> Any:
    """`vmap`, in turns when each call works on `cost` elements and all would not fit in cache."""
    length = len(jax.tree.leaves(inputs)[0])
    most = max(1, _ELEMENTS_AT_ONCE // max(cost, 1))
    if most >= length:
        return jax.vmap(function)(inputs)
    # A remainder would compile the function twice.
    batch = max(size for size in range(1, most + 1) if length % size == 0)
    return jax.lax.map(function, inputs, batch_size=batch)
