"""A sheet of a study's results as a paper's table, with its caption and notes."""

import math
import statistics
from collections.abc import Sequence

from bsjax.study.paper_layout import Sheet, measure_name
from bsjax.study.results import Row, grouped, value
from bsjax.text.paper import MARK, Column, PaperTable
from bsjax.text.paper_markup import rounded


def _positive(rows: Sequence[Row], column: str) -> list[float]:
    return [x for row in rows if 0 < (x := abs(value(row, column))) < math.inf]


def _decimals(sheet: Sheet, measure: str) -> dict[str, int]:
    """For each cell, enough to show half of a typical Monte Carlo error."""
    wanted = {}
    for cell in sheet.cells:
        rows = [series[cell] for series in sheet.series.values() if cell in series]
        sizes = [statistics.median(_positive(rows, f"{measure}_mcse") or [math.inf]) / 2]
        if measure != "bias" or math.isinf(sizes[0]):  # And for three digits of the measure itself.
            sizes.append(statistics.median(_positive(rows, measure) or [1.0]) / 100)
        wanted[cell] = 3 if measure == "coverage" else -math.floor(math.log10(min(sizes)))
    # Columns read best with one number of decimals, unless the cells differ widely in scale.
    most = max(wanted.values())
    return wanted if most - min(wanted.values()) > 2 else dict.fromkeys(wanted, most)


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def subject(sheet: Sheet, level: float) -> str:
    """Such as `Bias and MSE of the estimates of shape`."""
    names = ["mean length" if m == "length" else measure_name(m) for m in sheet.measures]
    what = f"{100 * level:g}% intervals for" if sheet.of_intervals else "the estimates of"
    text = f"{_listed(names)} of {what} {sheet.quantity}"
    return text[0].upper() + text[1:]


def _caption(sheet: Sheet, level: float) -> str:
    counts = sorted({int(row["replicates"]) for row in sheet.rows})
    replicates = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
    fixed = "; ".join(
        setting if name == "kind" else f"{name} {setting}" for name, setting in sheet.fixed.items()
    )
    caption = f"{subject(sheet, level)}, from {replicates} replicates a cell."
    return caption + f" Throughout: {fixed}." * bool(fixed)


def _error_note(sheet: Sheet) -> str:
    def shown(error: float) -> str:
        return rounded(error, 1 - math.floor(math.log10(error)))

    found = [
        f"{measure_name(measure)} {shown(statistics.median(errors))} ({shown(max(errors))})"
        for measure in sheet.measures
        if (errors := _positive(sheet.rows, f"{measure}_mcse"))
    ]
    return f"Median (and largest) Monte Carlo standard error: {', '.join(found)}." * bool(found)


def _worst(sheet: Sheet, counts: list[int]) -> str:
    """For each method with any, the largest of the counts, of which there is one for each row."""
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
    causes = {n.partition(" ")[0] for row in sheet.rows for n in row.get("notes", "").split("; ")}
    if (failed or warned) and causes - {""}:
        notes.append(f"Reasons: {', '.join(sorted(causes - {''}))}.")
    return notes


def paper_table(sheet: Sheet, level: float) -> PaperTable:
    decimals = {measure: _decimals(sheet, measure) for measure in sheet.measures}

    def entry(series: dict[str, Row], cell: str, measure: str) -> str:
        if (row := series.get(cell)) is None:
            return "-"
        text = rounded(value(row, measure), decimals[measure][cell])
        return text + MARK * bool(sheet.lacking(row))

    columns = [
        Column((*key, measure_name(measure)), [entry(series, c, measure) for c in sheet.cells])
        for key, series in sheet.series.items()
        for measure in sheet.measures
    ]
    settings = f"Settings: {'; '.join(sheet.settings)}." * bool(sheet.settings)
    notes = [settings, _error_note(sheet), " ".join(_trouble_notes(sheet))]
    return PaperTable(
        _caption(sheet, level),
        (*sheet.levels, ""),
        tuple(sheet.stub),
        list(sheet.cells.values()),
        columns,
        list(filter(None, notes)),
    )
