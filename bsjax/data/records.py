"""Checking the columns that lifetimes are built from. Each error names its row and its cause."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsjax.data import labels, time_zero
from bsjax.data.histories import History
from bsjax.data.labels import MISSING, Labels, LabelsLike
from bsjax.errors import DataError, RowError
from bsjax.errors.arguments import is_traced

MAX_ROWS = 10_000_000
_MAX_COUNT = 2.0**53
MAX_LEVELS = 200
_OWN_COLUMNS = ("lower", "upper", "count", "entry")


class Columns(NamedTuple):
    """The optional arguments of the constructors, as `Lifetimes.from_intervals` describes them."""

    counts: ArrayLike | None = None
    entry: ArrayLike | None = None
    group: LabelsLike | None = None
    covariates: Mapping[str, LabelsLike] | None = None
    groups: Sequence[object] | None = None
    weight: ArrayLike | None = None
    truncated_at: ArrayLike | None = None
    cause: LabelsLike | None = None
    causes: Sequence[object] | None = None


class Records(NamedTuple):
    """Checked columns, in which every row has a positive count. An absent one is `None`."""

    lower: np.ndarray
    upper: np.ndarray
    counts: np.ndarray
    """The number of units in each row, times their case weight."""
    position: np.ndarray
    """Each row's index in the user's input, which had `input_rows` rows."""
    entry: np.ndarray | None
    limit: np.ndarray | None
    weight: np.ndarray | None
    group: Labels | None
    cause: Labels | None
    covariates: dict[str, np.ndarray | Labels]
    input_rows: int
    warnings: tuple[str, ...]


def numbers(name: str, values: Any, length: int | None = None) -> np.ndarray:
    """A column of floats. With a `length`, one number stands for every row."""
    if is_traced(values):
        raise DataError(
            f"{name} is traced, but must be static here, since it is checked or decides the "
            "data's shape. Pass a NumPy array, or use Lifetimes.from_intervals, which takes "
            "traced values."
        )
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
    """Raise `RowError` for the first row that is `bad`, with the message `cause(row)`."""
    if bad.any():
        first, others = int(np.argmax(bad)), int(bad.sum()) - 1
        plural = "s" if others > 1 else ""
        more = f" The same holds for {others:,} more row{plural}." if others else ""
        raise RowError(first, cause(first) + more)


def _check_times(name: str, times: np.ndarray, *, open_ended: bool = False) -> None:
    refuse(np.isnan(times), lambda i: f"{name} is missing (NaN).")
    refuse(times < 0, lambda i: f"{name} is negative ({times[i]:g}).")
    if not open_ended:
        refuse(np.isinf(times), lambda i: f"{name} is infinite.")


def counts(name: str, values: object, length: int | None = None) -> np.ndarray:
    """Like `numbers`, for a column that must hold whole numbers of units."""
    column = numbers(name, values, length)
    whole = (column >= 0) & (column <= _MAX_COUNT) & (column == np.floor(column))
    refuse(~whole, lambda i: f"{name} must be a whole number of units, but is {column[i]:g}.")
    return column


def _groups(column: LabelsLike | None, length: int) -> Labels | None:
    if column is None:
        return None
    groups = labels.as_they_appear("group", column, length)
    refuse(groups.codes == MISSING, lambda i: "the group is missing.")
    return groups


def _is_numeric(column: Any) -> bool:
    if isinstance(column, Labels) or labels.own_order(column) is not None:
        return False
    try:
        np.asarray(column, np.float64)
    except (TypeError, ValueError):
        return np.ndim(column) != 1 or not any(isinstance(value, str) for value in column)
    return True


def covariate_column(name: str, column: object, length: int) -> np.ndarray | Labels:
    """A checked covariate: floats, or the labels of a factor if it holds text or categories."""
    if name in _OWN_COLUMNS:
        raise DataError(f"a covariate cannot be called {name!r}. Rename it.")
    if _is_numeric(column):
        values = numbers(name, column, length)
        refuse(~np.isfinite(values), lambda i: f"the covariate {name} is missing or infinite.")
        return values
    factor = labels.ordered(name, column, length)
    refuse(factor.codes == MISSING, lambda i: f"the covariate {name} is missing.")
    _check_levels(name, factor.names)
    return factor


def _check_levels(name: str, levels: Sequence[str]) -> None:
    if len(levels) > MAX_LEVELS:
        raise DataError(
            f"the factor {name} has {len(levels):,} levels, and the limit is {MAX_LEVELS}."
        )


def _with_common_levels(checked: dict[str, Any], given: Mapping[str, object]) -> dict[str, Any]:
    """Give a factor that changes with age the same levels, and so codes, in every period.

    They are in the order that its first column in `given` declares, or else sorted.
    """
    if (history := History.of(list(checked))) is None:
        return checked
    recoded: dict[str, Labels] = {}
    for name in history.changing:
        sources = history.sources(name)
        if not all(isinstance(checked.get(source), Labels) for source in sources):
            continue
        first = given[sources[0]]
        declared = first.names if isinstance(first, Labels) else labels.own_order(first) or ()
        present = {level for source in sources for level in checked[source].names}
        order = dict.fromkeys([*declared, *labels.sorted_names(sorted(present))])
        levels = [level for level in order if level in present]
        _check_levels(name, levels)
        recoded |= {source: checked[source].in_order(levels) for source in sources}
    return checked | recoded


def _weights(column: ArrayLike | None, length: int) -> np.ndarray | None:
    if column is None:
        return None
    weight = numbers("weight", column, length)
    refuse(
        ~((weight >= 0) & np.isfinite(weight)),
        lambda i: f"a weight must be finite and not negative, but is {weight[i]:g}.",
    )
    return weight


def _limits(column: ArrayLike | None, lower: np.ndarray, upper: np.ndarray) -> np.ndarray | None:
    """The checked limits of right truncation, or `None` if none is finite."""
    if column is None:
        return None
    limit = numbers("truncated_at", column, len(lower))
    _check_times("the truncation limit", limit, open_ended=True)
    refuse(
        (lower > limit) | ((lower == limit) & (lower < upper)),
        lambda i: (
            f"the unit lasted until {lower[i]:g}, but is seen only if it fails before its "
            f"truncation limit, {limit[i]:g}."
        ),
    )
    return limit if np.isfinite(limit).any() else None


def _causes(columns: Columns, right: np.ndarray) -> Labels | None:
    """Each row's cause. That of a right-censored row is missing, whatever the column says."""
    if columns.cause is None:
        return None
    given = labels.ordered("cause", columns.cause, len(right))
    failed = given._replace(codes=np.where(right, MISSING, given.codes))
    order = columns.causes
    if order is None and isinstance(columns.cause, Labels):
        order = columns.cause.names
    return labels.ordered("cause", failed, len(right), order)


