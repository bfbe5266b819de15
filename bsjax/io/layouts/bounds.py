"""For each layout, the bounds on the lifetimes that its rows stand for."""

from typing import NamedTuple

import numpy as np

from bsjax.data.records import refuse
from bsjax.io.cells.marks import EXACT, INTERVAL, LEFT, MISSING, RIGHT
from bsjax.io.columns import elapsed
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.states import States
from bsjax.io.columns.values import Values
from bsjax.io.table import Notes
from bsjax.io.wording import counted, flag

_MARK_RULES = {
    RIGHT: "+ or > is right-censored",
    LEFT: "- or < is left-censored",
    INTERVAL: "a pair is an interval",
}


class Bounds(NamedTuple):
    """The interval in which each lifetime lies.

    Equal bounds are a failure. An infinite upper bound is right censoring, and a lower bound of
    zero is left censoring.
    """

    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray | None = None
    """The table row that each lifetime came from, or `None` if they match one to one."""
    counts: np.ndarray | None = None
    """The number of units with each lifetime, if the layout itself gives that."""
    entry: np.ndarray | None = None
    limit: np.ndarray | None = None
    """Limits of right truncation, if they were given as dates."""
    start_date: np.ndarray | None = None
    """The date from which each lifetime is counted, in seconds since 1970."""


def check_times(time: np.ndarray) -> np.ndarray:
    refuse(time < 0, lambda row: f"the time is negative ({time[row]:g}).")
    refuse(np.isinf(time), lambda row: "the time is infinite.")
    return time


def _required(states: States | None, values: Values, notes: Notes) -> np.ndarray | None:
    """Each row's state, after noting the column's use and requiring that none is missing."""
    if states is None:
        return None
    notes.uses.append(f"events from {states.label} ({states.rule})")
    values.require(
        states.of_rows == MISSING, f"{states.label} does not say whether the unit failed."
    )
    return states.of_rows


def _of_states(time: np.ndarray, states: np.ndarray, second: np.ndarray | None = None) -> Bounds:
    """Bounds from each row's time and state. `second` holds the upper ends of intervals."""
    is_left, is_interval = states == LEFT, states == INTERVAL
    upper = np.where(states == RIGHT, np.inf, time)
    if second is not None:
        upper = np.where(is_interval, second, upper)
    else:
        advice = f"Name their column with {flag('upper')}."
        refuse(is_interval, lambda row: f"this row is an interval, but has no upper end. {advice}")
    return Bounds(np.where(is_left, 0.0, time) if is_left.any() else time, upper)


def of_times(roles: Roles, given: States | None, values: Values, notes: Notes) -> Bounds:
    """One column of times, with censoring marked in its cells or in a column of states."""
    column = roles["time"]
    time, marked, upper, entry = values.marked_times(column)
    rules = [] if marked is None else [v for k, v in _MARK_RULES.items() if (marked == k).any()]
    if entry is not None:
        rules.append("a pair is the ages at entry and exit")
    if not rules and roles.state_role is None:
        rules.append("all failures")
    rule = f" ({', '.join(rules)})" if rules else ""
    notes.uses.append(f"times from {column.label}{rule}")
    check_times(values.complete(time, column))
    states = _required(given, values, notes)
    if marked is not None and states is not None:
        # A left-censored unit is both failed and censored, so `<15` agrees with either state.
        conflict = (marked == RIGHT) & (states != RIGHT) & (states != MISSING)
        conflict |= (marked == INTERVAL) & (states == LEFT)
        texts, index = column.distinct
        refuse(
            conflict,
            lambda row: (
                f"the mark on {texts[index[row]]!r} in {column.label} contradicts "
                f"{roles[str(roles.state_role)].label}."
            ),
        )
        refuse(
            (states == INTERVAL) & (marked != INTERVAL),
            lambda row: "this row is an interval, but has no upper end.",
        )
        states = np.where(marked == EXACT, states, marked)
    states = marked if states is None else states
    if states is None:
        return Bounds(time, time)
    if upper is not None:
        upper = np.where(np.isnan(upper), np.inf, upper)
    return _of_states(time, states, upper)._replace(entry=entry)


