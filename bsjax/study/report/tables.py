"""A study's results laid out as tables, with the digits that their Monte Carlo errors support."""

from collections.abc import Iterator, Sequence

from bsjax.errors import unknown
from bsjax.study.engine.measures import INTERVAL_MEASURES, MEASURES
from bsjax.study.report.results import Results, Row, grouped, value, varying
from bsjax.study.report.wild_replicates import causes
from bsjax.text.digits import with_error
from bsjax.text.formats.table import Table

USUAL_MEASURES = tuple(name for name, measure in MEASURES.items() if measure.is_usual)
_OVERVIEW_ROWS = 40


def _entry(row: Row, column: str) -> str:
    if column == "truth":
        return with_error(value(row, column), 0.0)
    if f"{column}_mcse" in row:
        return with_error(value(row, column), value(row, f"{column}_mcse"))
    return row[column]


def _table(caption: str, header: list[str], lines: list[list[str]], label_count: int) -> Table:
    """A setting that does not apply to a row is shown as a dash."""
    lines = [[label or "-" for label in line[:label_count]] + line[label_count:] for line in lines]
    words = [i for i, heading in enumerate(header) if heading == "interval"]
    return Table.of_rows(header, lines, label_count=label_count, words=words, caption=caption)


def _count_columns(rows: Sequence[Row]) -> list[str]:
    """The number of replicates if it varies, and the numbers failed and warned if any is not 0."""
    nonzero = [c for c in ("failed", "warned") if any(row.get(c, "0") != "0" for row in rows)]
    return [*varying(rows, ["replicates"]), *nonzero]


def _measures_as_columns(
    caption: str, rows: list[Row], labels: list[str], measures: Sequence[str]
) -> Table:
    """A row for each estimate, and a further row for each further kind of interval."""
    points = [m for m in measures if m not in INTERVAL_MEASURES]
    intervals = [m for m in measures if m in INTERVAL_MEASURES]
    later_columns = ["interval", *intervals] if intervals else []
    later_columns += _count_columns(rows)
    lines = []
    for key, by_interval in grouped(rows, labels).items():
        for i, row in enumerate(by_interval if intervals else by_interval[:1]):
            point_entries = [_entry(row, column) if i == 0 else "" for column in points]
            lines.append([*key, *point_entries, *(_entry(row, column) for column in later_columns)])
    return _table(caption, [*labels, *points, *later_columns], lines, len(labels))


def _levels_as_columns(
    caption: str, rows: list[Row], labels: list[str], measures: Sequence[str], across: list[str]
) -> Table:
    """A column for each combination of the settings `across`, and a row for each measure."""
    labels = [label for label in labels if label not in across]
    levels = list(grouped(rows, across))
    lines = []
    for key, block in grouped(rows, labels).items():
        for measure in (*measures, *_count_columns(rows)):
            by_interval = grouped(block, ["interval"] if measure in INTERVAL_MEASURES else [])
            for interval, alike in by_interval.items():
                row_at = {level: same[0] for level, same in grouped(alike, across).items()}
                entries = [_entry(row_at[x], measure) if x in row_at else "-" for x in levels]
                if set(entries) != {"-"}:
                    lines.append([*key, " ".join((measure, *interval)), *entries])
    names = [" ".join(filter(None, level)) or "-" for level in levels]
    if across[0] != "method":
        caption += f", by {across[0]}"
    return _table(caption, [*labels, "measure", *names], lines, len(labels) + 1)


def tables(results: Results, measures: Sequence[str], across: str | None = None) -> Iterator[Table]:
    """One table for each quantity. `across` is a factor, or `method`, to lay along the top."""
    labels = [*results.factors, *results.arms]
    if across is not None and across not in labels:
        raise unknown("factor", across, labels)
    for (quantity,), rows in grouped(results.rows, ["quantity"]).items():
        truths = list(dict.fromkeys(_entry(row, "truth") for row in rows))
        caption = f"{quantity} = {truths[0]}" if len(truths) == 1 and truths != ["-"] else quantity
        shown = list(measures)
        if len(truths) > 1 and quantity not in labels:
            shown.insert(0, "truth")
        if across is None:
            yield _measures_as_columns(caption, rows, labels, shown)
        else:
            columns = results.arms if across == "method" else [across]
            yield _levels_as_columns(caption, rows, labels, shown, columns)


def overview(results: Results) -> Table:
    """The main measures in one table of bounded length."""
    rows = results.with_one_interval().rows
    cells = list(grouped(rows, ["cell"]).values())
    shown = rows[:_OVERVIEW_ROWS]
    if len(rows) > len(shown) and len(cells[0]) <= _OVERVIEW_ROWS:
        # End with a whole cell.
        shown = [row for row in shown if row["cell"] != rows[_OVERVIEW_ROWS]["cell"]]
    caption = "" if len(shown) == len(rows) else f"The first {len(shown)} of {len(rows):,} results"
    measures = results.measures((), ("bias", "rmse", "length", "coverage"))
    labels = [*results.factors, *results.arms, "quantity"]
    return _measures_as_columns(caption, shown, labels, ["truth", *measures])


def settings_note(results: Results) -> str:
    """A line on the settings that all rows share, and on how to read the numbers."""
    fixed = ", ".join(f"{name} {setting}" for name, setting in results.fixed.items())
    reading = (
        f"Intervals are at {100 * results.level:g}%. "
        "Brackets hold the Monte Carlo error of the last digits."
    )
    for label, settings in results.labels.items():
        reading += f" {label}: {', '.join(f'{name} {x}' for name, x in settings.items())}."
    return f"Throughout: {fixed}. {reading}" if fixed else reading


def trouble_note(results: Results) -> str:
    """A line on the replicates that failed or gave a warning."""
    runs = grouped(results.rows, ["cell", *results.arms]).values()
    total = sum(int(rows[0]["replicates"]) for rows in runs)
    failed, warned = (
        sum(max(int(row.get(column, 0)) for row in rows) for rows in runs)
        for column in ("failed", "warned")
    )
    if not failed and not warned:
        return f"None of the {total:,} fits failed or gave a warning."
    reasons = ", ".join(causes(results.rows))
    # Counts are kept for each quantity, and a fit may lack one quantity and not another.
    lacking = f"at least {failed:,} lack an estimate or an interval" if failed else "none failed"
    warning = f" and at least {warned:,} gave a warning" if warned else ""
    why = f" ({reasons})" if reasons else ""
    effect = " The measures leave out what is lacking." if failed else ""
    return f"Of {total:,} fits, {lacking}{warning}{why}.{effect}"
