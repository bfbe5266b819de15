"""A paper's tables as plain text, as Markdown, or as a LaTeX document."""

import textwrap
from collections.abc import Iterable, Sequence

from bsjax.text.escapes import markdown, pdflatex
from bsjax.text.latex_numbers import latex_number
from bsjax.text.paper import GAP, MARK, Keys, PaperTable, joined_width, parts
from bsjax.text.tables import printable

_TEXT_WIDTH = 120
_PAGE_WIDTH = 125
"""In characters. A few more than fit, since a table that is a little too wide is scaled."""
_PAGE_ROWS = 48
_LONGEST_FLOATING_NOTES = 900

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,float,graphicx}
\setlength{\belowcaptionskip}{6pt}
\sloppy"""
_FALLBACK = r"""% A character that pdfLaTeX does not know is shown by its number in Unicode.
\newcommand{\fallback}[2]{\ifdefined\DeclareUnicodeCharacter
  \ifcsname u8:\detokenize{#1}\endcsname\else\DeclareUnicodeCharacter{#2}{{[}U+#2{]}}\fi\fi}"""


def _printable(table: PaperTable) -> PaperTable:
    """Control characters are spelt out first, so that widths are those of what is shown."""

    def each(texts: Iterable[str]) -> tuple[str, ...]:
        return tuple(map(printable, texts))

    return PaperTable(
        printable(table.caption),
        each(table.levels),
        each(table.stub),
        list(map(each, table.labels)),
        [column._replace(headings=each(column.headings)) for column in table.columns],
        list(each(table.notes)),
    )


def _cut(tables: Iterable[PaperTable], width: float, height: int | None) -> list[PaperTable]:
    keys = Keys()
    return [part for table in tables for part in parts(_printable(table), keys, width, height)]


def _rows(table: PaperTable) -> Iterable[tuple[tuple[str, ...], tuple[str, ...]]]:
    entries = zip(*(column.entries for column in table.columns), strict=True)
    return zip(table.shown_labels(), entries, strict=True)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def _text_table(number: int, table: PaperTable) -> str:
    columns = [
        c._replace(entries=[e if e.endswith(MARK) else f"{e} " for e in c.entries])
        if any(entry.endswith(MARK) for entry in c.entries)
        else c
        for c in table.columns
    ]
    table, gap = table._replace(columns=columns), " " * GAP
    stub, widths = table.widths()

    def line(labels: Sequence[str], entries: Sequence[str]) -> str:
        left = (text.ljust(width) for text, width in zip(labels, stub, strict=True))
        right = (text.rjust(width) for text, width in zip(entries, widths, strict=True))
        return gap.join([*left, *right])

    lines = []
    for level, name in enumerate(table.levels[:-1]):
        headings = (
            f" {text} ".center(size, "-")
            if (size := joined_width(widths[start:stop])) > len(text) + 3 and text
            else text.center(size)
            for text, start, stop in table.spans(level)
        )
        lines.append(gap.join([name.rjust(joined_width(stub)), *headings]))
    lines.append(line(table.stub, [column.headings[-1] for column in table.columns]))
    lines.append(line(["-" * width for width in stub], ["-" * width for width in widths]))
    lines += [line(*row) for row in _rows(table)]
    blocks = (
        _wrapped(f"Table {number}. {table.caption}"),
        "\n".join(text.rstrip() for text in lines),
        "\n".join(map(_wrapped, table.notes)),
    )
    return "\n\n".join(filter(None, blocks))


def _text(title: str, tables: Iterable[PaperTable]) -> str:
    shown = (_text_table(*each) for each in enumerate(_cut(tables, _TEXT_WIDTH, None), 1))
    return "\n\n\n".join(filter(None, [printable(title), *shown]))


def _markdown_table(number: int, table: PaperTable) -> str:
    """Markdown has one row of headings, so the others are the first rows of the body, in bold."""
    lines, blanks = [], [""] * (len(table.stub) - 1)
    for level, name in enumerate(table.levels):
        row = list(table.stub) if level == len(table.levels) - 1 else [*blanks, name]
        for text, start, stop in table.spans(level):
            row += [text, *[""] * (stop - start - 1)]
        lines.append([f"**{markdown(t.strip())}**" if level and t else markdown(t) for t in row])
    lines.insert(1, [":--"] * len(table.stub) + ["--:"] * len(table.columns))
    lines += [list(map(markdown, (*labels, *entries))) for labels, entries in _rows(table)]
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    caption = f"**Table {number}.** {markdown(table.caption)}"
    return "\n\n".join([caption, body, *map(markdown, table.notes)])


def _markdown(title: str, tables: Iterable[PaperTable]) -> str:
    shown = (_markdown_table(*each) for each in enumerate(_cut(tables, _TEXT_WIDTH, None), 1))
    return "\n\n".join([*[f"# {markdown(title)}"] * bool(title), *shown])


def _latex_entry(entry: str) -> str:
    text = entry.removesuffix(MARK)
    typeset = "--" if text == "-" else latex_number(text) or pdflatex(text)
    return typeset + r"\rlap{$^*$}" if entry.endswith(MARK) else typeset


def _latex_headings(table: PaperTable) -> list[str]:
    lines, stub = [], len(table.stub)
    for level, name in enumerate(table.levels[:-1]):
        spans = table.spans(level)
        cells = [rf"\multicolumn{{{stub}}}{{r}}{{{pdflatex(name)}}}"]
        cells += [rf"\multicolumn{{{b - a}}}{{c}}{{{pdflatex(text)}}}" for text, a, b in spans]
        rules = (rf"\cmidrule(lr){{{stub + a + 1}-{stub + b}}}" for text, a, b in spans if text)
        lines += [" & ".join(cells) + r" \\", " ".join(rules)]
    last = (*table.stub, *(column.headings[-1] for column in table.columns))
    return [*lines, " & ".join(map(pdflatex, last)) + r" \\"]


def _latex_table(table: PaperTable) -> str:
    rows = []
    for i, (labels, entries) in enumerate(_rows(table)):
        starts_block = i and labels[0] and table.labels[i - 1][0] == table.labels[max(i - 2, 0)][0]
        rows += [r"\addlinespace[3pt]"] * bool(starts_block and i > 1)
        rows.append(" & ".join([*map(pdflatex, labels), *map(_latex_entry, entries)]) + r" \\")
    notes = [r"\par\smallskip{\footnotesize\raggedright"]
    notes += [*(rf"\noindent {pdflatex(note)}\par" for note in table.notes), "}"]
    # A table cannot break across pages, so long notes follow it as ordinary text.
    is_short = sum(80 + len(note) for note in table.notes) <= _LONGEST_FLOATING_NOTES
    return "\n".join(
        [
            r"\begin{table}[H]",
            rf"\caption{{{pdflatex(table.caption)}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{'l' * len(table.stub)}{'r' * len(table.columns)}}}",
            *(r"\toprule", *_latex_headings(table), r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            *([*notes, r"\end{table}"] if is_short else [r"\end{table}", *notes]),
        ]
    )


def _latex(title: str, tables: Iterable[PaperTable]) -> str:
    blocks = [rf"\section*{{{pdflatex(title)}}}"] * bool(title)
    body = "\n\n".join([*blocks, *map(_latex_table, _cut(tables, _PAGE_WIDTH, _PAGE_ROWS))])
    foreign = [rf"\fallback{{{c}}}{{{ord(c):04X}}}" for c in sorted(set(body)) if not c.isascii()]
    preamble = "\n".join([_PREAMBLE, *[_FALLBACK] * bool(foreign), *foreign])
    return "\n\n".join([preamble, r"\begin{document}", body, r"\end{document}"])


DOCUMENTS = {"text": _text, "markdown": _markdown, "latex": _latex}
"""Each makes a document of a title and tables."""
