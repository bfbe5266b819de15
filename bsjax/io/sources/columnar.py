"""Typed columns: Parquet, Feather and Stata files, and frames that export to Arrow."""

import io
import json
import re
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bsjax.errors import DataError
from bsjax.io import limits
from bsjax.io.table import Cells, NumberCells, ObjectCells, Table, TimeCells, text_of
from bsjax.io.wording import quoted

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# Before version 13, a Stata file starts with its release, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_MOST_CATEGORIES = 2000


def format_of(raw: bytes) -> str | None:
    if raw.startswith(b"PAR1"):
        return "Parquet"
    if raw.startswith((b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")):
        return "Feather"
    return "Stata" if _STATA.match(raw) else None


def frame_of_file(raw: bytes, kind: str) -> "pa.Table | pd.DataFrame":
    readers: dict[str, Callable[[bytes], pa.Table | pd.DataFrame]] = {
        "Parquet": _parquet,
        "Feather": _feather,
        "Stata": _stata,
    }
    try:
        return readers[kind](raw)
    except DataError:
        raise
    except Exception as error:  # A damaged file can raise almost anything.
        raise DataError(f"this is not a readable {kind} file ({quoted(str(error))}).") from None


def _check_extent(rows: int, schema: "pa.Schema") -> None:
    """Refuse a table from its metadata, since a few bytes can stand for millions of cells."""
    import pyarrow as pa

    limits.check_rows(rows)
    limits.check_shape(len(schema))
    bits = sum(
        f.type.bit_width if pa.types.is_primitive(f.type) else 32
        for f in schema
        if f.type != pa.null()
    )
    limits.check_bytes(rows * bits // 8, "the unpacked table")


def _gathered(batches: Iterable["pa.RecordBatch"], schema: "pa.Schema") -> "pa.Table":
    """Collect batches into a table, checking the limits on size after each."""
    import pyarrow as pa

    kept, rows, size = [], 0, 0
    for batch in batches:
        # Most releases of Arrow cannot give `nbytes` for the string views that Polars writes.
        rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
        limits.check_rows(rows)
        limits.check_bytes(size, "the unpacked table")
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def _parquet(raw: bytes) -> "pa.Table":
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(raw))
    _check_extent(file.metadata.num_rows, file.schema_arrow)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    limits.check_bytes(sum(group.total_byte_size for group in groups), "the unpacked table")
    # Small batches, because one long text may be repeated in every row.
    return _gathered(file.iter_batches(batch_size=2**12), file.schema_arrow)


def _feather(raw: bytes) -> "pa.Table":
    import pyarrow as pa
    import pyarrow.dataset
    import pyarrow.feather

    if raw.startswith(b"FEA1"):  # The first version has no compression.
        return pyarrow.feather.read_table(pa.BufferReader(raw))
    if not raw.startswith(b"ARROW1"):
        stream = pa.ipc.open_stream(raw)
        return _gathered(stream, stream.schema)
    file = pa.ipc.open_file(raw)
    rows = pyarrow.dataset.IpcFileFormat().make_fragment(pa.py_buffer(raw)).count_rows()
    _check_extent(rows, file.schema)
    return _gathered(map(file.get_batch, range(file.num_record_batches)), file.schema)


def _stata(raw: bytes) -> "pd.DataFrame":
    """Read a Stata file. Value labels replace their codes, since they say what a 1 means."""
    import pandas as pd

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        frame: pd.DataFrame = pd.read_stata(io.BytesIO(raw))
    return frame


def table_of_arrow(source: Any) -> Table:
    """The table of an object with Arrow's stream interface, such as a polars frame or series."""
    import pyarrow as pa

    if not isinstance(source, pa.Table):
        chunks = pa.chunked_array(source)
        if pa.types.is_struct(chunks.type):
            fields = [field.with_nullable(True) for field in chunks.type]
            source = pa.table(chunks.flatten(), schema=pa.schema(fields))
        else:
            source = pa.table([chunks], names=[text_of(getattr(source, "name", ""))])
    if not source.num_columns:
        raise DataError("there are no columns.")
    limits.check_rows(source.num_rows)
    limits.check_shape(source.num_columns)
    declared = _pandas_categories(source.schema)
    categories = {
        i: _declared_order(field, source.column(i))
        for i, field in enumerate(source.schema)
        if pa.types.is_dictionary(field.type) or field.name in declared
    }
    names = [re.sub(r"^__index_level_\d+__$", "", text_of(name)) for name in source.column_names]
    columns = [_cells(column) for column in source.columns]
    return Table(names, columns, np.arange(1, source.num_rows + 1), "row", None, categories)


def _declared_order(field: "pa.Field", column: "pa.ChunkedArray") -> tuple[str, ...]:
    """The order of a categorical column's levels, or nothing if it has no meaningful one."""
    import pyarrow as pa

    # The dictionary of a polars Categorical is in the order in which its values were first met.
    is_unordered = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
    if is_unordered or not pa.types.is_dictionary(field.type):
        return ()
    names: dict[str, None] = {}
    for chunk in column.chunks:
        if len(chunk.dictionary) > _MOST_CATEGORIES:  # Such a column is of ids, and slow to list.
            return ()
        names |= dict.fromkeys(map(text_of, chunk.dictionary.to_pylist()))
    return tuple(names)


def _pandas_categories(schema: "pa.Schema") -> set[str]:
    """The columns that pandas's metadata calls categorical. Parquet stores them as numbers."""
    try:
        columns = json.loads((schema.metadata or {})[b"pandas"])["columns"]
        return {c["field_name"] for c in columns if c["pandas_type"] == "categorical"}
    except (KeyError, TypeError, ValueError):
        return set()


def _cells(column: "pa.ChunkedArray") -> Cells:
    import pyarrow as pa

    from bsjax.io.sources.arrow import ArrowCells

    types, arrow_type = pa.types, column.type
    if types.is_dictionary(arrow_type):
        return _cells(_decoded(column))
    if (
        types.is_string(arrow_type)
        or types.is_large_string(arrow_type)
        or types.is_string_view(arrow_type)
    ):
        return ArrowCells(column.cast(pa.string()).fill_null(""), is_padded=True)
    if types.is_timestamp(arrow_type) or types.is_date(arrow_type) or types.is_duration(arrow_type):
        return TimeCells(column.to_numpy(), getattr(arrow_type, "tz", None))
    if types.is_integer(arrow_type) or types.is_floating(arrow_type):
        return NumberCells(column.to_numpy())
    if types.is_boolean(arrow_type):
        if column.null_count:
            return _cells(column.cast(pa.string()))
        return NumberCells(column.to_numpy())
    return ObjectCells(column.to_pylist())


def _decoded(column: "pa.ChunkedArray") -> "pa.ChunkedArray":
    """A dictionary column's values, refused if the text would exceed the limit on size."""
    import pyarrow as pa
    import pyarrow.compute as pc

    arrow_type, chunks, size = column.type.value_type, [], 0
    is_text = pa.types.is_string_view(arrow_type) or arrow_type in (pa.string(), pa.large_string())
    arrow_type = pa.string() if is_text else arrow_type
    for chunk in column.chunks:
        values = chunk.dictionary.cast(arrow_type)
        if is_text:
            size += pc.sum(pc.binary_length(values).take(chunk.indices)).as_py() or 0
        limits.check_bytes(size, "the unpacked table")
        chunks.append(values.take(chunk.indices))
    return pa.chunked_array(chunks, arrow_type)
