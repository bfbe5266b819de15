"""Life tables: at each time, the numbers of units at risk, failed and censored."""

from itertools import combinations, permutations

import numpy as np

from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import state_words
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.layouts.paired import is_named_as_times
from bsjax.io.options import NO_COLUMN, Keywords

_NOT_COUNT_HINTS = {"time", "mode", "state", "cumulative", "left_censored", "start", "end"}
"""A column whose name has one of these hints does not count failures or removals."""


def find_life_table(roles: Roles) -> None:
    """Find the columns of the numbers failed and censored, by their names or by asking."""
    if roles.has_any(*STATE_ROLES, "start", "censored_time") or roles.declined & {"count"}:
        return
    if roles.declined & {"removed"} or {"count", "removed"} <= roles.columns.keys():
        return
    whole = [
        column
        for column in roles.free
        if column.role not in ("time", "lower", "upper", "entry", "group")
        and not (
            column.is_descriptive or column.hints & _NOT_COUNT_HINTS or "at_risk" in column.hints
        )
        and column.is_whole
    ]
    # `Failure no.` runs 1, 2, 3 and counts nothing.
    failed = [c for c in whole if "failure" in c.hints and not (c.is_serial and _rises(c))]
    failed = [roles["count"]] if "count" in roles else failed
    censored = [c for c in whole if "censored" in c.hints]
    censored = [roles["removed"]] if "removed" in roles else censored
    if not _has_times_apart_from(roles, [*failed, *censored]):
        return
    if len(failed) == len(censored) == 1 and _are_counts(failed[0], censored[0]):
        roles.columns |= {"count": failed[0], "removed": censored[0]}
    elif len(failed) == 1 and not censored and _counts_failures(roles, failed[0]):
        roles.columns["count"] = failed[0]
    elif not roles.is_open("count", "removed"):
        return
    elif len(failed) == len(censored) == 1 and _could_be_either(failed[0], censored[0]):
        a, b = failed[0], censored[0]
        readings = [
            roles.reading(
                f"{a.label} units failed and {b.label} were censored", count=a, removed=b
            ),
            roles.reading(
                f"a row has {a.label} units, censored if {b.label} is 1", count=a, censored=b
            ),
        ]
        if b.role != "censored":
            meaning = f"a row has {a.label} units, failed if {b.label} is 1"
            readings.append(roles.reading(meaning, count=a, event=b))
        raise AmbiguousDataError(
            f"{b.label} could count the censored units, or say whether a row's units are censored.",
            readings,
        )
    else:
        _ask_which_are_counts(roles, whole)


def _has_times_apart_from(roles: Roles, counts: list[Column]) -> bool:
    """Whether another column holds times. If not, `failures` and `suspensions` are times too."""
    if roles.has_any("time", "lower") or any("count" in column.hints for column in counts):
        return True
    return _time_column(roles, counts) is not None


def _time_column(roles: Roles, counts: list[Column]) -> Column | None:
    """The column that would be a life table's times, or the ends of its intervals."""
    if roles.has_any("time", "upper"):
        return roles.columns.get("time") or roles["upper"]
    others = [c for c in roles.free if c not in counts and c.is_numeric]
    named = [c for c in others if c.role == "time"]
    named += [
        c for c in others if is_named_as_times(c) and c.role != "upper" and not c.is_descriptive
    ]
    named += [c for c in others if c.hints & {"start", "end"}]
    rising = [
        column
        for column in others
        if ("age" in column.hints or not column.is_descriptive) and _rises(column)
    ]
    return next(iter(named + rising), None)


def _rises(column: Column) -> bool:
    return len(column.filled) > 1 and bool((np.diff(column.filled) > 0).all())


def _are_counts(failed: Column, censored: Column) -> bool:
    """Whether both columns count units, and neither is an indicator or a code for states."""
    if "count" in censored.hints or censored.role == "removed":
        return not failed.is_binary or "count" in failed.hints | censored.hints
    if censored.is_small_codes:
        # It may be a state, beside the number of units that share the row. That is never zero.
        has_zeros = failed.has_gaps or not failed.filled.all()
        return has_zeros and not failed.is_binary and "failure" in failed.hints
    return not failed.is_binary or "count" in failed.hints


def _could_be_either(failed: Column, censored: Column) -> bool:
    """Whether `censored` could be a count or an indicator, beside counts in `failed`."""
    return censored.is_binary and "count" in failed.hints and not failed.is_binary


