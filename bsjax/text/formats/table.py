"""The content of a table, apart from any format.

Columns of labels, called the stub, stand on the left, and columns of entries on the right. The
entries may have several rows of headings. In this table `levels` is `("method", "")`, `stub` is
`("shape", "n")`, and the first column has the headings `("mle", "bias")`::

       method  --- mle ---  - lindley -
    shape  n   bias    MSE  bias    MSE
    -----  --  ----  -----  ----  -----
    2      10  0.31  0.520  0.12  0.390
           20  0.14  0.170  0.06  0.150

Every string in a table is plain text, which each format escapes in its own way.
"""

import itertools
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

MARK = "*"
"""A number that ends with this mark refers to a note."""
GAP = 2
"""The space between two columns, in characters."""


class Column(NamedTuple):
    headings: tuple[str, ...]
    """From the top down. Neighbours that agree down to some level share those headings."""
    entries: list[str]
    holds_words: bool = False
    """Words are aligned on the left, and numbers on the right."""


class Span(NamedTuple):
    """A heading over the columns from `start` up to, but not including, `stop`."""

    heading: str
    start: int
    stop: int


class Table(NamedTuple):
    stub: tuple[str, ...]
    """The headings of the columns of labels."""
    labels: list[tuple[str, ...]]
    """Each row's labels in full. Those that repeat the row above are left out in print."""
    columns: list[Column]
    levels: tuple[str, ...] = ("",)
    """A name for each row of headings, such as `method` or `prior`. The last is not printed."""
    caption: str = ""
    notes: Sequence[str] = ()

    @classmethod
    def of_rows(
        cls,
        header: Sequence[str],
        rows: Sequence[Sequence[str]],
        *,
        label_count: int,
        words: Collection[int] = (),
        caption: str = "",
    ) -> "Table":
        """A table with one row of headings.

        The first `label_count` cells of each row are its labels. Of the other cells, those at the
        positions `words` hold words, and the rest hold numbers.
        """
        columns = [
            Column((heading,), entries, holds_words=i in words)
            for i, (heading, *entries) in enumerate(zip(header, *rows, strict=True))
        ]
        labels = [tuple(row[:label_count]) for row in rows]
        return cls(tuple(header[:label_count]), labels, columns[label_count:], caption=caption)

    @property
    def header(self) -> list[str]:
        """The lowest row of headings, including the stub's."""
        return [*self.stub, *(column.headings[-1] for column in self.columns)]

    @property
    def left_aligned(self) -> list[bool]:
        """For each cell of a row, whether it is aligned on the left."""
        return [True] * len(self.stub) + [column.holds_words for column in self.columns]

    def body(self) -> list[list[str]]:
        """Each row's cells, with blanks for the leading labels that repeat the row above."""
        rows = []
        for i, labels in enumerate(self.labels):
            repeated = _common_prefix_length(labels, self.labels[i - 1]) if i else 0
            entries = [column.entries[i] for column in self.columns]
            rows.append([*[""] * repeated, *labels[repeated:], *entries])
        return rows

    def spans(self, level: int) -> list[Span]:
        """The headings in one row of headings, from left to right."""
        spans, start = [], 0
        for headings, alike in itertools.groupby(c.headings[: level + 1] for c in self.columns):
            stop = start + len(list(alike))
            spans.append(Span(headings[-1], start, stop))
            start = stop
        return spans

    def widths(self) -> tuple[list[int], list[int]]:
        """The widths in characters of the columns of labels, and of the columns of entries."""
        stub = [max(map(len, texts)) for texts in zip(self.stub, *self.labels, strict=True)]
        if stub:
            # The names of the levels stand above the stub.
            stub[-1] += max(0, max(map(len, self.levels)) - joined_width(stub))
        widths = [max(map(len, column.entries), default=0) for column in self.columns]
        # A heading that is wider than its columns widens them evenly.
        for level in reversed(range(len(self.levels))):
            for heading, start, stop in self.spans(level):
                for i in range(len(heading) - joined_width(widths[start:stop])):
                    widths[start + i % (stop - start)] += 1
        return stub, widths

    def map_text(self, function: Callable[[str], str]) -> "Table":
        """The table with `function` applied to every string in it."""
        columns = [
            column._replace(
                headings=tuple(map(function, column.headings)),
                entries=list(map(function, column.entries)),
            )
            for column in self.columns
        ]
        return Table(
            stub=tuple(map(function, self.stub)),
            labels=[tuple(map(function, labels)) for labels in self.labels],
            columns=columns,
            levels=tuple(map(function, self.levels)),
            caption=function(self.caption),
            notes=list(map(function, self.notes)),
        )


def joined_width(widths: Sequence[int]) -> int:
    """The width of adjacent columns, with the gaps between them."""
    return sum(widths) + GAP * (len(widths) - 1)


def _common_prefix_length(first: Sequence[str], second: Sequence[str]) -> int:
    return next((i for i in range(len(first)) if first[i] != second[i]), len(first))
