"""Columns that count units: those that share a row, those removed, and those at risk."""

import numpy as np

from bsjax.data.records import counts, refuse
from bsjax.errors import RowError
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells.vocabulary import stem
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.layouts import bounds
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.layouts.life_tables import unaccounted
from bsjax.io.options import NO_COLUMN
from bsjax.io.table import Notes
from bsjax.io.wording import counted, flag


def of_rows(roles: Roles, values: Values, notes: Notes) -> np.ndarray:
    """The number of units that share each row."""
    column = roles["count"]
    notes.uses.append(f"counts from {column.label}")
    count = values.complete(values.numbers(column), column)
    if _is_guessed(roles, "n") and len(count) > 2 and (np.diff(count) == 1).all():
        raise _unclear_n(roles, "the row's number")
    is_weight = _is_guessed(roles, "weight", "weights")
    if is_weight and (fractional := count > np.floor(count)).any():
        raise AmbiguousDataError(
            f"{column.label} is not a whole number of units.",
            [
                roles.reading(f"{column.label} holds case weights", weight=column),
                Reading(f"{column.label} is left out", {"count": NO_COLUMN}),
            ],
            int(np.argmax(fractional)),
        )
    refuse(
        count > np.floor(count),
        lambda row: (
            f"{column.label} is read as a number of units, but is {count[row]:g}. If it holds "
            f"case weights, use {flag('weight', roles.argument(column))}. If it is "
            f"something else, use {flag('count', NO_COLUMN)}."
        ),
    )
    if is_weight and (count > 1).any():
        notes.warnings.append(
            f"{column.label} was read as the number of units in each row. If it is a measurement, "
            f"use {flag('count', NO_COLUMN)}. If it holds case weights, use "
            f"{flag('weight', roles.argument(column))}. To confirm it, use "
            f"{flag('count', roles.argument(column))}."
        )
    return count


def _is_guessed(roles: Roles, *stems: str) -> bool:
    """Whether the only reason to take a column for counts is that it has one of these names."""
    return "count" in roles and "count" not in roles.named and stem(roles["count"].name) in stems


def _unclear_n(roles: Roles, alternative: str) -> AmbiguousDataError:
    label = roles["count"].label
    return AmbiguousDataError(
        f"{label} could be the number of units that share each row, or {alternative}.",
        [
            roles.reading(f"{label} is the number of units in each row", count=roles["count"]),
            Reading(f"{label} is left out", {"count": NO_COLUMN}),
        ],
    )


def _settle_n_beside(removed: np.ndarray, roles: Roles, values: Values) -> None:
    """Decide what a column `n` beside the removals is.

    In a progressive sample it is usually the sample size or the number still on test, and is then
    dropped. Otherwise the user is asked, unless it is always 1.
    """
    n, at_risk = values.numbers(roles["count"]), np.cumsum(1 + removed[::-1])[::-1]
    if len(n) > 1 and ((n == at_risk[0]).all() or (n == at_risk).all()):
        del roles.columns["count"]
    elif not (n == 1).all():
        raise _unclear_n(roles, "the number of units on test")


def _numbers_of_units(role: str, roles: Roles, values: Values, notes: Notes) -> np.ndarray:
    column = roles[role]
    units = values.numbers(column)
    # A table that never writes 0 leaves the cell empty instead.
    is_tally = role != "at_risk" and "count" in roles and "removed" in roles and units.all()
    blanks = int(np.isnan(units).sum())
    if is_tally and blanks and column.cells.blank().sum() == blanks:
        notes.remarks.append(f"took {counted(blanks, 'empty cell')} in {column.label} as 0")
        units = np.where(np.isnan(units), 0, units)
    values.complete(units, column)
    return counts(column.label, np.where(np.isnan(units), 0, units))


