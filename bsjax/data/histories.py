"""Covariates that change during a unit's life, kept as ordinary columns.

A history has periods, within which the covariates are constant. A covariate that changes has a
column for each period, as in `load (period 2)`, and each period but the first has a column for the
age at which it begins. A unit with fewer periods repeats its last, with the same beginning. So a
history is one row, and all that handles rows handles histories too.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple, Self

MOST_PERIODS = 50
_IN_PERIOD = re.compile(r"(.*) \(period (\d+)\)", re.DOTALL)


def in_period(name: str, period: int) -> str:
    """The column of a covariate's values in a period. Periods are numbered from 1."""
    return f"{name} (period {period})"


def beginning(period: int) -> str:
    return f"period {period} begins"


class History(NamedTuple):
    """The layout of the columns of a history."""

    periods: int
    changing: tuple[str, ...]
    """The covariates that have a column for each period."""

    @classmethod
    def of(cls, columns: Sequence[str]) -> Self | None:
        """The layout that these columns have, or `None` if no covariate changes."""
        periods = 1
        while beginning(periods + 1) in columns:
            periods += 1
        matches = filter(None, map(_IN_PERIOD.fullmatch, columns))
        changing = tuple(match[1] for match in matches if match[2] == "1")
        return cls(periods, changing) if periods > 1 and changing else None

    def covariates_in(self, columns: Sequence[str]) -> dict[str, str]:
        """For each covariate that the columns hold, the column of its first values."""
        firsts = {in_period(name, 1): name for name in self.changing}
        later = set(self.columns(self.changing)) - firsts.keys()
        return {firsts.get(column, column): column for column in columns if column not in later}

    def sources(self, name: str) -> list[str]:
        """The column that holds a covariate's values, for each period in turn."""
        if name not in self.changing:
            return [name] * self.periods
        return [in_period(name, period) for period in range(1, self.periods + 1)]

    @property
    def beginnings(self) -> list[str]:
        return [beginning(period) for period in range(2, self.periods + 1)]

    def columns(self, covariates: Sequence[str]) -> list[str]:
        """All the columns that these covariates need."""
        sources = (column for name in covariates for column in self.sources(name))
        return [*dict.fromkeys(sources), *self.beginnings]
