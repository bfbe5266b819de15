"""A column's cells as numbers or times, and the rows in which a value is missing."""

from typing import NamedTuple

import numpy as np

from bsjax.data.records import refuse
from bsjax.io.cells import dates, durations, marks, numerals
from bsjax.io.cells.marks import EXACT, INTERVAL, LATE_ENTRY, LEFT, RIGHT
from bsjax.io.columns.column import Column
from bsjax.io.options import DEFAULT_UNIT, SECONDS_IN, Options
from bsjax.io.table import LargeCells, TimeCells


class MarkedTimes(NamedTuple):
    """A column of times in which cells may be written like `12+`, `<15` or `[11, 21]`."""

    time: np.ndarray
    states: np.ndarray | None = None
    """`None` if no cell has a mark."""
    upper: np.ndarray | None = None
    entry: np.ndarray | None = None


class Values:
    """Converts columns under one decimal mark and one unit, and records what is missing."""

    def __init__(self, rows: int, decimal: str, options: Options) -> None:
        self.decimal, self._options = decimal, options
        self.may_drop = options.drop_missing
        self.dropped = np.zeros(rows, bool)
        self.unit: str | None = None
        """Set once a date or a duration has been converted."""
        self.plain_times: list[Column] = []
        """The columns of times that were numbers in the user's own unit."""

    def require(self, missing: np.ndarray, cause: str) -> None:
        """Refuse the rows that lack a value, or with `drop_missing` mark them to be left out."""
        if self.may_drop:
            self.dropped |= missing
        else:
            advice = "To leave out such rows, use --drop-missing (drop_missing=True)."
            refuse(missing, lambda row: f"{cause} {advice}")

    def complete(self, values: np.ndarray, column: Column) -> np.ndarray:
        """Return `values`, after applying `require` to any that are NaN."""
        self.require(np.isnan(values), f"a value is missing in {column.label}.")
        return values

    def numbers(self, column: Column) -> np.ndarray:
        """The column as floats, with NaN for a missing value."""
        return numerals.numbers(column.cells, column.label, self.decimal)

    def in_unit(self, seconds: np.ndarray) -> np.ndarray:
        self.unit = self._options.unit or DEFAULT_UNIT
        return seconds / SECONDS_IN[self.unit]

    def times(self, column: Column) -> np.ndarray:
        """The column as times, with durations in the chosen unit. Censoring marks are refused."""
        return self.marked_times(column, allow_marks=False).time

    def marked_times(self, column: Column, *, allow_marks: bool = True) -> MarkedTimes:
        """Like `times`, with the censoring that the cells' marks stand for."""
        cells = column.cells
        if isinstance(cells, TimeCells) and column.kind == "durations":
            return MarkedTimes(self.in_unit(dates.in_seconds(cells.values)))
        time = cells.floats(self.decimal)
        is_done = np.isfinite(time)
        if is_done.all():
            self.plain_times.append(column)
            return MarkedTimes(time)
        states = np.zeros(len(time), np.int8)
        if column.kind == "durations":
            is_done[:] = False
        elif column.kind != "empty":
            self.plain_times.append(column)
            if allow_marks and isinstance(cells, LargeCells):
                self._read_common_marks(cells, time, states)
                is_done = np.isfinite(time)
        rows = np.flatnonzero(~is_done)
        table = self._read_cells(column, rows, allow_marks)
        states[rows], time[rows] = table[:, 0], table[:, 1]
        if not states.any() and not table[:, 3].any():
            return MarkedTimes(time)
        upper, entry = time.copy(), np.zeros(len(time))
        upper[rows], entry[rows] = table[:, 2], table[:, 3]
        return MarkedTimes(time, states, upper, entry if entry.any() else None)

    def _read_common_marks(self, cells: LargeCells, time: np.ndarray, states: np.ndarray) -> None:
        """Fill in the cells like `12+`, `>500` and `<15` all at once, for speed."""
        for prefix, suffix, state in (("", "+", RIGHT), (">", "", RIGHT), ("<", "", LEFT)):
            rows, inner = cells.without(prefix, suffix)
            time[rows], states[rows] = inner.floats(self.decimal), state

    def _read_cells(self, column: Column, rows: np.ndarray, allow_marks: bool) -> np.ndarray:
        """For each of these rows, its state, time, upper end and entry."""
        are_durations = column.kind == "durations"
        texts, index = column.cells.take(rows).distinct()
        split = [marks.split(text) if allow_marks else marks.Marked(EXACT, text) for text in texts]
        parsed = self._parse(split, are_durations, is_all=len(rows) == len(self.dropped))
        bad = [cell is None for cell in parsed]
        if are_durations:
            _refuse_bare_numbers(bad, texts, index, column)
        numerals.refuse_cells(bad, texts, rows, index, label=column.label, decimal=self.decimal)
        table = np.array(parsed, float).reshape(-1, 4)
        if are_durations:
            table[:, 1:] = self.in_unit(table[:, 1:])
        return table[index]

    def _parse(
        self, cells: list[marks.Marked], are_durations: bool, *, is_all: bool
    ) -> list[tuple[int, float, float, float] | None]:
        """Each cell's state, time, upper end and entry, or `None` if it cannot be read.

        `is_all` says that these cells are the whole column.
        """

        def number(text: str) -> float | None:
            value = numerals.parse(text, self.decimal)
            # Zero, infinity and a missing value are the same in every unit.
            if are_durations and (value is None or 0 < abs(value) < np.inf):
                return durations.seconds(text)
            return value

        # A pair (a,b] is R's entry and exit if any pair has a +, and is an interval if the column
        # also has other values. If both of these hold, or neither, it cannot be read.
        is_counting = any(c.state == LATE_ENTRY and c.upper.endswith("+") for c in cells)
        is_mixed = any(c.state != LATE_ENTRY and not numerals.is_missing(c.time) for c in cells)
        is_mixed = is_mixed or not is_all
        parsed: list[tuple[int, float, float, float] | None] = []
        for state, first, second in cells:
            a = number(first)
            b = number(second.removesuffix("+") if is_counting else second) if second else 0.0
            if a is None or b is None or (state == LATE_ENTRY and is_counting == is_mixed):
                parsed.append(None)
            elif state == LATE_ENTRY and is_counting:
                parsed.append((RIGHT if second.endswith("+") else EXACT, b, b, a))
            else:
                parsed.append((INTERVAL, a, b, 0.0) if second else (state, a, a, 0.0))
        return parsed


def _refuse_bare_numbers(
    bad: list[bool], texts: list[str], index: np.ndarray, column: Column
) -> None:
    is_bare = [wrong and numerals.is_numeral(text) for wrong, text in zip(bad, texts, strict=True)]
    refuse(
        np.array(is_bare)[index],
        lambda row: f"{texts[index[row]]!r} in {column.label} has no unit, among durations.",
    )