def of_intervals(roles: Roles, given: States | None, values: Values, notes: Notes) -> Bounds:
    """Two columns of interval ends, perhaps with states. `time` may stand in for either end."""
    first, second = (roles.columns.get(role) or roles["time"] for role in ("lower", "upper"))
    lower, upper = values.times(first), values.times(second)
    notes.uses.append(f"intervals from {first.label} to {second.label}")
    values.require(np.isnan(lower) & np.isnan(upper), "both ends of the interval are missing.")
    states = _required(given, values, notes)
    has_lower, has_upper = lower > 0, np.isfinite(upper)
    if states is None:
        if blanks := int((np.isnan(lower) ^ np.isnan(upper)).sum()):
            notes.remarks.append(f"took {counted(blanks, 'missing end')} as open")
        open_below = np.isnan(lower) | np.isneginf(lower)
        return Bounds(np.where(open_below, 0.0, lower), np.where(np.isnan(upper), np.inf, upper))

    # An exact or a censored row needs one time, which may be in either column.
    if "upper" in roles:
        time = np.where(has_lower | ~has_upper, lower, upper)
    else:
        time = np.where(has_upper, upper, lower)
    is_wide = (lower < upper) & has_upper
    if "time" not in roles:
        refuse(
            is_wide & has_lower & ((states == RIGHT) | (states == LEFT)),
            lambda row: (
                f"the unit is censored, but has two times, {lower[row]:g} and {upper[row]:g}. If "
                f"they are ages at entry and exit, use {flag('entry')} and {flag('time')}."
            ),
        )
    if "time" not in roles or not (states == INTERVAL).any():
        # The states do not set intervals apart, so a failure with two times lies between them.
        is_bracketed = is_wide | (np.isnan(lower) & has_upper & ("time" not in roles))
        states = np.where((states == EXACT) & is_bracketed, INTERVAL, states)
    is_interval = states == INTERVAL
    values.require(is_interval & np.isnan(upper), f"a value is missing in {second.label}.")
    from_zero = np.where(np.isnan(lower) | np.isneginf(lower), 0.0, lower)
    return _of_states(check_times(np.where(is_interval, from_zero, time)), states, upper)


def of_dates(roles: Roles, given: States | None, values: Values, notes: Notes) -> Bounds:
    """The time from start to end. A unit whose end is blank is censored when it was last seen."""
    start, end, as_of = roles["start"].label, roles["end"].label, roles.options.as_of
    ages = elapsed.since_start(roles, values, notes)
    notes.uses.append(f"times from {start} to {end}")
    states = _required(given, values, notes)
    values.require(~ages.has_start, f"a value is missing in {start}.")
    refuse(ages.end < 0, lambda row: f"{end} is before {start}.")
    is_running = ages.has_start & ~ages.has_end
    if states is None:
        states = np.where(is_running, RIGHT, EXACT)
        if not is_running.any():
            notes.uses[-1] += " (all failures)"
    values.require(is_running & (states != RIGHT), f"the unit failed, but {end} is missing.")
    is_running &= states == RIGHT
    # Even with --drop-missing: leaving out the survivors would make every estimate too short.
    refuse(
        is_running & np.isnan(ages.last_seen),
        lambda row: (
            f"{end} is blank. To count such units as still running, give the date on which "
            f"observation ended with {flag('as_of')}."
        ),
    )
    refuse(is_running & (ages.last_seen < 0), lambda row: f"{start} is after observation ended.")
    if running := int(is_running.sum()):
        limits = [roles["censored_time"].label] if "censored_time" in roles else []
        if as_of is not None:
            limits.append(str(as_of))
        when = " or else ".join(limits)
        notes.remarks.append(f"censored {counted(running, 'row')} with a blank end at {when}")
    if late := int((ages.end > ages.as_of).sum()):
        notes.warnings.append(
            f"In {counted(late, 'row')}, {end} is after the --as-of date. Check that date: it "
            "should be the one up to which every failure is recorded."
        )
    time = np.where(ages.has_end, ages.end, ages.last_seen)
    return _of_states(time, states)._replace(
        limit=ages.limit, entry=ages.entry, start_date=ages.start_date
    )
