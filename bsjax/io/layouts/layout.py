"""Finding the columns that the user did not name, by their names and their values."""

import numpy as np

from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells.vocabulary import is_index, names_a_count, stem
from bsjax.io.columns import causes, state_columns
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.layouts import life_tables, paired
from bsjax.io.options import TIME_ROLES
from bsjax.io.wording import flag, listed, option_name

# A layout has at most one of these to say how its units are censored.
_CENSORING = (*STATE_ROLES, "removed")


def find_columns(roles: Roles) -> None:
    """Give roles to the columns that the user did not name.

    Layouts made of two columns are sought first, since either column's name alone would mislead.
    """
    paired.find_dates(roles)
    life_tables.find_life_table(roles)
    paired.find_censored_times(roles)
    paired.find_start_and_stop(roles)
    _find_by_name(roles)
    state_columns.find_by_values(roles)
    _find_count(roles)
    life_tables.find_number_at_risk(roles)
    _find_time(roles)
    _check_one_layout(roles)
    causes.find_states(roles)
    state_columns.find_upper_ends(roles)


def _find_by_name(roles: Roles) -> None:
    suggested = _suggestions(roles)
    excluded = _excluded(roles, suggested)
    for role, columns in suggested.items():
        if role not in excluded and roles.is_open(role):
            roles.columns[role] = _choose(roles, role, columns)


def _suggestions(roles: Roles) -> dict[str, list[Column]]:
    """For each role, the free columns whose whole name stands for it."""
    named = [column for column in roles.free if column.role is not None]
    present = {*roles.columns, *(column.role for column in named)}
    progressive = "lower" not in present and not present & set(_CENSORING)
    suggested: dict[str, list[Column]] = {}
    for column in named:
        role = str(column.role)
        # Papers on progressive censoring call the removals R, and may count failures beside them.
        if stem(column.name) == "r" and life_tables.is_number_at_risk(column, roles.all):
            continue
        if stem(column.name) == "r" and progressive:
            role = "removed"
        if stem(column.name) == "failures" and "removed" in present:
            role = "count"
        suggested.setdefault(role, []).append(column)
    # A `time` of day, or a `failure` date, is dropped if another column can fill its role.
    for role, columns in suggested.items():
        if len(columns) > 1 or (role != "group" and "start" in roles):
            suggested[role] = [column for column in columns if column.kind != "dates"]
    return {role: columns for role, columns in suggested.items() if columns}


def _excluded(roles: Roles, suggested: dict[str, list[Column]]) -> set[str]:
    """The roles not to look for, because the layout is already clear without them."""
    present = {*roles.columns, *suggested}
    excluded = set(_CENSORING) if roles.has_any(*_CENSORING, "at_risk") else set()
    if present & {"event", "censored"}:
        excluded.add("indicator")
    if "start" in roles:
        return excluded | {"time", "lower", "upper", "removed"}
    if "censored_time" in roles:
        excluded |= set(_CENSORING)
    if "time" not in roles and roles.has_any("lower", "upper"):
        return {"time", *_CENSORING}
    if "time" in roles or ("time" in present and not {"lower", "upper"} <= present):
        return excluded | {"lower", "upper"}
    # Beside intervals, a column of states is checked against them later.
    return excluded | set(STATE_ROLES) if {"lower", "upper"} <= present else excluded


def _choose(roles: Roles, role: str, columns: list[Column]) -> Column:
    """The only candidate, or the only one that has the role's own name."""
    # Text such as 10:35:00 may be a time of day, so its name does not settle the matter.
    exact = [c for c in columns if stem(c.name) == role and c.kind != "durations"]
    best = exact or columns
    if len(best) > 1:
        option = "event" if role == "indicator" else role
        raise AmbiguousDataError(
            f"any of {listed(column.name for column in best)} could be the {option} column.",
            [
                roles.reading(f"{column.label} is the {keyword} column", **{keyword: column})
                for column in best[:8]
                for keyword in (("event", "censored") if role == "indicator" else (role,))
            ],
        )
    return best[0]


def _find_count(roles: Roles) -> None:
    """Find the column of counts, by a name such as `No. of units` and by its whole values."""
    if not roles.is_open("count") or "removed" in roles:
        return
    named = [c for c in roles.free if names_a_count(c.name) and not c.is_descriptive]
    candidates = [column for column in named if column.is_whole and not column.is_serial]
    if len(candidates) != 1 or stem(candidates[0].name) in ("number", "num", "no", "nr", ""):
        return  # A lone `number` may be an id.
    # Beside states, a column with zeros counts something other than units.
    if roles.state_role is None or candidates[0].filled.all():
        roles.columns["count"] = candidates[0]


