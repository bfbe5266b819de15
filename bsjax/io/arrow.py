"""Splitting and storing large text files with Arrow, which only they pay to import."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bsjax.io.table import PADDING, Cells

_PLAIN_NUMBER = r"^-?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?$"


def split(body: bytes, separator: str, width: int, lines: int) -> list[Cells] | None:
    """The columns of a body in which each line is a row of `width` cells, and otherwise `None`."""
    if b'"' in body and (body.count(b'"') % 2 or b' "' in body):
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != lines:
        return None
    columns = table.columns
    if _may_have_padding(body, separator):
        columns = [pc.utf8_trim(column, PADDING) for column in columns]
    return [ArrowCells(column.combine_chunks()) for column in columns]


def _may_have_padding(body: bytes, separator: str) -> bool:
    marks = {mark for mark in PADDING + '"' if mark.isascii()} - {"\n", separator}
    return not body.isascii() or any(mark.encode() in body for mark in marks)


# Arrow's own conversions to and from NumPy import pandas, which takes longer than the reading.
def _to_numpy(array: pa.Array) -> np.ndarray:
    return np.from_dlpack(array)


def _from_numpy(rows: np.ndarray) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(rows, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(rows), [None, buffer])


def _where(mask: pa.Array) -> np.ndarray:
    return np.flatnonzero(_to_numpy(mask.cast(pa.uint8())))


@dataclass(frozen=True)
class ArrowCells:
    """Strings without padding."""

    texts: pa.StringArray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.texts.take(_from_numpy(rows)))

    def blank(self) -> np.ndarray:
        return _to_numpy(pc.binary_length(self.texts)) == 0

    def distinct(self) -> tuple[list[str], np.ndarray]:
        encoded = self.texts.dictionary_encode()
        return encoded.dictionary.to_pylist(), _to_numpy(encoded.indices)

    def punctuated(self) -> Iterator[tuple[int, str]]:
        # In blocks, since the caller usually needs only the first few.
        for start in range(0, len(self.texts), 2**15):
            block = self.texts.slice(start, 2**15)
            marked = pc.or_(pc.match_substring(block, "."), pc.match_substring(block, ","))
            for row in _where(marked).tolist():
                yield start + row, block[row].as_py()

    def floats(self, decimal: str) -> np.ndarray:
        texts = self.texts
        if decimal == ",":
            # A point now separates thousands, and must not pass for a decimal mark.
            texts = pc.replace_substring(pc.replace_substring(texts, ".", "_"), ",", ".")
        try:
            # A cast fails slowly, so try a sample first.
            texts.slice(0, 1000).cast(pa.float64())
            return _to_numpy(texts.cast(pa.float64())).copy()
        except pa.ArrowInvalid:
            plain = pc.match_substring_regex(texts, _PLAIN_NUMBER)
            values = np.full(len(texts), np.nan)
            values[_where(plain)] = _to_numpy(texts.filter(plain).cast(pa.float64()))
            return values
