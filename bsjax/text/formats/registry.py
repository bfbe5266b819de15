"""The formats that `--format` offers, by name."""

from bsjax.text.formats.base import Format
from bsjax.text.formats.html import Html
from bsjax.text.formats.latex import Latex
from bsjax.text.formats.markdown import Markdown
from bsjax.text.formats.plain import PlainText

FORMATS: dict[str, Format] = {
    "text": PlainText(),
    "markdown": Markdown(),
    "latex": Latex(),
    "html": Html(),
}
