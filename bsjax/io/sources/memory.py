"""From frames, dicts, lists and SciPy's censored data to a table."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.sources import columnar
from bsjax.io.table import Cells, Notes, NumberCells, ObjectCells, Table, TimeCells, text_of
from bsjax.io.wording import quoted


def _is_instance(source: object, module: str, name: str) -> bool:
    """`isinstance` without an import: an object's own library is already loaded."""
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def table_of_object(source: Any, notes: Notes) -> Table:
    if _is_instance(source, "pandas", "DataFrame"):
        index = source.index
        levels = [name for name in index.names if name is not None and name not in source.columns]
        table = _table(
            [*source.items(), *((name, index.get_level_values(name)) for name in levels)]
        )
        return table.without_empty_rows(notes) if len(table.names) > 1 else table
    if _is_instance(source, "pandas", "Series"):
        return _table([(source.name, source)])
    if _is_instance(source, "polars", "LazyFrame"):
        source = source.collect()
    if hasattr(source, "__arrow_c_stream__"):
        table = columnar.table_of_arrow(source)
        return table.without_empty_rows(notes) if len(table.names) > 1 else table
    if _is_instance(source, "scipy.stats", "CensoredData"):
        return _table(_intervals(source).items())
    if isinstance(source, Mapping):
        return _table(source.items())
    if isinstance(source, np.ndarray) and source.dtype.names:
        return _table((name, source[name]) for name in source.dtype.names)
    if isinstance(source, bytes | bytearray) or not _is_column(source):
        raise DataError(
            f"cannot read lifetimes from an object of type {type(source).__name__}. Pass a path, "
            "an open file, a DataFrame, a dict of columns or a list of times."
        )
    return _table([("", source)])


def _intervals(data: Any) -> dict[str, np.ndarray]:
    # CensoredData has no public way to get its values back.
    exact, left, right, interval = data._uncensored, data._left, data._right, data._interval  # noqa: SLF001
    return {
        "lower": np.concatenate([exact, np.zeros_like(left), right, interval[:, 0]]),
        "upper": np.concatenate([exact, left, right + np.inf, interval[:, 1]]),
    }


def _is_column(values: Any) -> bool:
    if isinstance(values, Sequence):
        return not isinstance(values, str)
    return hasattr(values, "__array__") and np.ndim(values) > 0


def _table(items: Iterable[tuple[object, Any]]) -> Table:
    names: list[str] = []
    columns: list[Cells] = []
    length, categories = None, {}
    for key, values in items:
        name = text_of(key)
        subject = f"the column {quoted(name)}" if name else "the times"
        if not _is_column(values):
            raise DataError(f"{subject} must be a list of values, not a {type(values).__name__}.")
        limits.check_rows(len(values))
        if length not in (None, len(values)):
            raise DataError(f"{subject} has {len(values)} values, but those before have {length}.")
        length = len(values)
        if str(getattr(values, "dtype", "")).lower().startswith(("categor", "enum", "dictionary")):
            categories[len(names)] = _declared_order(values.dtype)
        names.append(name)
        columns.append(_cells(values, subject))
    if length is None:
        raise DataError("there are no columns.")
    limits.check_shape(len(names))
    return Table(names, columns, np.arange(1, length + 1), "row", None, categories)


def _declared_order(dtype: object) -> tuple[str, ...]:
    """The levels of a pandas Categorical or a polars Enum. A polars Categorical has no order."""
    if _is_instance(dtype, "polars", "Categorical"):
        return ()
    return tuple(map(text_of, getattr(dtype, "categories", ())))


def _zone(values: object) -> tzinfo | str | None:
    """The time zone of a pandas column of dates, which NumPy or Arrow may store."""
    dtype = getattr(values, "dtype", None)
    return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None)


def _cells(values: Any, subject: str) -> Cells:
    if isinstance(values, Sequence):
        if not any(map(_is_column, values[:1])):
            return ObjectCells(values)
    elif (zone := _zone(values)) is not None:
        return TimeCells(values.astype("datetime64[us, UTC]").to_numpy("datetime64[us]"), zone)
    elif (array := np.asarray(values)).ndim == 1:
        missing = values.isna() if hasattr(values, "isna") else np.ma.getmask(values)
        if array.dtype.kind in "biuf":
            return NumberCells(np.where(missing, np.nan, array) if np.any(missing) else array)
        if array.dtype.kind in "mM":
            unit = np.datetime_data(array.dtype)[0]
            if array.dtype.kind == "m" and unit in ("Y", "M", "generic"):
                raise DataError(
                    f"{subject} has durations of no fixed length. Give them as numbers."
                )
            return TimeCells(np.where(missing, np.array("NaT", array.dtype), array))
        return ObjectCells(np.where(missing, np.array(None), array.astype(object)).tolist())
    raise DataError(
        f"{subject} must be a flat list. Pass several columns as a dict, such as "
        "{'time': ..., 'event': ...}."
    )
