"""What to tell the reader when a few replicates set a mean, or when a folder has no medians."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bsjax.errors import listed
from bsjax.study.engine.measures import WILD_ESTIMATES, WILD_INTERVALS
from bsjax.study.report.results import Row

AnyRow = Mapping[str, Any]
"""A row of the summary, as a run makes it or as it is read from summary.csv."""

_MOST_NAMED = 6
_AFFECTED = {WILD_ESTIMATES: "bias and MSE", WILD_INTERVALS: "mean length"}
_ADVICE = (
    "Use the medians: bsjax report --measure median_bias --measure median_absolute_error "
    '--measure median_length. If the fits run along a ridge, try initial = "truth" in the '
    "[[method]], or bound a parameter of a formula family, as in "
    "parameters = { alpha = [0.01, 100], ... }."
)
PAPER_ADVICE = (
    "Medians describe these cells better. Initial values, or bounds on a parameter, may keep the "
    "fits from running along a ridge."
)


def _notes(row: AnyRow) -> dict[str, str]:
    return dict(note.partition(" ")[::2] for note in row.get("notes", "").split("; ") if note)


def causes(rows: Iterable[AnyRow]) -> list[str]:
    """The statuses and cautions of single fits that these rows' notes name."""
    return sorted({word for row in rows for word in _notes(row)} - _AFFECTED.keys())


def wild_count(row: AnyRow, word: str) -> int:
    """How many wild replicates set the row's means of estimates, or of intervals."""
    return int(_notes(row).get(word, 0))


def of_wild_quantities(rows: Sequence[Row], *, of_intervals: bool) -> list[Row]:
    """All the rows of each quantity that has a mean set by wild replicates in some row."""
    word = WILD_INTERVALS if of_intervals else WILD_ESTIMATES
    quantities = {row["quantity"] for row in rows if wild_count(row, word)}
    return [row for row in rows if row["quantity"] in quantities]


def _finding(rows: Sequence[AnyRow], word: str) -> str:
    affected = [row for row in rows if wild_count(row, word)]
    if not affected:
        return ""
    by_method: dict[str, dict[str, None]] = {}
    for row in affected:
        by_method.setdefault(row["method"], {})[row["quantity"]] = None
    places = []
    for method, quantities in by_method.items():
        names = list(quantities)
        if len(names) > _MOST_NAMED:
            names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more"]
        places.append(f"{method} for {listed(names)}")
    worst = max(affected, key=lambda row: wild_count(row, word))
    return (
        f"A few wild replicates set the {_AFFECTED[word]} of {'; '.join(places)} "
        f"(up to {wild_count(worst, word):,} of {int(worst['replicates']):,} in a cell)."
    )


def wild_findings(rows: Sequence[AnyRow], words: Iterable[str] = tuple(_AFFECTED)) -> str:
    """A sentence for each kind of mean that wild replicates set in these rows, if any."""
    return " ".join(filter(None, (_finding(rows, word) for word in words)))


def wild_notes(rows: Sequence[AnyRow]) -> list[str]:
    """The findings with what to do about them, or nothing."""
    findings = wild_findings(rows)
    return [f"{findings} {_ADVICE}"] if findings else []


def _has(row: AnyRow, column: str) -> bool:
    return row.get(column, "") != "" and not math.isnan(float(row[column]))


def run_notes(rows: Sequence[AnyRow]) -> list[str]:
    """What a run says at its end."""
    notes = wild_notes(rows)
    pairs = ("rmse", "median_absolute_error"), ("length", "median_length")
    if any(_has(row, mean) and not _has(row, median) for row in rows for mean, median in pairs):
        notes.append(
            "Some medians are blank, and those rows were not checked for wild replicates, because "
            "an earlier release stored some of their replicates as means alone. Run the study in a "
            "new folder to get them."
        )
    return notes
