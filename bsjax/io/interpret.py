"""From a table to lifetimes, and a record of how each column was used."""

from typing import Any

import numpy as np

from bsjax.data.labels import Labels
from bsjax.data.lifetimes import Lifetimes
from bsjax.data.source import Source
from bsjax.errors import DataError, RowError
from bsjax.io import limits
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import marks, numerals
from bsjax.io.columns import candidates, causes, factors
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.columns.states import States, read_states
from bsjax.io.columns.values import Values
from bsjax.io.doubts import causes as cause_doubts
from bsjax.io.doubts import histories, unsupported, unused, unused_signs
from bsjax.io.layouts import bounds, counts, joined, layout, one_shot, triangle
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.layouts.two_columns import of_two_columns
from bsjax.io.options import Options
from bsjax.io.table import Notes, Table
from bsjax.io.wording import counted, flag

_ROLES_OF_NAMES = (*STATE_ROLES, "group", "cause", "id")


def interpret(table: Table, options: Options, notes: Notes) -> Lifetimes:
    """The lifetimes in a table. A fault in one of its rows is raised as `RowError`."""
    limits.check_rows(len(table.lines))
    if not len(table.lines):
        raise DataError("there are no rows of data.")
    roles = Roles(table, options)
    unsupported.check_last_row(roles, len(table.lines))
    if "shipped" in roles:
        triangle.find_columns(roles, notes)
    elif "tested" in roles:
        one_shot.find_columns(roles)
    else:
        layout.find_columns(roles)
    if options.as_of is not None and "start" not in roles:
        raise DataError(f"--as-of needs two columns of dates: {flag('start')} and {flag('end')}.")
    if (options.failure_values or options.states) and roles.state_role is None:
        raise DataError("--failure-value and --states need an event column.")
    states = None
    if not roles.has_any("shipped", "tested"):  # Their counts already say which units failed.
        states = _states(roles, len(table.lines))
        unused.check(roles, notes)

    numeric = [c for role, c in roles.columns.items() if role not in _ROLES_OF_NAMES]
    numeric += [column for column in roles.covariates if not factors.is_factor(column)]
    cells = [c.cells for c in numeric if "start" not in roles or c.is_numeric]
    decimal = options.decimal or numerals.find_decimal(cells, table.separator, notes)
    values = Values(len(table.lines), decimal, options)
    intervals = _bounds(roles, states, values, notes)
    columns = _other_columns(roles, values, notes, intervals)
    _check_units(values, options, notes)
    if "cause" in roles:
        failures = _failures(intervals, columns.get("count"), values.dropped)
        single = candidates.without_sets(columns["cause"], options.candidates)
        notes.warnings += cause_doubts.hidden_survivors(roles, single, failures, intervals)
        notes.warnings += cause_doubts.strays(roles, single, failures, table)
    if "id" in roles:
        units = joined.join(roles, table, intervals, columns, values=values, notes=notes)
        none_dropped = np.zeros(len(units.last_rows), bool)
        _warn_of_limited_survivors(roles, units.bounds, units.columns, none_dropped, notes)
        data = _lifetimes_of_units(units)
    else:
        _warn_of_limited_survivors(roles, intervals, columns, values.dropped, notes)
        notes.warnings += histories.unjoined(roles, table, intervals, columns["entry"])
        if dropped := int(values.dropped.sum()):
            first = table.place(int(np.argmax(values.dropped)))
            notes.warnings.append(
                f"Left out {counted(dropped, 'row')} with a missing value, from {first}."
            )
        data = _lifetimes(intervals, columns, values.dropped)
    if "cause" in roles:
        data = candidates.interpreted(data, roles, notes)
    notes.warnings += data.source.warnings
    return data._replace(source=_source(roles, values, notes))


def _states(roles: Roles, rows: int) -> States | None:
    """The column of states, checked against any signs in the unused columns."""
    try:
        states = read_states(roles)
    except AmbiguousDataError:
        # The signs may show a reading that the question about the states would not offer.
        unused_signs.check(roles, np.full(rows, marks.MISSING, np.int8))
        raise
    of_rows = np.full(rows, marks.EXACT, np.int8) if states is None else states.of_rows
    unused_signs.check(roles, of_rows)
    return states