def _find_time(roles: Roles) -> None:
    """If no name for times was recognised, take the only column that could hold them, or ask."""
    if roles.has_any(*TIME_ROLES) or "time" in roles.declined:
        return
    free = [c for c in roles.free if not is_index(c.name) or len(roles.all) == 1]
    if len(free) == 1 and free[0].role is None and len(roles.columns.keys() - roles.named) == 0:
        roles.columns["time"] = free[0]
        return
    numeric = [c for c in free if c.could_be_times or (c.is_numeric and "time" in c.hints)]
    likely = _likely_times(roles, numeric)
    event = roles.columns.get("event")
    if not likely and event and "event" not in roles.named and event.could_be_times:
        if "removed" not in roles and event.filled.all():
            roles.columns["time"] = roles.columns.pop("event")  # A list headed `failures`.
    elif len(likely) == 1:
        roles.columns["time"] = likely[0]
    elif numeric:
        candidates = (likely or numeric)[:8]
        raise AmbiguousDataError(
            f"no column has a name that is known for times. {roles.inventory()}",
            [
                *(roles.reading(f"the times are in {c.label}", time=c) for c in candidates),
                *(
                    roles.reading(f"units failed between {a.label} and {b.label}", lower=a, upper=b)
                    for a in candidates
                    for b in candidates
                    if a is not b and len(candidates) == 2 and _could_be_ends(a, b)
                ),
            ],
        )


def _likely_times(roles: Roles, numeric: list[Column]) -> list[Column]:
    """The likeliest columns of times, judged by their names and then by their gaps."""
    plain = [column for column in numeric if not column.is_descriptive]
    ages = [column for column in numeric if "age" in column.hints]
    likely = [c for c in plain if "time" in c.hints] or [c for c in plain if c in ages] or plain
    likely = likely or [column for column in ages if len(numeric) == 1]
    if roles.state_role is not None:
        # A column that only some rows fill is the upper end of their intervals.
        likely = [c for c in likely if 4 * len(c.filled) > 3 * len(c.values)] or likely
    return likely


def _could_be_ends(lower: Column, upper: Column) -> bool:
    """Whether two columns are in order in every row, with some rows exact or left-censored."""
    is_open_or_exact = np.isnan(lower.values) | (lower.values == upper.values)
    return bool(is_open_or_exact.any() and not (lower.values > upper.values).any())


def _check_one_layout(roles: Roles) -> None:
    """Raise unless the roles make exactly one layout."""
    ends = [role for role in ("lower", "upper") if role in roles]
    if "start" in roles:
        _refuse_beside(roles, "start", ("time", "lower", "upper", "removed", "at_risk"))
    elif "time" in roles and len(ends) == 2:
        time, lower, upper = (roles[role] for role in ("time", *ends))
        readings = []
        if not roles.named.keys() & {"time", *ends}:
            readings = [
                roles.reading("the times are used", time=time),
                roles.reading("the intervals are used", lower=lower, upper=upper),
            ]
        raise AmbiguousDataError(
            f"there are both times, in {time.label}, and intervals, in {lower.label} and "
            f"{upper.label}.",
            readings,
        )
    elif "time" not in roles and len(ends) == 1:
        absent = "upper" if ends == ["lower"] else "lower"
        raise DataError(
            f"{roles[ends[0]].label} has the {ends[0]} ends of intervals, but there is no column "
            f"of {absent} ends. Name it with {flag(absent)}. {roles.inventory()}"
        )
    elif "time" not in roles and not ends:
        raise DataError(
            f"there is no column of times. Name it with {flag('time')}, or name the ends of "
            "intervals with --lower and --upper, or two dates with --start and --end. "
            f"{roles.inventory()}"
        )
    if "censored_time" in roles and not roles.has_any("start", "removed"):
        _refuse_beside(roles, "censored_time", ("lower", "upper", "at_risk", *STATE_ROLES))
    if "at_risk" in roles:
        _refuse_beside(roles, "at_risk", STATE_ROLES)
    censoring = [role for role in _CENSORING if role in roles]
    if len(censoring) > 1:
        state_columns.ask_which(roles, *censoring[:2])


def _refuse_beside(roles: Roles, role: str, others: tuple[str, ...]) -> None:
    for other in others:
        if other in roles:
            raise DataError(f"{option_name(role)} cannot be used with {option_name(other)}.")
