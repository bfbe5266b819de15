"""A table of named columns, to which every source is converted before it is interpreted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Protocol, Self, runtime_checkable

import numpy as np

from bsjax.io.wording import counted

PADDING = " \t\r\n\0\x1a\xa0\u200b\u3000\ufeff"
"""What may surround a cell's text without being part of it."""


class Cells(Protocol):
    """The storage of one column. Other modules decide what its cells mean."""

    def take(self, rows: np.ndarray) -> Self: ...

    def blank(self) -> np.ndarray:
        """Which cells are empty."""

    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The different texts, without padding, and each cell's index among them."""

    def punctuated(self) -> Iterator[tuple[int, str]]:
        """The row and text of each text cell that has a point or a comma."""

    def floats(self, decimal: str) -> np.ndarray:
        """A new array of the numbers that need no interpretation, with NaN for other cells."""


@runtime_checkable
class LargeCells(Cells, Protocol):
    """A column of text that is too long to go through cell by cell."""

    def without(self, prefix: str, suffix: str) -> tuple[np.ndarray, Self]:
        """The rows whose text has this prefix and suffix, and those cells with both removed."""

    def iso_dates(self) -> "TimeCells | None":
        """The same column as dates, if every filled cell is in ISO form and has no time zone."""


def text_of(value: object) -> str:
    """A cell as text. A missing value is empty, and a whole number has no point."""
    if isinstance(value, str):
        return value.strip(PADDING)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if isinstance(value, np.timedelta64) and not np.isnat(value):
        return f"{value / np.timedelta64(1, 's'):f} seconds"
    return "" if str(value) in ("None", "<NA>", "NaT") else str(value)


def _index(texts: Sequence[str]) -> tuple[list[str], np.ndarray]:
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(text, len(seen)) for text in texts), np.intp, len(texts))
    return list(seen), codes


@dataclass(frozen=True)
class ObjectCells:
    """Python objects: the strings of a small file, or the mixed values of a spreadsheet."""

    values: Sequence[object]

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


def _is_number(value: object) -> bool:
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
        if self._are_small_codes():  # Counting them is several times faster than sorting.
            small = self.values.astype(np.uint8)
            is_present = np.bincount(small) > 0
            values = np.flatnonzero(is_present).astype(self.values.dtype)
            codes = (np.cumsum(is_present) - 1).take(small)
        else:
            values, codes = np.unique(self.values, return_inverse=True)
        return [text_of(value) for value in values.tolist()], codes

    def _are_small_codes(self) -> bool:
        is_whole = self.values.dtype.kind in "biu" and len(self.values) > 0
        return is_whole and bool(self.values.min() >= 0 and self.values.max() < 256)

    def punctuated(self) -> Iterator[tuple[int, str]]:
        return iter(())

    def floats(self, decimal: str) -> np.ndarray:
        if self.values.dtype == bool:
            return np.full(len(self.values), np.nan)
        return self.values.astype(float)


@dataclass(frozen=True)
class TimeCells:
    """An array of NumPy's dates or durations, in which NaT is an empty cell."""

    values: np.ndarray
    zone: tzinfo | str | None = None
    """The time zone of dates that have one. Their values are then in UTC."""

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.values[rows], self.zone)

    def blank(self) -> np.ndarray:
        return np.isnat(self.values)

    def distinct(self) -> tuple[list[str], np.ndarray]:
        values, codes = np.unique(self.values, return_inverse=True)
        return [text_of(value) for value in values], codes

    def punctuated(self) -> Iterator[tuple[int, str]]:
        return iter(())

    def floats(self, decimal: str) -> np.ndarray:
        return np.full(len(self.values), np.nan)


@dataclass
class Notes:
    """What the reader did that the user should know of."""

    uses: list[str] = field(default_factory=list)
    """What was read from which column, for the first clause of the description."""
    remarks: list[str] = field(default_factory=list)
    """The description's other clauses."""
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
    categories: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """For each column that its source declares to be categorical, its own order if it has one."""

    def place(self, row: int) -> str:
        """Where a row is in the source, such as `line 12`."""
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
        return replace(self, columns=columns, lines=self.lines[rows])