def _bounds(roles: Roles, states: States | None, values: Values, notes: Notes) -> Bounds:
    if "shipped" in roles:
        return triangle.bounds(roles, values, notes)
    if "tested" in roles:
        return one_shot.bounds(roles, values, notes)
    if "start" in roles:
        return bounds.of_dates(roles, states, values, notes)
    if roles.has_any("removed", "at_risk"):
        return counts.of_life_table(roles, values, notes)
    if roles.has_any("lower", "upper"):
        return bounds.of_intervals(roles, states, values, notes)
    if "censored_time" in roles:
        return of_two_columns(roles, values, notes)
    return bounds.of_times(roles, states, values, notes)


def _other_columns(roles: Roles, values: Values, notes: Notes, intervals: Bounds) -> dict[str, Any]:
    """The optional arguments of `Lifetimes.from_intervals`, with a value for each table row."""
    columns: dict[str, Any] = {"entry": intervals.entry}
    if "count" in roles and intervals.counts is None:
        columns["count"] = counts.of_rows(roles, values, notes)
    if "entry" in roles:
        if intervals.entry is not None:
            raise DataError(f"the times and {roles['entry'].label} both give ages at entry.")
        notes.uses.append(f"entry times from {roles['entry'].label}")
        columns["entry"] = values.complete(values.times(roles["entry"]), roles["entry"])
    if "group" in roles:
        columns["group"] = factors.groups(roles["group"], values, notes)
    if "weight" in roles:
        notes.uses.append(f"case weights from {roles['weight'].label}")
        columns["weight"] = values.complete(values.numbers(roles["weight"]), roles["weight"])
    if "truncated_at" in roles:
        columns["truncated_at"] = _truncation_limits(roles, values, notes, intervals)
    columns["covariates"] = {
        name: _covariate(column, values, notes) for column, name in roles.covariate_names().items()
    }
    _warn_of_miscounting(roles, notes)
    if "cause" in roles:
        failed = np.isfinite(intervals.upper)
        if intervals.rows is not None:
            failed = np.bincount(intervals.rows[failed], minlength=len(values.dropped)) > 0
        columns["cause"] = causes.of_rows(roles, failed & ~values.dropped, notes)
    return columns


def _failures(intervals: Bounds, counts: np.ndarray | None, dropped: np.ndarray) -> np.ndarray:
    """The number of units that failed in each row of the table."""
    rows = np.arange(len(dropped)) if intervals.rows is None else intervals.rows
    units = intervals.counts
    if units is None:
        units = np.ones(len(rows)) if counts is None else counts[rows]
    has_failed = np.isfinite(intervals.upper) & ~dropped[rows]
    return np.bincount(rows[has_failed], units[has_failed], len(dropped))


def _truncation_limits(roles: Roles, values: Values, notes: Notes, intervals: Bounds) -> np.ndarray:
    column, limit = roles["truncated_at"], intervals.limit
    if limit is None:
        limit = values.times(column)
        if "start" in roles and values.unit is None and "id" not in roles:
            notes.warnings.append(
                f"{column.label} was read as ages, counted from {roles['start'].label}. If it is "
                "on the same clock as that column, subtract the start from it."
            )
    notes.uses.append(f"right-truncation limits from {column.label}")
    if np.isnan(limit).all():
        notes.warnings.append(f"{column.label} is empty, so no unit is right-truncated.")
    elif blanks := int(np.isnan(limit).sum()):
        notes.remarks.append(f"took {counted(blanks, 'blank')} in {column.label} as no limit")
    return np.where(np.isnan(limit), np.inf, limit)


def _warn_of_limited_survivors(
    roles: Roles, intervals: Bounds, columns: dict[str, Any], dropped: np.ndarray, notes: Notes
) -> None:
    if "truncated_at" not in roles:
        return
    column = roles["truncated_at"]
    limited = np.isfinite(columns["truncated_at"]) & ~dropped
    if intervals.rows is not None:
        limited = limited[intervals.rows]
    if (np.isinf(intervals.upper) & limited).any():
        notes.warnings.append(
            f"Some right-censored units have a limit in {column.label}, so each was taken to have "
            "failed between its time and its limit. If they may have outlived it, these data are "
            "not right-truncated."
        )


