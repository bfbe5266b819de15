"""What every censoring scheme is."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.batching import bucket
from bsjax.numerics.pytree import Pytree, float_dtype

MAX_UNITS = records.MAX_ROWS


class Scheme(Pytree):
    """How a life test censors its units. Its settings are leaves, and its shapes are static.

    `simulate` is pure and draws a test's lifetimes. `observe` checks the record of a real test
    against the scheme and gives its lifetimes.
    """

    kind: ClassVar[str]
    """The scheme's name in a spec, where its keys are the constructor's arguments."""
    _list_settings: ClassVar[tuple[str, ...]] = ()
    """Arguments whose one value is a list."""

    def simulate(self, key: Array, law: Any) -> Lifetimes:
        """One test of units that follow `law`, in the law's dtype. Use `vmap` for a batch."""
        if not is_one_law(law):
            raise DataError(
                f"{self.kind} simulates from one law. For a batch of laws use jax.vmap."
            )
        return self._simulate(key, law, float_dtype(law))

    def _simulate(self, key: Array, law: Any, dtype: Any) -> Lifetimes:
        raise NotImplementedError

    def _padded(self) -> Self:
        """The same test with its shapes rounded up, so that cells share a compiled program."""
        return self

    @property
    def _failure_rows(self) -> int:
        """The rows that it has for failures, or zero if `_with_failure_rows` cannot add to them."""
        return 0

    def _with_failure_rows(self, rows: int) -> Self:
        """The same test with at least this many rows for failures."""
        return self

    @property
    def _most_censored(self) -> int:
        """An upper limit on the units of one group that are left without an exact failure time."""
        raise NotImplementedError

    @property
    def _groups(self) -> tuple[str, ...]:
        return ()


def pad_scheme(scheme: Scheme, rows: int = 0) -> Scheme:
    """The same test with its shapes rounded up, and at least this many rows for failures."""
    return scheme._padded()._with_failure_rows(rows)


def failure_rows(scheme: Scheme) -> int:
    """The rows for failures of the padded scheme, or zero if `pad_scheme` cannot add to them."""
    return scheme._padded()._failure_rows


def most_censored_units(scheme: Scheme) -> int:
    return scheme._most_censored


def scheme_groups(scheme: Scheme) -> tuple[str, ...]:
    return scheme._groups


def list_valued_settings(kind: type[Scheme]) -> tuple[str, ...]:
    return kind._list_settings


def is_one_law(law: Any) -> bool:
    return isinstance(law, Law) and not any(jnp.ndim(x) for x in jax.tree.leaves(law))


def padded_size(rows: int) -> int:
    """Twenty, forty, sixty, eighty, 120, ...: studies mostly use round sample sizes."""
    return bucket(rows, 20)


def pad(values: np.ndarray, size: int, fill: Any = 0) -> np.ndarray:
    return np.concatenate([values, np.full(size - len(values), fill, values.dtype)])


def running_total(values: Array) -> Array:
    """The cumulative sum of a vector."""
    if len(values) > 128:
        return jnp.cumsum(values)
    # For short vectors, a product with a triangle of ones is several times faster on a CPU.
    triangle = np.triu(np.ones((len(values),) * 2, values.dtype))
    return jnp.matmul(values, triangle, precision="highest")


def hazards_at_failures(noise: Array, at_risk: Array) -> Array:
    """The cumulative hazard at each failure, from exponential spacings and so without a sort.

    Rows in which no unit is at risk repeat the last failure.
    """
    return running_total(jnp.where(at_risk > 0, noise / jnp.maximum(at_risk, 1), 0.0))


def ordered_times(key: Array, law: Law, n: Any, first: Any, size: int, dtype: Any) -> Array:
    """The `first` smallest of `n` lifetimes, padded to `size`."""
    index = jnp.arange(size)
    at_risk = jnp.where(index < first, n - index, 0).astype(dtype)
    return law.inverse_log_sf(
        -hazards_at_failures(random.exponential(key, (size,), dtype), at_risk)
    )


def failure_times(times: Sequence[float], expected: int | None, *, ordered: bool) -> np.ndarray:
    """Observed failure times, checked."""
    column = records.numbers("times", times)
    if expected is not None and len(column) != expected:
        raise DataError(f"the scheme has {expected} failures, but {len(column)} times were given.")
    if len(column):
        records.of_events(column, None, None, None, None, None)
    if ordered:
        records.refuse(
            np.diff(column, prepend=0) < 0,
            lambda i: (
                f"failure times must be in order, but {column[i]:g} follows {column[i - 1]:g}."
            ),
        )
    return column


def refuse_after(times: np.ndarray, end: float) -> None:
    records.refuse(
        times > end, lambda i: f"the failure at {times[i]:g} is after the test's end, {end:g}."
    )
