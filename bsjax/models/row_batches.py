"""Sums over many rows, taken a batch at a time."""

from collections.abc import Callable
from typing import Protocol, TypeVar

import jax
import jax.numpy as jnp


class _Columns(Protocol):
    @property
    def size(self) -> int:
        """The number of rows."""


T = TypeVar("T")
R = TypeVar("R", bound=_Columns)


def summed(function: Callable[[R], T], rows: R, at_once: int) -> T:
    """`function(rows)`, for a function that is a sum over the rows.

    With many rows, a batch at a time keeps the intermediate arrays small enough for the cache.
    """
    if rows.size <= 2 * at_once:
        return function(rows)
    whole = rows.size - rows.size % at_once

    def of_batch(start: jax.Array) -> T:
        return function(
            jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, start, at_once), rows)
        )

    each = jax.lax.map(of_batch, jnp.arange(0, whole, at_once))
    total: T = jax.tree.map(lambda x: jnp.sum(x, axis=0), each)
    if whole < rows.size:
        total = jax.tree.map(jnp.add, total, function(jax.tree.map(lambda x: x[whole:], rows)))
    return total
