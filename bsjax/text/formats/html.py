"""HTML, as one page with its pictures within it, no script and nothing to fetch."""

import base64
import html
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from bsjax.text.escapes import printable
from bsjax.text.formats.base import Format
from bsjax.text.formats.blocks import Equation, Heading, Picture
from bsjax.text.formats.mathematics import Markup, typeset
from bsjax.text.formats.table import Table
from bsjax.text.symbols import ITALICS, SUBSCRIPTS, on_the_line, upright

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_PAPER_STYLE = """
@page { size: A4; margin: 2cm }
body { font: 11pt/1.4 "Latin Modern Roman", Cambria, "Times New Roman", serif; color: #000;
  background: #fff; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6em; line-height: 1.25; text-align: center }
h2, h3 { margin: 1.6em 0 .5em; break-after: avoid }
sub, sup { line-height: 0 }
.equation { text-align: center }
.table { overflow-x: auto; margin: 1.8em 0 .4em; break-inside: avoid }
table { border-collapse: collapse; margin: auto; min-width: 60%; font-size: .85em;
  font-variant-numeric: tabular-nums; border-top: 1.5px solid; border-bottom: 1.5px solid }
caption { font-size: 1.1em; text-align: left; padding-bottom: .4em }
th, td { padding: .1em .45em; text-align: right; font-weight: normal; white-space: nowrap }
thead { border-bottom: 1px solid }
th[scope=row], .words { text-align: left }
th[scope=colgroup] { text-align: center;
  background: linear-gradient(#000, #000) bottom / calc(100% - .9em) 1px no-repeat }
.note { font-size: .8em; margin: .15em 0; break-before: avoid }
figure { margin: 1.8em 0; break-inside: avoid }
img { display: block; max-width: 100%; margin: 0 auto .4em }
figcaption { font-size: .94em }
@media print { body { max-width: none; margin: 0; padding: 0; font-size: 10pt }
  table { font-size: 7pt } caption { font-size: 9pt } .table { overflow: visible }
  th, td { padding: .1em .3em } th { print-color-adjust: exact } img { max-height: 22cm } }
"""


def attribute(text: str) -> str:
    """Text for a place that can hold no elements."""
    return html.escape(upright(printable(text)))


def page(title: str, style: str, body: str) -> str:
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{attribute(title)}</title>
<link rel="icon" href="data:,">
<style>{style}</style>
</head>
<body>
{body}
</body>
</html>"""


class Html(Format):
    page_width = 135

    def escape(self, text: str) -> str:
        text = html.escape(printable(text))
        text = re.sub(f"[{ITALICS}]+", lambda run: f"<i>{upright(run[0])}</i>", text)
        return re.sub(f"[{SUBSCRIPTS}]+", lambda run: f"<sub>{on_the_line(run[0])}</sub>", text)

    def title(self, text: str) -> str:
        return f"<h1>{self.escape(text)}</h1>"

    def paragraph(self, text: str, css_class: str = "") -> str:
        opening = f'<p class="{css_class}">' if css_class else "<p>"
        return f"{opening}{self.escape(text)}</p>"

    def equation(self, equation: Equation) -> str:
        markup = Markup(self.escape, power="{}<sup>{}</sup>", raises_exponent=True)
        right = typeset(equation.right, markup)
        return f'<p class="equation">{self.escape(equation.left)} = {right}</p>'

    def heading(self, heading: Heading) -> str:
        return f"<h{heading.level + 1}>{self.escape(heading.text)}</h{heading.level + 1}>"

    def picture(self, picture: Picture, number: int) -> str:
        png = picture.path.read_bytes()
        # A PNG's header gives its width. Pictures have 150 dots to the inch, and a page has 96.
        width = round(int.from_bytes(png[16:20], "big") * 96 / 150)
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        image = f'<img alt="{attribute(picture.caption)}" width="{width}" src="{source}">'
        caption = f"<figcaption>Figure {number}. {self.escape(picture.caption)}</figcaption>"
        return f"<figure>{image}{caption}</figure>"

    def document(self, blocks: Sequence[str], title: str, folders: Sequence[Path]) -> str:
        return page(title or "Results", _PAPER_STYLE, "\n".join(blocks))

    def report(self, title: str, tables: Iterable[Table], notes: Iterable[str]) -> str:
        return self.document([super().report(title, tables, notes)], title, [])

    def table(self, table: Table, number: int | None = None) -> str:
        caption = table.caption if number is None else f"Table {number}. {table.caption}"
        if caption:
            caption = f"<caption>{self.escape(caption)}</caption>"
        rows = "\n".join(self._row(row, table) for row in table.body())
        inside = f"{caption}<thead>{self._headings(table)}</thead><tbody>\n{rows}\n</tbody>"
        # The tab index lets a keyboard scroll a wide table.
        block = f'<div class="table" tabindex="0"><table>{inside}</table></div>'
        return "\n".join([block, *(self.paragraph(note, "note") for note in table.notes)])

    def _headings(self, table: Table) -> str:
        rows = []
        for level, name in enumerate(table.levels[:-1]):
            cells = []
            if table.stub:
                cells.append(f'<th colspan="{len(table.stub)}">{self.escape(name)}</th>')
            for heading, start, stop in table.spans(level):
                scope = ' scope="colgroup"' if heading else ""
                cells.append(f'<th{scope} colspan="{stop - start}">{self.escape(heading)}</th>')
            rows.append(cells)
        lowest = zip(table.header, table.left_aligned, strict=True)
        rows.append([f'<th scope="col"{_side(left)}>{self.escape(t)}</th>' for t, left in lowest])
        return "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)

    def _row(self, row: list[str], table: Table) -> str:
        count = len(table.stub)
        cells = [f'<th scope="row">{self.escape(label)}</th>' for label in row[:count]]
        for entry, column in zip(row[count:], table.columns, strict=True):
            cells.append(f"<td{_side(column.holds_words)}>{self.escape(entry)}</td>")
        return f"<tr>{''.join(cells)}</tr>"


def _side(is_left: bool) -> str:
    return ' class="words"' if is_left else ""
