"""Showing on standard error how far a long run has come."""

import contextlib
import datetime
import functools
import sys
import time
from collections.abc import Callable, Iterator

FIRST_LINE_SECONDS = 10.0
"""A run that is piped says nothing unless it lasts this long."""
_LONGEST_SILENCE_SECONDS = 600.0

Advance = Callable[[int], None]
"""It is told how many more items are done."""


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class _Lines:
    """Plain lines for a log. They come ever more seldom, so that a day's run fills a few pages."""

    def __init__(self, items: str, total: int) -> None:
        self._items, self._total = items, total
        self._start = time.monotonic()
        self._due = FIRST_LINE_SECONDS
        self._done = 0
        # The pace is taken from the first result onwards, since the wait for it includes compiling.
        self._first: tuple[float, int] | None = None

    def advance(self, count: int) -> None:
        self._done += count
        elapsed = time.monotonic() - self._start
        if self._first is None:
            self._first = elapsed, self._done
        if elapsed < self._due or self._done >= self._total:
            return
        self._due = elapsed + min(max(FIRST_LINE_SECONDS, elapsed / 4), _LONGEST_SILENCE_SECONDS)
        line = (
            f"{self._done:,} of {self._total:,} {self._items} "
            f"({100 * self._done // self._total}%) after {_clock(elapsed)}"
        )
        first_elapsed, first_done = self._first
        if elapsed - first_elapsed > FIRST_LINE_SECONDS / 2 and self._done > first_done:
            pace = (elapsed - first_elapsed) / (self._done - first_done)
            line += f", about {_clock(pace * (self._total - self._done))} left"
        # A log that cannot be written must not end the run.
        with contextlib.suppress(OSError):
            print(line, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _bar(items: str, total: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(items.capitalize(), total=total)
        yield functools.partial(bar.advance, task)


def shown(
    items: str, total: Callable[[], int], wanted: bool | None = None
) -> contextlib.AbstractContextManager[Advance]:
    """A bar in a terminal or a notebook, and otherwise a line from time to time.

    Args:
        items: What is counted, in the plural.
        total: Counts them, which is spared if nothing is shown.
        wanted: `False` shows nothing.
    """
    if wanted is False or sys.stderr is None:
        return contextlib.nullcontext(lambda count: None)
    if "ipykernel" in sys.modules or sys.stderr.isatty():
        return _bar(items, total())
    return contextlib.nullcontext(_Lines(items, total()).advance)
