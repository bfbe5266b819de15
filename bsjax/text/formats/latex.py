"""LaTeX, with the rules of `booktabs`.

A report's table may be of any length, so it is a `longtable`, which breaks across pages. A paper's
table has been split to fit a page, so it stays in one piece, and is scaled if it is too wide.
"""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from bsjax.text.formats.base import Format
from bsjax.text.formats.blocks import Equation, Heading, Picture
from bsjax.text.formats.latex_text import latex_mathematics, latex_number, latex_text
from bsjax.text.formats.mathematics import Markup, typeset
from bsjax.text.formats.table import MARK, Table

_NOTE_LETTERS = 120
"""The characters in a line of a table's notes."""

_PREAMBLE = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[a4paper,margin=2cm]{geometry}
\usepackage{booktabs,float,graphicx}
\raggedbottom
\setlength{\abovecaptionskip}{3pt}\setlength{\belowcaptionskip}{4pt}\setlength{\intextsep}{8pt}
\sloppy"""
_FALLBACK = r"""% A character that pdfLaTeX does not know is shown by its number in Unicode.
\newcommand{\fallback}[2]{\ifdefined\DeclareUnicodeCharacter
  \ifcsname u8:\detokenize{#1}\endcsname\else\DeclareUnicodeCharacter{#2}{{[}U+#2{]}}\fi\fi}"""

_PLOT = r"""% A plot is sought in those folders, and is made smaller if it would not fit the page.
\makeatletter\newsavebox{\plotbox}
\newcommand{\plot}[1]{{\let\input@path\Ginput@path\IfFileExists{#1}{%
  \sbox{\plotbox}{\includegraphics{#1}}%
  \includegraphics[width=\ifdim\wd\plotbox>\linewidth\linewidth\else\wd\plotbox\fi,
    height=0.85\textheight,keepaspectratio]{#1}}%
  {\fbox{Copy the folder of plots beside this file, to show \texttt{\detokenize{#1}}.}}}}
\makeatother"""


_MATHEMATICS = Markup(
    text=latex_mathematics,
    brackets=r"\mathopen{{}}\left({}\right)",
    power="{{{}}}^{{{}}}",
    raises_exponent=True,
    times=r"\,",
    fraction=r"\frac{{{}}}{{{}}}",
)
_FITTING_WIDTH = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}"


def _graphics_path(folders: Sequence[Path]) -> str:
    """Where TeX looks for plots: where they were written, and then relative to the document."""
    places = [*(f.resolve() for f in folders), *folders, *(Path(f.name) for f in folders)]
    entries = []
    for place in dict.fromkeys(f"{place.as_posix()}/" for place in places):
        if re.fullmatch(r"[A-Za-z0-9/.:_-]+", place):
            entries.append(f"{{{place}}}")
        elif '"' not in place:
            # In hexadecimal, no character of a path can be taken for a command.
            entries.append(rf"{{\pdfunescapehex{{{os.fsencode(place).hex().upper()}}}}}")
    if any('"' in str(folder) for folder in folders):
        warnings.warn(
            "TeX cannot read a path that holds a quotation mark. "
            "Put the document beside the folder of plots to compile it.",
            stacklevel=1,
        )
    return (
        rf"\edef\plotfolders{{{''.join(entries)}}}"
        "\n"
        r"\expandafter\graphicspath\expandafter{\plotfolders}"
    )


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


class Latex(Format):
    # A few more characters than fit, since a table that is a little too wide is scaled.
    page_width = 140
    page_rows = 62
    picture_suffix = ".pdf"

    def escape(self, text: str) -> str:
        return latex_text(text)

    def title(self, text: str) -> str:
        return rf"\section*{{{self.escape(text)}}}"

    def heading(self, heading: Heading) -> str:
        command = "section" if heading.level == 1 else "subsection"
        return rf"\{command}{{{self.escape(heading.text)}}}"

    def equation(self, equation: Equation) -> str:
        formula = f"{latex_mathematics(equation.left)} = {typeset(equation.right, _MATHEMATICS)}"
        return rf"\centerline{{{_FITTING_WIDTH}{{$\displaystyle {formula}$}}}}\medskip"

    def picture(self, picture: Picture, number: int) -> str:
        lines = [r"\begin{figure}[H]", rf"\centering\plot{{{picture.path.name}}}"]
        return "\n".join([*lines, rf"\caption{{{self.escape(picture.caption)}}}", r"\end{figure}"])

    def table(self, table: Table, number: int | None = None) -> str:
        alignment = "".join("l" if left else "r" for left in table.left_aligned)
        caption = rf"\caption{{{self.escape(table.caption)}}}"
        head = [r"\toprule", *self._headings(table), r"\midrule"]
        body = [*self._rows(table), r"\bottomrule"]
        notes = self._notes(table)
        if number is None:
            lines = [rf"\begin{{longtable}}{{{alignment}}}", _line([caption])]
            lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
            return "\n".join([*lines, *notes])
        # A mark hangs in the gap between two columns.
        has_marks = any(e.endswith(MARK) for column in table.columns for e in column.entries)
        gap = 5 if has_marks else 4
        lines = [
            r"\begin{table}[H]",
            caption,
            rf"\centering\footnotesize\setlength{{\tabcolsep}}{{{gap}pt}}",
            r"\renewcommand{\arraystretch}{0.9}",
            _FITTING_WIDTH + "{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            *head,
            *body,
            r"\end{tabular}}",
        ]
        # This environment cannot break across pages, so notes that might not fit follow it.
        note_lines = sum(1 + len(note) // _NOTE_LETTERS for note in table.notes)
        if notes and len(table.labels) + note_lines > self.page_rows:
            return "\n".join([*lines, r"\end{table}\vspace{-\intextsep}", *notes])
        return "\n".join([*lines, *notes, r"\end{table}"])

    def document(self, blocks: Sequence[str], title: str, folders: Sequence[Path]) -> str:
        if title:
            blocks = [rf"\begin{{center}}\LARGE {self.escape(title)}\end{{center}}", *blocks[1:]]
        body, preamble = "\n\n".join(blocks), [_PREAMBLE]
        if folders:
            preamble += [_graphics_path(folders), _PLOT]
        if foreign := sorted(c for c in set(body) if not c.isascii()):
            preamble += [_FALLBACK, *(rf"\fallback{{{c}}}{{{ord(c):04X}}}" for c in foreign)]
        return "\n\n".join(["\n".join(preamble), r"\begin{document}", body, r"\end{document}"])

    def _headings(self, table: Table) -> list[str]:
        lines, stub = [], len(table.stub)
        for level, name in enumerate(table.levels[:-1]):
            cells, rules = [rf"\multicolumn{{{stub}}}{{r}}{{{self.escape(name)}}}"], []
            for heading, start, stop in table.spans(level):
                cells.append(rf"\multicolumn{{{stop - start}}}{{c}}{{{self.escape(heading)}}}")
                if heading:
                    rules.append(rf"\cmidrule(lr){{{stub + start + 1}-{stub + stop}}}")
            lines += [_line(cells), " ".join(rules)]
        return [*lines, _line(list(map(self.escape, table.header)))]

    def _rows(self, table: Table) -> list[str]:
        lines, left_aligned = [], table.left_aligned
        first_labels = [labels[:1] for labels in table.labels]
        for i, row in enumerate(table.body()):
            # A little space ends each run of two or more rows that share their first label.
            if i > 1 and first_labels[i - 2] == first_labels[i - 1] != first_labels[i]:
                lines.append(r"\addlinespace[3pt]")
            cells = zip(row, left_aligned, strict=True)
            lines.append(_line([self.escape(t) if left else self._number(t) for t, left in cells]))
        return lines

    def _number(self, entry: str) -> str:
        text = entry.removesuffix(MARK)
        typeset = "--" if text == "-" else latex_number(text) or self.escape(text)
        return typeset + r"\rlap{$^*$}" if entry.endswith(MARK) else typeset

    def _notes(self, table: Table) -> list[str]:
        if not table.notes:
            return []
        notes = (rf"\noindent {self.escape(note)}\par" for note in table.notes)
        return [r"\par\smallskip{\footnotesize\raggedright", *notes, "}"]
