"""Censoring that is written in a cell beside the time: `12+`, `>500`, `<15`, `[11, 21]`."""

import re
from typing import NamedTuple

EXACT, RIGHT, LEFT, INTERVAL, MISSING = range(5)
"""The index of each state in `options.STATES`, and a code for a row whose state is not given."""
LATE_ENTRY = 5
"""R prints `Surv(start, stop, event)` as `(25,55]` for a failure and `(25,55+]` otherwise."""

_SIGN = re.compile(r"([<>＜＞≤≥])=?\s*(.+)")
_PAIR = re.compile(r"([\[(])\s*([^,;]+?)\s*[,;]\s*([^,;]+?)\s*([\])])")


class Marked(NamedTuple):
    """A cell split into its state and its numbers, which are still text."""

    state: int
    time: str
    upper: str = ""
    """The second number of a pair."""


def split(text: str) -> Marked:
    """A cell's state and its times.

    >>> split(">= 500") == split("500+") == (RIGHT, "500", "")
    True
    """
    if len(text) < 2 or (text[0].isdigit() and text[-1].isdigit()):
        return Marked(EXACT, text)
    if text[-1] in "+＋":
        return Marked(RIGHT, text[:-1].rstrip())
    if text[-1] == "-" and text[-2].isdigit():
        return Marked(LEFT, text[:-1])
    if sign := _SIGN.fullmatch(text):
        return Marked(RIGHT if sign[1] in ">＞≥" else LEFT, sign[2])
    if len(text) < 100 and (pair := _PAIR.fullmatch(text)):
        return Marked(LATE_ENTRY if pair[1] + pair[4] == "(]" else INTERVAL, pair[2], pair[3])
    return Marked(EXACT, text)
