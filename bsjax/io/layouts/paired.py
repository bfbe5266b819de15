"""Finding layouts made of two columns: two dates, start and stop, failures and suspensions."""

from itertools import permutations

import numpy as np

from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import dates, state_words
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.options import TIME_ROLES
from bsjax.io.wording import flag, option_name

# Calendar years, a spreadsheet's day numbers from 1982 to 2064, and Unix time stamps.
_CALENDAR_RANGES = ((1900, 2100), (30_000, 60_000), (1e9, np.inf))


def is_named_as_times(column: Column) -> bool:
    return column.role in ("time", "lower", "upper") or "time" in column.hints


def is_like_calendar(values: np.ndarray) -> bool:
    return any(((low <= values) & (values <= high)).all() for low, high in _CALENDAR_RANGES)


def _has_states(roles: Roles) -> bool:
    def tells_states(column: Column) -> bool:
        if column.role in STATE_ROLES or column.hints & {"state", "mode"}:
            return column.kind == "text" or column.is_small_codes
        is_coded = column.is_binary or state_words.are_states(column.sample_codes)
        return is_coded and not column.is_descriptive

    return roles.has_any(*STATE_ROLES, "cause") or any(map(tells_states, roles.free))


def _mostly_before(first: Column, second: Column) -> bool:
    return bool((first.values < second.values).sum() > (first.values > second.values).sum())


def _could_be_dates(column: Column) -> bool:
    if "date" not in column.hints:
        return column.kind == "dates"
    is_compact = column.kind == "numbers" and any(map(dates.is_compact_date, column.sample[0]))
    is_unfilled_end = column.kind == "empty" and bool(column.hints & {"failure", "end"})
    return column.kind == "dates" or column.could_be_day_numbers or is_compact or is_unfilled_end


def find_dates(roles: Roles) -> None:
    """Take two columns of dates for the start and the end, if no column has the times."""
    if roles.has_any("start", "end"):
        _find_other_date(roles)
        return
    if roles.has_any("time", "lower", "upper") or roles.declined & {"start", "end"}:
        return
    timed = any(is_named_as_times(c) and c.is_numeric and not c.is_descriptive for c in roles.free)
    if timed and roles.options.as_of is None:
        return
    dated = [column for column in roles.free if _could_be_dates(column)][:6]
    ends = [c for c in dated if c.hints & {"failure", "end"}]
    pairs = [
        (start, end)
        for start, end in permutations(dated, 2)
        if (end in ends and start not in ends) or (not ends and _mostly_before(start, end))
    ]
    has_numbers = any(c.could_be_times and not (c.is_descriptive or c.role) for c in roles.free)
    is_clear = len(dated) == 2 and len(pairs) == 1
    if is_clear and (ends or "start" in pairs[0][0].hints or not has_numbers):
        roles.columns["start"], roles.columns["end"] = pairs[0]
    elif pairs:
        raise AmbiguousDataError(
            "there are dates, and it is unclear between which of them a lifetime runs.",
            [
                roles.reading(f"lifetimes run from {a.label} to {b.label}", start=a, end=b)
                for a, b in pairs
            ],
        )


def _find_other_date(roles: Roles) -> None:
    """Given one of the start and the end, take the only other column of dates for the other."""
    for role, other in (("start", "end"), ("end", "start")):
        if role not in roles:
            dated = [column for column in roles.free if column.kind == "dates"]
            if len(dated) != 1 or role in roles.declined:
                raise DataError(f"{option_name(other)} needs {flag(role)}. {roles.inventory()}")
            roles.columns[role] = dated[0]


def find_start_and_stop(roles: Roles) -> None:
    """Decide whether numbers named like `start` and `stop` are entry and exit, or intervals."""
    if not roles.is_open(*TIME_ROLES, "entry"):
        return
    has_other_times = any(c.role in ("time", "lower", "upper", "entry") for c in roles.free)
    if has_other_times and "id" not in roles:
        return
    starts, stops = (
        [c for c in roles.free if hint in c.hints and c.is_numeric] for hint in ("start", "end")
    )
    if len(starts) != 1 or len(stops) != 1 or starts == stops:
        return
    (start,), (stop,) = starts, stops
    if "id" in roles:
        roles.columns |= {"entry": start, "time": stop}
        return
    has_states = _has_states(roles)
    is_open = start.has_gaps or stop.has_gaps or bool((start.values == stop.values).any())
    is_binned = len(start.values) > 1 and bool((start.values[1:] == stop.values[:-1]).all())
    is_calendar = is_like_calendar(np.concatenate([start.filled, stop.filled]))
    # Beside `end`, a `start` is as often an interval's lower end or a reading of a clock.
    is_entry = "entry" in start.hints and "end" not in stop.name.lower()
    if not is_calendar and has_states and is_entry and not is_open:
        roles.columns |= {"entry": start, "time": stop}
    elif not is_calendar and not has_states and (is_open or is_binned):
        roles.columns |= {"lower": start, "upper": stop}
    else:
        a, b = start.label, stop.label
        raise AmbiguousDataError(
            f"{a} and {b} could be ages at entry and exit, or the ends of intervals.",
            [
                roles.reading(
                    f"units came under observation at the age {a} and left at the age {b}",
                    entry=start,
                    time=stop,
                ),
                roles.reading(f"units failed between {a} and {b}", lower=start, upper=stop),
                roles.reading(f"a lifetime is {b} minus {a}", start=start, end=stop),
            ],
        )


def find_censored_times(roles: Roles) -> None:
    """Find a column of failure times beside a column of right-censored times."""
    if roles.has_any("lower", "upper", "start", "removed", *STATE_ROLES):
        return
    if not roles.is_open("censored_time"):
        return
    numeric = [c for c in roles.free if c.could_be_times and "count" not in c.hints]
    censored = [c for c in numeric if c.hints & {"censored", "survivor"} and c.filled.all()]
    others = [c for c in numeric if c not in censored]
    failed = [c for c in others if is_named_as_times(c) and not c.is_descriptive]
    failed = failed or [c for c in others if "failure" in c.hints]
    failed = [roles["time"]] if "time" in roles else failed
    if len(censored) != 1 or len(failed) != 1:
        return
    (failures,), (survivors,) = failed, censored
    # Beside plain `time`, a column `suspensions` is more likely to count units.
    is_pair = "failure" in failures.hints or "time" in survivors.hints
    has_fewer = len(failures.filled) < len(survivors.filled) and not survivors.has_gaps
    is_ragged = failures.has_gaps or (survivors.has_gaps and not _has_states(roles))
    if (is_pair and is_ragged) or (has_fewer and not _has_states(roles)):
        roles.columns |= {"time": failures, "censored_time": survivors}
    elif is_pair and not _has_states(roles):
        roles.columns["time"] = failures  # Every row has both, so the other is asked about later.
