"""Standard output and error, which need not be UTF-8. Redirected output on Windows is not."""

import contextlib
import io
import sys
from collections.abc import Iterator

from bsjax.text.output_encoding import ESCAPING, OUTPUT_ENCODING


@contextlib.contextmanager
def escaping() -> Iterator[None]:
    r"""Write a character that a stream cannot encode as an escape, such as \u03bb for λ."""
    streams = [each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)]
    settings = [(stream, stream.encoding, stream.errors) for stream in streams]
    for stream in streams:
        stream.reconfigure(errors=ESCAPING)
    token = OUTPUT_ENCODING.set(getattr(sys.stdout, "encoding", None) or "utf-8")
    try:
        yield
    finally:
        OUTPUT_ENCODING.reset(token)
        # `main` may have been called by a program that goes on using its streams.
        for stream, encoding, errors in settings:
            with contextlib.suppress(OSError):
                stream.reconfigure(encoding=encoding, errors=errors)


def print_as_file() -> None:
    """Write the rest of standard output in UTF-8, unless it goes to a terminal.

    This is for output that another program will read, such as CSV, TOML or LaTeX, in which an
    escape would change a name or be an error.
    """
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors=ESCAPING)
        OUTPUT_ENCODING.set("utf-8")
