"""Running a method on each group of a data set, inside one program."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

from bsjax.data.lifetimes import Lifetimes
from bsjax.models.likelihood import require_single

T = TypeVar("T")


def for_each_group(function: Callable[[Lifetimes], T], data: Lifetimes) -> T:
    """`function(data)`, or with groups, its results stacked along a new first axis."""
    require_single(data)
    if not data.groups:
        return function(data)
    return jax.vmap(lambda index: function(data._masked(index)))(jnp.arange(len(data.groups)))
