"""Which column plays which role."""

from dataclasses import dataclass

from bsjax.errors import DataError
from bsjax.io.options import EVERY_VALUE, NO_COLUMN, Options, flag, listed, quoted
from bsjax.io.vocabulary import is_index, key, role_of, stem

# Each layout has at most one of these to say how its units are censored.
_CENSORING = ("event", "censored", "indicator", "removed")


@dataclass(frozen=True)
class Roles:
    """Columns by their position."""

    columns: dict[str, int]
    covariates: dict[str, int]


def label(names: list[str], column: int) -> str:
    return quoted(names[column]) if names[column] else f"column {column + 1}"


def assign(names: list[str], options: Options) -> Roles:
    """Give the roles that the user named to their columns, and the others by the columns' names."""
    declined = {
        role
        for role, name in options.columns.items()
        if name.lower() == NO_COLUMN and name not in names
    }
    named = {
        role: _find(names, name, f"--{role}")
        for role, name in options.columns.items()
        if role not in declined
    }
    covariates = [_find(names, name, "--covariate") for name in options.covariates]
    _check_distinct(names, named)
    if declined & {"event", "censored"}:
        declined |= {"event", "censored", "indicator"}

    free = [i for i in range(len(names)) if i not in {*named.values(), *covariates}]
    suggested = _suggestions(names, free, named)
    excluded = declined | _excluded_by(named, suggested)
    found = {
        role: _choose(names, role, columns)
        for role, columns in suggested.items()
        if role not in excluded and role not in named
    }
    columns = named | found
    if not columns.keys() & {"time", "lower", "upper"}:
        unknown = [i for i in free if not is_index(names[i]) or len(names) == 1]
        if len(unknown) == 1 and role_of(names[unknown[0]]) is None and "time" not in declined:
            columns["time"] = unknown[0]
    _check_layout(names, columns)
    return Roles(columns, {names[i] or f"column {i + 1}": i for i in covariates})


def _find(names: list[str], name: str, option: str) -> int:
    """The column with this name, spelt as closely as possible, or else with this number."""
    if name == EVERY_VALUE and len(names) == 1:
        return 0
    for spelling in (str, key, stem):
        wanted = spelling(name)
        matches = [i for i, other in enumerate(names) if wanted and spelling(other) == wanted]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise DataError(
                f"several columns are called {quoted(name)}. Give {option} the number of one: "
                f"{' or '.join(str(i + 1) for i in matches[:8])}."
            )
    if name in (numbers := [str(i + 1) for i in range(len(names))]):
        return numbers.index(name)
    raise DataError(f"there is no column {quoted(name)} for {option}. {_inventory(names)}")


def _inventory(names: list[str]) -> str:
    if any(names):
        return f"The columns are {listed(names, 20)}."
    if len(names) == 1:
        return "There is only one list of values."
    return f"The columns have no names, only the numbers from 1 to {len(names)}."


def _check_distinct(names: list[str], named: dict[str, int]) -> None:
    seen: dict[int, str] = {}
    for role, column in named.items():
        if (other := seen.setdefault(column, role)) != role:
            raise DataError(f"--{other} and --{role} both name {label(names, column)}.")


def _suggestions(names: list[str], free: list[int], named: dict[str, int]) -> dict[str, list[int]]:
    roles = {i: role_of(names[i]) for i in free}
    present = {*named, *roles.values()}
    progressive = "lower" not in present and not present & set(_CENSORING)
    suggested: dict[str, list[int]] = {}
    for i, role in roles.items():
        # Papers on progressive censoring call the removals R, and may count failures beside them.
        if stem(names[i]) == "r" and progressive:
            role = "removed"
        if stem(names[i]) == "failures" and "removed" in present:
            role = "count"
        if role is not None:
            suggested.setdefault(role, []).append(i)
    return suggested


def _excluded_by(named: dict[str, int], suggested: dict[str, list[int]]) -> set[str]:
    """The roles not to look for, because the layout is already clear without them."""
    present = {*named, *suggested}
    excluded = set(_CENSORING) if named.keys() & _CENSORING else set()
    if named.keys() & {"lower", "upper"}:
        return {"time", *_CENSORING}
    if "time" in named or ("time" in present and not {"lower", "upper"} <= present):
        excluded |= {"lower", "upper"}
    if present & {"event", "censored"}:
        excluded.add("indicator")
    return excluded


def _choose(names: list[str], role: str, columns: list[int]) -> int:
    """The only candidate, or the only one that has the role's own name."""
    best = [i for i in columns if stem(names[i]) == role] or columns
    if len(best) > 1:
        option = "event" if role == "indicator" else role
        raise DataError(
            f"any of {listed(names[i] for i in best)} could be the {option} column. "
            f"Give the name or number of one with {flag(option)}."
        )
    return best[0]


def _check_layout(names: list[str], columns: dict[str, int]) -> None:
    ends = [role for role in ("lower", "upper") if role in columns]
    censoring = [role for role in _CENSORING if role in columns]
    if "time" in columns and ends:
        raise DataError(
            f"there are both times, in {label(names, columns['time'])}, and intervals, in "
            f"{label(names, columns[ends[0]])}. Choose with either --time, or --lower and --upper."
        )
    if len(ends) == 1:
        absent = "upper" if ends == ["lower"] else "lower"
        raise DataError(
            f"{label(names, columns[ends[0]])} has the {ends[0]} ends of intervals, but there is "
            f"no column of {absent} ends. Name it with {flag(absent)}. {_inventory(names)}"
        )
    if "time" not in columns and not ends:
        raise DataError(
            f"there is no column of times. Name it with {flag('time')}, or name the ends of "
            f"intervals with --lower and --upper. {_inventory(names)}"
        )
    if ends and censoring:
        other = label(names, columns[censoring[0]])
        raise DataError(
            f"intervals already say how units are censored, and {other} may say otherwise. "
            "To use only the intervals, name them with --lower and --upper; "
            "if they are ages at entry and exit, use --entry and --time."
        )
    if len(censoring) > 1:
        first, second = (label(names, columns[role]) for role in censoring[:2])
        raise DataError(
            f"both {first} and {second} say how units are censored. Choose one with --event, "
            "--censored or --removed. A column of numbers of failures is named with --count."
        )
