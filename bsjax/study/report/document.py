"""A paper's sections as one document, with its charts written to files."""

from collections.abc import Iterable
from pathlib import Path

from matplotlib.figure import Figure

from bsjax.plots.files import save_all
from bsjax.study.report.charts import Chart, Content
from bsjax.text.formats.blocks import Block, Picture
from bsjax.text.formats.registry import FORMATS


def document(title: str, contents: Iterable[Content], format: str, plots: Path) -> str:
    """The text of a document in the named format. Its charts are written into the folder `plots`.

    Each figure is emptied once it is written, to free its memory.
    """
    contents = list(contents)
    drawings = [(each.name, each.drawing) for each in contents if isinstance(each, Chart)]
    paths = save_all(drawings, plots, FORMATS[format].picture_suffix)
    blocks: list[Block] = []
    for content in contents:
        if not isinstance(content, Chart):
            blocks.append(content)
            continue
        blocks.append(Picture(content.caption, next(paths)))
        if isinstance(content.drawing, Figure):
            content.drawing.clear()
    return FORMATS[format].paper(title, blocks)
