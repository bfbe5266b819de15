"""What every censoring scheme is."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.data.lifetimes import Lifetimes, numbered
from bsjax.errors import DataError
from bsjax.errors.arguments import hyphenated, is_traced
from bsjax.families.builtin.weibull import Exponential
from bsjax.families.law import Law
from bsjax.numerics import random
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.pytree import Pytree, float_dtype
from bsjax.numerics.tracing.running_total import running_total
from bsjax.numerics.tracing.user_code import is_users
from bsjax.schemes.outcomes import with_outcomes

MAX_UNITS = records.MAX_ROWS


def _finishing(simulate: Callable[[Any, Array, Any], Lifetimes]) -> Callable[..., Lifetimes]:
    """Add to a scheme's lifetimes what does not depend on the scheme."""

    @functools.wraps(simulate)
    def finished(self: "Scheme", key: Array, law: Any) -> Lifetimes:
        data = simulate(self, key, law)
        if not isinstance(data, Lifetimes):
            raise DataError(f"simulate must return bsjax.Lifetimes, not {type(data).__name__}.")
        data = with_outcomes(key, law, data)
        if is_users(type(self)):
            return numbered(data) if data.causes and data.left.size + data.interval.size else data
        limit = None if is_traced(self) else self._most_censored
        return numbered(data, paired=self._paired_rows, most_censored=limit)

    return finished


class Scheme(Pytree):
    """How a life test censors its units. Its settings are leaves, and its shapes are static.

    `simulate` is pure and draws a test's lifetimes. `observe` checks the record of a real test
    against the scheme and gives its lifetimes.

    For a scheme of your own, declare its settings and write `simulate`. A setting that decides an
    array's shape must be `static()`.

    >>> import bsjax
    >>> class Staggered(Scheme):
    ...     n: int = bsjax.schemes.static()
    ...     duration: float
    ...
    ...     def simulate(self, key, law):
    ...         times, watched = law.sample(key, self.n), jnp.linspace(1, self.duration, self.n)
    ...         return Lifetimes.from_events(jnp.minimum(times, watched), times <= watched)
    >>> int(Staggered(20, 3.0).simulate(jax.random.key(0), bsjax.Exponential(2.0)).units)
    20
    """

    kind: ClassVar[str]
    """The scheme's name in a spec, where its keys are the constructor's arguments."""
    _list_settings: ClassVar[tuple[str, ...]] = ()
    """Arguments whose one value is a list."""
    _paired_rows: ClassVar[bool] = False
    """Whether the blocks of failures and survivors hold the same units, row by row."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if is_users(cls) and not hasattr(cls, "kind"):
            cls.kind = hyphenated(cls.__name__)
        if "simulate" in vars(cls):
            cls.simulate = _finishing(vars(cls)["simulate"])  # type: ignore[method-assign]

    @_finishing
    def simulate(self, key: Array, law: Any) -> Lifetimes:
        """One test of units that follow `law`, in the law's dtype. Use `vmap` for a batch."""
        if not is_one_law(law):
            raise DataError(
                f"{self.kind} simulates from one law. For a batch of laws use jax.vmap."
            )
        return self._simulate(key, law, float_dtype(law))

    def _simulate(self, key: Array, law: Any, dtype: Any) -> Lifetimes:
        raise DataError(f"the scheme {self.kind} must define simulate(self, key, law).")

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
        units = getattr(self, "n", None)
        return int(
            self.simulate(jax.random.key(0), Exponential(1.0)).units if units is None else units
        )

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


def array_module(*values: Any) -> Any:
    """JAX's if any of the values is traced, and otherwise NumPy, which keeps float64."""
    return jnp if is_traced(values) else np


def require_static(setting: Any) -> None:
    if is_traced(setting):
        raise DataError("observe needs a static scheme: close over it, and do not pass it to jit.")


def _required(holds: Any, times: Any, cause: Callable[[int], str]) -> Any:
    """The times, checked. Traced ones cannot raise, so they become NaN, and so invalid data."""
    if is_traced(holds):
        return jnp.where(holds, times, jnp.nan)
    records.refuse(~holds, cause)
    return times


def static_times(times: Sequence[float], expected: int | None, *, ordered: bool) -> np.ndarray:
    """`failure_times`, for a scheme in which their values decide the data's shape."""
    return np.asarray(failure_times(records.numbers("times", times), expected, ordered=ordered))


def failure_times(times: Any, expected: int | None, *, ordered: bool) -> Any:
    """Observed failure times, checked."""
    require_static(expected)
    column: Any = jnp.asarray(times) * 1.0 if is_traced(times) else records.numbers("times", times)
    if expected is not None and len(column) != expected:
        raise DataError(f"the scheme has {expected} failures, but {len(column)} times were given.")
    if len(column) and not is_traced(column):
        records.of_events(column, None, records.Columns())
    if not ordered:
        return column
    return _required(
        array_module(column).diff(column, prepend=0) >= 0,
        column,
        lambda i: f"failure times must be in order, but {column[i]:g} follows {column[i - 1]:g}.",
    )


def not_after(times: Any, end: Any) -> Any:
    """The failure times, checked against the test's end."""
    return _required(
        times <= end,
        times,
        lambda i: f"the failure at {times[i]:g} is after the test's end, {end:g}.",
    )
