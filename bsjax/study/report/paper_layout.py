"""A study's results arranged for a paper, with a row for each cell and columns for each method."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bsjax.errors import unknown
from bsjax.study.engine.measures import ESTIMATE_MEASURES, INTERVAL_MEASURES, MEASURES
from bsjax.study.report.results import Results, Row, distinct, grouped, value, varying
from bsjax.text.digits import significant

_NAMES = {"mse": "MSE"} | {name: each.abbreviation for name, each in MEASURES.items()}


class Sheet(NamedTuple):
    """What one table and its figure show."""

    quantity: str
    of_intervals: bool
    measures: list[str]
    fixed: dict[str, str]
    """The settings that all cells share, with the quantity's true value if they share that."""
    stub: list[str]
    """The names of the settings that tell the cells apart."""
    cells: dict[str, tuple[str, ...]]
    """For each cell's number, its labels under `stub`."""
    levels: list[str]
    """What tells the series apart: the method, some of its settings, and any kind of interval."""
    series: dict[tuple[str, ...], dict[str, Row]]
    """For each series, by its values of `levels`, its row in each cell."""
    settings: list[str]
    """The methods' other settings, in words."""

    @property
    def rows(self) -> list[Row]:
        return [row for series in self.series.values() for row in series.values()]

    def lacking(self, row: Row) -> int:
        """How many replicates a row's measures leave out."""
        if self.of_intervals or not row.get("estimated"):
            return int(row["failed"])
        return int(row["replicates"]) - int(row["estimated"])


def measure_name(measure: str) -> str:
    return _NAMES.get(measure) or measure.replace("_", " ")


def with_mse(results: Results) -> Results:
    """The results with the MSE and its Monte Carlo error, which a summary does not store.

    The delta method gave the error of the RMSE from that of the MSE, so reversing it is exact.
    """

    def completed(row: Row) -> Row:
        rmse, error = value(row, "rmse"), value(row, "rmse_mcse")
        return row | {"mse": repr(rmse * rmse), "mse_mcse": repr(2 * rmse * error)}

    return results._replace(rows=list(map(completed, results.rows)))


def _has(rows: Sequence[Row], measure: str) -> bool:
    return any(not math.isnan(value(row, measure)) for row in rows)


def _measures(results: Results, asked: Sequence[str], rows: Sequence[Row]) -> list[str]:
    """The measures asked for, or else the usual ones, as far as these rows have them."""
    known = [*results.measures((), ESTIMATE_MEASURES), "mse"]
    for measure in asked:
        if measure not in known:
            raise unknown("measure", measure, known)
    # Without a truth, as for the parameters of a wrong family, there is no bias or error.
    usual = ["bias", "mse", "length", "coverage"]
    if any(not row["truth"] for row in rows):
        usual = ["mean", "sd", *usual]
    return [measure for measure in dict.fromkeys(asked or usual) if _has(rows, measure)]


def _options(results: Results) -> list[str]:
    """The columns that belong to the methods, and not to the cells."""
    columns = list(results.rows[0])
    labels = [c for c in columns[: columns.index("method")] if c not in results.factors]
    named = [c for c in labels if c not in results.fixed or c == "loss"]
    return sorted(["prior", *named], key=lambda column: (column != "prior", column != "loss"))


def _described(rows: Sequence[Row], option: str) -> str:
    """An option that has one value, with the methods that take it: `prior flat for lindley`."""
    with_option = [row for row in rows if row[option]]
    return f"{option} {with_option[0][option]} for {', '.join(distinct(with_option, 'method'))}"


def _truth(row: Row) -> str:
    return significant(value(row, "truth"), 5) if row["truth"] else ""


def _cells(results: Results, rows: list[Row]) -> tuple[dict[str, str], list[str], list[Row]]:
    """The settings that the cells share, the names of those that differ, and a row for each."""
    cells = []
    for alike in grouped(rows, ["cell"]).values():
        # The true value of a predicted quantity is a mean over the replicates with an estimate,
        # so it is taken from the row with the fewest failed replicates.
        fullest = min(alike, key=lambda row: (not row["truth"], int(row["failed"])))
        cells.append(fullest | {"true value": _truth(fullest)})
    names = [c for c in results.fixed if c not in ("prior", "loss", "replicates")]
    names += results.factors
    quantity = rows[0]["quantity"]
    if quantity not in names or any(not row[quantity] for row in cells):
        names.append("true value")
    stub = varying(cells, names)
    fixed = {name: cells[0][name] for name in names if name not in stub and cells[0][name]}
    if not stub or len(grouped(cells, stub)) < len(cells):
        stub.insert(0, "cell")
    return fixed, stub, cells


def _with_distinct_methods(rows: list[Row], options: list[str]) -> list[Row]:
    """Number the methods that have the same labels, as two functions of one name do."""
    seen: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for row in rows:
        key = tuple(row[column] for column in ("cell", "method", *options, "interval"))
        seen[key] += 1
        numbered.append(
            row | {"method": f"{row['method']} ({seen[key]})"} if seen[key] > 1 else row
        )
    return numbered


def _sheet(results: Results, rows: list[Row], measures: list[str], of_intervals: bool) -> Sheet:
    options = [option for option in _options(results) if any(row[option] for row in rows)]
    if "loss" in options:
        # A Bayesian method without a loss gives the posterior mean.
        rows = [
            row | {"loss": "squared-error"} if row["prior"] and not row["loss"] else row
            for row in rows
        ]
    rows = _with_distinct_methods(rows, options)
    if of_intervals:  # A loss picks the estimate, and leaves the interval as it is.
        options = [option for option in options if option != "loss"]
    # An option gets a row of headings if it has several values, or a method runs with and without.
    headed = [
        option
        for option in options
        if len(set(distinct(rows, option)) - {""}) > 1 or varying(rows, [option], ["method"])
    ]
    levels = ["method", *headed, "interval"] if of_intervals else ["method", *headed]
    order = {c: {text: i for i, text in enumerate(distinct(rows, c))} for c in levels}
    series = {
        key: {cell: same[0] for (cell,), same in grouped(alike, ["cell"]).items()}
        for key, alike in sorted(
            grouped(rows, levels).items(),
            key=lambda item: [order[c][text] for c, text in zip(levels, item[0], strict=True)],
        )
    }
    fixed, stub, cells = _cells(results, rows)
    labels = {row["cell"]: tuple(row[name] or "-" for name in stub) for row in cells}
    settings = [_described(rows, option) for option in options if option not in headed]
    return Sheet(
        quantity=rows[0]["quantity"],
        of_intervals=of_intervals,
        measures=measures,
        fixed=fixed,
        stub=stub,
        cells=labels,
        levels=levels,
        series=series,
        settings=settings,
    )


def sheets(results: Results, measures: Sequence[str]) -> Iterator[Sheet]:
    """Each quantity's sheet of estimates and sheet of intervals. Apply `with_mse` first."""
    for rows in grouped(results.rows, ["quantity"]).values():
        chosen = _measures(results, measures, rows)
        points = [measure for measure in chosen if measure not in INTERVAL_MEASURES]
        if points or not (measures or chosen):
            yield _sheet(results, rows, points or ["bias", "mse"], of_intervals=False)
        if intervals := [measure for measure in chosen if measure in INTERVAL_MEASURES]:
            with_intervals = [row for row in rows if row["interval"]]
            yield _sheet(results, with_intervals, intervals, of_intervals=True)
