"""How messages spell flags, cells and lists."""

import shlex
from collections.abc import Iterable


def option_name(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def flag(keyword: str, value: object = None) -> str:
    """An option as both the command line and Python spell it.

    >>> flag("failure_value", 2)
    "--failure-value 2 (failure_value='2')"
    """
    if value is None:
        return f"{option_name(keyword)} ({keyword}=...)"
    return f"{option_name(keyword)} {shlex.quote(str(value))} ({keyword}={str(value)!r})"


def quoted(text: str) -> str:
    """A cell or name for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def listed(texts: Iterable[str], most: int = 8) -> str:
    texts = list(texts)
    more = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(map(quoted, texts[:most])) + more


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
