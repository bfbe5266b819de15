"""The table of each cell's mean duration and mean number of failures."""

from bsjax.study.durations import TEST_MEASURES
from bsjax.study.results import Results, grouped, value
from bsjax.study.tables import Table, with_error

_MOST_CELLS = 40


def duration_tables(results: Results) -> list[Table]:
    """One table, or none for a summary from a release that did not record these."""
    cells = grouped((row for row in results.rows if row.get(TEST_MEASURES[0])), ["cell"])
    # A cell's methods see the same tests, but may have been run on more or fewer of them.
    rows = [max(alike, key=lambda row: int(row["replicates"])) for alike in cells.values()]
    lines = [
        [row[factor] or "-" for factor in results.factors]
        + [with_error(value(row, name), value(row, f"{name}_mcse")) for name in TEST_MEASURES]
        for row in rows[:_MOST_CELLS]
    ]
    cut = f" of the first {len(lines)} of {len(rows):,} cells" * (len(lines) < len(rows))
    header = [*results.factors, *TEST_MEASURES]
    return [Table(f"The tests{cut}", header, lines, len(results.factors))] if lines else []
