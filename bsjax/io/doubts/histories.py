"""Rows that seem to be successive periods in the life of one unit."""

from typing import NamedTuple

import numpy as np

from bsjax.io.cells.vocabulary import names_an_id
from bsjax.io.columns.column import Column, sample_rows
from bsjax.io.columns.roles import Roles
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.table import Table
from bsjax.io.wording import flag, quoted

_MOST_ROWS = 100_000
_MOST_COLUMNS = 20
_DAY = 86_400.0


class Periods(NamedTuple):
    """Some of a table's rows, with the ages or the dates at which each starts and stops."""

    rows: np.ndarray
    start: np.ndarray
    stop: np.ndarray
    is_censored: np.ndarray
    tick: float
    """The longest gap between successive periods, such as a day when both ends are dates."""


def _periods(roles: Roles, bounds: Bounds, entry: np.ndarray | None) -> Periods | None:
    """The periods, if the layout has both a start and a stop in each row."""
    is_censored = np.isinf(bounds.upper)
    if entry is not None and bounds.rows is None:
        rows = np.arange(min(len(entry), _MOST_ROWS))
        tick = 0.0 if (entry[rows] % 1 > 0).any() else 1.0
        return Periods(rows, entry[rows], bounds.lower[rows], is_censored[rows], tick)
    if "start" in roles:
        rows, start = sample_rows(len(is_censored)), roles["start"]
        tick = _DAY if start.kind == "dates" else 1.0
        return Periods(rows, start.values, roles["end"].values, is_censored[rows], tick)
    return None


def unjoined(roles: Roles, table: Table, bounds: Bounds, entry: np.ndarray | None) -> list[str]:
    """A warning, if an unused column seems to be an id that links several rows to one unit."""
    if "id" in roles.declined:
        return []
    if (periods := _periods(roles, bounds, entry)) is None:
        return []
    # Columns under --ignore are included, since the reader may itself have advised that flag.
    columns = sorted(roles.unused, key=lambda column: not names_an_id(column.name))
    for column in columns[:_MOST_COLUMNS]:
        if (pair := _successive_rows(roles, column, periods)) is None:
            continue
        (text,), _ = column.cells.take(pair[:1]).distinct()
        if entry is None:
            effect = "each of which is new at its own start"
        elif roles.covariates:
            effect = "each of which is taken to have had its covariates since age zero"
        else:
            effect = "so the number of units is too high"
        return [
            f"Some rows seem to be periods in the life of one unit: {column.label} is "
            f"{quoted(text)} in {table.place(pair[0])} and again in {table.place(pair[1])}, which "
            f"follows it in time. The rows count as separate units, {effect}. To join them, use "
            f"{flag('id', roles.argument(column))}."
        ]
    return []


def _successive_rows(roles: Roles, column: Column, periods: Periods) -> np.ndarray | None:
    """Two successive rows of one unit, if this column seems to identify units.

    Rows that share a batch or a sex overlap in time, and those of one unit do not. So at least 90%
    of the successive rows with one value must not overlap. Chance could give that too, so unless
    the column is named as an id, at least half must also start where the one before stops.
    """
    texts, unit = column.cells.take(periods.rows).distinct()
    is_filled = np.array([bool(text) for text in texts])[unit]
    if "group" in roles:  # Each group may number its units from 1.
        unit = unit + len(texts) * roles["group"].cells.take(periods.rows).distinct()[1].astype(int)
    order = np.lexsort((periods.start, unit))
    order = order[(is_filled & np.isfinite(periods.start))[order]]
    is_pair = unit[order[1:]] == unit[order[:-1]]
    earlier, later = order[:-1][is_pair], order[1:][is_pair]
    if not len(earlier):
        return None
    gap, rounding = periods.start[later] - periods.stop[earlier], 1e-9 * abs(periods.start[later])
    follows = gap >= -rounding
    meets = follows & (gap <= periods.tick + rounding)
    if follows.mean() < 0.9:
        return None
    # On a calendar, a part that takes the place of a failed one really is a new unit.
    if "start" in roles and periods.is_censored[earlier].mean() < 0.5:
        return None
    is_evident = meets.sum() >= 2 and meets.mean() >= 0.5 and len(texts) > 1
    if not names_an_id(column.name) and (not is_evident or "count" in roles):
        return None
    first = np.flatnonzero(follows)[np.argmin(earlier[follows])]
    return periods.rows[[earlier[first], later[first]]]