def of_life_table(roles: Roles, values: Values, notes: Notes) -> Bounds:
    """Rows at which some units fail and others leave. Without counts, one unit fails at each."""
    if roles.has_any("lower", "upper"):
        lower, upper, *_ = bounds.of_intervals(roles, None, values, notes)
    else:
        what = "times" if "count" in roles else "failure times"
        notes.uses.append(f"{what} from {roles['time'].label}")
        lower = upper = values.complete(values.times(roles["time"]), roles["time"])
        bounds.check_times(lower)
    removed, failed = np.zeros(len(lower)), np.ones(len(lower))
    if "removed" in roles:
        removed = _numbers_of_units("removed", roles, values, notes)
        if _is_guessed(roles, "n"):
            _settle_n_beside(removed, roles, values)
    if "count" in roles:
        notes.uses.append(f"numbers failed from {roles['count'].label}")
        failed = _numbers_of_units("count", roles, values, notes)
    if "removed" in roles:
        notes.uses.append(f"removals from {roles['removed'].label}")
    time = np.where(np.isinf(upper), lower, upper)
    never = np.full(len(time), np.inf)
    # The lower bounds, upper bounds and counts of the failures, and then of the censored units.
    outcomes = [
        (lower, upper, failed),
        (_removal_times(roles, values, time, removed), never, removed),
    ]
    if "at_risk" in roles:
        outcomes.append((time, never, _left_at_risk(roles, values, notes, time, failed + removed)))
    rows = np.tile(np.arange(len(lower)), len(outcomes))
    lower, upper, count = map(np.concatenate, zip(*outcomes, strict=True))
    chosen = count > 0
    return Bounds(lower[chosen], upper[chosen], rows[chosen], count[chosen])


def _removal_times(
    roles: Roles, values: Values, time: np.ndarray, removed: np.ndarray
) -> np.ndarray:
    """The time at which each row's removed units were censored."""
    if "censored_time" in roles:
        column = roles["censored_time"]
        given = bounds.check_times(values.times(column))
        values.require(np.isnan(given) & (removed > 0), f"a value is missing in {column.label}.")
        return given
    if "lower" in roles and "upper" in roles and "removed" not in roles.named and removed.any():
        columns = {r: roles[r] for r in ("lower", "upper", "count", "removed") if r in roles}
        lower, upper, label = roles["lower"], roles["upper"], roles["removed"].label
        raise AmbiguousDataError(
            f"the units in {label} could have left at either end of their interval.",
            [
                roles.reading(f"{label} units were last seen at {upper.label}", **columns),
                roles.reading(
                    f"{label} units were last seen at {lower.label}", **columns, censored_time=lower
                ),
            ],
        )
    return time


def _left_at_risk(
    roles: Roles, values: Values, notes: Notes, time: np.ndarray, leaving: np.ndarray
) -> np.ndarray:
    """The units censored in each row that no column counts, from the fall in the number at risk."""
    column = roles["at_risk"]
    notes.uses.append(f"numbers at risk from {column.label}")
    at_risk = _numbers_of_units("at_risk", roles, values, notes)
    uncounted, is_last = np.zeros(len(time)), np.zeros(len(time), bool)
    tables = _tables(roles.columns.get("group"), time, at_risk)
    for rows in tables:
        uncounted[rows] = unaccounted(at_risk[rows], leaving[rows])
        # Without groups, where one table ends and the next begins is only a guess.
        is_last[rows[-1]] = len(tables) == 1 or "group" in roles
    if (uncounted < 0).any():
        raise RowError(
            int(np.argmax(uncounted < 0)),
            f"{column.label} falls by less than the units that failed or were censored here. If "
            f"units joined late, give each a row and its age at entry with {flag('entry')}. If "
            f"the column is not the number at risk, use {roles.ignore_flag(column)}.",
        )
    if uncounted[~is_last].any() and "at_risk" not in roles.named:
        raise AmbiguousDataError(
            f"{column.label} falls by more than the units that failed or were censored here.",
            [
                roles.reading(
                    "the other units were censored at the last time at which they were at risk",
                    at_risk=column,
                ),
                roles.ignoring(column),
            ],
            int(np.argmax((uncounted > 0) & ~is_last)),
        )
    if uncounted.any():
        more = counted(int(uncounted.sum()), "more unit")
        notes.remarks.append(f"censored {more} at the last time at which they were at risk")
    return uncounted


def _tables(group: Column | None, time: np.ndarray, at_risk: np.ndarray) -> list[np.ndarray]:
    """The rows of each life table in order of time. A file may hold several, stacked."""
    if group is not None:
        order = np.lexsort((time, group.distinct[1]))
        return np.split(order, np.flatnonzero(np.diff(group.distinct[1][order])) + 1)
    order = np.lexsort((-at_risk, time))
    if (np.diff(at_risk[order]) <= 0).all():
        return [order]
    return np.split(np.arange(len(time)), np.flatnonzero(np.diff(time) < 0) + 1)
