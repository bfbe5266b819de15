"""Tables as a paper prints them, with headings over groups of columns, cut to fit a page."""

import itertools
import string
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

MARK = "*"
"""After an entry, it points to a note."""
GAP = 2
"""The width between two columns, in characters."""
_LONGEST_HEADING = 22
_LONGEST_LABEL = 32


class Column(NamedTuple):
    headings: tuple[str, ...]
    """From the top down. Neighbours that agree down to some level share those headings."""
    entries: list[str]


class PaperTable(NamedTuple):
    caption: str
    levels: tuple[str, ...]
    """What each row of headings gives, such as `method` and `prior`. It may be blank."""
    stub: tuple[str, ...]
    """The names of the columns of labels."""
    labels: list[tuple[str, ...]]
    columns: list[Column]
    notes: list[str]

    def spans(self, level: int) -> list[tuple[str, int, int]]:
        """Each heading of one level, with its first column and the one after its last."""
        found, start = [], 0
        for key, alike in itertools.groupby(c.headings[: level + 1] for c in self.columns):
            stop = start + len(list(alike))
            found.append((key[-1], start, stop))
            start = stop
        return found

    def shown_labels(self) -> list[tuple[str, ...]]:
        """Without the leading labels that a row shares with the one above."""
        shown = []
        for above, row in zip([(), *self.labels], self.labels, strict=False):
            same = next((i for i in range(len(row)) if above[i : i + 1] != row[i : i + 1]), 0)
            shown.append(("",) * same + row[same:])
        return shown

    def widths(self) -> tuple[list[int], list[int]]:
        """In characters, those of the labels and those of the columns."""
        stub = [max(map(len, texts)) for texts in zip(self.stub, *self.labels, strict=True)]
        stub[-1] += max(0, max(map(len, self.levels)) - joined_width(stub))
        widths = [max(map(len, column.entries)) for column in self.columns]
        for level in reversed(range(len(self.levels))):
            for heading, start, stop in self.spans(level):
                lacking = len(heading) - joined_width(widths[start:stop])
                for i in range(max(lacking, 0)):
                    widths[start + i % (stop - start)] += 1
        return stub, widths


def joined_width(widths: Sequence[int]) -> int:
    return sum(widths) + GAP * (len(widths) - 1)


def _letters() -> Iterator[str]:
    for size in itertools.count(1):
        yield from map("".join, itertools.product(string.ascii_uppercase, repeat=size))


class Keys:
    """Letters that stand for settings too long for a table, and mean the same in every table."""

    def __init__(self) -> None:
        self._letters, self._short = _letters(), dict[str, str]()

    def short(self, text: str, longest: int = _LONGEST_LABEL) -> str:
        if len(text) <= longest:
            return text
        if text not in self._short:
            self._short[text] = f"({next(self._letters)})"
        return self._short[text]

    def shortened(self, table: PaperTable) -> PaperTable:
        return table._replace(
            labels=[tuple(map(self.short, row)) for row in table.labels],
            columns=[
                c._replace(headings=tuple(self.short(h, _LONGEST_HEADING) for h in c.headings))
                for c in table.columns
            ],
        )

    def explained(self, table: PaperTable) -> PaperTable:
        used = {*itertools.chain(*table.labels, *(column.headings for column in table.columns))}
        keys = [f"{short} {text}" for text, short in self._short.items() if short in used]
        return table._replace(notes=[*keys, *table.notes])


def _even_cuts(size: int, fits: Callable[[int, int], bool]) -> list[tuple[int, int]]:
    """The fewest runs that each fit or hold one item, made as alike in length as they can be."""

    def cuts(longest: int) -> list[tuple[int, int]]:
        found, start = [], 0
        while start < size:
            stop = start + 1
            while stop < min(size, start + longest) and fits(start, stop + 1):
                stop += 1
            found.append((start, stop))
            start = stop
        return found

    fewest = cuts(size)
    even = cuts(-(-size // len(fewest)))
    return even if len(even) == len(fewest) else fewest


def _across(table: PaperTable, width: float) -> list[list[Column]]:
    """Columns that differ only in their last heading stay together."""
    spans = table.spans(max(len(table.levels) - 2, 0))
    if len(table.levels) == 1 or not any(column.headings[-1] for column in table.columns):
        spans = [("", i, i + 1) for i in range(len(table.columns))]

    def columns(start: int, stop: int) -> list[Column]:
        return table.columns[spans[start][1] : spans[stop - 1][2]]

    def fits(start: int, stop: int) -> bool:
        stub, widths = table._replace(columns=columns(start, stop)).widths()
        return joined_width([*stub, *widths]) <= max(width, joined_width(stub) + width / 2)

    return [columns(*cut) for cut in _even_cuts(len(spans), fits)]


def _without_blank_levels(table: PaperTable) -> PaperTable:
    kept = [i for i in range(len(table.levels)) if any(c.headings[i] for c in table.columns)]
    return table._replace(
        levels=tuple(table.levels[i] for i in kept),
        columns=[c._replace(headings=tuple(c.headings[i] for i in kept)) for c in table.columns],
    )


def parts(table: PaperTable, keys: Keys, width: float, height: int | None) -> Iterator[PaperTable]:
    """The table in parts of at most `width` characters and `height` rows, where it can be cut."""
    table = keys.shortened(table)
    size = len(table.labels)
    down = _even_cuts(size, lambda start, stop: stop - start <= (height or size))
    cuts = list(itertools.product(_across(table, width), down))
    for number, (columns, (start, stop)) in enumerate(cuts, 1):
        part = table._replace(
            caption=table.caption + f" Part {number} of {len(cuts)}." * (len(cuts) > 1),
            labels=table.labels[start:stop],
            columns=[column._replace(entries=column.entries[start:stop]) for column in columns],
        )
        yield keys.explained(_without_blank_levels(part))
