"""Whether the signs in an unused column are about the times.

A sign alone proves nothing, since a covariate may be `<40`. It must be tied to the times, either by
the numbers in its column or by the rows that it is in.
"""

import re
from functools import cached_property

import numpy as np

from bsjax.io.cells import marks, numerals, state_words
from bsjax.io.cells.marks import EXACT, LEFT, MISSING, RIGHT
from bsjax.io.columns import signs
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles

_LEAST_SHARE = 0.75
"""The share of rows that must fit a pattern. The rest may be mistyped."""
_ROUNDING = 0.02
"""The relative difference within which two numbers are the same one, rounded differently."""
_LEADING_NUMBER = re.compile(r"[0-9.,]+(?:[eE][+-]?[0-9]+)?")


def _is_most(mask: np.ndarray) -> bool:
    return len(mask) > 0 and bool(mask.mean() >= _LEAST_SHARE)


def _limit(text: str) -> float:
    """The number in a cell such as `<0.013 mg/L`, or else NaN."""
    match = _LEADING_NUMBER.match(marks.split(text).time)
    numbers = [numerals.parse(match[0], decimal) for decimal in ".,"] if match else []
    return next((number for number in numbers if number is not None), np.nan)


class Evidence:
    """Tests of one unused column against the times and their states, over the sampled rows."""

    def __init__(self, roles: Roles, column: Column, read_as: np.ndarray) -> None:
        self.column, self._time = column, roles["time"].values
        self.flags = roles[roles.state_role] if roles.state_role else None
        """The column of states, if there is one."""
        self.read_as = read_as
        """The state that each row would be given."""
        self.shown = signs.states_of(*column.sample)
        """The state that each row's sign shows."""
        if self._has_words_for_limits():
            self.shown = np.where(self.shown == MISSING, LEFT, self.shown)
        self.conflict = np.isin(self.shown, (LEFT, RIGHT)) & (self.shown != read_as)

    @property
    def contradicts_the_states(self) -> bool:
        """Whether some signs disagree with their rows' states, and are about the times."""
        if not self.conflict.any():
            return False
        if self.repeats_the_times or self.limits_are_the_times:
            return True
        if all(signs.bare_sign(text) is not None for text in self._texts(self.conflict)):
            return self._follows_the_flags(self.conflict)
        return self._marks_the_censored() or self._marks_the_least()

    @property
    def repeats_the_times(self) -> bool:
        """Whether the unsigned cells are proportional to the times, as if in another unit."""
        return self._ratio is not None

    @cached_property
    def limits(self) -> np.ndarray:
        """The numbers after the signs that conflict, with NaN for a cell such as `<LOD`."""
        texts, index = self.column.sample
        return np.array([_limit(texts[i]) for i in index[self.conflict]])

    @property
    def limits_are_the_times(self) -> bool:
        times = (self._ratio or 1.0) * self._time[self.conflict]
        return _is_most(np.isclose(self.limits, times, rtol=_ROUNDING, atol=0))

    @cached_property
    def _ratio(self) -> float | None:
        """The ratio of the unsigned cells to the times, or `None` if it is not constant."""
        values = self.column.values
        rows = (self.shown == EXACT) & (values > 0) & (self._time > 0)
        ratios = values[rows] / self._time[rows]
        # A ratio other than 1 is believed only if at least three distinct times show it.
        ratio = float(np.median(ratios)) if len(np.unique(self._time[rows])) > 2 else 1.0
        return ratio if _is_most(np.isclose(ratios, ratio, rtol=_ROUNDING, atol=0)) else None

    def _texts(self, rows: np.ndarray) -> list[str]:
        texts, index = self.column.sample
        return [texts[i] for i in np.unique(index[rows])]

    def _flagged_alike(self, rows: np.ndarray) -> np.ndarray:
        """The rows that have the same value in the column of states as one of these."""
        assert self.flags is not None
        index = self.flags.sample[1]
        return np.isin(index, index[rows])

    def _follows_the_flags(self, rows: np.ndarray) -> bool:
        """Whether these rows are most of those that share their values in the column of states."""
        return self.flags is not None and _is_most(rows[self._flagged_alike(rows)])

    def _are_least(self, rows: np.ndarray) -> bool:
        """Whether no time in these rows is above the median of the others."""
        if not rows.any() or rows.all():
            return False
        return bool(np.max(self._time[rows]) <= np.quantile(self._time[~rows], 0.5, method="lower"))

    def _marks_the_censored(self) -> bool:
        """Whether `<` is in just the censored rows, and their times could be detection limits."""
        below = self.shown == LEFT
        if below.all() or not np.isin(self.read_as[below], (RIGHT, MISSING)).all():
            return False
        if not self._follows_the_flags(below):
            return False
        if not below[self._flagged_alike(below)].all():
            return self._are_least(below)
        # The survivors of a test have its longest times, and may well have `<0.3 mm` of wear.
        return bool(np.min(self._time[below]) < np.max(self._time[~below]))

    def _marks_the_least(self) -> bool:
        """Whether a remark such as `<LOD` marks the smallest times, in data without states."""
        is_remark = len(self.column.sample[0]) <= 3 and np.isnan(self.limits).all()
        return self.flags is None and bool(is_remark) and self._are_least(self.shown == LEFT)

    def _has_words_for_limits(self) -> bool:
        """Whether the column repeats the times, but has a word such as `ND` for the smallest."""
        words = self.shown == MISSING
        if words.sum() < 2 or not self._are_least(words) or not self.repeats_the_times:
            return False
        if any(state_words.says_survived(state_words.code(text)) for text in self._texts(words)):
            return False
        return self._follows_the_flags(words | (self.shown == LEFT))
