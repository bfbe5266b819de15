"""What the user says about a source, and how messages refer to it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from bsjax.errors import DataError

NO_COLUMN = "none"
"""Given for a role, it stops a column from being used because of its name."""
EVERY_VALUE = "all"
"""Given for `time`, it makes lines of several values one list."""

_SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMAL_NAMES = {".": ".", "point": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class Options:
    """The checked keywords of `read`. `None` leaves a choice to the reader."""

    columns: Mapping[str, str]
    """The column that the user gave for each role, such as `time`."""
    covariates: tuple[str, ...]
    failure_value: object
    decimal: str | None
    separator: str | None
    encoding: str | None
    sheet: str | None


def column_names(columns: Mapping[str, Any]) -> dict[str, str]:
    return {role: _name(role, name) for role, name in columns.items() if name is not None}


def covariate_names(names: Any) -> tuple[str, ...]:
    if names is None:
        return ()
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = [names]
    return tuple(dict.fromkeys(_name("covariates", name) for name in names))


def _name(keyword: str, name: Any) -> str:
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise DataError(
            f"{keyword}= takes a column's name or number, not a {type(name).__name__}. "
            "To pass arrays, use Lifetimes.from_events or a dict of columns."
        )
    return str(name)


def decimal_mark(decimal: Any) -> str | None:
    if decimal is not None and str(decimal) not in _DECIMAL_NAMES:
        raise DataError(f"--decimal must be '.' or ',', but is {decimal!r}.")
    return _DECIMAL_NAMES.get(str(decimal))


def separator_mark(separator: Any) -> str | None:
    if separator is None:
        return None
    mark = _SEPARATOR_NAMES.get(str(separator), str(separator))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise DataError(
            "--separator must be one character such as ';', or the word tab or space, "
            f"but is {separator!r}."
        )
    return mark


def flag(keyword: str, value: object = None) -> str:
    """An option as both interfaces spell it.

    >>> flag("failure_value", 2)
    "--failure-value 2 (failure_value='2')"
    """
    option = "--" + keyword.replace("_", "-")
    if value is None:
        return f"{option} ({keyword}=...)"
    text = str(value)
    return f"{option} {text if text.isalnum() else quoted(text)} ({keyword}={quoted(text)})"


def quoted(text: str) -> str:
    """A cell or name for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    texts = list(texts)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
