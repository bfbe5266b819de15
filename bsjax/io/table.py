"""The form that every source is brought to: named columns of cells not yet interpreted."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np

from bsjax.io.options import counted

PADDING = " \t\r\n\0\x1a\xa0\u200b\u3000\ufeff"
"""What may surround a cell's text without being part of it."""


class Cells(Protocol):
    """A column. It stores and searches its cells, and leaves their meaning to others."""

    def take(self, rows: np.ndarray) -> Self: ...

    def blank(self) -> np.ndarray:
        """Which cells are empty."""

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different texts, without padding, and each cell's index among them."""

    def punctuated(self) -> Iterator[tuple[int, str]]:
        """The row and text of each text cell that has a point or a comma."""

    def floats(self, decimal: str) -> np.ndarray:
        """A new array of the numbers that need no interpretation, with NaN for other cells."""


def text_of(value: Any) -> str:
    """A cell as text. A missing value is empty, and a whole number has no point."""
    if isinstance(value, str):
        return value.strip(PADDING)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if str(value) in ("None", "<NA>", "NaT") else str(value)


def _index(texts: Sequence[str]) -> tuple[list[str], np.ndarray]:
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), np.intp, len(texts))
    return list(seen), codes


@dataclass(frozen=True)
class ObjectCells:
    """Python objects: the strings of a small file, or the mixed values of a spreadsheet."""

    values: Sequence[Any]

    def take(self, rows: np.ndarray) -> Self:
        return type(self)([self.values[row] for row in rows.tolist()])

    def blank(self) -> np.ndarray:
        return np.array([not text_of(value) for value in self.values], bool)

    def distinct(self) -> tuple[list[str], np.ndarray]:
        return _index([text_of(value) for value in self.values])

    def punctuated(self) -> Iterator[tuple[int, str]]:
        for row, value in enumerate(self.values):
            if isinstance(value, str) and ("." in value or "," in value):
                yield row, text_of(value)

    def floats(self, decimal: str) -> np.ndarray:
        return np.array([x if _is_number(x) else np.nan for x in self.values], float)


def _is_number(value: Any) -> bool:
    """Whether a value converts to a float as it is. Other numbers go by way of their text."""
    if isinstance(value, float | np.floating):
        return True
    return type(value) is int and value.bit_length() < 1000


@dataclass(frozen=True)
class NumberCells:
    """An array of numbers or booleans, in which NaN is an empty cell."""

    values: np.ndarray

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.values[rows])

    def blank(self) -> np.ndarray:
        return np.isnan(self.values)

    def distinct(self) -> tuple[list[str], np.ndarray]:
        values, codes = np.unique(self.values, return_inverse=True)
        return [text_of(value) for value in values.tolist()], codes

    def punctuated(self) -> Iterator[tuple[int, str]]:
        return iter(())

    def floats(self, decimal: str) -> np.ndarray:
        if self.values.dtype == bool:
            return np.full(len(self.values), np.nan)
        return self.values.astype(float)


@dataclass
class Notes:
    """What the reader did that the user should know of."""

    remarks: list[str] = field(default_factory=list)
    """Clauses of the description."""
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, and where in the source each row came from."""

    names: list[str]
    """A column without a name has an empty one."""
    columns: list[Cells]
    lines: np.ndarray
    """Each row's number in the source, from 1."""
    line_word: str = "line"
    separator: str | None = None

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def without_empty_rows(self, notes: Notes) -> "Table":
        empty = np.ones(len(self.lines), bool)
        for cells in self.columns:
            empty &= cells.blank()
            if not empty.any():
                return self
        rows = np.flatnonzero(~empty)
        # Only a gap above the last row could be a value that someone forgot.
        if len(rows) and (gaps := int(rows[-1]) + 1 - len(rows)):
            first = self.place(int(np.argmax(empty)))
            notes.remarks.append(f"skipped {counted(gaps, 'empty row')} from {first}")
        columns = [cells.take(rows) for cells in self.columns]
        return Table(self.names, columns, self.lines[rows], self.line_word, self.separator)
