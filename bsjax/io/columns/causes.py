"""The cause of each failure, from a column that may also say which units failed."""

import re
import unicodedata

import numpy as np

from bsjax.data.labels import MISSING, Labels
from bsjax.data.records import refuse
from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import EXACT, INTERVAL, LEFT, RIGHT
from bsjax.io.cells.state_words import BLANKS, cause_code
from bsjax.io.columns.candidates import without_sets
from bsjax.io.columns.column import Column
from bsjax.io.columns.factors import in_order
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.columns.state_codes import Meanings, StateCodes
from bsjax.io.columns.state_columns import shows_survivors
from bsjax.io.table import Notes
from bsjax.io.wording import counted, flag, listed, quoted

_SHORT_MARKS = frozenset({"s", "c", "p", "rc", "right"})
"""In a column of states these mark survivors, but a cause may well be called C, or right."""
_SUSPENSION = re.compile(r"\bsuspension\b")
"""This word may mark a censored unit, or name the part of a vehicle that failed."""


def _other_censoring(value: str) -> int | None:
    """The state of a value that names left or interval censoring, and otherwise `None`."""
    return {"left censored": LEFT, "interval censored": INTERVAL}.get(value)


def _is_survivor(value: str) -> bool:
    """Whether a non-blank value can only mean that the unit did not fail."""
    if value in _SHORT_MARKS or _SUSPENSION.search(value) or _other_censoring(value):
        return False
    return value in ("0", "none", "false") or state_words.says_survived(value)


def marks_survivor(text: str) -> bool:
    return cause_code(text) in BLANKS or _is_survivor(cause_code(text))


def _is_doubtful(value: str) -> bool:
    """Whether a value, such as `replaced` or -1, could be either a cause or a survivor."""
    if value == state_words.UNKNOWN_CAUSE or _is_survivor(value):
        return False
    return value in ("-1", "*") or state_words.is_doubtful(value) or bool(_SUSPENSION.search(value))


def find_states(roles: Roles) -> None:
    """Use the column of causes as the event column, if there is none and it may mark survivors."""
    if "cause" not in roles or not roles.is_open(*STATE_ROLES) or shows_survivors(roles):
        return
    if roles.has_any("lower", "upper", "removed", "at_risk", "censored_time"):
        return
    column = roles["cause"]
    values = set(map(cause_code, column.distinct[0]))
    if any(
        v in BLANKS | _SHORT_MARKS or _is_survivor(v) or _is_doubtful(v) or _other_censoring(v)
        for v in values
    ):
        _ask_about_indicators(roles, column)
        roles.columns["event"] = column


def _ask_about_indicators(roles: Roles, causes: Column) -> None:
    """Ask about an unused yes/no column that is constant over the rows that name a cause.

    Such a column may be the real event indicator.
    """
    texts, index = causes.sample
    is_named = ~np.array(list(map(marks_survivor, texts)))[index]
    for column in roles.free:
        if column.is_descriptive or not column.is_binary or len(column.sample_codes) < 2:
            continue
        spellings, rows = column.sample
        seen = {state_words.code(spellings[i]) for i in np.unique(rows[is_named])}
        if len(seen) == 1:
            role = "event" if seen <= state_words.YES else "censored"
            raise AmbiguousDataError(
                f"either {column.label} or {causes.label} could say which units failed.",
                [
                    roles.reading(f"{column.label} says which units failed", **{role: column}),
                    roles.ignoring(column),
                ],
            )


def meanings(codes: StateCodes) -> Meanings:
    """The state that each value of a column of causes stands for."""
    survivors = codes.blanks | set(filter(_is_survivor, codes.filled))
    doubtful = set(filter(_is_doubtful, codes.filled))
    if not survivors and "suspension" in doubtful:
        survivors, doubtful = {"suspension"}, doubtful - {"suspension"}
    if not survivors:
        doubtful |= codes.filled & _SHORT_MARKS
    states = {value: _other_censoring(value) or EXACT for value in codes.filled}
    states |= dict.fromkeys(survivors, RIGHT)
    if doubtful:
        choices = [set(), doubtful, *({value} for value in sorted(doubtful)[:6])]
        raise AmbiguousDataError(
            f"{codes.listed(doubtful)} in {codes.column.label} could be a cause of failure, or "
            "mark units that did not fail.",
            [
                codes.stating(states | dict.fromkeys(choice, RIGHT))
                for choice in dict.fromkeys(map(frozenset, choices))
            ],
            codes.first_row(doubtful),
        )
    return states


