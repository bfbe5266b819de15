"""Sorting a constructor's columns into the four blocks of `Lifetimes`.

Concrete rows are checked, and each goes to the one block of its kind. Under `jit` or `vmap` a row's
kind is not known, so the row is copied to every block that it might belong to, with a count of zero
in all but one. Traced rows cannot be checked either: an invalid row gets a count of NaN, which
gives the status `invalid-data`.
"""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from bsjax.data import group_order, labels, records
from bsjax.data.bookkeeping import Bookkeeping
from bsjax.data.labels import Labels, LabelsLike
from bsjax.data.records import Columns, Records
from bsjax.data.rows import Rows, RowValues
from bsjax.data.source import Source
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced

Fields = dict[str, Any]
"""The keyword arguments of `Lifetimes`."""


def _fields(
    blocks: Sequence[Rows],
    positions: np.ndarray,
    input_rows: int,
    group: Labels | None,
    cause: Labels | None,
    covariates: Mapping[str, object],
) -> Fields:
    levels = tuple((k, v.names) for k, v in covariates.items() if isinstance(v, Labels))
    bookkeeping = Bookkeeping(
        positions=positions,
        input_rows=None if input_rows == len(positions) else input_rows,
        levels=levels,
    )
    return dict(zip(("exact", "right", "left", "interval"), blocks, strict=True)) | {
        "groups": group.names if group else (),
        "covariate_names": tuple(covariates),
        "causes": cause.names if cause else (),
        "bookkeeping": bookkeeping,
    }


def _matrix(covariates: Mapping[str, object], xp: ModuleType, dtype: DTypeLike) -> RowValues:
    """The covariates side by side, or `None` if there are none. `xp` is NumPy or `jax.numpy`."""
    columns = [v.codes if isinstance(v, Labels) else v for v in covariates.values()]
    return xp.stack(columns, axis=1).astype(dtype) if columns else None


def of_records(table: Records, order: Sequence[object] | None) -> Fields:
    group, cause = group_order.with_order(table.group, order), table.cause
    exact, right = table.lower == table.upper, np.isinf(table.upper)
    left = (table.lower == 0) & ~(exact | right)
    indices = list(map(np.flatnonzero, (exact, right, left, ~(exact | right | left))))
    shared = Rows(
        table.lower,
        table.counts,
        entry=table.entry,
        group=group and group.codes,
        covariates=_matrix(table.covariates, np, float),
        cause=cause and cause.codes,
        limit=table.limit,
        weight=table.weight,
    )
    kinds = shared, shared, shared._replace(time=table.upper), shared._replace(upper=table.upper)
    blocks = [
        jax.tree.map(lambda column, index=index: column[index], rows)
        for rows, index in zip(kinds, indices, strict=True)
    ]
    positions = table.position[np.concatenate(indices)]
    fields = _fields(blocks, positions, table.input_rows, group, cause, table.covariates)
    return fields | {"source": Source(warnings=table.warnings)}


def _traced_labels(
    name: str, column: LabelsLike | None, names: Sequence[object] | None, size: int
) -> Labels | None:
    if column is None:
        return None
    if not is_traced(column):
        if name == "cause":
            return labels.ordered(name, column, size, names)
        return group_order.with_order(labels.as_they_appear(name, column, size), names)
    if names is None:
        raise DataError(
            f"a traced {name} is an index into {name}s, which must be static. Give "
            f"{name}s=range(k)."
        )
    return Labels(jnp.asarray(column, jnp.int32), group_order.stated(names))


def _traced_times(name: str, values: ArrayLike) -> Array:
    times = jnp.asarray(values)
    if times.ndim != 1:
        raise DataError(f"{name} has shape {times.shape}. For a batch of data sets, use jax.vmap.")
    return times.astype(jnp.result_type(float, times))


