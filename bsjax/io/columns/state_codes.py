"""The distinct values of a column of states, and the readings to offer if they are unclear."""

from collections.abc import Iterator, Set

import numpy as np

from bsjax.io.ambiguity import Reading
from bsjax.io.cells import state_words
from bsjax.io.cells.marks import EXACT, INTERVAL, LEFT, RIGHT
from bsjax.io.cells.state_words import BLANKS, NO, YES
from bsjax.io.columns.roles import Roles
from bsjax.io.options import STATES, Keywords
from bsjax.io.wording import listed

Meanings = dict[str, int]
"""The state that each code stands for. A code that is absent is a missing value."""

R_CODES = {"0": RIGHT, "1": EXACT, "2": LEFT, "3": INTERVAL}
_BRMS_CODES = {"0": EXACT, "1": RIGHT, "-1": LEFT, "2": INTERVAL}
_VERBS = {EXACT: "failed", RIGHT: "censored", LEFT: "left-censored", INTERVAL: "in an interval"}
_MOST_OFFERED = 8


class StateCodes:
    """A column of states, with each value reduced to a code by `state_words.code`.

    `present` holds all its codes, `filled` those that are not blank, `words` the state of those
    that are recognised, and `survivors` those that say that the unit did not fail.
    """

    def __init__(self, roles: Roles, role: str) -> None:
        self._roles, self._role, self.column = roles, role, roles[role]
        texts, self.index = self.column.distinct
        self.code = state_words.cause_code if roles.causes_are_states else state_words.code
        self.distinct = [self.code(text) for text in texts]
        self._spellings = dict(zip(self.distinct, texts, strict=True)) | {"": ""}
        self.present = set(self.distinct)
        self.filled, self.blanks = self.present - BLANKS, self.present & BLANKS
        self.words = state_words.meanings(self.present)
        self.survivors = set(filter(state_words.says_survived, self.filled))
        self.are_numbers = all(map(state_words.is_number, self.filled))
        self.are_modes = "mode" in self.column.hints

    def listed(self, values: Set[str]) -> str:
        """These codes as the file spells them, for a message."""
        spellings = listed(sorted(self._spellings[value] for value in values - {""}))
        if self.column.kind == "dates" and values & self.filled:
            spellings = "any date"
        return ", ".join(filter(None, (spellings, "blank" if "" in values else "")))

    def first_row(self, values: Set[str]) -> int | None:
        matches = np.array([value in values for value in self.distinct])[self.index]
        return int(np.argmax(matches)) if matches.any() else None

    def rule(self, meanings: Meanings) -> str:
        """Meanings in words, such as `failed: 'F'; censored: 'S'`."""
        values = {s: {v for v in self.present if meanings.get(v) == s} for s in _VERBS}
        return "; ".join(
            f"{verb}: {self.listed(values[s])}" for s, verb in _VERBS.items() if values[s]
        )

    def stating(self, meanings: Meanings, remark: str = "") -> Reading:
        """The reading that gives these meanings with `--states`."""
        present = sorted(self.present & meanings.keys(), key=lambda v: (v[:1] in "-", v))
        states = ",".join(f"{self._spellings[v]}={STATES[meanings[v]]}" for v in present)
        meaning = f"events come from {self.column.label} ({self.rule(meanings)})"
        return Reading(f"{meaning}, {remark}" if remark else meaning, {"states": states})

    def conventions(self) -> Iterator[Reading]:
        """The readings under the numeric codes that R, brms and surpyval use for censoring."""
        for codes, packages in ((R_CODES, "R's Surv"), (_BRMS_CODES, "brms and surpyval")):
            states = {codes.get(value) for value in self.filled}
            lacks_upper = INTERVAL in states and not self._roles.has_any("lower", "upper")
            if None not in states and states & {LEFT, INTERVAL} and not lacks_upper:
                yield self.stating(codes, f"as in {packages}")

    def readings(self) -> Iterator[Reading | None]:
        """Every plausible reading of values whose meaning is not known."""
        roles, column = self._roles, self.column
        has_second_time = "upper" in roles and "upper" not in roles.named and self.are_numbers
        if not has_second_time:
            yield from self._right_censoring()
        if self.filled != {"1", "2"} or "upper" in roles or "censored" in column.hints:
            yield from self.conventions()
        if has_second_time:
            yield roles.ignoring(roles["upper"])
            return
        if self._role in roles.named:
            return
        if column.is_whole and "state" not in column.hints:
            if self._role != "censored":
                meaning = f"{column.label} is the number of units that failed at each time"
                yield roles.reading(meaning, count=column)
            if self._role != "event" and not column.has_gaps:
                meaning = f"{column.label} is the number of survivors removed at each time"
                yield roles.reading(meaning, removed=column)
        if column.could_be_times and self._role != "event" and "time" in roles:
            meaning = f"{column.label} holds the times of right-censored units"
            yield roles.reading(meaning, censored_time=column)
        if column.could_be_times and column.has_gaps and self._role == "event" and "time" in roles:
            time = roles["time"]
            meaning = f"a unit failed at {column.label}, or else was right-censored at {time.label}"
            yield roles.reading(meaning, time=column, censored_time=time)
        if not self.filled & {*self.words, *YES, *NO} and not self.survivors:
            yield roles.ignoring(column)

    def _right_censoring(self) -> Iterator[Reading]:
        """The readings in which some values are failures, and the others right-censored."""
        filled = self.filled
        is_named = self._role in self._roles.named or self.column.hints & {"state", "mode"}
        most = _MOST_OFFERED if is_named else 2
        if self.are_numbers and not self.column.is_small_codes and len(filled) > most:
            return  # These are counts or times, and not codes.
        # Offer as the failures: all candidates, the undoubted ones, all but one, and each alone.
        survivors = self.survivors | (filled & (NO - {"f"}))
        fixed = {v: state for v, state in self.words.items() if state in (LEFT, INTERVAL)}
        candidates = filled - survivors - fixed.keys()
        choices = [candidates, {v for v in candidates if not state_words.is_doubtful(v)}]
        if len(candidates) <= _MOST_OFFERED:
            if not survivors and not self.blanks:
                choices += [candidates - {value} for value in sorted(candidates)]
            choices += [{value} for value in sorted(candidates)]
        if self._role != "event":
            choices.append(filled & NO)
        certain = {value for value in candidates if self.words.get(value) == EXACT and value != "f"}
        for failing in dict.fromkeys(frozenset(choice | certain) for choice in choices):
            meanings = dict.fromkeys(filled, RIGHT) | fixed | dict.fromkeys(failing, EXACT)
            if self.blanks and not survivors and failing:
                yield self.stating(meanings | dict.fromkeys(self.blanks, RIGHT))
            elif failing:
                values = sorted(self._spellings[value] for value in failing)
                keywords: Keywords = {"failure_value": values if len(values) > 1 else values[0]}
                yield Reading(self.stating(meanings).meaning, keywords)
            if self.blanks and self.survivors:
                yield self.stating(meanings | dict.fromkeys(self.blanks, EXACT))
        if len(filled) == 1:
            yield self.stating(dict.fromkeys(filled, RIGHT) | dict.fromkeys(self.blanks, EXACT))