def _row_warning(chosen: np.ndarray, what: str) -> list[str]:
    total = int(chosen.sum())
    plural = "s" if total > 1 else ""
    return [f"{total:,} row{plural} {what}"] if total else []


def _check_intervals(lower: np.ndarray, upper: np.ndarray, entry: np.ndarray) -> None:
    _check_times("lower", lower)
    _check_times("upper", upper, open_ended=True)
    _check_times("entry", entry)
    refuse(
        lower > upper,
        lambda i: f"the interval is reversed: lower {lower[i]:g} is above upper {upper[i]:g}.",
    )
    if not time_zero.is_possible.get():
        refuse(upper == 0, lambda i: time_zero.REFUSAL)
    right = np.isinf(upper)
    last_seen = np.where(right, lower, upper)
    refuse(
        (entry > last_seen) | ((entry == upper) & (lower < upper)),
        lambda i: (
            f"the unit {'left' if right[i] else 'failed'} by {last_seen[i]:g}, before its "
            f"entry at {entry[i]:g}."
        ),
    )


def _rows_at(table: Records, index: np.ndarray) -> Records:
    def take(column: Any) -> Any:
        if isinstance(column, Labels):
            return column._replace(codes=column.codes[index])
        if isinstance(column, dict):
            return {name: take(values) for name, values in column.items()}
        return column[index] if isinstance(column, np.ndarray) else column

    return Records._make(map(take, table))


