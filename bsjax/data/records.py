"""Checks of the columns that lifetimes are built from. Each fault names its row and its cause."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bsjax.errors import DataError, RowError

MAX_ROWS = 10_000_000
_MAX_COUNT = 2.0**53
_OWN_COLUMNS = ("lower", "upper", "count", "entry", "group")

Covariates = Mapping[str, Any] | None


class Records(NamedTuple):
    """Checked columns, in which every row has a positive count."""

    lower: np.ndarray
    upper: np.ndarray
    count: Any
    entry: np.ndarray
    group: np.ndarray
    covariates: np.ndarray
    groups: tuple[str, ...]
    covariate_names: tuple[str, ...]
    warnings: tuple[str, ...]


def numbers(name: str, values: Any, length: int | None = None) -> np.ndarray:
    """A column of floats. With a `length`, one number stands for every row."""
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(float), np.nan)
    if getattr(getattr(values, "dtype", None), "kind", "f") in "mMc":
        raise DataError(f"{name} must be real numbers, not {values.dtype}. Convert it first.")
    try:
        column = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers: {error}.") from None
    if column.ndim == 0 and length is not None:
        return np.full(length, column)
    if column.ndim != 1:
        raise DataError(f"{name} must be a flat list of numbers, but has shape {column.shape}.")
    if length is not None and len(column) != length:
        raise DataError(f"{name} has {len(column)} values, but there are {length} times.")
    if len(column) > MAX_ROWS:
        raise DataError(f"there are {len(column):,} rows, and the limit is {MAX_ROWS:,}.")
    return column


def refuse(bad: np.ndarray, cause: Callable[[int], str]) -> None:
    """Raise for the first row that is `bad`."""
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        more = f" The same holds for {others:,} more row{'s' * (others > 1)}." if others else ""
        raise RowError(first, cause(first) + more)


def _check_times(name: str, times: np.ndarray, *, open_ended: bool = False) -> None:
    refuse(np.isnan(times), lambda i: f"{name} is missing (NaN).")
    refuse(times < 0, lambda i: f"{name} is negative ({times[i]:g}).")
    if not open_ended:
        refuse(np.isinf(times), lambda i: f"{name} is infinite.")


def counts(name: str, values: Any, length: int | None = None) -> np.ndarray:
    column = numbers(name, values, length)
    whole = (column >= 0) & (column <= _MAX_COUNT) & (column == np.floor(column))
    refuse(~whole, lambda i: f"{name} must be a whole number of units, but is {column[i]:g}.")
    return column


def group_name(label: Any) -> str:
    return str(int(label)) if isinstance(label, float) and label.is_integer() else str(label)


def _group_codes(group: Any, length: int) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's index among the groups, which keep the order in which they first appear."""
    if group is None:
        return np.zeros(length, np.int32), ()
    labels = np.asarray(group, object)
    if labels.shape != (length,):
        raise DataError(f"group has shape {labels.shape}, but there are {length} times.")
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(label, len(seen)) for label in labels), np.int32, length)
    names = list(map(group_name, seen))
    missing = [
        name == "" or (not isinstance(label, str) and name in ("None", "nan", "<NA>"))
        for label, name in zip(seen, names, strict=True)
    ]
    refuse(np.array(missing, bool)[codes], lambda i: "the group is missing.")
    distinct = {name: i for i, name in enumerate(dict.fromkeys(names))}
    return np.array([distinct[name] for name in names], np.int32)[codes], tuple(distinct)


def _covariate_matrix(covariates: Mapping[str, Any], length: int) -> np.ndarray:
    matrix = np.empty((length, len(covariates)))
    for j, name in enumerate(covariates):
        if name in _OWN_COLUMNS:
            raise DataError(f"a covariate cannot be called {name!r}. Rename it.")
        matrix[:, j] = numbers(name, covariates[name], length)
        cause = f"the covariate {name} is missing or infinite."
        refuse(~np.isfinite(matrix[:, j]), lambda i, cause=cause: cause)  # type: ignore[misc]
    return matrix


