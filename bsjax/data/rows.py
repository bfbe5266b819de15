"""Blocks of rows, of which lifetimes are made."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

RowValues = Any
"""A column of a block: a NumPy array, a JAX array, or `None` if the data lack that column.

Which of these it is depends on the caller, so no narrower type would pass the type checker.
"""


class Rows(NamedTuple):
    """A block of rows of one kind. A padding row has a count of zero and a valid time."""

    time: RowValues
    """The failure time, the censoring time, or an interval's lower end."""
    count: RowValues
    upper: RowValues = None
    """An interval's upper end."""
    entry: RowValues = None
    """The age at which the units came under observation."""
    group: RowValues = None
    """An index into `Lifetimes.groups`."""
    covariates: RowValues = None
    """Of shape (rows, covariates). A factor's column holds the index of each row's level."""
    cause: RowValues = None
    """An index into `Lifetimes.causes`, -1 where it is unknown, or less for a set of candidates."""
    limit: RowValues = None
    """The age by which a unit must fail to be seen at all. It may be infinite."""
    weight: RowValues = None
    """Each unit's case weight, by which `count` is already multiplied."""

    @property
    def size(self) -> int:
        return int(self.time.shape[-1])


def joined(*blocks: Rows) -> Rows:
    """Concatenate blocks that have the same columns."""
    rows: Rows = jax.tree.map(lambda *columns: jnp.concatenate(columns), *blocks)
    return rows
