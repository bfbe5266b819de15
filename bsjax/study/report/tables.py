"""A study's results laid out as tables, with the digits that their Monte Carlo errors support."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bsjax.errors import unknown
from bsjax.study.report.results import (
    INTERVAL_MEASURES,
    Results,
    Row,
    distinct,
    grouped,
    value,
    varying,
)
from bsjax.text.digits import with_error

USUAL_MEASURES = ("mean", "bias", "sd", "rmse", "risk", "length", "coverage")
_OVERVIEW_ROWS = 40


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    labels: int
    """How many columns of labels come before the numbers."""


def _entry(row: Row, column: str) -> str:
    if column == "truth":
        return with_error(value(row, column), 0.0)
    if f"{column}_mcse" in row:
        return with_error(value(row, column), value(row, f"{column}_mcse"))
    return row[column]


def _without_repeats(rows: list[list[str]], labels: int) -> list[list[str]]:
    """Leave out the leading labels that a row shares with the one above, as papers do."""
    shown = []
    for above, row in zip([[], *rows], rows, strict=False):
        same = next((i for i in range(labels) if above[i : i + 1] != [row[i]]), labels)
        shown.append([""] * same + [label or "-" for label in row[same:labels]] + row[labels:])
    return shown


def _counts(rows: Sequence[Row]) -> list[str]:
    """The columns of counts that have something to say."""
    lost = [c for c in ("failed", "warned") if any(row.get(c, "0") != "0" for row in rows)]
    return [*varying(rows, ["replicates"]), *lost]


def _down(caption: str, rows: list[Row], labels: list[str], measures: Sequence[str]) -> Table:
    """The measures as columns, with a further row for each further kind of interval."""
    points = [m for m in measures if m not in INTERVAL_MEASURES]
    intervals = [m for m in measures if m in INTERVAL_MEASURES]
    rest = [*(["interval"] if intervals else []), *intervals, *_counts(rows)]
    lines = []
    for key, kinds in grouped(rows, labels).items():
        for i, row in enumerate(kinds if intervals else kinds[:1]):
            first = [_entry(row, column) if i == 0 else "" for column in points]
            lines.append([*key, *first, *(_entry(row, column) for column in rest)])
    header = [*labels, *points, *rest]
    return Table(caption, header, _without_repeats(lines, len(labels)), len(labels))


def _across(
    caption: str, rows: list[Row], labels: list[str], measures: Sequence[str], across: list[str]
) -> Table:
    """The levels of the columns `across` as columns, with a row for each measure."""
    labels = [label for label in labels if label not in across]
    levels = list(grouped(rows, across))
    lines = []
    for key, block in grouped(rows, labels).items():
        for measure in (*measures, *_counts(rows)):
            kinds = grouped(block, ["interval"] if measure in INTERVAL_MEASURES else [])
            for kind, alike in kinds.items():
                found = {level: same[0] for level, same in grouped(alike, across).items()}
                entries = [_entry(found[x], measure) if x in found else "-" for x in levels]
                if set(entries) != {"-"}:
                    lines.append([*key, " ".join((measure, *kind)), *entries])
    names = [" ".join(filter(None, level)) or "-" for level in levels]
    if across[0] != "method":
        caption += f", by {across[0]}"
    stub = len(labels) + 1
    return Table(caption, [*labels, "measure", *names], _without_repeats(lines, stub), stub)


def tables(results: Results, measures: Sequence[str], across: str | None = None) -> Iterator[Table]:
    """One table for each quantity. `across` is a factor, or `method`, to lay along the top."""
    labels = [*results.factors, *results.arms]
    if across is not None and across not in labels:
        raise unknown("factor", across, labels)
    for (quantity,), rows in grouped(results.rows, ["quantity"]).items():
        truths = list(dict.fromkeys(_entry(row, "truth") for row in rows))
        caption = f"{quantity} = {truths[0]}" if len(truths) == 1 and truths != ["-"] else quantity
        shown = [*(["truth"] if len(truths) > 1 and quantity not in labels else []), *measures]
        if across is None:
            yield _down(caption, rows, labels, shown)
        else:
            columns = results.arms if across == "method" else [across]
            yield _across(caption, rows, labels, shown, columns)


def overview(results: Results) -> Table:
    """The main measures in one table of bounded length."""
    rows = results.with_one_interval().rows
    cells = list(grouped(rows, ["cell"]).values())
    shown = rows[:_OVERVIEW_ROWS]
    if len(rows) > len(shown) and len(cells[0]) <= _OVERVIEW_ROWS:
        shown = [row for row in shown if row["cell"] != rows[_OVERVIEW_ROWS]["cell"]]
    caption = "" if len(shown) == len(rows) else f"The first {len(shown)} of {len(rows):,} results"
    measures = results.measures((), ("bias", "rmse", "length", "coverage"))
    labels = [*results.factors, *results.arms, "quantity"]
    return _down(caption, shown, labels, ["truth", *measures])


def settings_note(results: Results) -> str:
    fixed = ", ".join(f"{name} {setting}" for name, setting in results.fixed.items())
    reading = (
        f"Intervals are at {100 * results.level:g}%. "
        "Brackets hold the Monte Carlo error of the last digits."
    )
    return f"Throughout: {fixed}. {reading}" if fixed else reading


def trouble_note(results: Results) -> str:
    """A line on the replicates that failed or were warned of."""
    runs = grouped(results.rows, ["cell", *results.arms]).values()
    total = sum(int(rows[0]["replicates"]) for rows in runs)
    failed, warned = (
        sum(max(int(row.get(column, 0)) for row in rows) for rows in runs)
        for column in ("failed", "warned")
    )
    if not failed and not warned:
        return f"None of the {total:,} fits failed or gave a warning."
    notes = "; ".join(distinct(results.rows, "notes")).split("; ")
    causes = ", ".join(sorted({note.partition(" ")[0] for note in notes if note}))
    # Counts are kept for each quantity, and a fit may lack one quantity and not another.
    lacking = f"at least {failed:,} lack an estimate or an interval" if failed else "none failed"
    warning = f" and at least {warned:,} gave a warning" if warned else ""
    why = f" ({causes})" if causes else ""
    effect = " The measures leave out what is lacking." if failed else ""
    return f"Of {total:,} fits, {lacking}{warning}{why}.{effect}"
