"""What happened to each unit, from a column of codes, words or failure modes."""

from typing import NamedTuple

import numpy as np

from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import EXACT, INTERVAL, LEFT, MISSING, RIGHT
from bsjax.io.cells.state_words import NO, YES
from bsjax.io.columns import causes, signs
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.state_codes import R_CODES, Meanings, StateCodes
from bsjax.io.options import STATES
from bsjax.io.table import text_of
from bsjax.io.wording import flag, quoted

_MOST_VALUES = 40


class States(NamedTuple):
    label: str
    """The column's name, for messages."""
    rule: str
    """Which values were given which state, in words."""
    of_rows: np.ndarray
    """Each row's state, as a code from `marks`."""


def read_states(roles: Roles) -> States | None:
    """What the column of states says, if there is one."""
    if (role := roles.state_role) is None:
        return None
    column, is_given = roles[role], roles.options.failure_values or roles.options.states
    is_named = roles.named.get("event") is column and not roles.causes_are_states
    if is_named and not is_given and signs.has_signed_values(column):
        return States(column.label, signs.RULE, signs.states_of(*column.distinct))
    codes = StateCodes(roles, role)
    meanings = _from_options(codes, roles) if is_given else _from_values(codes, roles, role)
    states = np.array([meanings.get(value, MISSING) for value in codes.distinct], np.int8)
    return States(codes.column.label, codes.rule(meanings), states.take(codes.index))


def _from_options(codes: StateCodes, roles: Roles) -> Meanings:
    """Each code's state, as `--states` and `--failure-value` give it."""
    options, label = roles.options, codes.column.label
    stated = {codes.code(text_of(value)): STATES.index(state) for value, state in options.states}
    if not options.failure_values:
        if roles.causes_are_states:
            return causes.stated_meanings(codes, stated)
        if unstated := codes.filled - stated.keys():
            raise DataError(f"--states gives no state for {codes.listed(unstated)} in {label}.")
        return stated
    failing = {codes.code(text_of(value)): value for value in options.failure_values}
    for value, given in failing.items():
        if value not in codes.present:
            raise DataError(
                f"--failure-value is {quoted(str(given))}, but {label} has only "
                f"{codes.listed(codes.present)}."
            )
    meanings = dict.fromkeys(codes.present - {"", "-"}, RIGHT)
    # A blank marks the survivors only among failure modes, and if no other value does.
    is_marked = codes.survivors or codes.filled & NO
    is_text = not codes.are_numbers and not codes.filled <= YES
    if not is_marked and (is_text or codes.are_modes):
        meanings |= dict.fromkeys(codes.blanks, RIGHT)
    meanings |= {v: state for v, state in codes.words.items() if state in (LEFT, INTERVAL)}
    meanings |= dict.fromkeys(failing, EXACT) | stated
    if stated:
        return meanings
    if "upper" in roles and "upper" not in roles.named and codes.are_numbers:
        raise AmbiguousDataError(
            f"{roles['upper'].label} seems to hold the upper ends of intervals, but "
            "--failure-value makes every other row right-censored.",
            [*codes.conventions(), roles.ignoring(roles["upper"])],
        )
    return _with_blanks(codes, roles, meanings)


def _from_values(codes: StateCodes, roles: Roles, role: str) -> Meanings:
    """Each code's state, inferred from the column's role and values, or else a question."""
    column, filled = codes.column, codes.filled
    if roles.causes_are_states:
        return causes.meanings(codes)
    if column.kind == "dates" and role != "indicator":
        dated, blank = (EXACT, RIGHT) if role == "event" else (RIGHT, EXACT)
        return dict.fromkeys(filled, dated) | dict.fromkeys(codes.blanks, blank)
    if codes.present == {"f"} and role == "event":
        question = f"every value of {column.label} is F, which could be failed or false."
        raise AmbiguousDataError(question, codes.readings())
    if state_words.are_states(codes.present):
        return _with_blanks(codes, roles, codes.words)
    if codes.present == {"none"} and "censored" in column.hints:
        return {"none": EXACT}
    if state_words.are_yes_and_no(codes.present):
        if role == "indicator":
            raise AmbiguousDataError(
                f"{column.label} could mark either failures or censored units.",
                [
                    roles.reading(f"1, true or yes in {column.label} is a failure", event=column),
                    roles.reading(f"1, true or yes in {column.label} is censored", censored=column),
                ],
            )
        failing = YES if role == "event" else NO
        return _with_blanks(codes, roles, {v: EXACT if v in failing else RIGHT for v in filled})
    if "upper" in roles and "3" in filled and filled <= R_CODES.keys():
        return dict(R_CODES)
    if pooled := _pooled(codes, role in roles.named):
        return pooled
    if not filled:
        return {}
    question = (
        f"{column.label} has the values {codes.listed(codes.present)}, and it is unclear which of "
        "them are failures."
    )
    readings = [] if len(filled) > _MOST_VALUES else list(filter(None, codes.readings()))
    if not readings:
        raise DataError(
            f"{question} Name them with {flag('failure_value')}, or name another column with "
            f"{flag('event')}."
        )
    # Among values that are mostly understood, point to the first that is not.
    known = max(YES | NO, frozenset(codes.words), key=lambda words: len(filled & words))
    row = codes.first_row(filled - known) if len(filled & known) > 1 else None
    raise AmbiguousDataError(question, readings, row)


def _pooled(codes: StateCodes, is_named: bool) -> Meanings | None:
    """Read every failure mode as a failure, or return `None` if the survivors are unclear."""
    survivors = codes.survivors or (codes.filled & {"0"}) or codes.blanks
    modes = codes.filled - survivors
    if not survivors or any(map(state_words.is_doubtful, modes)):
        return None
    if any(codes.words.get(mode) in (LEFT, INTERVAL) for mode in modes):
        return None
    # Under a name such as `status`, an unknown word may be a typing error or a third state.
    are_unknown = len(modes) > 1 and not modes & {*codes.words, *YES, *NO}
    if not codes.are_modes and not (is_named and are_unknown and not codes.are_numbers):
        return None
    survivors = survivors | (codes.present & {"none"})
    return dict.fromkeys(modes, EXACT) | dict.fromkeys(survivors, RIGHT)


def _with_blanks(codes: StateCodes, roles: Roles, meanings: Meanings) -> Meanings:
    """Settle the blanks of a column whose other values all have one state.

    They may stand for the opposite state or be missing, so the user is asked. Among failure modes
    they are survivors.
    """
    known = {value: meanings[value] for value in codes.present & meanings.keys()}
    blanks = codes.present - known.keys()
    if len(set(known.values())) != 1 or not blanks:
        return meanings
    other = RIGHT if EXACT in known.values() else EXACT
    if codes.are_modes and other == RIGHT:
        return meanings | dict.fromkeys(blanks, RIGHT)
    dropping = codes.stating(known, "and the other rows are left out")
    if not roles.options.drop_missing:
        dropping.keywords["drop_missing"] = True
    raise AmbiguousDataError(
        f"{codes.column.label} does not say whether the unit failed.",
        [codes.stating(known | dict.fromkeys(blanks, other)), dropping],
        codes.first_row(blanks),
    )
