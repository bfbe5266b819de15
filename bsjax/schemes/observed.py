"""Checks of a real test's failure times, for the schemes' `observe`."""

from collections.abc import Callable, Sequence
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data import records
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced

Times = np.ndarray | Array
"""A column of times. It is JAX's only if it is traced, since NumPy keeps float64."""


def array_module(values: Times) -> ModuleType:
    return jnp if is_traced(values) else np


def require_static(setting: object) -> None:
    if is_traced(setting):
        raise DataError("observe needs a static scheme: close over it, and do not pass it to jit.")


def _checked(times: Times, valid: np.ndarray | Array, cause: Callable[[int], str]) -> Times:
    """Raise for a time that is not `valid`. A traced check cannot, so it makes that time NaN."""
    if is_traced(valid):
        return jnp.where(valid, times, jnp.nan)
    records.refuse(~np.asarray(valid), cause)
    return times


def failure_times(times: Sequence[float] | Times, expected: int | None, *, ordered: bool) -> Times:
    """Valid failure times: `expected` of them if that is given, and in order if `ordered`."""
    require_static(expected)
    column = jnp.asarray(times) * 1.0 if is_traced(times) else records.numbers("times", times)
    if expected is not None and len(column) != expected:
        raise DataError(f"the scheme has {expected} failures, but {len(column)} times were given.")
    if len(column) and not is_traced(column):
        records.of_events(column, None, records.Columns())
    if not ordered:
        return column
    return _checked(
        column,
        array_module(column).diff(column, prepend=0) >= 0,
        lambda i: f"failure times must be in order, but {column[i]:g} follows {column[i - 1]:g}.",
    )


def static_times(times: Sequence[float], expected: int | None, *, ordered: bool) -> np.ndarray:
    """`failure_times` that must not be traced, because their values decide the data's shape."""
    return np.asarray(failure_times(records.numbers("times", times), expected, ordered=ordered))


def not_after(times: Times, end: float | Times) -> Times:
    """The failure times, checked against the test's end."""
    return _checked(
        times,
        times <= end,
        lambda i: f"the failure at {times[i]:g} is after the test's end, {end:g}.",
    )
