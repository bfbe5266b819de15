"""The base class for a family's faster form of the likelihood."""

import abc
from typing import Any, ClassVar, NamedTuple

from jax import Array

from bsjax.numerics.tracing.pytree import Pytree


class Weighted(NamedTuple):
    """Times, with the number of units at each."""

    time: Array
    count: Any


class IntervalSums(Pytree):
    """Σ count · log P(lower < T ≤ upper), for one family. Its work is split as in `FastPath`."""

    @abc.abstractmethod
    def __init__(self, lower: Array, upper: Array, count: Array) -> None:
        """Do the work that depends on the data alone."""

    @abc.abstractmethod
    def __call__(self, law: Any) -> Array:
        """The sum, for a law of the family with one value for each parameter."""


class FastPath(Pytree):
    """Σ count · log f over failures plus Σ count · log S over survivors, for one family.

    The constructor does once whatever does not depend on the law, and `__call__` does the rest.
    Late entries arrive as survivors with negative counts. A family names its fast path as
    `_fast_path`. Subclasses do not inherit it, since they may change the density.
    """

    row_cost: ClassVar[int] = 1
    """The rough cost of one row, relative to the Birnbaum-Saunders family. It sets batch sizes."""
    interval_sums: ClassVar[type[IntervalSums] | None] = None
    """The faster form for interval-censored rows, if the family has one."""

    @abc.abstractmethod
    def __init__(self, failures: Weighted, survivors: Weighted) -> None:
        """Do the work that depends on the data alone."""

    @abc.abstractmethod
    def __call__(self, law: Any) -> Array:
        """The sum, for a law of the family with one value for each parameter."""

    @staticmethod
    def at_log_time(law: Any, log_time: Array) -> tuple[Array, Array] | None:
        """A law's log S and log hazard from the log of a time, if that is the quicker way."""
        return None