def _informative(table: Records) -> Records:
    """Drop the rows that have no units or are censored at time zero, and warn of each kind.

    Rows censored at their time of entry get a warning too, but are kept.
    """
    right = np.isinf(table.upper)
    at_zero, empty = right & (table.lower == 0), table.counts == 0
    unseen = at_zero & (not time_zero.is_possible.get())
    at_entry = right & (table.lower == (0 if table.entry is None else table.entry)) & ~at_zero
    warnings = (
        _row_warning(
            empty, f"with a {'count' if table.weight is None else 'weight'} of zero left out."
        )
        + _row_warning(unseen, time_zero.LEFT_OUT)
        + _row_warning(at_entry, "censored at the time of entry: such units carry no information.")
    )
    if (empty | unseen).all():
        raise DataError("there are no lifetimes" + (f": {warnings[0]}" if warnings else "."))
    if (empty | unseen).any():
        table = _rows_at(table, np.flatnonzero(~(empty | unseen)))
        covariates = {
            k: v.used() if isinstance(v, Labels) else v for k, v in table.covariates.items()
        }
        covariates = _with_common_levels(covariates, table.covariates)
        table = table._replace(group=table.group and table.group.used(), covariates=covariates)
    return table._replace(warnings=tuple(warnings))


def _checked(lower: ArrayLike, upper: ArrayLike, columns: Columns) -> Records:
    lower = numbers("lower", lower)
    length = len(lower)
    upper = numbers("upper", upper, length)
    count = counts("count", 1 if columns.counts is None else columns.counts, length)
    entry = numbers("entry", 0 if columns.entry is None else columns.entry, length)
    _check_intervals(lower, upper, entry)
    # A unit seen alive at entry cannot have failed before it, nor a truncated one after its limit.
    lower = np.maximum(lower, entry)
    limit, weight = _limits(columns.truncated_at, lower, upper), _weights(columns.weight, length)
    covariates = {} if columns.covariates is None else columns.covariates
    for name in ("weight", "truncated_at", "cause", "group"):
        if name in covariates and getattr(columns, name) is not None:
            raise DataError(f"a covariate cannot be called {name!r} in these data. Rename it.")
    checked = {
        str(name): covariate_column(str(name), values, length)
        for name, values in covariates.items()
    }
    return Records(
        lower=lower,
        upper=upper if limit is None else np.minimum(upper, limit),
        counts=count if weight is None else count * weight,
        position=np.arange(length, dtype=np.int32),
        entry=entry if entry.any() else None,
        limit=limit,
        weight=weight,
        group=_groups(columns.group, length),
        cause=_causes(columns, np.isinf(upper)),
        covariates=_with_common_levels(checked, covariates),
        input_rows=length,
        warnings=(),
    )


def of_intervals(lower: ArrayLike, upper: ArrayLike, columns: Columns) -> Records:
    return _informative(_checked(lower, upper, columns))


def of_events(time: ArrayLike, event: ArrayLike | None, columns: Columns) -> Records:
    time = numbers("time", time)
    event = numbers("event", 1 if event is None else event, len(time))
    _check_times("the time", time)
    refuse(
        (event != 0) & (event != 1),
        lambda i: f"event must be 1 for a failure or 0 for a censored unit, but is {event[i]:g}.",
    )
    return of_intervals(time, np.where(event == 1, time, np.inf), columns)


def of_removals(time: ArrayLike, removed: ArrayLike, columns: Columns) -> Records:
    """The failures' rows, and then a right-censored row for each time that has removals."""
    time = numbers("time", time)
    removed = counts("removed", removed, len(time))
    _check_times("the time", time)
    if columns.truncated_at is not None:
        raise DataError("under right truncation every unit fails, so there can be no removals.")
    table = _checked(time, time, columns)
    fail, leave = np.flatnonzero((table.counts > 0) | (removed == 0)), np.flatnonzero(removed)
    table = _rows_at(table, np.concatenate([fail, leave]))
    removals = slice(len(fail), None)
    table.upper[removals] = np.inf
    weight = 1 if table.weight is None else table.weight[removals]
    table.counts[removals] = removed[leave] * weight
    if table.cause is not None:
        table.cause.codes[removals] = MISSING
    return _informative(table)
