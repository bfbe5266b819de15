"""Tables as plain text, Markdown or LaTeX. Whatever users wrote stays text in each."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bsjax.study.report.tables import Table
from bsjax.text.escapes import latex, markdown
from bsjax.text.latex_numbers import latex_number
from bsjax.text.tables import printable, text_table


class Markup(NamedTuple):
    title: Callable[[str], str]
    paragraph: Callable[[str], str]
    table: Callable[[Table], str]

    def document(self, title: str, tables: Sequence[Table], notes: Sequence[str]) -> str:
        heading = [self.title(title)] if title else []
        return "\n\n".join([*heading, *map(self.table, tables), *map(self.paragraph, notes)])


def _text_table(table: Table) -> str:
    words = [*range(table.labels), *(i for i, c in enumerate(table.header) if c == "interval")]
    body = text_table(table.header, table.rows, left=words)
    return f"{printable(table.caption)}\n\n{body}" if table.caption else body


def _markdown_table(table: Table) -> str:
    rule = [":--" if i < table.labels else "--:" for i in range(len(table.header))]
    header, *rows = ([markdown(entry) for entry in row] for row in (table.header, *table.rows))
    lines = (f"| {' | '.join(row)} |" for row in (header, rule, *rows))
    return "\n".join([f"## {markdown(table.caption)}", "", *lines])


def _latex_table(table: Table) -> str:
    def line(row: Sequence[str]) -> str:
        return " & ".join(latex_number(entry) or latex(entry) for entry in row) + r" \\"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    head = [r"\toprule", line(table.header), r"\midrule"]
    return "\n".join(
        [
            rf"\begin{{longtable}}{{{columns}}}",
            rf"\caption{{{latex(table.caption)}}} \\",
            *(*head, r"\endfirsthead", *head, r"\endhead"),
            *map(line, table.rows),
            r"\bottomrule",
            r"\end{longtable}",
        ]
    )


MARKUPS = {
    "text": Markup(printable, printable, _text_table),
    "markdown": Markup(lambda title: f"# {markdown(title)}", markdown, _markdown_table),
    "latex": Markup(lambda title: rf"\section*{{{latex(title)}}}", latex, _latex_table),
}
