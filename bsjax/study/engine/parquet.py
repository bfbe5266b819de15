"""Every replicate's estimates as Parquet, with one row for each replicate and quantity."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

import numpy as np

from bsjax.errors.status import Caution, Status
from bsjax.methods.intervals import interval_applies
from bsjax.methods.summary import Summary
from bsjax.study.design.arms import Arm
from bsjax.study.design.true_values import estimate_names
from bsjax.study.engine.durations import TEST_DETAILS
from bsjax.study.engine.tally import replicate_truths

if TYPE_CHECKING:
    import pyarrow as pa


class Part(NamedTuple):
    """One arm's rows of the table: its label columns, and a reader of its encoded chunks."""

    labels: dict[str, Any]
    pieces: Callable[[], Iterator[bytes]]


def _words(codes: np.ndarray, spell: Callable[[int], str]) -> "pa.Array":
    """An Arrow column with the text of each code. Each distinct code is spelt only once."""
    import pyarrow as pa

    distinct, where = np.unique(codes.ravel(), return_inverse=True)
    return pa.array([spell(int(code)) for code in distinct]).take(where)


def encode(arm: Arm, summary: Summary, truth: np.ndarray, start: int) -> bytes:
    """One chunk of one arm, without its labels."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    replicate, estimate = np.indices(summary.estimate.shape)
    names = estimate_names(arm)
    numbers = {
        "truth": np.broadcast_to(replicate_truths(summary, truth), estimate.shape),
        "estimate": summary.estimate,
        "se": summary.se,
    }
    for kind, ends in summary.intervals.items():
        applies = np.array([interval_applies(kind, q.range) for q in arm.quantities])
        for i, end in enumerate(("lower", "upper")):
            shown = applies[estimate % len(applies)]
            numbers[f"{kind}_{end}"] = np.where(shown, ends[..., i], np.nan)
    left_out = ("truth", *TEST_DETAILS)
    numbers |= {name: values for name, values in summary.details.items() if name not in left_out}
    columns = {
        "replicate": start + replicate.ravel(),
        "quantity": _words(estimate, names.__getitem__),
        "status": _words(summary.status, lambda code: str(Status(code))),
        "cautions": _words(summary.cautions, lambda code: " ".join(Caution(code).words)),
        **{name: np.ravel(values).astype(float) for name, values in numbers.items()},
    }
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


def _label_types(parts: Sequence[Part]) -> dict[str, type]:
    """For each label, the narrowest of int, float and str that holds all its values."""
    seen: dict[str, set[type]] = {}
    for part in parts:
        for name, value in part.labels.items():
            seen.setdefault(name, set()).add(type(value))

    def narrowest(types: set[type]) -> type:
        if types == {int}:
            return int
        return float if types <= {int, float} else str

    return {name: narrowest(types) for name, types in seen.items()}


def join(parts: Sequence[Part], file: BinaryIO) -> None:
    """Write all the pieces as one table, holding one piece in memory at a time."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    arrow_types = {int: pa.int64(), float: pa.float64(), str: pa.string()}
    label_types = _label_types(parts)
    fields = {name: arrow_types[kind] for name, kind in label_types.items()}
    for part in parts:
        if first := next(part.pieces(), None):
            fields |= {field.name: field.type for field in pq.read_schema(io.BytesIO(first))}
    schema = pa.schema(fields.items())

    def column(field: "pa.Field", piece: "pa.Table", labels: dict[str, Any]) -> "pa.Array":
        if field.name in piece.column_names:
            return piece[field.name]
        value = label_types[field.name](labels[field.name]) if field.name in labels else None
        return pa.repeat(pa.scalar(value, field.type), len(piece))

    with pq.ParquetWriter(file, schema) as writer:
        for part in parts:
            for content in part.pieces():
                piece = pq.ParquetFile(io.BytesIO(content)).read()
                columns = [column(field, piece, part.labels) for field in schema]
                writer.write_table(pa.table(columns, schema=schema))
