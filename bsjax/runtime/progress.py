"""Showing on standard error how far a long run has come."""

import contextlib
import datetime
import functools
import sys
import time
from collections.abc import Callable, Iterator

FIRST_LINE_SECONDS = 10.0
"""If standard error is not a terminal, a run prints nothing until it has lasted this long."""
_LONGEST_SILENCE_SECONDS = 600.0

Advance = Callable[[int], None]
"""A callback that takes the number of items just finished."""


def unshown(count: int) -> None:
    """The `Advance` of a run that shows nothing."""


def _clock(seconds: float) -> str:
    return str(datetime.timedelta(seconds=round(seconds)))


class _Lines:
    """Plain lines for a log, at growing intervals, so that a day's run fills a few pages."""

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


class _Bar(contextlib.ExitStack):
    """A progress bar. It appears at the first advance once `after` seconds have passed."""

    def __init__(self, items: str, total: int, after: float) -> None:
        super().__init__()
        self._items, self._total, self._done = items, total, 0
        self._due = time.monotonic() + after
        self._show: Callable[..., None] | None = None

    def advance(self, count: int) -> None:
        self._done += count
        if self._show is None and time.monotonic() >= self._due and self._done < self._total:
            from rich.console import Console
            from rich.progress import Progress

            bar = self.enter_context(Progress(console=Console(stderr=True), transient=True))
            task = bar.add_task(self._items.capitalize(), total=self._total, completed=self._done)
            self._show = functools.partial(bar.update, task)
        if self._show is not None:
            self._show(completed=self._done)


@contextlib.contextmanager
def shown(
    items: str, total: Callable[[], int], wanted: bool | None = None, *, after: float = 0.0
) -> Iterator[Advance]:
    """A bar in a terminal or a notebook, and otherwise a line from time to time.

    Args:
        items: What is counted, in the plural.
        total: Returns their number. It is not called if nothing is shown.
        wanted: `False` shows nothing.
        after: The seconds for which a bar stays hidden, so that a brief run does not flicker.
    """
    if wanted is False or sys.stderr is None:
        yield unshown
    elif "ipykernel" in sys.modules or sys.stderr.isatty():
        with _Bar(items, total(), after) as bar:
            bar.advance(0)
            yield bar.advance
    else:
        yield _Lines(items, total()).advance