def _counts_failures(roles: Roles, failed: Column) -> bool:
    """Whether a column of failures, with none of censored units beside it, holds counts."""
    others = [column for column in roles.free if column is not failed]
    if failed.is_binary or any(column.role in STATE_ROLES for column in others):
        return False
    return any("at_risk" in c.hints or is_number_at_risk(c, [failed]) for c in others)


def _ask_which_are_counts(roles: Roles, whole: list[Column]) -> None:
    """Ask whether the table is a life table, if it has the look of one but not the names.

    That takes two or three columns of whole numbers, distinct times, and no column of states.
    """
    if any(_is_event_column(column) for column in roles.free):
        return
    time = _time_column(roles, [])
    if time is None or len(np.unique(time.filled)) < len(time.filled):
        return
    whole = [column for column in whole if column is not time]
    whole = [c for c in whole if not c.is_serial and not is_number_at_risk(c, whole)]
    # Beside `removed`, a column such as `n` has rules of its own.
    if not 2 <= len(whole) <= 3 or any(c.role == "removed" or c.name == "R" for c in whole):
        return
    # Ask if two of these three signs hold, or if sorted times have just two columns beside them.
    is_named = any(column.hints & {"failure", "censored", "survivor"} for column in whole)
    has_zeros = any(column.has_gaps or not column.filled.all() for column in whole)
    is_sorted = _rises(time)
    if not is_sorted and any(column.is_binary for column in whole):
        return
    if is_named + has_zeros + is_sorted < 2 and not (is_sorted and len(whole) == 2):
        return
    # Times that were found only because they increase are named in every reading.
    is_guess = not (is_named_as_times(time) or time.role or time.hints & {"start", "end"})
    is_guess = is_guess and time not in roles.named.values()
    times = {"time": time} if is_guess else {}
    readings = [
        roles.reading(
            f"at each time in {time.label}, {a.label} units failed and {b.label} were censored",
            **times,
            count=a,
            removed=b,
        )
        for a, b in permutations(whole, 2)
        if not a.hints & {"censored", "survivor"} and "failure" not in b.hints
    ]
    labels = " and ".join(column.label for column in whole)
    other: Keywords = {role: roles.argument(column) for role, column in times.items()}
    if any(column.is_small_codes or column.filled.all() for column in whole):
        readings.append(Reading("this is not a life table", other | {"removed": NO_COLUMN}))
    else:
        other["ignore"] = [roles.argument(column) for column in whole]
        readings.append(Reading(f"{labels} are left out", other))
    raise AmbiguousDataError(
        f"{labels} could be the numbers of units that failed and were censored.", readings
    )


def _is_event_column(column: Column) -> bool:
    if column.role in ("event", "censored") and column.is_binary:
        return True
    if column.kind == "text":
        return column.role in STATE_ROLES or state_words.are_states(column.sample_codes)
    return "state" in column.hints and column.is_small_codes


def is_number_at_risk(column: Column, counts: list[Column]) -> bool:
    """Whether a column falls from row to row by the units that leave in one or two `counts`."""
    values = column.values if column.is_whole and not column.has_gaps else np.zeros(0)
    if len(values) < 3 or values[0] <= values[-1]:
        return False
    others = [
        np.nan_to_num(other.values, posinf=0)
        for other in counts[:12]
        if other is not column and other.is_whole
    ]
    fall = -np.diff(values)
    return any(
        np.array_equal(fall, leaving[:-1]) or np.array_equal(fall, leaving[1:])
        for leaving in (*others, *(a + b for a, b in combinations(others, 2)))
    )


def find_number_at_risk(roles: Roles) -> None:
    """Find a life table's column of numbers at risk, by its name or by how it falls."""
    counts = [roles[role] for role in ("count", "removed") if role in roles]
    if not counts or roles.has_any(*STATE_ROLES, "censored_time") or not roles.is_open("at_risk"):
        return
    if "time" in roles and roles["time"].has_marks:
        return
    for column in roles.free:
        is_named = "at_risk" in column.hints and column.is_whole
        if is_named or ("count" in roles and is_number_at_risk(column, counts)):
            roles.columns["at_risk"] = column
            return


def unaccounted(at_risk: np.ndarray, leaving: np.ndarray) -> np.ndarray:
    """For each row of a life table, the fall in the number at risk that `leaving` leaves over."""
    fall = -np.diff(at_risk)
    if np.array_equal(fall, leaving[1:]) and not np.array_equal(fall, leaving[:-1]):
        at_risk = at_risk + leaving  # The column counts those that remain after each time.
    missing: np.ndarray = at_risk - leaving - np.append(at_risk[1:], 0)
    return missing
