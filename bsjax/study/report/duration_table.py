"""Each cell's mean duration and mean number of failures, as a finished run prints them."""

from bsjax.study.engine.durations import TEST_MEASURES
from bsjax.study.report.results import Results, Row, grouped, value
from bsjax.study.report.tables import Table
from bsjax.text.digits import with_error

_MOST_ROWS = 35
"""Of this table and the overview together, so that both fit on a screen."""


def _cell_rows(results: Results) -> list[Row]:
    """Results from a release that did not record these are left out."""
    cells = grouped((row for row in results.rows if row.get(TEST_MEASURES[0])), ["cell"])
    # A cell's methods see the same tests, but may have been run on more or fewer of them.
    return [max(alike, key=lambda row: int(row["replicates"])) for alike in cells.values()]


def _entry(row: Row, name: str) -> str:
    return with_error(value(row, name), value(row, f"{name}_mcse"))


def duration_report(results: Results, overview: Table) -> tuple[list[Table], str]:
    """A table to follow the overview if there is room, and otherwise a sentence."""
    rows = _cell_rows(results)
    if not rows:
        return [], ""
    if len(rows) + len(overview.rows) <= _MOST_ROWS:
        lines = [
            [row[factor] or "-" for factor in results.factors]
            + [_entry(row, name) for name in TEST_MEASURES]
            for row in rows
        ]
        header = [*results.factors, *TEST_MEASURES]
        return [Table("The tests", header, lines, len(results.factors))], ""

    def span(name: str) -> str:
        ordered = sorted(rows, key=lambda row: value(row, name))
        return " to ".join(dict.fromkeys(_entry(row, name) for row in (ordered[0], ordered[-1])))

    return [], f"Over the cells, {', and '.join(f'{m} is {span(m)}' for m in TEST_MEASURES)}."
