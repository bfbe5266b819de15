"""Blocks of rows, of which lifetimes are made."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Rows(NamedTuple):
    """A block of rows of one kind. Padding has a count of zero and a harmless time."""

    time: Any
    """The failure time, the censoring time, or an interval's lower end."""
    count: Any
    upper: Any = None
    """An interval's upper end."""
    entry: Any = None
    group: Any = None
    """An index into `Lifetimes.groups`."""
    covariates: Any = None
    """Of shape (rows, covariates). A factor's column holds the index of each row's level."""
    cause: Any = None
    """An index into `Lifetimes.causes`, or -1 where it is unknown."""
    limit: Any = None
    """The age by which a unit must fail to be seen at all. It may be infinite."""
    weight: Any = None
    """Each unit's case weight, by which `count` is already multiplied."""

    @property
    def size(self) -> int:
        return int(self.time.shape[-1])


def joined(*blocks: Rows) -> Rows:
    """The rows of all `blocks`, which must have the same columns, as one."""
    rows: Rows = jax.tree.map(lambda *columns: jnp.concatenate(columns), *blocks)
    return rows
