"""Markdown, with tables in the form that GitHub reads."""

import os
import re
import urllib.parse

from bsjax.text.escapes import printable
from bsjax.text.formats.base import Format
from bsjax.text.formats.blocks import Heading, Picture
from bsjax.text.formats.table import Table
from bsjax.text.symbols import upright


class Markdown(Format):
    def escape(self, text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&#~$]", r"\\\g<0>", upright(printable(text)))

    def title(self, text: str) -> str:
        return f"# {self.escape(text)}"

    def table(self, table: Table, number: int | None = None) -> str:
        # Markdown allows one row of headings, so the others open the body, in bold.
        top, *lower = (_heading_row(table, level) for level in range(len(table.levels)))
        rows = [
            list(map(self.escape, top)),
            [":--" if left else "--:" for left in table.left_aligned],
            *(list(map(self._bold, row)) for row in lower),
            *(list(map(self.escape, row)) for row in table.body()),
        ]
        blocks = []
        if number is not None:
            blocks.append(f"**Table {number}.** {self.escape(table.caption)}")
        elif table.caption:
            blocks.append(f"## {self.escape(table.caption)}")
        blocks.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
        return "\n\n".join([*blocks, *map(self.paragraph, table.notes)])

    def heading(self, heading: Heading) -> str:
        return f"{'#' * (heading.level + 1)} {self.escape(heading.text)}"

    def picture(self, picture: Picture, number: int) -> str:
        link = urllib.parse.quote(os.fsencode(picture.path.as_posix()))
        return f"![Figure {number}]({link})\n\n**Figure {number}.** {self.escape(picture.caption)}"

    def _bold(self, text: str) -> str:
        return f"**{self.escape(text.strip())}**" if text else ""


def _heading_row(table: Table, level: int) -> list[str]:
    """A cell cannot span columns, so each heading stands over the first of its columns."""
    if level == len(table.levels) - 1:
        row = list(table.stub)
    else:
        row = [""] * (len(table.stub) - 1) + [table.levels[level]]
    for heading, start, stop in table.spans(level):
        row += [heading] + [""] * (stop - start - 1)
    return row