def _traced(candidates: Sequence[Rows | None], valid: Array, columns: Columns) -> Fields:
    """Add the other columns to traced blocks, and give invalid rows a count of NaN.

    `candidates` are the exact, right, left and interval blocks, each with one row for every input
    row, or `None` for a kind that cannot occur. Their counts are not yet weighted.
    """
    first = candidates[0]
    assert first is not None
    size, dtype = first.size, first.time.dtype

    def column(values: object) -> RowValues:
        return None if values is None else jnp.broadcast_to(jnp.asarray(values, dtype), (size,))

    entry, limit, weight = map(column, (columns.entry, columns.truncated_at, columns.weight))
    group = _traced_labels("group", columns.group, columns.groups, size)
    cause = _traced_labels("cause", columns.cause, columns.causes, size)
    covariates: dict[str, object] = {}
    for name, values in (columns.covariates or {}).items():
        if is_traced(values):
            covariates[str(name)] = column(values)
        else:
            covariates[str(name)] = records.covariate_column(str(name), values, size)
    if group is not None:
        valid &= (group.codes >= 0) & (group.codes < len(group.names))
    shared = Rows(
        None,
        None,
        entry=entry,
        group=group and jnp.asarray(group.codes),
        covariates=_matrix(covariates, jnp, dtype),
        cause=cause and jnp.asarray(cause.codes),
        limit=limit,
        weight=weight,
    )

    def block(index: int, rows: Rows | None) -> Rows:
        if rows is None:
            empty: Rows = jax.tree.map(lambda values: values[:0], block(0, first))
            return empty._replace(upper=empty.time if index == 3 else None)
        last_seen = rows.time if rows.upper is None else rows.upper
        possible = jnp.ones(size, bool)
        if entry is not None:
            possible &= (entry >= 0) & (entry <= rows.time)
        if limit is not None:
            # A right-censored row (block 1) must have no truncation limit.
            possible &= (last_seen <= limit) & ((index != 1) | jnp.isinf(limit))
        count = jnp.where(valid & (possible | (rows.count == 0)), rows.count, jnp.nan)
        count *= 1 if weight is None else weight
        return shared._replace(time=rows.time, count=count, upper=rows.upper)

    blocks = [block(i, rows) for i, rows in enumerate(candidates)]
    positions = np.concatenate([np.arange(rows.size, dtype=np.int32) for rows in blocks])
    return _fields(blocks, positions, size, group, cause, covariates)


def _count(columns: Columns, time: Array) -> Array:
    given = 1 if columns.counts is None else columns.counts
    return jnp.broadcast_to(jnp.asarray(given, time.dtype), time.shape)


def of_traced_events(time: ArrayLike, event: ArrayLike | None, columns: Columns) -> Fields:
    time = _traced_times("time", time)
    count, valid = _count(columns, time), jnp.ones(time.shape, bool)
    if event is None:
        return _traced([Rows(time, count), None, None, None], valid, columns)
    event = jnp.asarray(event, time.dtype)
    candidates = Rows(time, count * event), Rows(time, count * (1 - event)), None, None
    return _traced(candidates, valid, columns)


def of_traced_removals(time: ArrayLike, removed: ArrayLike, columns: Columns) -> Fields:
    time = _traced_times("time", time)
    right = Rows(time, jnp.broadcast_to(jnp.asarray(removed, time.dtype), time.shape))
    candidates = Rows(time, _count(columns, time)), right, None, None
    return _traced(candidates, jnp.ones(time.shape, bool), columns)


def of_traced_intervals(lower: ArrayLike, upper: ArrayLike, columns: Columns) -> Fields:
    lower = _traced_times("lower", lower)
    upper = jnp.broadcast_to(jnp.asarray(upper, lower.dtype), lower.shape)
    valid = (lower >= 0) & (lower <= upper) & (upper > 0) & jnp.isfinite(lower)
    if columns.entry is not None:
        lower = jnp.where(lower < upper, jnp.maximum(lower, jnp.asarray(columns.entry)), lower)
    if columns.truncated_at is not None:
        upper = jnp.where(
            lower < upper, jnp.minimum(upper, jnp.asarray(columns.truncated_at)), upper
        )
    count = _count(columns, lower)
    exact, right, from_zero = lower == upper, jnp.isinf(upper), lower == 0
    between = ~(exact | right | from_zero)
    # A row with a count of zero still needs a positive, finite time, or gradients would be NaN.
    time = jnp.where(from_zero, jnp.where(right, 1.0, upper), lower)
    candidates = (
        Rows(time, count * exact),
        Rows(time, count * (right & ~from_zero)),
        Rows(time, count * (from_zero & ~right)),
        Rows(time, count * between, jnp.where(between, upper, 1.001 * time)),
    )
    return _traced(candidates, valid & (lower <= upper), columns)
