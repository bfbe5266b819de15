"""Plain text, for a terminal."""

import textwrap
from collections.abc import Sequence
from pathlib import Path

from bsjax.text.escapes import printable
from bsjax.text.formats.base import Format
from bsjax.text.formats.blocks import Heading, Picture
from bsjax.text.formats.table import GAP, MARK, Column, Table, joined_width
from bsjax.text.output_encoding import as_written
from bsjax.text.symbols import upright

_GAP = " " * GAP


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def _with_room_for_marks(column: Column) -> Column:
    """If some numbers have a mark, the others get a space, so that the digits stay aligned."""
    if column.holds_words or not any(entry.endswith(MARK) for entry in column.entries):
        return column
    return column._replace(entries=[e if e.endswith(MARK) else f"{e} " for e in column.entries])


def _centred(heading: str, width: int) -> str:
    """A heading over several columns, with a rule on each side if there is room."""
    if heading and width > len(heading) + 3:
        return f" {heading} ".center(width, "-")
    return heading.center(width)


def _aligned_lines(table: Table) -> list[str]:
    stub_widths, entry_widths = table.widths()
    lines = []
    for level, name in enumerate(table.levels[:-1]):
        headings = (
            _centred(heading, joined_width(entry_widths[start:stop]))
            for heading, start, stop in table.spans(level)
        )
        lines.append(_GAP.join([name.rjust(joined_width(stub_widths)), *headings]))
    widths, left_aligned = [*stub_widths, *entry_widths], table.left_aligned
    for row in (table.header, ["-" * width for width in widths], *table.body()):
        cells = zip(row, widths, left_aligned, strict=True)
        lines.append(_GAP.join(t.ljust(w) if left else t.rjust(w) for t, w, left in cells))
    return [line.rstrip() for line in lines]


class PlainText(Format):
    def escape(self, text: str) -> str:
        return as_written(upright(printable(text)))

    def title(self, text: str) -> str:
        return self.escape(text)

    def table(self, table: Table, number: int | None = None) -> str:
        table = table.map_text(self.escape)
        table = table._replace(columns=list(map(_with_room_for_marks, table.columns)))
        caption = table.caption if number is None else f"Table {number}. {table.caption}"
        body, notes = "\n".join(_aligned_lines(table)), "\n".join(map(_wrapped, table.notes))
        return "\n\n".join(filter(None, [_wrapped(caption), body, notes]))

    def heading(self, heading: Heading) -> str:
        text = self.escape(heading.text)
        return f"{text}\n{('=' if heading.level == 1 else '-') * len(text)}"

    def picture(self, picture: Picture, number: int) -> str:
        caption = _wrapped(self.escape(f"Figure {number}. {picture.caption}"))
        return f"{caption}\n{as_written(printable(str(picture.path)))}"

    def document(self, blocks: Sequence[str], title: str, folders: Sequence[Path]) -> str:
        # One blank line sets a table apart from its own notes, so two set it apart from the next.
        return "\n\n\n".join(blocks)
