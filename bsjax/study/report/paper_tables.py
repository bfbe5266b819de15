"""A sheet of a study's results as a paper's table, with its caption and notes."""

import statistics
from collections.abc import Iterable

from bsjax.errors import listed
from bsjax.study.engine.measures import WILD_ESTIMATES, WILD_INTERVALS
from bsjax.study.report import wording
from bsjax.study.report.paper_layout import Sheet, measure_name
from bsjax.study.report.results import Row, grouped, value
from bsjax.study.report.wild_replicates import PAPER_ADVICE, causes, wild_findings
from bsjax.text import digits, notation
from bsjax.text.formats.table import MARK, Column, Table

_SHORT_HEADINGS = {
    "length": "AL",
    "coverage": "CP",
    "median_bias": "MdB",
    "median_absolute_error": "MdAE",
    "median_length": "MdL",
    "approximation_error": "ApE",
}
_MOST_COLUMNS_SIDE_BY_SIDE = 8
_MOST_ROWS_STACKED = 30
_UNNAMED_LEVELS = ("method", "loss", "interval")
"""The rows of headings that need no name."""
_IN_FULL = {"length": "average length", "coverage": "coverage probability"}


def _decimals_needed(row: Row, measure: str) -> int | None:
    """Enough to show half of the entry's Monte Carlo error, and three digits of the entry."""
    if measure == "coverage":
        return 3
    # A bias is often smaller than its error, and its own three digits would then be noise.
    own_digits = 0 if measure in ("bias", "median_bias") else 3
    half_error = value(row, f"{measure}_mcse") / 2
    return digits.decimals_needed(value(row, measure), half_error, own_digits)


def _entries(sheet: Sheet, series: dict[tuple[str, str], Row], measure: str) -> list[str]:
    """One column of the table, with a mark where an entry leaves out replicates."""
    entries = []
    # Each quantity has its own scale, and so its own number of decimals.
    for quantity, cells in sheet.cells.items():
        rows = [series.get((quantity, cell), {}) for cell in cells]
        needs = [_decimals_needed(row, measure) for row in rows]
        texts = digits.column([value(row, measure) for row in rows], needs)
        for row, text in zip(rows, texts, strict=True):
            entries.append(text + MARK if row and sheet.lacking(row) else text)
    return entries


def subject(sheet: Sheet, quantities: Iterable[str], level: float, *, keyed: bool = False) -> str:
    """Such as `Bias and MSE of the estimates of β`. `keyed` adds the measures' short headings."""
    names = []
    for measure in sheet.measures:
        name = _IN_FULL.get(measure) or measure_name(measure)
        is_short = keyed and measure in _SHORT_HEADINGS
        names.append(f"{name} ({_SHORT_HEADINGS[measure]})" if is_short else name)
    what = f"{100 * level:g}% intervals for" if sheet.of_intervals else "the estimates of"
    shown = [wording.quantity(sheet.results, quantity) for quantity in quantities]
    text = f"{listed(names)} of {what} {listed(shown) if len(shown) <= 8 else 'each quantity'}"
    return text[0].upper() + text[1:]


def replicates(rows: Iterable[Row]) -> str:
    counts = sorted({int(row["replicates"]) for row in rows})
    number = f"{counts[0]:,} to {counts[-1]:,}" if len(counts) > 1 else f"{counts[0]:,}"
    return f"{number} replicates"


def _stub_and_labels(sheet: Sheet) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """A true value follows its quantity's name if all cells share it, or else has a column."""
    labels, truths, needs_column = [], [], False
    for quantity, cells in sheet.cells.items():
        own = [
            digits.significant(value(r, "truth"), 5) if r["truth"] else "-" for r in cells.values()
        ]
        name = wording.quantity(sheet.results, quantity)
        if len(set(own)) > 1:
            needs_column |= quantity not in sheet.stub or not all(
                r[quantity] for r in cells.values()
            )
        elif own[0] != "-":
            name += f" = {own[0]}"
        labels += [(name, *sheet.labels(row)) for row in cells.values()]
        truths += own
    stub = ("", *map(notation.factor, sheet.stub))
    if not needs_column:
        return stub, labels
    return (*stub, "true"), [(*row, truth) for row, truth in zip(labels, truths, strict=True)]


def _error_note(sheet: Sheet) -> str:
    def shown(error: float) -> str:
        return digits.rounded(error, digits.decimals_for_digits(error, 2))

    clauses = []
    for (quantity,), rows in grouped(sheet.rows, ["quantity"]).items():
        summaries = []
        for measure in sheet.measures:
            errors = [error for row in rows if (error := value(row, f"{measure}_mcse")) > 0]
            if errors:
                median, largest = shown(statistics.median(errors)), shown(max(errors))
                summaries.append(f"{measure_name(measure)} {median} ({largest})")
        if summaries:
            clauses.append(
                f"for {wording.quantity(sheet.results, quantity)}, {', '.join(summaries)}"
            )
    if not clauses:
        return ""
    return f"Median (and largest) Monte Carlo standard error: {'; '.join(clauses)}."


