"""Joining each unit's start-and-stop rows into one row, with the history of its covariates."""

from typing import Any, NamedTuple

import numpy as np

from bsjax.data.histories import MOST_PERIODS, beginning, in_period
from bsjax.data.labels import Labels
from bsjax.errors import DataError
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.layouts.paired import is_like_calendar
from bsjax.io.layouts.unit_rows import UnitRows, unit_numbers
from bsjax.io.options import SECONDS_IN
from bsjax.io.table import Notes, Table
from bsjax.io.wording import counted, flag, listed

_ROUNDING = 1e-9
"""Two ages are the same if they differ by less than this share."""
_DAY = SECONDS_IN["days"]


class Joined(NamedTuple):
    """Lifetimes with one row for each unit."""

    bounds: Bounds
    columns: dict[str, Any]
    """The optional arguments of `Lifetimes.from_intervals`."""
    last_rows: np.ndarray
    """The index in the table of each unit's last row."""


def join(
    roles: Roles,
    table: Table,
    bounds: Bounds,
    columns: dict[str, Any],
    *,
    values: Values,
    notes: Notes,
) -> Joined:
    """Join the rows that share an id. `bounds` and `columns` have a value for each table row."""
    if bounds.rows is not None or roles.has_any("removed", "at_risk"):
        raise DataError("--id needs start-and-stop rows, and not a life table or two lists.")
    units = _sorted_rows(roles, table, bounds, columns, values=values, notes=notes)
    rows, is_first, is_last = units.rows, units.is_first, units.is_last

    # A row of dates has its times counted from its own start, which `offset` makes into ages.
    offset, gap = np.zeros(len(rows)), np.zeros(len(rows))
    if bounds.start_date is not None:
        seconds = bounds.start_date[rows] - bounds.start_date[rows][is_first][units.unit]
        start = offset = values.in_unit(seconds)
        gap = values.in_unit(np.where(seconds % _DAY == 0, _DAY, 0.0))
    elif columns["entry"] is not None:
        start = columns["entry"][rows]
    else:
        advice = f"Name the column of the ages at which the rows start with {flag('entry')}."
        units.refuse(~is_first, lambda i: f"has several rows, and all start at zero. {advice}")
        start = offset
    lower, upper = bounds.lower[rows] + offset, bounds.upper[rows] + offset
    stop = np.where(np.isfinite(upper), upper, lower)
    _check_succession(units, table, start, stop, np.isfinite(upper), inclusive_gap=gap)

    of_rows = {
        name: columns[name][rows]
        for name in ("count", "weight", "truncated_at", "entry", "group")
        if columns.get(name) is not None
    }
    if bounds.limit is not None:
        of_rows["truncated_at"] = of_rows["truncated_at"] + offset
    _check_constant(units, table, of_rows, has_dates=bounds.start_date is not None)
    of_units: dict[str, Any] = {name: column[is_first] for name, column in of_rows.items()}
    if "cause" in columns:
        of_units["cause"] = _take(columns["cause"], rows[is_last])

    notes.uses.append(f"units from {roles['id'].label}")
    begins = np.where(is_first, start, np.roll(stop, 1))
    of_units["covariates"] = _histories(units, columns["covariates"], begins, stop, notes)
    if "entry" in of_units and beginning(2) in of_units["covariates"]:
        _warn_of_late_entry(of_units["entry"], notes)
    if "entry" in of_units and is_like_calendar(np.concatenate([start, stop])):
        notes.warnings.append(
            "The starts and stops were read as ages, but could be years or other readings of a "
            "calendar. If they are, subtract each unit's first start from them."
        )
    # A unit that failed within its last row was alive when that row began.
    lower = np.where(is_first, lower, np.maximum(lower, begins))
    return Joined(Bounds(lower[is_last], upper[is_last]), of_units, rows[is_last])


def _take(column: Any, rows: np.ndarray) -> Any:
    if isinstance(column, Labels):
        return column._replace(codes=column.codes[rows])
    return column[rows]


def _sorted_rows(
    roles: Roles,
    table: Table,
    bounds: Bounds,
    columns: dict[str, Any],
    *,
    values: Values,
    notes: Notes,
) -> UnitRows:
    """The rows of the units that lack no value. The other units' rows are marked as dropped."""
    unit = unit_numbers(roles["id"], columns.get("group"))
    is_incomplete = np.bincount(unit, values.dropped) > 0
    if is_incomplete.all():
        raise DataError("every unit has a missing value.")
    if is_incomplete.any():
        first = table.place(int(np.argmax(values.dropped)))
        values.dropped = is_incomplete[unit]
        notes.warnings.append(
            f"Left out {counted(int(is_incomplete.sum()), 'whole unit')} "
            f"({counted(int(values.dropped.sum()), 'row')}) with a missing value, from {first}, "
            "since a history cannot have a hole."
        )
    start = columns["entry"] if bounds.start_date is None else bounds.start_date
    keys = [np.isfinite(bounds.upper), bounds.lower, start, unit]
    rows = np.lexsort([key for key in keys if key is not None])
    rows = rows[~values.dropped[rows]]
    return UnitRows(roles, rows, (np.cumsum(~is_incomplete) - 1)[unit[rows]])


