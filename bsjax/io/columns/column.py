"""A column with what its name and a sample of its values say about it."""

import math
from functools import cached_property
from itertools import filterfalse, islice

import numpy as np

from bsjax.io.cells import dates, durations, marks, state_words, vocabulary
from bsjax.io.cells.numerals import is_missing, parse
from bsjax.io.options import DATE_ORDERS
from bsjax.io.table import Cells, Table, TimeCells
from bsjax.io.wording import quoted

_SAMPLE_ROWS = 1000
_TEXTS_FOR_KIND = 40
"""How many distinct texts decide whether a column holds numbers, dates, durations or text."""
_MOST_CODES = 40
"""A column with more distinct values than this has no `codes`."""
_TELLING_HINTS = frozenset(
    {"start", "end", "truncation", "censored", "survivor", "failure", "mode", "at_risk", "amount"}
)
"""The hints that keep a name from being merely descriptive, as in `failure_date`."""


def sample_rows(rows: int) -> np.ndarray:
    """The rows by which columns are judged: all, or the first 500 and 500 spread over the rest."""
    if rows <= _SAMPLE_ROWS:
        return np.arange(rows)
    half = _SAMPLE_ROWS // 2
    return np.concatenate([np.arange(half), np.linspace(half, rows - 1, half).astype(int)])


class Column:
    """Facts that help to choose a column's role. Each is worked out when it is first needed."""

    def __init__(self, table: Table, index: int, sample: np.ndarray, decimal: str | None) -> None:
        self.index = index
        self.name = table.names[index]
        self.cells: Cells = table.columns[index]
        self.categories = table.categories.get(index)
        self.label = quoted(self.name) if self.name else f"column {index + 1}"
        if table.names == [""]:
            self.label = "the list"
        self._rows, self._decimals = sample, decimal or ".,"

    @cached_property
    def role(self) -> str | None:
        """The role that the whole name stands for."""
        return vocabulary.role_of(self.name)

    @cached_property
    def hints(self) -> frozenset[str]:
        return vocabulary.hints(self.name)

    @property
    def is_descriptive(self) -> bool:
        """Whether the name is that of an id, a measurement or a remark, and nothing more."""
        if self.name.lower() in ("no", "no.", "#"):  # The row's number, or a number of units.
            return self.is_serial or not self.is_whole
        if vocabulary.is_index(self.name):
            return bool(self.name) or self.index == 0
        is_time = "time" in self.hints and "age" not in self.hints
        return "descriptive" in self.hints and not (self.hints & _TELLING_HINTS or is_time)

    @cached_property
    def distinct(self) -> tuple[list[str], np.ndarray]:
        """The texts of the whole column, and each row's index among them."""
        return self.cells.distinct()

    @cached_property
    def sample(self) -> tuple[list[str], np.ndarray]:
        """The distinct texts of the sampled rows, and each sampled row's index among them."""
        return self.cells.take(self._rows).distinct()

    @cached_property
    def sample_codes(self) -> frozenset[str]:
        """The `state_words.code` of each sampled value. Empty if there are too many values."""
        texts = self.sample[0]
        return frozenset(map(state_words.code, texts) if len(texts) <= _MOST_CODES else ())

    @cached_property
    def codes(self) -> frozenset[str]:
        """Like `sample_codes`, but over the whole column, since a state may be rare."""
        texts = self.distinct[0] if self.sample_codes else []
        return frozenset(map(state_words.code, texts) if len(texts) <= _MOST_CODES else ())

    @cached_property
    def kind(self) -> str:
        """What most filled cells hold: `numbers`, `dates`, `durations` or `text`, else `empty`."""
        if isinstance(self.cells, TimeCells):
            return "dates" if self.cells.values.dtype.kind == "M" else "durations"
        texts = list(islice(filterfalse(is_missing, self.sample[0]), _TEXTS_FOR_KIND))
        if any(map(dates.is_date, texts)):  # A word such as `running` may stand for no date.
            texts = [text for text in texts if not state_words.says_survived(text.lower())]
        tests = {
            "numbers": lambda text: self._number(text) is not None,
            "dates": dates.is_date,
            "durations": lambda text: durations.seconds(marks.split(text).time) is not None,
        }
        for kind, test in tests.items():
            if 2 * sum(map(test, texts)) > len(texts):
                return kind
        return "text" if texts else "empty"

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("numbers", "durations")

    def _number(self, text: str) -> float | None:
        time = marks.split(text).time
        return next((x for mark in self._decimals if (x := parse(time, mark)) is not None), None)

    @cached_property
    def values(self) -> np.ndarray:
        """The sample as numbers, with dates and durations in seconds, and NaN for other cells."""
        if isinstance(self.cells, TimeCells):
            return dates.in_seconds(self.cells.values[self._rows])
        plain = self.cells.take(self._rows).floats(self._decimals[0])
        if np.isfinite(plain).all():
            return plain
        texts, index = self.sample
        if self.kind == "dates":
            attempts = (dates.seconds(texts, order) for order in DATE_ORDERS)
            return min(attempts, key=lambda seconds: int(np.isnan(seconds).sum()))[index]
        convert = durations.seconds if self.kind == "durations" else self._number
        return np.array([math.nan if (x := convert(t)) is None else x for t in texts])[index]

    @cached_property
    def filled(self) -> np.ndarray:
        """The finite values in the sample."""
        finite: np.ndarray = self.values[np.isfinite(self.values)]
        return finite

    @property
    def has_gaps(self) -> bool:
        """Whether some sampled cells are not finite numbers."""
        return len(self.filled) < len(self.values)

    @cached_property
    def has_marks(self) -> bool:
        """Whether some values are written like `12+` or `<15`."""
        return any(marks.split(text).state != marks.EXACT for text in self.sample[0])

    @cached_property
    def is_whole(self) -> bool:
        """Whether the values could be numbers of units."""
        if self.kind != "numbers" or not len(self.filled) or self.has_marks:
            return False
        return bool(((self.filled >= 0) & (self.filled % 1 == 0)).all())

    @property
    def is_binary(self) -> bool:
        return state_words.are_yes_and_no(self.sample_codes)

    @property
    def is_small_codes(self) -> bool:
        """Whether the values are among the codes that packages use for states."""
        return self.kind == "numbers" and bool(np.isin(self.filled, (-1, 0, 1, 2, 3)).all())

    @property
    def is_serial(self) -> bool:
        """Whether the values look like row numbers or ids.

        They must be distinct whole numbers, and also consecutive, many or large.
        """
        values = np.sort(self.filled)
        steps = np.diff(values)
        if not self.is_whole or len(values) < 3 or not steps.all():
            return False
        return bool((steps == 1).all() or len(values) >= 30 or values[0] >= 1000)

    @property
    def could_be_day_numbers(self) -> bool:
        """Whether the values could be a spreadsheet's day numbers, from 1982 to 2064."""
        return self.kind == "numbers" and bool(((self.filled > 3e4) & (self.filled < 6e4)).all())

    @property
    def could_be_times(self) -> bool:
        return self.is_numeric and not self.is_small_codes and bool((self.filled >= 0).all())
