"""What a paper holds besides its tables. Every string is plain text, which a format escapes."""

from pathlib import Path
from typing import NamedTuple

from bsjax.formulas.syntax import Node
from bsjax.text.formats.table import Table


class Heading(NamedTuple):
    text: str
    level: int = 1
    """1 for a section, and 2 for a part of one."""


class Paragraph(NamedTuple):
    text: str


class Equation(NamedTuple):
    """A formula on a line of its own."""

    left: str
    right: Node


class Picture(NamedTuple):
    """A figure that has been written to a file: PDF for LaTeX, and PNG for any other format."""

    caption: str
    path: Path


Block = Heading | Paragraph | Equation | Table | Picture
