"""HTML. The page that holds the blocks supplies their style."""

import html

from bsjax.text.escapes import printable
from bsjax.text.formats.base import Format
from bsjax.text.formats.table import Table


class Html(Format):
    def escape(self, text: str) -> str:
        return html.escape(printable(text))

    def title(self, text: str) -> str:
        return f"<h1>{self.escape(text)}</h1>"

    def paragraph(self, text: str, css_class: str = "") -> str:
        attribute = f' class="{css_class}"' if css_class else ""
        return f"<p{attribute}>{self.escape(text)}</p>"

    def table(self, table: Table, number: int | None = None) -> str:
        caption = table.caption if number is None else f"Table {number}. {table.caption}"
        if caption:
            caption = f"<caption>{self.escape(caption)}</caption>"
        rows = "\n".join(self._row(row, len(table.stub)) for row in table.body())
        inside = f"{caption}<thead>{self._headings(table)}</thead><tbody>\n{rows}\n</tbody>"
        # The tab index lets a keyboard scroll a wide table.
        block = f'<div class="table" tabindex="0"><table>{inside}</table></div>'
        return "\n".join([block, *map(self.paragraph, table.notes)])

    def _headings(self, table: Table) -> str:
        rows = []
        for level, name in enumerate(table.levels[:-1]):
            spans = [(name, len(table.stub))]
            spans += [(heading, stop - start) for heading, start, stop in table.spans(level)]
            rows.append([f'<th colspan="{size}">{self.escape(text)}</th>' for text, size in spans])
        rows.append([f'<th scope="col">{self.escape(text)}</th>' for text in table.header])
        return "".join(f"<tr>{''.join(cells)}</tr>" for cells in rows)

    def _row(self, row: list[str], label_count: int) -> str:
        cells = [f'<th scope="row">{self.escape(label)}</th>' for label in row[:label_count]]
        cells += [f"<td>{self.escape(entry)}</td>" for entry in row[label_count:]]
        return f"<tr>{''.join(cells)}</tr>"
