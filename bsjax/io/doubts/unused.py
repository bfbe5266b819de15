"""The columns that have no role: each must be plainly irrelevant, or the user is asked about it."""

import numpy as np

from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import INTERVAL, LEFT
from bsjax.io.cells.state_words import BLANKS, YES
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.columns.state_columns import shows_survivors
from bsjax.io.doubts import interval_states, unsupported, unused_numbers
from bsjax.io.options import STATES, Keywords
from bsjax.io.table import Notes
from bsjax.io.wording import flag, listed, quoted

_MOST_MODES = 10
"""A column with more distinct values than this is not taken for states or failure modes."""
_MANY_COLUMNS = 20
"""With more unused columns than this, most are covariates, and the reader asks about fewer."""
_EVERYDAY_WORDS = frozenset({"s", "c", "p", "+", "right", "ok", "good", "active"})
"""These mean a survivor among states, but often something else in another column."""


def check(roles: Roles, notes: Notes) -> None:
    """Raise for the first unused column that could change the result, and warn of lesser doubts."""
    free = roles.free
    for column in free:
        unsupported.check_column(roles, column)
    if "entry" in roles and "entry" not in roles.named:  # It may be called just `truncation`.
        unsupported.check_column(roles, roles["entry"])
    numbers = unused_numbers.Screen(roles, notes)
    is_wide = len(free) > _MANY_COLUMNS or numbers.has_many_covariates
    doubtful: list[Column] = []
    for column in free:
        readings = _as_states(roles, column, is_wide, doubtful)
        readings += numbers.readings(column)
        if readings := [reading for reading in readings if reading is not None]:
            raise AmbiguousDataError(
                f"{column.label} is not used, but could change what the times mean."
                + numbers.caution(column),
                [*readings, roles.ignoring(column)],
            )
    if doubtful:
        labels, first = listed((column.name for column in doubtful), 4), doubtful[0]
        which = flag("event", roles.argument(first)) if len(doubtful) == 1 else flag("event")
        subject = f"one of {labels}" if len(doubtful) > 1 else labels
        notes.warnings.append(
            f"Every time was read as a failure. If {subject} says which units failed, name it "
            f"with {which}."
        )
    numbers.warn()


def _as_states(
    roles: Roles, column: Column, is_wide: bool, doubtful: list[Column]
) -> list[Reading | None]:
    """The readings in which a column says what happened to the units.

    A column that deserves only a warning is appended to `doubtful`. If the table `is_wide`, with
    many covariates, that includes any column that looks like states but whose name gives no hint.
    """
    if roles.declined & set(STATE_ROLES) or roles.has_any("removed", "at_risk", "censored_time"):
        return []
    if roles.state_role is not None:
        return _instead_of_states(roles, column)
    if roles.has_any("lower", "upper"):
        return interval_states.readings(roles, column)
    if shows_survivors(roles):
        # A unit may have an end date, and yet have been removed without failing.
        is_telling = _names_survivors(column) or (column.is_binary and "censored" in column.hints)
        if "end" not in roles or not is_telling:
            return []
    if column.kind == "dates":
        is_failure = column.hints & {"failure", "end"} and column.has_gaps and "time" in roles
        meaning = f"a unit failed if it has a date in {column.label}"
        return [roles.reading(meaning, event=column)] if is_failure else []
    is_like_states = _is_like_states(roles, column)
    if is_like_states and (column.hints or _names_survivors(column) or not is_wide):
        return _yes_and_no(roles, column) if column.is_binary else [_event_reading(roles, column)]
    if is_like_states or _could_be_states(column):
        doubtful.append(column)
    return []


def _names_survivors(column: Column) -> bool:
    return any(map(state_words.says_survived, column.codes - _EVERYDAY_WORDS))


def _is_like_states(roles: Roles, column: Column) -> bool:
    """Whether a column looks enough like states to ask about, in data with no other censoring."""
    codes = column.codes
    is_named = bool(column.hints & {"state", "failure", "censored", "survivor"})
    if _names_survivors(column):
        return True
    if column.is_descriptive or not codes:
        return False
    if column.is_binary:
        return is_named or len(codes) > 1
    if not 1 < len(codes) <= _MOST_MODES:
        return False
    if column.kind == "numbers" and (not column.is_small_codes or "count" in column.hints):
        return False
    if state_words.are_states(codes):
        return True
    if len(codes) == len(column.values) and not is_named and "mode" not in column.hints:
        return False
    if codes & {*BLANKS, "0"} or any(map(state_words.is_doubtful, codes)):
        return True
    # No value is known to mean a survivor, but one of them may.
    if "state" in column.hints:
        return True
    if state_words.are_labels(codes):
        return False
    return (len(codes) == 2 and "mode" not in column.hints) or _shares_the_last_time(roles, column)


def _could_be_states(column: Column) -> bool:
    """Whether a column that is not worth a question is still worth a warning."""
    codes, texts = column.codes, column.sample[0]
    if not column.name or column.role is not None or len(texts) < 2:
        return "mode" in column.hints and column.kind == "empty"
    if column.is_binary or state_words.are_states(codes):
        return True
    if column.kind != "text":
        return "mode" in column.hints
    if any(state_words.says_survived(text.lower()) for text in texts if len(text) > 1):
        return True
    has_repeats = 0 < len(codes) <= min(_MOST_MODES, len(column.values) / 2)
    if column.is_descriptive:  # Remarks that repeat, with blanks between them, may be modes.
        return has_repeats and "" in codes and len(codes) > 2
    return has_repeats or "mode" in column.hints


def _shares_the_last_time(roles: Roles, column: Column) -> bool:
    """Whether several units with one value have the longest time, as at the end of a test."""
    if "time" not in roles:
        return False
    time = roles["time"]
    last = column.sample[1][time.values == time.filled.max(initial=0)]
    return len(last) > 1 and 2 * np.bincount(last).max() > len(last)


def _event_reading(roles: Roles, column: Column) -> Reading | None:
    return roles.reading(f"{column.label} says which units failed", event=column)


def _yes_and_no(roles: Roles, column: Column) -> list[Reading | None]:
    """The readings of a binary column: yes is a failure, or yes is a censored unit."""
    spellings = {state_words.code(text): text for text in column.distinct[0]}
    if "left_censored" in column.hints:
        rules = [f"{spellings[v]}={'left' if v in YES else 'exact'}" for v in column.codes - BLANKS]
        keywords: Keywords = {"event": roles.argument(column), "states": ",".join(sorted(rules))}
        return [Reading(f"{column.label} marks left-censored units", keywords)]
    yes = next((quoted(spellings[value]) for value in sorted(column.codes & YES)), "yes")
    return [
        roles.reading(f"{yes} in {column.label} is a failure", event=column),
        roles.reading(f"{yes} in {column.label} is a right-censored unit", censored=column),
    ]


def _instead_of_states(roles: Roles, column: Column) -> list[Reading | None]:
    """Offer a column in place of the states, if it alone shows left or interval censoring."""
    if column.is_descriptive or not state_words.are_states(column.sample_codes):
        return []
    others = {LEFT, INTERVAL} & set(state_words.meanings(column.sample_codes).values())
    others -= {STATES.index(state) for _, state in roles.options.states}
    if not others or roles.has_any("lower", "upper") or column.sample_codes == {"left", "right"}:
        return []
    return [_event_reading(roles, column)]
