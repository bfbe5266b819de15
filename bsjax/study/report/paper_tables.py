"""A sheet of a study's results as a paper's table, with its caption and notes."""

import statistics

from bsjax.errors import listed
from bsjax.study.report.paper_layout import Sheet, measure_name
from bsjax.study.report.results import Row, grouped, value
from bsjax.study.report.wild_replicates import causes
from bsjax.text import digits
from bsjax.text.formats.table import MARK, Column, Table


def _decimals_needed(row: Row, measure: str) -> int | None:
    """Enough to show half of the entry's Monte Carlo error, and three digits of the entry."""
    if measure == "coverage":
        return 3
    # A bias is often smaller than its error, and its own three digits would then be noise.
    own_digits = 0 if measure == "bias" else 3
    half_error = value(row, f"{measure}_mcse") / 2
    return digits.decimals_needed(value(row, measure), half_error, own_digits)


def _entries(sheet: Sheet, series: dict[str, Row], measure: str) -> list[str]:
    """One column of the table, with a mark where an entry leaves out replicates."""
    rows = [series.get(cell, {}) for cell in sheet.cells]
    texts = digits.column(
        [value(row, measure) for row in rows], [_decimals_needed(row, measure) for row in rows]
    )
    return [
        text + MARK if row and sheet.lacking(row) else text
        for row, text in zip(rows, texts, strict=True)
    ]


def subject(sheet: Sheet, level: float) -> str:
    """What the sheet shows, such as `Bias and MSE of the estimates of shape`."""
    names = ["mean length" if m == "length" else measure_name(m) for m in sheet.measures]
    what = f"{100 * level:g}% intervals for" if sheet.of_intervals else "the estimates of"
    text = f"{listed(names)} of {what} {sheet.quantity}"
    return text[0].upper() + text[1:]


def _caption(sheet: Sheet, level: float) -> str:
    counts = sorted({int(row["replicates"]) for row in sheet.rows})
    replicates = f"{counts[0]:,} to {counts[-1]:,}" if len(counts) > 1 else f"{counts[0]:,}"
    fixed = "; ".join(
        setting if name == "kind" else f"{name} {setting}" for name, setting in sheet.fixed.items()
    )
    caption = f"{subject(sheet, level)}, from {replicates} replicates a cell."
    return f"{caption} Throughout: {fixed}." if fixed else caption


def _error_note(sheet: Sheet) -> str:
    def shown(error: float) -> str:
        return digits.rounded(error, digits.decimals_for_digits(error, 2))

    summaries = []
    for measure in sheet.measures:
        errors = [error for row in sheet.rows if (error := value(row, f"{measure}_mcse")) > 0]
        if errors:
            median, largest = shown(statistics.median(errors)), shown(max(errors))
            summaries.append(f"{measure_name(measure)} {median} ({largest})")
    if not summaries:
        return ""
    return f"Median (and largest) Monte Carlo standard error: {', '.join(summaries)}."


def _worst(sheet: Sheet, counts: list[int]) -> str:
    """Each method's largest count, if it is not zero. `counts` has one for each of the rows."""
    rows = [row | {"count": str(n)} for row, n in zip(sheet.rows, counts, strict=True) if n]
    worst = (
        max(alike, key=lambda row: int(row["count"]))
        for alike in grouped(rows, ["method"]).values()
    )
    return "; ".join(
        f"{row['method']}, {int(row['count']):,} of {int(row['replicates']):,}" for row in worst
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


def paper_table(sheet: Sheet, level: float) -> Table:
    columns = [
        Column((*key, measure_name(measure)), _entries(sheet, series, measure))
        for key, series in sheet.series.items()
        for measure in sheet.measures
    ]
    settings = f"Settings: {'; '.join(sheet.settings)}." if sheet.settings else ""
    notes = [settings, _error_note(sheet), " ".join(_trouble_notes(sheet))]
    return Table(
        stub=tuple(sheet.stub),
        labels=list(sheet.cells.values()),
        columns=columns,
        levels=(*sheet.levels, ""),
        caption=_caption(sheet, level),
        notes=list(filter(None, notes)),
    )
