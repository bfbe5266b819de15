"""What each format provides, and the two kinds of document that are made of it."""

import abc
import itertools
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from bsjax.text.formats.blocks import Block, Equation, Heading, Paragraph, Picture
from bsjax.text.formats.mathematics import Markup, typeset
from bsjax.text.formats.splitting import fit_to_page
from bsjax.text.formats.table import Table


class Format(abc.ABC):
    """A way to write titles, paragraphs, tables and pictures. Each of those is called a block."""

    page_width: int = 120
    """A paper's tables are split beyond this many characters."""
    page_rows: float = math.inf
    """A paper's tables are split beyond this many rows."""
    picture_suffix: str = ".png"

    @abc.abstractmethod
    def escape(self, text: str) -> str:
        """Markup that shows `text` as it is. All text passes through here, since users write it."""

    @abc.abstractmethod
    def title(self, text: str) -> str:
        """The block that heads a document."""

    @abc.abstractmethod
    def table(self, table: Table, number: int | None = None) -> str:
        """A table's block, with its caption and notes.

        A table with a `number` belongs to a paper, and is known to fit a page.
        """

    @abc.abstractmethod
    def heading(self, heading: Heading) -> str:
        """The block that heads a section."""

    @abc.abstractmethod
    def picture(self, picture: Picture, number: int) -> str:
        """A numbered figure's block, with its caption."""

    def paragraph(self, text: str) -> str:
        return self.escape(text)

    def equation(self, equation: Equation) -> str:
        return self.paragraph(f"{equation.left} = {typeset(equation.right, Markup(str))}")

    def document(self, blocks: Sequence[str], title: str, folders: Sequence[Path]) -> str:
        """The blocks, with whatever they need to stand alone. `folders` hold their pictures."""
        return "\n\n".join(blocks)

    def report(self, title: str, tables: Iterable[Table], notes: Iterable[str]) -> str:
        """Whole tables and then notes on them all, to read or to paste into another document."""
        blocks = [self.title(title)] if title else []
        return "\n\n".join([*blocks, *map(self.table, tables), *map(self.paragraph, notes)])

    def paper(self, title: str, blocks: Iterable[Block]) -> str:
        """A document with numbered tables and figures. The tables are split to fit a page."""
        written = [self.title(title)] if title else []
        table_numbers, figure_numbers = itertools.count(1), itertools.count(1)
        folders = []
        for block in fit_to_page(blocks, self.page_width, self.page_rows):
            if isinstance(block, Heading):
                written.append(self.heading(block))
            elif isinstance(block, Paragraph):
                written.append(self.paragraph(block.text))
            elif isinstance(block, Equation):
                written.append(self.equation(block))
            elif isinstance(block, Picture):
                written.append(self.picture(block, next(figure_numbers)))
                folders.append(block.path.parent)
            else:
                written.append(self.table(block, next(table_numbers)))
        return self.document(written, title, list(dict.fromkeys(folders)))
