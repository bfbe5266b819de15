"""Lifetimes as the time from a start to an end, both of which are dates or readings of a clock."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsjax.data.records import refuse
from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import dates, numerals
from bsjax.io.cells.state_words import says_survived
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.options import DATE_ORDERS, SECONDS_IN
from bsjax.io.table import LargeCells, Notes, TimeCells, text_of
from bsjax.io.wording import quoted

_DAY_NUMBER_OF_1970 = 25_569
"""1 January 1970, as a spreadsheet stores it."""


class Elapsed(NamedTuple):
    """Times since each unit's start, with NaN where the start or the other date is missing."""

    has_start: np.ndarray
    end: np.ndarray
    has_end: np.ndarray
    last_seen: np.ndarray
    """The age at the date in the column `censored_time`, or else at the date `as_of`."""
    as_of: np.ndarray
    limit: np.ndarray | None
    """The truncation limits as ages, if the column `truncated_at` holds dates."""
    start_date: np.ndarray | None
    """The starts in seconds since 1970, if they are dates."""
    entry: np.ndarray | None
    """The starts, if they are ages. The other times are then counted from age zero."""


def since_start(roles: Roles, values: Values, notes: Notes) -> Elapsed:
    columns = [roles[role] for role in ("start", "end", "censored_time") if role in roles]
    has_limit = "truncated_at" in roles and _is_dated_like(roles["truncated_at"], columns[0])
    if has_limit:
        columns.append(roles["truncated_at"])
    as_of = None if roles.options.as_of is None else text_of(roles.options.as_of)
    convert: Callable[[np.ndarray], np.ndarray]
    are_dates = True
    if any(map(_holds_dates, columns)):
        clocks, today = _dates(roles, columns, as_of, notes)
        convert = values.in_unit
    elif _hold_day_numbers(columns, as_of):
        clocks = [(values.numbers(c) - _DAY_NUMBER_OF_1970) * SECONDS_IN["days"] for c in columns]
        today = _dates(roles, [], as_of, notes)[1]
        convert = values.in_unit
        notes.remarks.append("took the dates for a spreadsheet's day numbers")
    else:
        clocks, today = [values.times(column) for column in columns], _number(as_of, values)
        convert, are_dates = np.asarray, False
    are_ages = not are_dates and "id" in roles
    if not are_dates and not are_ages:
        notes.warnings.append(
            f"{columns[0].label} and {columns[1].label} are not dates, and each lifetime is their "
            "difference. If they are a unit's ages at entry and exit, use --entry and --time."
        )
    refuse(np.logical_or.reduce(np.isinf(clocks)), lambda row: "a start or an end is infinite.")
    start, end = clocks[:2]
    if are_ages:
        start = np.where(np.isnan(start), np.nan, 0.0)
    limit = convert(clocks.pop() - start) if has_limit else None
    last_seen = np.where(np.isnan(clocks[2]), today, clocks[2]) if clocks[2:] else today
    return Elapsed(
        has_start=~np.isnan(start),
        end=convert(end - start),
        has_end=~np.isnan(end),
        last_seen=convert(last_seen - start),
        as_of=convert(today - start),
        limit=limit,
        start_date=start if are_dates else None,
        entry=clocks[0] if are_ages else None,
    )


def _is_dated_like(column: Column, start: Column) -> bool:
    return _holds_dates(column) or (start.could_be_day_numbers and column.could_be_day_numbers)


def _holds_dates(column: Column) -> bool:
    filled = [text for text in column.sample[0] if not numerals.is_missing(text)]
    if column.kind == "numbers":
        return 2 * sum(map(dates.is_compact_date, filled)) > len(filled)
    return column.kind in ("dates", "text")


def _hold_day_numbers(columns: list[Column], as_of: str | None) -> bool:
    """Whether the columns are dates that a spreadsheet wrote without their format."""
    are_dates = dates.is_date(as_of) if as_of else any("date" in c.hints for c in columns)
    return are_dates and all(c.could_be_day_numbers or c.kind == "empty" for c in columns)


def _number(as_of: str | None, values: Values) -> float:
    number = np.nan if as_of is None else numerals.parse(as_of, values.decimal)
    if number is None:
        raise DataError(
            f"--as-of is {quoted(str(as_of))}, but the start and the end are numbers and not "
            "dates. Give it as a number too, or format the columns as dates."
        )
    return number


