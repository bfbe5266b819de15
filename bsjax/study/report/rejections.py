"""The size and power of a study's tests of hypotheses, as a table."""

from collections.abc import Sequence

from bsjax.errors import DataError
from bsjax.study.design.hypotheses import SIZE_COLUMN
from bsjax.study.report.results import (
    Results,
    Row,
    distinct,
    estimators_and_tests,
    grouped,
    value,
    varying,
)
from bsjax.text.digits import with_error
from bsjax.text.formats.table import Table

RATE = "rejection_rate"
_MARK = " *"


def chosen_rows(
    results: Results, tests: Results, quantities: Sequence[str], measures: Sequence[str]
) -> tuple[Results, Results]:
    """The estimators' rows and the tests' rows that these quantities and measures ask for."""
    both = results._replace(rows=results.rows + tests.rows)
    both.measures(measures, ())
    of_estimators, of_tests = estimators_and_tests(both.of_quantities(quantities).rows)
    if set(measures) == {RATE}:
        of_estimators = []
    elif measures and RATE not in measures:
        of_tests = []
    if not (of_estimators or of_tests):
        raise DataError(f"a test has the measure {RATE} alone, and an estimator has the others.")
    return results._replace(rows=of_estimators), tests._replace(rows=of_tests)


def _entry(row: Row | None) -> str:
    if row is None:
        return "-"
    rate = with_error(value(row, RATE), value(row, f"{RATE}_mcse"))
    return rate if row["failed"] == "0" else rate + _MARK


def rejection_tables(tests: Results) -> list[Table]:
    """A table for each null, with a row for each cell and a column for each kind of test."""
    tables = []
    for (null,), rows in grouped(tests.rows, ["quantity"]).items():
        settings = [column for column in (*tests.arms, SIZE_COLUMN) if column != "method"]
        labels = [*tests.factors, *varying(rows, dict.fromkeys(settings), within=["method"])]
        if not varying(rows, [SIZE_COLUMN]):
            caption = f"Rejection rates at the nominal size {rows[0][SIZE_COLUMN]}. Null: {null}"
        else:
            caption, labels = (
                f"Rejection rates. Null: {null}",
                [*dict.fromkeys([*labels, SIZE_COLUMN])],
            )
        kinds, lines = distinct(rows, "method"), []
        for levels, alike in grouped(rows, labels).items():
            by_kind = {row["method"]: row for row in alike}
            lines.append([*(x or "-" for x in levels), *(_entry(by_kind.get(k)) for k in kinds)])
        header = [*labels, *kinds]
        tables.append(Table.of_rows(header, lines, label_count=len(labels), caption=caption))
    return tables


def rejection_notes(tests: Results) -> list[str]:
    """Lines on how to read the rates, and on any replicates that gave no p-value."""
    if not tests.rows:
        return []
    fixed = ", ".join(f"{k} {x}" for k, x in tests.fixed.items() if k != SIZE_COLUMN)
    reading = (
        "A rate is the size where the truth satisfies the null, and otherwise the power. "
        "Brackets hold the Monte Carlo error of its last digits."
    )
    notes = [f"In all tests: {fixed}. {reading}" if fixed else reading]
    worst = max(tests.rows, key=lambda row: int(row["failed"]))
    if int(worst["failed"]):
        notes.append(
            f"A rate marked{_MARK} leaves out replicates with no p-value: at most "
            f"{int(worst['failed']):,} of {int(worst['replicates']):,} ({worst['notes']})."
        )
    return notes
