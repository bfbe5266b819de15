"""Fitting tables to a page: long settings become letters, and large tables are split."""

import itertools
import math
import string
from collections.abc import Callable, Iterable, Iterator

from bsjax.text.escapes import printable
from bsjax.text.formats.blocks import Block
from bsjax.text.formats.table import Column, Span, Table, joined_width

_LONGEST_HEADING = 22
_LONGEST_LABEL = 32


def letters() -> Iterator[str]:
    """A to Z, then AA, AB and so on."""
    for size in itertools.count(1):
        yield from map("".join, itertools.product(string.ascii_uppercase, repeat=size))


class _Abbreviations:
    """Letters that stand for long headings and labels. A letter means the same in every table."""

    def __init__(self) -> None:
        self._unused = letters()
        self._letter_of: dict[str, str] = {}

    def _abbreviate(self, texts: Iterable[str], longest: int) -> tuple[str, ...]:
        shown = []
        for text in texts:
            if len(text) > longest and text not in self._letter_of:
                self._letter_of[text] = f"({next(self._unused)})"
            shown.append(self._letter_of[text] if len(text) > longest else text)
        return tuple(shown)

    def applied(self, table: Table) -> Table:
        return table._replace(
            labels=[self._abbreviate(labels, _LONGEST_LABEL) for labels in table.labels],
            columns=[
                column._replace(headings=self._abbreviate(column.headings, _LONGEST_HEADING))
                for column in table.columns
            ],
        )

    def explained(self, table: Table) -> Table:
        """The table with a note for each letter that it uses."""
        used = {*itertools.chain(*table.labels, *(column.headings for column in table.columns))}
        notes = [f"{letter} {text}" for text, letter in self._letter_of.items() if letter in used]
        return table._replace(notes=[*notes, *table.notes])


def _even_runs(size: int, fits: Callable[[int, int], bool]) -> list[tuple[int, int]]:
    """Divide `range(size)` into the fewest runs for which `fits(start, stop)` holds.

    An item that does not fit even alone gets a run of its own. The runs are of nearly equal length
    if that takes no more of them.
    """

    def greedy_runs(longest: int) -> list[tuple[int, int]]:
        runs, start = [], 0
        while start < size:
            stop = start + 1
            while stop < min(size, start + longest) and fits(start, stop + 1):
                stop += 1
            runs.append((start, stop))
            start = stop
        return runs

    fewest = greedy_runs(size)
    even = greedy_runs(math.ceil(size / len(fewest)))
    return even if len(even) == len(fewest) else fewest


def _column_runs(table: Table, width: int) -> list[list[Column]]:
    """The columns of each part. Those that differ only in their lowest heading stay together.

    So do those under a higher heading, if they fit and that takes at most a third more parts.
    """

    def fits(columns: list[Column]) -> bool:
        stub, widths = table._replace(columns=columns).widths()
        # However wide the labels are, the entries get half a page.
        return joined_width([*stub, *widths]) <= max(width, joined_width(stub) + width / 2)

    def parts(blocks: list[Span]) -> list[list[Column]]:
        def columns(start: int, stop: int) -> list[Column]:
            return table.columns[blocks[start].start : blocks[stop - 1].stop]

        runs = _even_runs(len(blocks), lambda start, stop: fits(columns(start, stop)))
        return [columns(*run) for run in runs]

    if len(table.levels) == 1 or not any(column.headings[-1] for column in table.columns):
        return parts([Span("", i, i + 1) for i in range(len(table.columns))])
    *coarser, finest = (parts(table.spans(level)) for level in range(len(table.levels) - 1))
    suited = (each for each in coarser if 3 * len(each) <= 4 * len(finest) and all(map(fits, each)))
    return next(suited, finest)


def _without_blank_levels(table: Table) -> Table:
    kept = [i for i in range(len(table.levels)) if any(c.headings[i] for c in table.columns)]
    return table._replace(
        levels=tuple(table.levels[i] for i in kept),
        columns=[c._replace(headings=tuple(c.headings[i] for i in kept)) for c in table.columns],
    )


def _row_runs(table: Table, height: float) -> list[tuple[int, int]]:
    """The rows of each part. Those that share their first label stay together if they can."""
    sizes = [len(list(run)) for _, run in itertools.groupby(row[:1] for row in table.labels)]
    if max(sizes) > height:
        sizes = [1] * len(table.labels)
    edges = [0, *itertools.accumulate(sizes)]

    def fits(start: int, stop: int) -> bool:
        # The space after a run of rows is about a third of a row.
        gaps = sum(size > 1 for size in sizes[start : stop - 1])
        return edges[stop] - edges[start] + gaps / 3 <= height

    return [(edges[start], edges[stop]) for start, stop in _even_runs(len(sizes), fits)]


def _split(table: Table, width: int, height: float) -> Iterator[Table]:
    row_runs = _row_runs(table, height) if table.labels else [(0, 0)]
    pieces = list(itertools.product(_column_runs(table, width), row_runs))
    for number, (columns, (start, stop)) in enumerate(pieces, 1):
        caption = table.caption if number == 1 else "Continued."
        if len(pieces) > 1:
            caption += f" Part {number} of {len(pieces)}."
            if table.notes and number < len(pieces):
                caption += " Notes follow the last part."
        yield table._replace(
            caption=caption,
            notes=table.notes if number == len(pieces) else [],
            labels=table.labels[start:stop],
            columns=[column._replace(entries=column.entries[start:stop]) for column in columns],
        )


def fit_to_page(blocks: Iterable[Block], width: int, height: float) -> Iterator[Block]:
    """The blocks, with tables in parts of at most `width` characters and `height` rows."""
    abbreviations = _Abbreviations()
    for block in blocks:
        if not isinstance(block, Table):
            yield block
            continue
        # Control characters are spelled out first, so that widths are those of what is printed.
        shortened = abbreviations.applied(block.map_text(printable))
        for piece in _split(shortened, width, height):
            yield abbreviations.explained(_without_blank_levels(piece))
