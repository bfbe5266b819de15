"""Finding the column of states by its values, and the column of upper ends that goes with it."""

import numpy as np

from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import EXACT, INTERVAL
from bsjax.io.cells.state_words import BLANKS, code
from bsjax.io.cells.vocabulary import asks_if_failed, stem
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.table import text_of
from bsjax.io.wording import flag, listed, option_name

_LETTER_PAIRS = ({"f", "s"}, {"f", "c"}, {"f", "p"})


def find_by_values(roles: Roles) -> None:
    """Choose the event column, if just one holds words for states, or modes and survivors."""
    if not roles.is_open(*STATE_ROLES):
        return
    wanted = {code(text_of(value)) for value in roles.options.failure_values}
    wanted |= {code(text_of(value)) for value, _ in roles.options.states}
    if wanted:
        candidates = [c for c in roles.free if wanted <= c.codes and not c.is_descriptive]
        if not candidates and "cause" in roles:
            candidates = [roles["cause"]]
        if len(candidates) != 1:
            option = "--states" if roles.options.states else "--failure-value"
            raise DataError(f"{option} needs an event column. Name it with {flag('event')}.")
    elif roles.has_any("lower", "upper", "removed", "at_risk", "censored_time"):
        return
    else:
        candidates = [column for column in roles.free if _has_state_words(column)]
        if not shows_survivors(roles):
            candidates = candidates or [
                c for c in roles.free if asks_if_failed(c.name) and c.is_binary
            ]
            candidates = candidates or [c for c in roles.free if _has_modes_and_survivors(c)]
        candidates = candidates or [
            column for column in roles.free if _has_interval_codes(roles, column)
        ]
    if len(candidates) == 1:
        roles.columns["event"] = candidates[0]


def shows_survivors(roles: Roles) -> bool:
    """Whether the times already mark censored units, by signs or by blank dates."""
    return roles["end"].has_gaps if "end" in roles else "time" in roles and roles["time"].has_marks


def _has_state_words(column: Column) -> bool:
    codes = column.codes
    if not state_words.are_states(codes) or len(codes) < 2:
        return False
    if codes - {"", "="} <= state_words.SIGNS:
        return True
    if column.is_descriptive or EXACT not in state_words.meanings(codes).values():
        return False
    return max(map(len, codes)) > 1 or codes - BLANKS in _LETTER_PAIRS


def _has_modes_and_survivors(column: Column) -> bool:
    # A `mode` or a `reason` may be that of operating the unit, or of testing it.
    is_named = "mode" in column.hints and (
        "failure" in column.hints or stem(column.name).startswith("cause")
    )
    if is_named and len(column.codes) > 1 and column.codes & {*BLANKS, "0"}:
        return True
    return "mode" in column.hints and any(map(state_words.says_survived, column.codes))


def _has_interval_codes(roles: Roles, column: Column) -> bool:
    """Whether the column's highest code marks just the rows in which another column is filled.

    That is how an interval's code goes with its upper end.
    """
    if column.is_descriptive or not column.is_small_codes or column.filled.max(initial=0) < 2:
        return False
    is_highest = column.values == column.filled.max()
    others = [c for c in roles.all[:20] if c is not column and c.is_numeric and c.has_gaps]
    return any(np.array_equal(np.isfinite(other.values), is_highest) for other in others)


def ask_which(roles: Roles, first: str, second: str) -> None:
    """Raise for two columns that both say how units are censored."""
    a, b = roles[first], roles[second]
    if first in roles.named or second in roles.named:
        raise DataError(f"{option_name(first)} cannot be used with {option_name(second)}.")
    readings = [
        roles.reading(f"only {column.label} is used", **{keyword: column})
        for role, column in ((first, a), (second, b))
        for keyword in (("event", "censored") if role == "indicator" else (role,))
    ]
    if a.is_whole and b.is_whole:
        meaning = f"at each time, {a.label} units failed and {b.label} were censored"
        readings.append(roles.reading(meaning, count=a, removed=b))
    raise AmbiguousDataError(f"both {a.label} and {b.label} say how units are censored.", readings)


def find_upper_ends(roles: Roles) -> None:
    """Find the column of upper ends, if the column of states marks some rows as intervals."""
    if roles.state_role is None or "time" not in roles or not roles.is_open("lower", "upper"):
        return
    if roles.causes_are_states and not roles.options.states:
        return
    states, time = roles[roles.state_role], roles["time"]
    meanings = state_words.meanings(states.codes)
    marked = [value for value, state in meanings.items() if state == INTERVAL]
    marked += [code(text_of(v)) for v, state in roles.options.states if state == "interval"]
    if not marked and len(states.codes - BLANKS) > 1 and states.is_small_codes:
        marked = sorted(states.codes & {"2", "3"})[-1:]
    if not marked:
        return
    texts, index = states.sample
    is_interval = np.array([code(text) in marked for text in texts])[index]
    candidates = []
    for column in roles.free:
        if column.is_numeric and not column.is_descriptive:
            is_above = np.isfinite(column.values) & (column.values > time.values)
            # With words for states, the other rows may hold anything.
            others_agree = not states.is_small_codes or not is_above[~is_interval].any()
            is_mostly_above = 2 * is_above[is_interval].sum() >= is_interval.sum()
            if is_mostly_above and (others_agree or "end" in column.hints):
                candidates.append(column)
    candidates = [c for c in candidates if c.has_gaps or "end" in c.hints] or candidates
    if len(candidates) == 1:
        roles.columns["upper"] = candidates[0]
    elif candidates:
        raise AmbiguousDataError(
            f"any of {listed(c.name for c in candidates)} could hold the upper ends of intervals.",
            [
                roles.reading(f"the upper ends are in {c.label}", time=time, upper=c)
                for c in candidates
            ],
        )
