"""Splitting and storing large text files with Arrow, which is imported only for them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bsjax.io.table import PADDING, Cells, TimeCells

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
    is_padded = _may_have_padding(body, separator)
    return [ArrowCells(column, is_padded) for column in table.columns]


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


class ArrowCells:
    """Arrow strings, trimmed and joined on first use, so that ignored columns cost little."""

    def __init__(self, stored: pa.Array | pa.ChunkedArray, is_padded: bool = False) -> None:
        self._stored, self._is_padded = stored, is_padded

    @cached_property
    def texts(self) -> pa.StringArray:
        texts = pc.utf8_trim(self._stored, PADDING) if self._is_padded else self._stored
        if isinstance(texts, pa.ChunkedArray):
            texts = texts.combine_chunks()
        self._stored, self._is_padded = texts, False
        return texts

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self._stored.take(_from_numpy(rows)), self._is_padded)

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

    def without(self, prefix: str, suffix: str) -> tuple[np.ndarray, Self]:
        matches = pc.and_(pc.starts_with(self.texts, prefix), pc.ends_with(self.texts, suffix))
        inner = pc.utf8_slice_codeunits(
            self.texts.filter(matches), len(prefix), -len(suffix) or None
        )
        return _where(matches), type(self)(inner)

    def iso_dates(self) -> TimeCells | None:
        filled = pc.binary_length(self.texts).cast(pa.bool_())
        try:
            self.texts.filter(filled).slice(0, 1000).cast(pa.timestamp("us"))  # Fail early.
            stamps = self.texts.filter(filled).cast(pa.timestamp("us")).cast(pa.int64())
        except pa.ArrowInvalid:
            return None
        values = np.full(len(self.texts), "NaT", "datetime64[us]")
        values[_where(filled)] = _to_numpy(stamps).view(values.dtype)
        return TimeCells(values)

    def floats(self, decimal: str) -> np.ndarray:
        texts = self.texts
        if decimal == ",":
            # A point then separates thousands, and must not pass for a decimal mark.
            texts = pc.replace_substring(pc.replace_substring(texts, ".", "_"), ",", ".")
        filled = pc.binary_length(texts).cast(pa.bool_())
        if filled.true_count == len(texts):
            return _floats(texts)
        values = np.full(len(texts), np.nan)
        values[_where(filled)] = _floats(texts.filter(filled))
        return values


def _floats(texts: pa.StringArray) -> np.ndarray:
    try:
        # A cast fails slowly, so try a sample first.
        texts.slice(0, 1000).cast(pa.float64())
        return _to_numpy(texts.cast(pa.float64())).copy()
    except pa.ArrowInvalid:
        plain = pc.match_substring_regex(texts, _PLAIN_NUMBER)
        values = np.full(len(texts), np.nan)
        values[_where(plain)] = _to_numpy(texts.filter(plain).cast(pa.float64()))
        return values
