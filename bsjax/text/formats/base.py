"""What each format provides, and the two kinds of document that are made of it."""

import abc
import math
from collections.abc import Iterable, Sequence

from bsjax.text.formats.splitting import fit_to_page
from bsjax.text.formats.table import Table


class Format(abc.ABC):
    """A way to write titles, paragraphs and tables. Each of those is called a block."""

    page_width: int = 120
    """A paper's tables are split beyond this many characters."""
    page_rows: float = math.inf
    """A paper's tables are split beyond this many rows."""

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

    def paragraph(self, text: str) -> str:
        return self.escape(text)

    def document(self, blocks: Sequence[str]) -> str:
        """The blocks, with whatever they need to stand alone as a file."""
        return "\n\n".join(blocks)

    def report(self, title: str, tables: Iterable[Table], notes: Iterable[str]) -> str:
        """Whole tables and then notes on them all, to read or to paste into another document."""
        blocks = [self.title(title)] if title else []
        return "\n\n".join([*blocks, *map(self.table, tables), *map(self.paragraph, notes)])

    def paper(self, title: str, tables: Iterable[Table]) -> str:
        """A document of numbered tables, which are split to fit a page."""
        blocks = [self.title(title)] if title else []
        pieces = fit_to_page(tables, self.page_width, self.page_rows)
        blocks += [self.table(piece, number) for number, piece in enumerate(pieces, 1)]
        return self.document(blocks)