def _dates(
    roles: Roles, columns: list[Column], as_of: str | None, notes: Notes
) -> tuple[list[np.ndarray], float]:
    """The columns and `as_of` in seconds since 1970.

    Every possible order of day and month is tried. An order is ruled out if it leaves a date
    unreadable or puts an end before its start. If several remain, the user is asked.
    """
    for column in columns:
        if isinstance(column.cells, LargeCells):  # Arrow is much faster than Python.
            column.cells = column.cells.iso_dates() or column.cells
    written = [c.distinct[0] for c in columns if not isinstance(c.cells, TimeCells)]
    texts = [text for column in written for text in column]
    orders = dates.possible_orders([*texts, as_of or ""])
    chosen = [roles.options.date_order] if roles.options.date_order else orders or ["ymd"]
    parsed = {order: [_seconds(column, order) for column in columns] for order in chosen}
    faults = {order: sum(int(bad.sum()) for _, bad in parsed[order]) for order in chosen}
    best = min(chosen, key=lambda order: faults[order])
    for column, (_, bad) in zip(columns, parsed[best], strict=True):
        _refuse_non_dates(column, bad, DATE_ORDERS[best] if orders else None)

    today = {
        order: float(dates.seconds([as_of], order)[0]) if as_of else np.nan for order in chosen
    }
    valid = [order for order in chosen if not faults[order]]
    if as_of is not None:
        valid = [order for order in valid if not np.isnan(today[order])]
        if not valid:
            raise DataError(f"--as-of is {quoted(as_of)}. Give it a date such as 2024-06-30.")
    clocks = {order: [seconds for seconds, _ in parsed[order]] for order in valid}
    if columns:
        valid = [o for o in valid if not (clocks[o][1] < clocks[o][0]).any()] or valid[:1]
    if len(valid) > 1:
        example = next(text for text in (*texts, str(as_of)) if dates.possible_orders([text]))
        raise AmbiguousDataError(
            f"the order of day and month in dates such as {quoted(example)} is unclear.",
            [Reading(f"dates are {DATE_ORDERS[o]}", {"date_order": o}) for o in valid],
        )
    if orders:
        notes.remarks.append(f"took dates as {DATE_ORDERS[valid[0]]}")
    return clocks[valid[0]], _in_one_zone(columns, as_of, today[valid[0]], notes)


def _is_blank(text: str) -> bool:
    """Whether a cell is empty, or has a word such as `running` in place of a date."""
    return numerals.is_missing(text) or (len(text) > 1 and says_survived(text.lower()))


def _seconds(column: Column, order: str) -> tuple[np.ndarray, np.ndarray]:
    """A column's dates, and which of its cells are neither dates nor missing."""
    if isinstance(column.cells, TimeCells) and column.cells.values.dtype.kind == "M":
        return dates.in_seconds(column.cells.values), np.zeros(len(column.cells.values), bool)
    texts, index = column.distinct
    seconds = dates.seconds(texts, order)
    bad = np.isnan(seconds)
    bad[bad] = [not _is_blank(texts[i]) for i in np.flatnonzero(bad)]
    return seconds[index], bad[index]


def _refuse_non_dates(column: Column, bad: np.ndarray, order: str | None) -> None:
    def cause(row: int) -> str:
        texts, index = column.distinct
        text = texts[index[row]]
        detail = f" in the order {order}" if order and dates.is_date(text) else ""
        return f"{quoted(text)} in {column.label} is not a date{detail}."

    refuse(bad, cause)


def _in_one_zone(columns: list[Column], as_of: str | None, today: float, notes: Notes) -> float:
    """Check that all dates have a time zone or none has, and return `today` in the start's zone."""
    zoned = set()
    for column in columns:
        if isinstance(column.cells, TimeCells):
            if not column.cells.blank().all():
                zoned.add(column.cells.zone is not None)
        else:
            texts = column.distinct[0]
            zoned |= {dates.has_zone(text) for text in texts if not _is_blank(text)}
    if len(zoned) > 1 or (zoned == {False} and as_of and dates.has_zone(as_of)):
        raise DataError(
            "some dates have a time zone and others have none, so their differences are not known. "
            "Give every date a zone, or none."
        )
    if zoned != {True} or as_of is None or dates.has_zone(as_of):
        return today
    zone = getattr(columns[0].cells, "zone", None) or "UTC"
    notes.remarks.append(f"took --as-of to be in {zone}")
    return dates.in_zone(today, zone)
