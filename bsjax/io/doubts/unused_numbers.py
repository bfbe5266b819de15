"""Whether an unused column of numbers or dates could be counts, or other times of the units."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bsjax.io.ambiguity import Reading
from bsjax.io.columns.causes import marks_survivor
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.table import Notes
from bsjax.io.wording import flag

_MANY_COLUMNS = 5
"""With this many unrecognised numeric columns, they are taken for covariates of single units."""
_FEWEST_ROWS = 6
"""In fewer rows, one column can easily lie below another by chance."""
_OVERLAP = 0.15
"""The share of the times that must lie within a column's range for it to seem a bound on them."""


class Screen:
    """Compares each unused column's sample with the columns in use, and proposes roles for it."""

    def __init__(self, roles: Roles, notes: Notes) -> None:
        self._roles, self._notes = roles, notes
        self._time = roles.columns.get("time")
        self._possible_counts: list[Column] = []
        self._limits: list[Column] = []

    @cached_property
    def _has_states(self) -> bool:
        """Whether the layout already says which units are censored."""
        roles = self._roles
        if roles.has_any("lower", "upper", "removed", "at_risk", "censored_time"):
            return True
        return roles.state_role is not None or (self._time is not None and self._time.has_marks)

    @property
    def _all_failed(self) -> bool:
        """Whether no unit seems censored, as none can be in right-truncated data."""
        role = self._roles.state_role
        if self._roles.causes_are_states:
            return not any(map(marks_survivor, self._roles["cause"].sample[0]))
        return not self._has_states if role is None else len(self._roles[role].sample_codes) == 1

    @cached_property
    def has_many_covariates(self) -> bool:
        unknown = [c for c in self._roles.free if not (c.is_descriptive or c.hints or c.role)]
        return sum(column.kind == "numbers" for column in unknown[:20]) >= _MANY_COLUMNS

    @property
    def _is_sorted(self) -> bool:
        time = self._time or self._roles.columns.get("upper")
        return time is not None and bool((np.diff(time.filled) >= 0).all())

    @cached_property
    def _rows_differ(self) -> bool:
        """Whether few rows repeat, as in a table whose equal rows were merged and counted."""
        used = [*self._roles.columns.values(), *self._roles.covariates]
        rows = np.column_stack([column.sample[1] for column in used])
        return len(np.unique(rows, axis=0)) >= 0.7 * len(rows)

    def readings(self, column: Column) -> Iterator[Reading | None]:
        """The readings that would use this column. There are none if it seems irrelevant."""
        time = self._time
        if column.is_descriptive:
            # An age is a covariate, unless the times are ages too.
            if time is not None and "age" in column.hints & time.hints and column.is_numeric:
                yield from self._as_times(column, time)
        elif column.kind == "dates":
            yield from self._as_last_seen(column)
        elif column.is_numeric and len(column.filled):
            yield from self._as_counts(column)
            if time is not None:
                yield from self._as_times(column, time)
            self._warn_of_weights(column)

    def caution(self, column: Column) -> str:
        """A sentence to add to the question, if `readings` took the column for limits."""
        return " The data may be right-truncated." if column in self._limits else ""

    def warn(self) -> None:
        """Warn of the columns that might be counts, but not clearly enough to ask."""
        for column in self._possible_counts[:2]:
            self._notes.warnings.append(
                f"{column.label} was ignored. If it is the number of units in each row, use "
                f"{flag('count', self._roles.argument(column))}."
            )

    def _warn_of_weights(self, column: Column) -> None:
        is_like_weights = not column.is_whole and (column.filled > 0).all()
        if "weight" in column.hints and is_like_weights and self._roles.is_open("weight"):
            self._notes.warnings.append(
                f"{column.label} was ignored. If it holds case weights, use "
                f"{flag('weight', self._roles.argument(column))}."
            )

    def _as_last_seen(self, column: Column) -> Iterator[Reading | None]:
        """Offer a column of dates as those at which the units still running were last seen."""
        roles = self._roles
        if "start" not in roles or not roles.is_open("censored_time") or "start" in column.hints:
            return
        is_running = np.isnan(roles["end"].values)
        if (column.values > roles["start"].values)[is_running].any():
            meaning = f"a unit with no {roles['end'].label} is right-censored at {column.label}"
            yield roles.reading(meaning, censored_time=column)

    def _as_counts(self, column: Column) -> Iterator[Reading | None]:
        """Offer a column of whole numbers as removals, or as the number of units in each row."""
        roles, values = self._roles, column.filled
        is_named = bool(column.hints & {"count", "amount"})
        if not column.is_whole or (column.hints & {"time", "mode", "state"} and not is_named):
            return
        if column.role == "time" or column.hints & {"start", "end"} or values.max() <= 1:
            return
        if (column.is_serial and not (is_named and values[0] > 1)) or "at_risk" in column.hints:
            return
        if self.has_many_covariates and not is_named:
            return
        has_zeros = not values.all() or column.has_gaps
        is_removal = bool(column.hints & {"censored", "survivor"})
        can_remove = roles.state_role is None and not roles.has_any("start", "censored_time")
        can_remove = can_remove and "failure" not in column.hints and not column.has_gaps
        is_like_removals = is_removal or (has_zeros and self._is_sorted and not self._has_states)
        if can_remove and roles.is_open("removed") and is_like_removals:
            meaning = f"{column.label} is the number of survivors removed at each time"
            yield roles.reading(meaning, removed=column)
        if not roles.is_open("count") or is_removal or (column.has_gaps and not is_named):
            return
        # A count of zero is written only in a table of every time or interval.
        if not values.all() and (roles.state_role is not None or not self._is_sorted):
            return
        # Counts are small, or differ widely, while measurements cluster far from zero.
        is_like_counts = values.min() <= 10 or values.max() >= 5 * values.min()
        is_tabled = roles.has_any("lower", "upper") and len(values) < 100
        is_like_counts = (is_like_counts or is_tabled) and np.ptp(values) > 0
        # Two or three levels, numbered from 1, are more often those of a factor.
        is_factor = values.min() == 1 and column.is_small_codes and np.mean(values == 1) < 0.7
        is_factor = is_factor and "removed" not in roles
        if is_named or (self._rows_differ and is_like_counts and not is_factor):
            yield roles.reading(f"{column.label} is the number of units in each row", count=column)
        elif np.ptp(values) or values[0] <= 10:
            self._possible_counts.append(column)

    def _as_times(self, column: Column, time: Column) -> Iterator[Reading | None]:
        """Offer a column as failure times, censoring times, or a bound on the times."""
        roles, hints, x, t = self._roles, column.hints, column.values, time.values
        both = np.isfinite(x) & np.isfinite(t)
        is_failure_time = "failure" in hints and column.has_gaps and column.could_be_times
        if is_failure_time and not self._has_states:
            meaning = f"a unit failed at {column.label}, or else was right-censored at {time.label}"
            yield roles.reading(meaning, time=column, censored_time=time)
        if (
            column.filled.min(initial=0) < 0
            or column.kind != time.kind
            or _is_proportional(x[both], t[both])
        ):
            return
        if roles.has_any("lower", "upper", "removed", "censored_time", "at_risk"):
            return
        if hints & {"amount", "mode", "state"} or (column.is_serial and column.filled.min() <= 1):
            return
        is_unknown = column.role != "time" and not column.is_small_codes
        is_unknown = is_unknown and both.sum() >= _FEWEST_ROWS and not self.has_many_covariates
        is_censoring = bool(hints & {"censored", "survivor"})
        if both.any() and not is_censoring:
            yield from self._as_bound(column, time, x[both], t[both], is_unknown)
        if self._has_states or not roles.is_open("censored_time") or not column.filled.all():
            return
        # Censoring times are of the same order as failure times, and seldom fill the same rows.
        is_similar = both.any() and 1 / 4 < np.median(x[both]) / (np.median(t[both]) or 1) < 4
        is_ragged = (column.has_gaps or time.has_gaps) and not column.is_small_codes
        if is_censoring or is_ragged or (is_unknown and is_similar and column not in self._limits):
            meaning = f"{time.label} has failure times and {column.label} right-censored times"
            yield roles.reading(meaning, time=time, censored_time=column)

    def _as_bound(
        self, column: Column, time: Column, x: np.ndarray, t: np.ndarray, is_unknown: bool
    ) -> Iterator[Reading | None]:
        """Offer a column that is always on one side of the time as an entry, an end or a limit.

        Unless its name suggests this, the order counts only if the two columns overlap in range.
        """
        roles, hints, a, b = self._roles, column.hints, column.label, time.label
        is_evident = is_unknown and not column.has_gaps and np.mean(t < x.max()) >= _OVERLAP
        # A few mistyped rows must not hide a column that is named as the ages at entry.
        is_below = np.mean(x <= t) >= (0.8 if "entry" in hints else 1)
        if is_below and x.any() and ("start" in hints or is_evident):
            meaning = f"units came under observation at the age {a} and left at {b}"
            if roles.is_open("entry"):
                yield roles.reading(meaning, entry=column, time=time)
            if "entry" not in hints:
                yield roles.reading(f"units failed between {a} and {b}", lower=column, time=time)
        is_evident = is_unknown and np.mean(t > x.min()) >= _OVERLAP
        is_limit = (is_evident or "truncation" in hints) and self._all_failed
        if (x >= t).all() and ("end" in hints or is_limit):
            if is_limit and not column.has_gaps:
                self._limits.append(column)
            if is_limit:
                meaning = f"a unit was seen only because it failed before {a}"
                yield roles.reading(meaning, truncated_at=column)
            yield roles.reading(f"units failed between {b} and {a}", time=time, upper=column)
            meaning = f"units came under observation at the age {b} and left at {a}"
            if roles.is_open("entry") and "truncation" not in hints:
                yield roles.reading(meaning, entry=time, time=column)


def _is_proportional(x: np.ndarray, t: np.ndarray) -> bool:
    """Whether a column is the time again, perhaps in another unit."""
    ratio = x[t > 0] / t[t > 0]
    return len(ratio) > 2 and bool(np.ptp(ratio) <= 0.02 * ratio.max())
