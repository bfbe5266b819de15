"""The words and signs that give a unit's state: failed, or censored in one of three ways."""

import re
import string
import unicodedata
from collections.abc import Set

from bsjax.io.cells.marks import EXACT, INTERVAL, LEFT, RIGHT
from bsjax.io.cells.numerals import folded, is_missing, parse
from bsjax.io.table import text_of

# What yes and no mean depends on the column's name, such as `failed` or `censored`.
YES = frozenset({"1", "true", "t", "yes", "y"})
NO = frozenset({"0", "false", "f", "no", "n"})
BLANKS = frozenset({"", "-", "none"})
"""Cells that may stand for a missing value, or for nothing having happened."""
SIGNS = frozenset({"+", ">", ">=", "≥", "<", "<=", "≤"})

# These words give the state, whatever the column is called.
_WORDS = {
    EXACT: """f, fail, fails, failed, failure, dead, death, died, deceased, event, exact, =,
        uncensored, not censored, observed, broken, broke, fractured, fracture, ruptured,
        defective, ng, nok, not ok, exact failure""",
    RIGHT: """s, c, p, rc, +, >, >=, ≥, suspended, suspension, susp, censored, censor, cens, right,
        right censored, alive, living, survived, survivor, surviving, survive, running, runout,
        run out, pass, passed, ok, good, working, operating, operational, functioning, active,
        intact, unbroken, in service, still running, still working, still in service, no failure,
        not failed, non failure, unfailed, did not fail, no event, withdrawn, lost to follow up,
        end of test, end of study""",
    LEFT: "lc, <, <=, ≤, left, left censored",
    INTERVAL: "ic, interval, interval censored",
}
_STATE_OF = {word.strip(): state for state, words in _WORDS.items() for word in words.split(",")}
_INITIALS = {"e": EXACT, "f": EXACT, "r": RIGHT, "l": LEFT, "i": INTERVAL}
_SURVIVAL_PHRASE = re.compile(
    r"censor|suspen(?:ded|sion)|surviv|\bstill\b|\bno (?:failure|fault|defect)|n.t fail|run ?out"
)
_DOUBTFUL = re.compile(
    r"remov|replac|retire|lost|stop|terminat|abort|scrap|sold|transplant|unknown|\bend|complet|"
    r"prevent|maint|\bpm\b|pending|ongoing|\bin (?:use|test)|\bno[tn]?\b|healthy|normal|fine|\?|"
    r"\bun\w+ed\b|\bnon\b|\bnil\b"
)
UNKNOWN_CAUSE = "unknown"
_UNKNOWN_CAUSE = re.compile(
    r"\?+|(?:cause )?(?:unknown|unk|masked|undetermined|unidentified|unspecified|unassigned|"
    r"unclassified|unclear|indeterminate|missing|not (?:known|determined|identified|recorded))"
    r"(?: (?:cause|mode|failure))?"
)


def code(text: str) -> str:
    """A cell's canonical spelling, so that `1.0` matches `1`, and `Run-out` matches `run out.`."""
    word = folded(text).removesuffix(".")
    if word in BLANKS or word == "*":  # Some authors mark a censored unit with a star.
        return word
    if is_missing(text):
        return ""
    for decimal in ".,":
        if (number := parse(text, decimal)) is not None:
            return text_of(number + 0.0)
    return re.sub(r"(?<=[a-z])[-_ ]+(?=[a-z])", " ", word)


def cause_code(text: str) -> str:
    """Like `code`, but every word for an unknown cause becomes `UNKNOWN_CAUSE`."""
    text = unicodedata.normalize("NFC", text)
    words = re.sub(r"[-_ ]+", " ", folded(text).removesuffix("."))
    return UNKNOWN_CAUSE if _UNKNOWN_CAUSE.fullmatch(words) else code(text)


def is_number(value: str) -> bool:
    return bool(value) and value not in BLANKS and parse(value, ".") is not None


def says_survived(value: str) -> bool:
    return _STATE_OF.get(value) == RIGHT or bool(_SURVIVAL_PHRASE.search(value))


def is_doubtful(value: str) -> bool:
    """Whether a value, such as `replaced`, could be either a failure mode or a survivor."""
    return not says_survived(value) and bool(_DOUBTFUL.search(value))


def meanings(codes: Set[str]) -> dict[str, int]:
    """The state of each code that is recognised.

    The codes are judged together, since the meaning of `r`, `left`, `none` or a blank depends on
    what else the column holds.
    """
    if "r" in codes and len(codes - BLANKS) > 2 and codes - BLANKS <= _INITIALS.keys():
        return {value: _INITIALS[value] for value in codes - BLANKS}
    known = {value: _STATE_OF[value] for value in codes if value in _STATE_OF}
    names_censoring = any(value.startswith(("right", "interval", "left ")) for value in known)
    if "none" in codes and (names_censoring or codes - {""} == {"none", "left"}):
        known["none"] = EXACT  # No censoring, as brms writes it.
    elif "left" in codes and not (names_censoring or codes & {"exact", "uncensored"}):
        del known["left"]  # An employee or a customer who left.
    if codes - {""} <= SIGNS and known:
        known[""] = EXACT
    return known


def are_states(codes: Set[str]) -> bool:
    """Whether every value that is filled in names a state."""
    known = meanings(codes)
    return bool(known) and codes - {"", "-"} <= known.keys()


def are_yes_and_no(codes: Set[str]) -> bool:
    return bool(codes - BLANKS) and codes - BLANKS <= YES | NO


def are_labels(codes: Set[str]) -> bool:
    """Whether values are like A, B, C or T1, T2 or 1, 2, 3, which name levels and not states."""
    if codes in (set(string.ascii_lowercase[: len(codes)]), {"1", "2", "3"}):
        return True
    stems = {re.sub(r"\d+$", "", value) for value in codes}
    return len(codes) > 1 and len(stems) == 1 and stems != {""} and not stems & codes
