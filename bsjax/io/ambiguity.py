"""Input that can be read in several ways, and the options that select each reading."""

import shlex
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.io.options import Keywords, as_tuple
from bsjax.io.wording import option_name, quoted

_MOST_READINGS = 30
"""The cap on readings. Past it, a reading is listed without its follow-up questions."""


class Reading(NamedTuple):
    """One way to read a source."""

    meaning: str
    keywords: Keywords
    """The keywords of `read` that select this reading."""

    @property
    def args(self) -> list[str]:
        """The same keywords as command-line flags."""
        args = []
        for keyword, values in self.keywords.items():
            option = option_name(keyword)
            for value in as_tuple(values):
                if value is True:
                    args.append(option)
                elif str(value).startswith("-"):  # It would be taken for a flag.
                    args.append(f"{option}={value}")
                else:
                    args += [option, str(value)]
        return args


class AmbiguousDataError(DataError):
    """A question about the input that only the user can answer, with the possible answers."""

    def __init__(
        self,
        question: str,
        readings: Iterable[Reading | None],
        row: int | None = None,
        failed: Iterable[str] = (),
    ) -> None:
        self.question = question
        self.readings = [reading for reading in readings if reading is not None]
        self.row = row
        """The row of the table that raised the question."""
        self.failed = list(failed)
        """Readings that the data do not allow, each with the reason."""
        super().__init__(question, self.readings, row, self.failed)

    def prefixed(self, place: str) -> "AmbiguousDataError":
        return AmbiguousDataError(f"{place}: {self.question}", self.readings, None, self.failed)

    def __str__(self) -> str:
        lines = [self.question, "Choose a reading by its flags, or by its keywords of bsjax.read:"]
        for number, reading in enumerate(self.readings, 1):
            keywords = ", ".join(f"{name}={value!r}" for name, value in reading.keywords.items())
            lines.append(f"  {number}. {_capitalised(reading.meaning)}.")
            lines.append(f"       {shlex.join(reading.args)}    ({keywords})")
        return "\n".join(lines + self.failed)


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def settle(attempt: Callable[[Keywords], Lifetimes], given: Keywords) -> Lifetimes:
    """Read with the keywords `given`, and if that raises a question, try every answer to it.

    Each reading that is listed has been tried, together with the answers to any further
    questions. If all give the same lifetimes, the question did not matter.
    """
    try:
        return attempt(dict(given))
    except AmbiguousDataError as error:
        first = error
    pending = [_combined(Reading("", {}), reading, given) for reading in first.readings]
    readings: list[Reading] = []
    failed: list[str] = []
    result, all_alike = None, True
    while pending:
        reading = pending.pop(0)
        try:
            data = attempt({**given, **reading.keywords})
        except AmbiguousDataError as further:
            answers = [_combined(reading, answer, given) for answer in further.readings]
            answers = [answer for answer in answers if _adds_to(answer, reading)]
            if len(readings) + len(pending) + len(answers) <= _MOST_READINGS:
                pending[:0] = answers
                continue
            all_alike = False
        except DataError as fault:
            failed.append(f"With {shlex.join(reading.args)}, it cannot be read: {fault}")
            continue
        else:
            result = data if result is None else result
            all_alike = all_alike and _alike(result, data)
        readings.append(reading)
    if not readings:
        raise DataError("\n".join([first.question, *failed[:2]]))
    if result is not None and all_alike and len(readings) > 1 and not failed:
        return result
    raise AmbiguousDataError(first.question, readings, failed=failed[:2])


def _combined(earlier: Reading, later: Reading, given: Keywords) -> Reading:
    """One reading that answers both an earlier question and its follow-up."""
    keywords = earlier.keywords | later.keywords
    if "ignore" in later.keywords:
        before = as_tuple(earlier.keywords.get("ignore", given.get("ignore")))
        keywords["ignore"] = [*before, *as_tuple(later.keywords["ignore"])]
    # A later answer that says more about the same column makes the earlier one redundant.
    column = earlier.keywords.get("time") or earlier.keywords.get("event")
    is_repeated = len(earlier.keywords) == 1 and column and quoted(str(column)) in later.meaning
    meanings = [later.meaning] if is_repeated else [earlier.meaning, later.meaning]
    return Reading("; ".join(filter(None, meanings)), keywords)


def _adds_to(later: Reading, earlier: Reading) -> bool:
    """Whether `later` has an option that `earlier` lacks. Requiring that makes the search end."""
    ignored = [set(as_tuple(reading.keywords.get("ignore"))) for reading in (later, earlier)]
    return bool(later.keywords.keys() - earlier.keywords.keys() or ignored[0] - ignored[1])


def _alike(first: Lifetimes, second: Lifetimes) -> bool:
    a, b = jax.tree.leaves(first), jax.tree.leaves(second)
    return first.groups == second.groups and len(a) == len(b) and all(map(np.array_equal, a, b))
