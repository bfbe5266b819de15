"""The figures of a paper, before they are written to files."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

from bsjax.text.formats.blocks import Equation, Heading, Paragraph
from bsjax.text.formats.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Chart(NamedTuple):
    name: str
    """The file is named after this, which may be any text."""
    caption: str
    drawing: "Figure | Mapping[str, bytes]"
    """A figure, or the contents of files that hold one, by their suffixes `.png` and `.pdf`."""


Content = Heading | Paragraph | Equation | Table | Chart
"""Each section of a paper is a sequence of these."""
