"""Asking about an unused column whose signs contradict the states.

Laboratories call a value such as `<0.013` censored, and mean left-censored.
"""

import numpy as np

from bsjax.errors import RowError
from bsjax.io.ambiguity import AmbiguousDataError, Reading
from bsjax.io.cells import marks, state_words
from bsjax.io.cells.marks import EXACT, LEFT, MISSING, RIGHT
from bsjax.io.columns import signs
from bsjax.io.columns.column import Column, sample_rows
from bsjax.io.columns.roles import Roles
from bsjax.io.doubts.sign_evidence import Evidence
from bsjax.io.options import STATES, Keywords
from bsjax.io.wording import flag, quoted

_MOST_VALUES = 8
_VERBS = {EXACT: "failed", RIGHT: "right-censored", LEFT: "left-censored"}


def check(roles: Roles, states: np.ndarray) -> None:
    """Raise if there is such a column. `states` has each row's state, or `MISSING` if unclear."""
    other_layouts = ("lower", "upper", "removed", "at_risk", "censored_time")
    if "time" not in roles or roles.has_any(*other_layouts):
        return
    rows = sample_rows(len(states))
    for column in filter(_may_have_signs, roles.free):
        texts, index = roles["time"].sample
        marked = np.array([marks.split(text).state for text in texts])[index]
        evidence = Evidence(roles, column, np.where(marked == EXACT, states[rows], marked))
        if evidence.contradicts_the_states:
            raise _question(roles, evidence, rows)


def _may_have_signs(column: Column) -> bool:
    """A quick first test, since a table may have thousands of columns.

    A column of numbers with gaps passes, since a gap may be a word such as `ND`.
    """
    if column.kind == "numbers" and column.has_gaps:
        return True
    return column.kind != "dates" and any(map(signs.may_be_signed, column.sample[0]))


def _question(roles: Roles, evidence: Evidence, rows: np.ndarray) -> AmbiguousDataError | RowError:
    """The error to raise: a question, or advice if no added flag would give the right reading."""
    column, first = evidence.column, int(np.argmax(evidence.conflict))
    texts, index = column.sample
    question = (
        f"{quoted(texts[index[first]])} in {column.label} suggests a "
        f"{_VERBS[evidence.shown[first]]} value"
    )
    if (read_as := evidence.read_as[first]) in _VERBS:
        state = "exact" if read_as == EXACT else _VERBS[read_as]
        question += f", but this row's {roles['time'].label} would be read as {state}"
    offered = _readings(roles, evidence)
    if not evidence.repeats_the_times and column.could_be_times and len(texts) > _MOST_VALUES:
        # The reader may have chosen the wrong times, such as the week in which a sample was taken.
        offered.insert(0, _as_times(roles, column))
    if readings := [reading for reading in offered if reading is not None]:
        return AmbiguousDataError(f"{question}.", [*readings, roles.ignoring(column)], rows[first])
    advice = "Put every state in one column, or write the signs in the cells of the times."
    if evidence.repeats_the_times:
        advice = f"To read the values with their signs, use {flag('time', roles.argument(column))}."
    otherwise = f"If the column is something else, use {roles.ignore_flag(column)}."
    return RowError(rows[first], f"{question}. {advice} {otherwise}")


def _as_times(roles: Roles, column: Column) -> Reading | None:
    return roles.reading(f"the values and their signs are in {column.label}", time=column)


def _readings(roles: Roles, evidence: Evidence) -> list[Reading | None]:
    """The readings that would make the states agree with the signs."""
    column, as_times = evidence.column, None
    if evidence.repeats_the_times:
        as_times = _as_times(roles, column)
        if np.isfinite(evidence.limits).any() and not evidence.limits_are_the_times:
            return [as_times]  # The times hold a substitute, such as half the limit.
    if evidence.flags is not None and (by_flags := _by_values(roles, evidence, evidence.flags)):
        return by_flags
    # The signs can take the place of the states only if they show every censored row.
    is_unsigned = (evidence.read_as == RIGHT) & (evidence.shown == EXACT)
    if is_unsigned.any() or roles.state_role in roles.named:
        return [as_times]
    if signs.has_signed_values(column) or state_words.are_states(column.codes):
        return [roles.reading(f"the signs in {column.label} give the states", event=column)]
    return _by_values(roles, evidence, column) or [as_times]


def _by_values(roles: Roles, evidence: Evidence, column: Column) -> list[Reading | None]:
    """The readings by `--states`, if each value of a column goes with a single sign."""
    texts, index = column.sample
    if len(texts) > _MOST_VALUES or roles.options.states:
        return []
    shown = np.where(evidence.shown == MISSING, EXACT, evidence.shown)
    by_sign, with_survivors = {}, {}
    for i, text in enumerate(texts):
        states = set(shown[index == i].tolist())
        if len(states) > 1 and not evidence.repeats_the_times:
            states.discard(EXACT)  # Someone may have left out a sign or a remark.
        if len(states) > 1:
            return []
        by_sign[text] = states.pop()
        # After a single inspection, the units that had not failed by then are right-censored.
        is_running = by_sign[text] == EXACT and (evidence.read_as[index == i] == RIGHT).all()
        with_survivors[text] = RIGHT if is_running else by_sign[text]
    choices = [by_sign] if with_survivors == by_sign else [by_sign, with_survivors]
    return [_stating(roles, column, states) for states in choices]


def _stating(roles: Roles, column: Column, states: dict[str, int]) -> Reading:
    rules = [
        f"{verb}: {', '.join(quoted(t) if t else 'blank' for t in states if states[t] == state)}"
        for state, verb in _VERBS.items()
        if state in states.values()
    ]
    keywords: Keywords = {
        "states": ",".join(f"{text}={STATES[states[text]]}" for text in sorted(states))
    }
    if column not in roles.named.values():
        role = "censored" if roles.columns.get("censored") is column else "event"
        keywords = {role: roles.argument(column)} | keywords
    return Reading(f"events come from {column.label} ({'; '.join(rules)})", keywords)
