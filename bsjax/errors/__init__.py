"""The exceptions that bsjax raises, and the wording that their messages share."""

import difflib
from collections.abc import Iterable, Sequence


class DataError(ValueError):
    """Bad input: data, a name, a setting or a spec. The message names the cause."""


class RowError(DataError):
    """An error in one row. `index` is kept apart, so that the reader can name the file's line."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(index, cause)
        self.index = index
        self.cause = cause

    def __str__(self) -> str:
        return f"row {self.index + 1}: {self.cause}"


class NoEstimateError(RuntimeError):
    """Valid data that give no estimate. `status` is a word such as `no-maximum`."""

    def __init__(self, message: str, status: str) -> None:
        super().__init__(message, status)
        self.status = status

    def __str__(self) -> str:
        return str(self.args[0])


def listed(names: Sequence[str]) -> str:
    """Names as in a sentence: `a, b and c`."""
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def unknown(what: str, name: object, choices: Iterable[str]) -> DataError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    choices = list(choices)
    near = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return DataError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")