def _row_warning(chosen: np.ndarray, what: str) -> list[str]:
    total = int(chosen.sum())
    return [f"{total:,} row{'s' * (total > 1)} {what}"] if total else []


def of_intervals(
    lower: Any, upper: Any, count: Any, entry: Any, group: Any, covariates: Covariates
) -> Records:
    lower = numbers("lower", lower)
    length = len(lower)
    upper = numbers("upper", upper, length)
    count = counts("count", 1 if count is None else count, length)
    entry = numbers("entry", 0 if entry is None else entry, length)
    _check_times("lower", lower)
    _check_times("upper", upper, open_ended=True)
    _check_times("entry", entry)
    refuse(
        lower > upper,
        lambda i: f"the interval is reversed: lower {lower[i]:g} is above upper {upper[i]:g}.",
    )
    refuse(
        upper == 0,
        lambda i: (
            "a failure time is zero, but lifetimes are positive. Record a unit that failed "
            "before its first inspection as left-censored: lower 0, upper the inspection time."
        ),
    )
    right = np.isinf(upper)
    last_seen = np.where(right, lower, upper)
    refuse(
        (entry > last_seen) | ((entry == upper) & (lower < upper)),
        lambda i: (
            f"the unit {'left' if right[i] else 'failed'} by {last_seen[i]:g}, before its "
            f"entry at {entry[i]:g}."
        ),
    )
    codes, groups = _group_codes(group, length)
    covariates = {} if covariates is None else {str(k): v for k, v in covariates.items()}
    matrix = _covariate_matrix(covariates, length)

    unseen = right & (lower == 0)
    warnings = (
        _row_warning(count == 0, "with a count of zero left out.")
        + _row_warning(unseen, "censored at time zero left out: such units carry no information.")
        + _row_warning(
            right & (entry == lower) & ~unseen,
            "censored at the time of entry: such units carry no information.",
        )
    )
    keep = (count > 0) & ~unseen
    if not keep.any():
        raise DataError("there are no lifetimes" + (f": {warnings[0]}" if warnings else "."))
    # A unit seen alive at entry cannot have failed before it.
    columns = [np.maximum(lower, entry), upper, count, entry, codes, matrix]
    if not keep.all():
        columns = [column[keep] for column in columns]
        present, columns[4] = np.unique(columns[4], return_inverse=True)
        groups = tuple(groups[i] for i in present) if groups else ()
    return Records._make([*columns, groups, tuple(covariates), tuple(warnings)])


def of_events(
    time: Any, event: Any, count: Any, entry: Any, group: Any, covariates: Covariates
) -> Records:
    time = numbers("time", time)
    event = numbers("event", 1 if event is None else event, len(time))
    _check_times("the time", time)
    refuse(
        (event != 0) & (event != 1),
        lambda i: f"event must be 1 for a failure or 0 for a censored unit, but is {event[i]:g}.",
    )
    return of_intervals(time, np.where(event == 1, time, np.inf), count, entry, group, covariates)


def of_removals(
    time: Any, removed: Any, count: Any, entry: Any, group: Any, covariates: Covariates
) -> Records:
    time = numbers("time", time)
    removed = counts("removed", removed, len(time))
    count = counts("count", 1 if count is None else count, len(time))
    # Check the rows as given first, so that a fault names the right one.
    of_events(time, None, None, entry, group, covariates)
    leave = np.flatnonzero(removed)
    fail = np.flatnonzero((count > 0) | (removed == 0))
    index = np.concatenate([fail, leave])

    def repeated(column: Any, dtype: Any = float) -> Any:
        if column is None:
            return None
        return np.broadcast_to(np.asarray(column, dtype), time.shape)[index]

    return of_events(
        time[index],
        np.arange(len(index)) < len(fail),
        np.concatenate([count[fail], removed[leave]]),
        repeated(entry),
        repeated(group, object),
        None if covariates is None else {k: repeated(v) for k, v in covariates.items()},
    )
