"""Each cell's mean duration and mean number of failures, as a finished run prints them."""

from bsjax.study.engine.measures import TEST_MEASURES
from bsjax.study.report.results import Results, Row, grouped, value
from bsjax.text.digits import with_error
from bsjax.text.formats.table import Table

_MOST_ROWS = 35
"""The most rows in this table and the overview together, so that both fit on a screen."""


def _cell_rows(results: Results) -> list[Row]:
    """A row for each cell that has the measures of its tests. An older folder may lack them."""
    cells = grouped((row for row in results.rows if row.get(TEST_MEASURES[0])), ["cell"])
    # A cell's methods see the same tests, but may have been run on more or fewer of them.
    return [max(alike, key=lambda row: int(row["replicates"])) for alike in cells.values()]


def _entry(row: Row, name: str) -> str:
    return with_error(value(row, name), value(row, f"{name}_mcse"))


def duration_report(results: Results, overview: Table) -> tuple[list[Table], str]:
    """Tables and a sentence: one table if it fits below the overview, or else just the sentence."""
    rows = _cell_rows(results)
    if not rows:
        return [], ""
    if len(rows) + len(overview.labels) <= _MOST_ROWS:
        lines = [
            [row[factor] or "-" for factor in results.factors]
            + [_entry(row, name) for name in TEST_MEASURES]
            for row in rows
        ]
        header = [*results.factors, *TEST_MEASURES]
        return [
            Table.of_rows(header, lines, label_count=len(results.factors), caption="The tests")
        ], ""

    def span(name: str) -> str:
        ordered = sorted(rows, key=lambda row: value(row, name))
        return " to ".join(dict.fromkeys(_entry(row, name) for row in (ordered[0], ordered[-1])))

    return [], f"Over the cells, {', and '.join(f'{m} is {span(m)}' for m in TEST_MEASURES)}."
