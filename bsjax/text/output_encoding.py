"""Text for an output whose encoding lacks some of its characters."""

from contextvars import ContextVar

ESCAPING = "backslashreplace"
OUTPUT_ENCODING: ContextVar[str] = ContextVar("output_encoding", default="utf-8")
"""The encoding of standard output. Only the command line knows it, and sets this."""


def as_written(text: str) -> str:
    """Text as the output will show it, so that a table can allow for the width of its escapes."""
    encoding = OUTPUT_ENCODING.get()
    return text.encode(encoding, ESCAPING).decode(encoding)