def _covariate(column: Column, values: Values, notes: Notes) -> np.ndarray | Labels:
    if factors.is_factor(column):
        return factors.levels(column, values, notes)
    notes.uses.append(f"the covariate {column.label}")
    return values.complete(values.numbers(column), column)


def _warn_of_miscounting(roles: Roles, notes: Notes) -> None:
    """Warn if a covariate given by number seems to be the states, as if counted from 0."""
    if roles.state_role is not None:
        return
    for given, column in zip(roles.options.covariates, roles.covariates, strict=True):
        is_by_number = given.isdigit() and given != column.name
        if is_by_number and column.role in STATE_ROLES and column.is_binary:
            notes.warnings.append(
                f"Column {given} is {column.label}, which was read as a covariate and so does not "
                "say which units failed. Columns are numbered from 1."
            )


def _check_units(values: Values, options: Options, notes: Notes) -> None:
    if values.unit is None and options.unit is not None:
        notes.warnings.append(
            "--unit had no effect: it is for dates and durations, and these times are numbers."
        )
    if values.unit is not None and values.plain_times:
        notes.warnings.append(
            f"The numbers in {values.plain_times[0].label} were taken to be in {values.unit}, like "
            f"the other times. If they are not, use {flag('unit')}."
        )


def _lifetimes(intervals: Bounds, columns: dict[str, Any], dropped: np.ndarray) -> Lifetimes:
    # A layout may give several lifetimes for one row of the table. `rows` maps them back.
    lower, upper, rows, count, *_ = intervals
    if dropped.all():
        raise DataError("every row has a missing value.")
    if dropped.any():
        rows = np.arange(len(dropped)) if rows is None else rows
        kept = ~dropped[rows]
        lower, upper, rows = lower[kept], upper[kept], rows[kept]
        count = None if count is None else count[kept]

    def select(column: Any) -> Any:
        if isinstance(column, dict):
            return {name: select(values) for name, values in column.items()}
        if isinstance(column, Labels):
            return column._replace(codes=select(column.codes)).used()
        return column if column is None or rows is None else column[rows]

    try:
        return Lifetimes.from_intervals(lower, upper, **{"count": count} | select(columns))
    except RowError as error:
        raise RowError(error.index if rows is None else rows[error.index], error.cause) from None


def _lifetimes_of_units(units: joined.Joined) -> Lifetimes:
    try:
        return Lifetimes.from_intervals(units.bounds.lower, units.bounds.upper, **units.columns)
    except RowError as error:
        raise RowError(units.last_rows[error.index], error.cause) from None


def _source(roles: Roles, values: Values, notes: Notes) -> Source:
    ignored = [column for column in roles.unused if column.name or column.kind != "empty"]
    *others, last = notes.uses
    clauses = [f"Read {', '.join(others)} and {last}" if others else f"Read {last}"]
    if values.unit is not None:
        clauses[0] += f", in {values.unit}"
    if values.decimal == ",":
        clauses[0] += ", with a decimal comma"
    if ignored:
        more = f" and {len(ignored) - 8:,} more" if len(ignored) > 8 else ""
        clauses.append(f"ignored {', '.join(column.label for column in ignored[:8])}{more}")
    used = dict.fromkeys(roles.covariates, "covariate") | dict.fromkeys(roles.periods, "returns")
    # Reversed, so that a column with two roles is listed under the first.
    for role, column in reversed(roles.columns.items()):
        used[column] = "event" if role == "indicator" else role
    if "cause" in roles:
        used[roles["cause"]] = roles.options.name_of("cause")
    names = roles.unique_names()
    return Source(
        description="; ".join(clauses + notes.remarks) + ".",
        warnings=tuple(notes.warnings),
        columns=tuple((names[c.index], used[c]) for c in roles.all if c in used),
        ignored=tuple(names[column.index] for column in ignored),
        unit=values.unit,
        dropped_rows=int(values.dropped.sum()),
        covariate_aliases=roles.covariate_aliases(),
    )
