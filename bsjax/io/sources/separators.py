"""Which character separates the cells of a text, judged by its first rows."""

import contextlib
import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from bsjax.io import limits
from bsjax.io.cells import durations
from bsjax.io.cells.numerals import is_value
from bsjax.io.cells.state_words import SIGNS
from bsjax.io.options import Options
from bsjax.io.sources import header
from bsjax.io.sources.header import Header, Row, filled_width
from bsjax.io.table import text_of

_SEPARATORS = "\t;,|"
ONE_COLUMN = "\x1f"
"""A separator that text does not contain."""
_HEAD_BYTES = 2**18


@dataclass(frozen=True)
class Head:
    """The first rows of a text, as one separator splits them."""

    separator: str
    rows: list[Row]
    lines: list[int]
    """The line on which each row starts, and then the line after the last row."""
    header: Header

    @property
    def names(self) -> Row:
        if self.header.row is None:
            return [""] * max(map(len, self.rows), default=1)
        names = self.rows[self.header.row]
        # NumPy writes a header as a comment.
        return names[1:] if self.separator == " " and names[0] == "#" else names

    @property
    def body(self) -> list[Row]:
        return [row for row in self.rows[self.header.start :] if any(row)]

    @property
    def _fitting_rows(self) -> int:
        """How many of the first rows have as many cells as there are names."""
        width = filled_width(self.names) or len(self.names)
        return sum(filled_width(row) <= width <= len(row) for row in self.body[:10])

    @property
    def is_regular(self) -> bool:
        """Whether there is a header of several names, with rows of values that all fit it."""
        sample = self.body[:10]
        has_names = self.header.row is not None and filled_width(self.names) > 1
        has_values = bool(sample) and any(map(is_value, sample[0]))
        return has_names and has_values and self._fitting_rows == len(sample)

    @property
    def score(self) -> tuple[int, int, int, int]:
        """A rank for this separator: higher if it gives known names, regular rows and numbers."""
        width, sample = filled_width(self.names) or len(self.names), self.body[:10]
        if self.separator != ONE_COLUMN and width < 2:
            return (-1, 0, 0, 0)
        # Spaces also occur inside names, and inside values such as `> 500` and `3 days`.
        if self.separator == " " and (
            2 * self._fitting_rows <= len(sample)
            or any(len(row) == 2 and row[0] in SIGNS for row in self.body)
            or all(durations.seconds(" ".join(row)) for row in sample)
        ):
            return (-1, 0, 0, 0)
        numeric = sum(any(map(is_value, row)) for row in sample)
        return (self.header.known, min(self._fitting_rows, numeric), numeric, width > 1)


def best_head(data: bytes, separator: str | None, options: Options) -> Head:
    """The first rows, split by the given separator or else by the one with the best score."""
    if separator is not None:
        return _head(data, separator, options)
    heads = [
        _head(data, mark, options) for mark in _SEPARATORS if mark.encode() in data[:_HEAD_BYTES]
    ]
    # Beside another separator that fits, a space is part of a name such as `cycles run`.
    if not any(head.is_regular for head in heads):
        heads.append(_head(data, " ", options))
    return max([*heads, _head(data, ONE_COLUMN, options)], key=lambda head: head.score)


def split_rows(data: bytes, separator: str, *, strict: bool) -> Iterator[tuple[Row, int]]:
    """Each row, and the number of lines read up to its end."""
    if separator == " ":
        data = data.replace(b"\t", b" ")
    text = io.TextIOWrapper(io.BytesIO(data), "utf-8", "replace", newline="\n")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=strict)
    return ((row, reader.line_num) for row in reader)


def _head(data: bytes, separator: str, options: Options) -> Head:
    rows, lines = [], [1]
    with contextlib.suppress(csv.Error):  # Reported if this separator is chosen.
        for row, end in islice(
            split_rows(data[:_HEAD_BYTES], separator, strict=False), limits.HEAD_ROWS
        ):
            rows.append([text_of(cell) for cell in row])
            lines.append(end + 1)
    return Head(separator, rows, lines, header.locate(rows, options))