def _wild_note(sheet: Sheet) -> str:
    if not {"mean", "bias", "sd", "mse", "rmse", "arab", "length"} & set(sheet.measures):
        return ""
    rows = [
        row
        | {"method": wording.heading(sheet.results, "method", row["method"])}
        | {"quantity": wording.quantity(sheet.results, row["quantity"])}
        for row in sheet.rows
    ]
    findings = wild_findings(rows, [WILD_INTERVALS if sheet.of_intervals else WILD_ESTIMATES])
    return f"{findings} {PAPER_ADVICE}" if findings else ""


def _worst(sheet: Sheet, counts: list[int]) -> str:
    """Each method's largest count, if it is not zero. `counts` has one for each of the rows."""
    rows = [row | {"count": str(n)} for row, n in zip(sheet.rows, counts, strict=True) if n]
    worst = (
        max(alike, key=lambda row: int(row["count"]))
        for alike in grouped(rows, ["method"]).values()
    )
    return "; ".join(
        f"{wording.heading(sheet.results, 'method', row['method'])}, "
        f"{int(row['count']):,} of {int(row['replicates']):,}"
        for row in worst
    )


def _trouble_notes(sheet: Sheet) -> list[str]:
    what = "an interval" if sheet.of_intervals else "an estimate"
    notes = [f"Every replicate gave {what}."]
    if failed := _worst(sheet, list(map(sheet.lacking, sheet.rows))):
        notes = [f"{MARK} Leaves out replicates without {what}. The most in a cell: {failed}."]
    if warned := _worst(sheet, [int(row.get("warned") or 0) for row in sheet.rows]):
        notes.append(f"Some replicates gave a warning. The most in a cell: {warned}.")
    if (failed or warned) and (reasons := causes(sheet.rows)):
        notes.append(f"Reasons: {', '.join(reasons)}.")
    return notes


def logit_note(sheet: Sheet, quantities: Iterable[str]) -> str:
    names = [wording.quantity(sheet.results, q) for q in quantities if q in sheet.on_logit_scale]
    return f"For {listed(names)}, log-Wald is on the logit scale." if names else ""


def _key_note(sheet: Sheet) -> str:
    """What the headings and the labels stand for."""
    sentences = [
        wording.methods_note(sheet.results, sheet.rows, of_intervals=sheet.of_intervals),
        logit_note(sheet, sheet.cells),
        f"Settings: {'; '.join(sheet.settings)}." if sheet.settings else "",
        wording.removals_note(sheet.rows),
    ]
    return " ".join(filter(None, sentences))


def _side_by_side(table: Table) -> Table:
    """The table with its quantities across and not down, if it is narrow and long.

    That needs the same rows for every quantity.
    """
    if len(table.columns) > _MOST_COLUMNS_SIDE_BY_SIDE or len(table.labels) <= _MOST_ROWS_STACKED:
        return table
    rows_of: dict[str, list[int]] = {}
    for i, (quantity, *_) in enumerate(table.labels):
        rows_of.setdefault(quantity, []).append(i)
    cells, *others = ([table.labels[i][1:] for i in rows] for rows in rows_of.values())
    if len(cells) == 1 or not others or any(other != cells for other in others):
        return table
    columns = [
        Column((quantity, *column.headings), [column.entries[i] for i in rows])
        for quantity, rows in rows_of.items()
        for column in table.columns
    ]
    levels = ("", *table.levels)
    return table._replace(stub=table.stub[1:], labels=cells, columns=columns, levels=levels)


def paper_table(sheet: Sheet, level: float) -> Table:
    columns = []
    for key, series in sheet.series.items():
        named = zip(sheet.levels, key, strict=True)
        headings = [wording.heading(sheet.results, name, text) for name, text in named]
        for measure in sheet.measures:
            lowest = _SHORT_HEADINGS.get(measure) or measure_name(measure)
            columns.append(Column((*headings, lowest), _entries(sheet, series, measure)))
    stub, labels = _stub_and_labels(sheet)
    caption = f"{subject(sheet, sheet.cells, level, keyed=True)}, from {replicates(sheet.rows)}."
    notes = [
        _error_note(sheet),
        _key_note(sheet),
        " ".join(_trouble_notes(sheet)),
        _wild_note(sheet),
    ]
    table = Table(
        stub=stub,
        labels=labels,
        columns=columns,
        levels=(*("" if x in _UNNAMED_LEVELS else notation.factor(x) for x in sheet.levels), ""),
        caption=f"{caption} {wording.design_sentences(sheet.results.fixed)}".rstrip(),
        notes=list(filter(None, notes)),
    )
    return _side_by_side(table)