def _check_succession(
    units: UnitRows,
    table: Table,
    start: np.ndarray,
    stop: np.ndarray,
    has_failed: np.ndarray,
    *,
    inclusive_gap: np.ndarray,
) -> None:
    """Require each row to start where the one before stops, or `inclusive_gap` after that."""
    units.refuse(start < 0, lambda i: f"starts at a negative age ({start[i]:g}).")
    units.refuse(
        stop < start, lambda i: f"stops at {stop[i]:.10g}, before it starts at {start[i]:.10g}."
    )
    previous_stop = np.roll(stop, 1)

    def misfit(kind: str, i: int) -> str:
        return (
            f"has {kind}: this row starts at the age {start[i]:.10g}, but "
            f"{table.place(units.rows[i - 1])} stops at {previous_stop[i]:.10g}."
        )

    gap = np.where(units.is_first, 0.0, start - previous_stop)
    rounding = _ROUNDING * start
    units.refuse(gap < -rounding, lambda i: misfit("an overlap", i))
    units.refuse(
        has_failed & ~units.is_last,
        lambda i: (
            f"fails in this row, but goes on in {table.place(units.rows[i + 1])}. Only a unit's "
            "last row can be a failure."
        ),
    )
    is_inclusive = abs(gap - inclusive_gap) <= rounding
    units.refuse((gap > rounding) & ~is_inclusive, lambda i: misfit("a gap", i))


def _check_constant(
    units: UnitRows, table: Table, of_rows: dict[str, np.ndarray], *, has_dates: bool
) -> None:
    """Refuse a change in what belongs to the unit as a whole."""
    nouns = {"count": "count", "weight": "case weight", "truncated_at": "truncation limit"}
    if has_dates:
        nouns["entry"] = "age at entry"

    def check(column: np.ndarray, noun: str) -> None:
        units.refuse(
            ~np.isclose(column, np.roll(column, 1), rtol=1e-12, atol=0) & ~units.is_first,
            lambda i: (
                f"has the {noun} {column[i]:.10g} here, but {column[i - 1]:.10g} in "
                f"{table.place(units.rows[i - 1])}. It must be the same in all of a unit's rows."
            ),
        )

    for name, noun in nouns.items():
        if name in of_rows:
            check(of_rows[name], noun)


def _histories(
    units: UnitRows, covariates: dict[str, Any], begins: np.ndarray, stop: np.ndarray, notes: Notes
) -> dict[str, Any]:
    """The units' columns of covariates, laid out as `History` describes."""
    # A row of no length exposes the unit to nothing. It counts only if the unit has no other.
    lasts = stop > begins
    is_kept = lasts | (units.is_last & (np.bincount(units.unit, lasts) == 0)[units.unit])
    kept = units._replace(rows=units.rows[is_kept], unit=units.unit[is_kept])
    is_first = kept.is_first
    columns = {name: _take(column, kept.rows) for name, column in covariates.items()}
    numbers = {name: c.codes if isinstance(c, Labels) else c for name, c in columns.items()}
    changes = {name: (column != np.roll(column, 1)) & ~is_first for name, column in numbers.items()}
    changing = [name for name in columns if changes[name].any()]

    opens_period = np.logical_or.reduce([is_first, *changes.values()])
    openings = np.flatnonzero(opens_period)
    periods = np.bincount(kept.unit[openings])
    first_opening = np.cumsum(periods) - periods
    is_excess = np.cumsum(opens_period) - first_opening[kept.unit] == MOST_PERIODS + 1
    kept.refuse(
        is_excess & opens_period,
        lambda i: (
            f"has {periods[kept.unit[i]]:,} periods with different covariates, and the limit is "
            f"{MOST_PERIODS}. Round the covariates, or average them over longer periods."
        ),
    )
    # For each period, the row that opens it. A unit with fewer periods repeats its last.
    by_period = [openings[first_opening + np.minimum(k, periods - 1)] for k in range(periods.max())]

    history: dict[str, Any] = {}
    for name, column in columns.items():
        if name not in changing:
            history[name] = _take(column, by_period[0])
            continue
        for period, opening in enumerate(by_period, 1):
            history[in_period(name, period)] = _take(column, opening)
    # The first period reaches back to age zero, even if the unit entered late.
    ages = np.where(is_first, 0.0, begins[is_kept])
    for period, opening in enumerate(by_period[1:], 2):
        history[beginning(period)] = ages[opening]

    remark = f"joined {counted(len(units.rows), 'row')} into {counted(len(periods), 'unit')}"
    if changing:
        remark += f", with up to {len(by_period)} periods of {listed(changing)}"
    elif covariates:
        remark += ", in which no covariate changes"
    notes.remarks.append(remark)
    if covariates and (instants := int((~is_kept).sum())):
        notes.remarks.append(f"ignored the covariates in {counted(instants, 'row')} of no length")
    return history


def _warn_of_late_entry(entry: np.ndarray, notes: Notes) -> None:
    if late := int((entry > 0).sum()):
        notes.warnings.append(
            f"For {counted(late, 'unit')} that entered late, the covariates of the first row are "
            "taken to have held since age zero."
        )