def stated_meanings(codes: StateCodes, stated: Meanings) -> Meanings:
    """The state of each value in a column of causes, given those that `--states` names.

    The option need name only the values that would otherwise be misread.
    """
    unstated = codes.filled - stated.keys()
    if unstated and (absent := stated.keys() - codes.present):
        raise DataError(
            f"--states names {listed(sorted(absent))}, but {codes.column.label} has only "
            f"{codes.listed(codes.present)}."
        )
    if doubtful := set(filter(_is_doubtful, unstated)):
        raise DataError(
            f"--states gives no state for {codes.listed(doubtful)} in {codes.column.label}."
        )
    states = {value: _other_censoring(value) or EXACT for value in unstated}
    states |= dict.fromkeys(filter(_is_survivor, codes.present), RIGHT)
    # Where the user has named the survivors, a blank is not known to be one.
    if RIGHT not in stated.values():
        states |= dict.fromkeys(codes.blanks, RIGHT)
    return states | stated


def of_rows(roles: Roles, failed: np.ndarray, notes: Notes) -> Labels:
    """Each row's cause. It is missing where the unit did not fail, or the cause is unknown."""
    column = roles["cause"]
    texts, index = column.distinct
    values = [cause_code(text) for text in texts]
    is_unknown = np.array(
        [v in ("", "-", state_words.UNKNOWN_CAUSE) or bool(_other_censoring(v)) for v in values]
    )
    if roles.causes_are_states:
        _warn_of_blanks(roles, set(values), notes)
    else:
        is_survivor = np.array(list(map(_is_survivor, values)))
        refuse(failed & is_survivor[index], lambda row: _contradiction(roles, texts[index[row]]))
        is_plain = np.array([not (v in _SHORT_MARKS or _is_doubtful(v)) for v in values])
        if ignored := int((~failed & (is_plain & ~is_unknown & ~is_survivor)[index]).sum()):
            notes.remarks.append(f"ignored the cause in {counted(ignored, 'row')} with no failure")

    is_known = failed & ~is_unknown[index]
    if not is_known.any():
        raise DataError(f"{column.label} gives no failure a cause.")
    names = _names(texts, values, np.unique(index[is_known]), notes)
    causes = in_order(column, names, np.where(is_known, index, MISSING))
    single = without_sets(causes, roles.options.candidates)
    summary = listed(single.names)
    if in_sets := int((is_known & (single.codes == MISSING)).sum()):
        summary += f"; a set of candidates in {counted(in_sets, 'row')}"
    if unknown := int((failed & ~is_known).sum()):
        summary += f"; unknown in {counted(unknown, 'row')}"
    notes.uses.append(f"{roles.options.name_of('cause')}s from {column.label} ({summary})")
    return causes


def _names(texts: list[str], values: list[str], used: np.ndarray, notes: Notes) -> list[str]:
    """The cause's name for each text. `Seal` and `seal` get one name, as do `1` and `1.0`."""
    first: dict[str, str] = {}
    merged = []
    for i in used:
        if (name := first.setdefault(values[i], texts[i])) != texts[i]:
            merged.append(f"The causes {quoted(name)} and {quoted(texts[i])} were taken to be one.")
    notes.warnings += merged[:3]
    names = (unicodedata.normalize("NFC", first.get(value, "")) for value in values)
    return [re.sub(r"^(\d+)[.,]0$", r"\1", name) for name in names]


def _contradiction(roles: Roles, text: str) -> str:
    column, role = roles["cause"], roles.state_role
    evidence = f"{roles[role].label} says" if role else "the rest of the row says"
    advice = "If the cause is unknown, leave it blank, and if this is its name, rename it."
    if not roles.has_any("removed", "at_risk", "censored_time"):
        event = flag("event", roles.argument(column))
        advice += f" If {column.label} alone says which units failed, use {event}."
    return (
        f"{evidence} that the unit failed, but {quoted(text)} in {column.label} marks a survivor. "
        + advice
    )


def _warn_of_blanks(roles: Roles, values: set[str], notes: Notes) -> None:
    """Warn of blanks read as survivors, if the column also has a word for survivors."""
    is_stated = roles.options.states or roles.options.failure_values
    if values & {"", "-"} and any(map(_is_survivor, values)) and not is_stated:
        notes.warnings.append(
            f"A blank in {roles['cause'].label} was read as a survivor. If it is a failure of "
            "unknown cause, write 'unknown' there."
        )
