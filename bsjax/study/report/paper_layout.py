"""A study's results arranged for a paper, with quantities and cells down, and methods across."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bsjax.errors import listed, unknown
from bsjax.study.engine.measures import ESTIMATE_MEASURES, INTERVAL_MEASURES, MEASURES
from bsjax.study.report import wording
from bsjax.study.report.results import Results, Row, distinct, grouped, value, varying
from bsjax.study.report.wild_replicates import of_wild_quantities
from bsjax.text import notation

_NAMES = {"mse": "MSE"} | {name: each.abbreviation for name, each in MEASURES.items()}


class Sheet(NamedTuple):
    """What one table shows. Each of its quantities also gets a figure."""

    results: Results
    of_intervals: bool
    measures: list[str]
    stub: list[str]
    """The names of the settings that tell the cells apart."""
    cells: dict[str, dict[str, Row]]
    """For each quantity, a row for each of its cells, by the cell's number."""
    levels: list[str]
    """What tells the series apart: the method, some of its settings, and any kind of interval."""
    series: dict[tuple[str, ...], dict[tuple[str, str], Row]]
    """For each series, by its values of `levels`, its row for each quantity and cell."""
    settings: list[str]
    """The methods' other settings, in words."""
    on_logit_scale: list[str]
    """The quantities whose logit intervals stand in the columns of the log intervals."""

    def labels(self, row: Row) -> tuple[str, ...]:
        """The labels of a row's cell, under `stub`."""
        return tuple(notation.setting(name, row[name]) or "-" for name in self.stub)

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


def _described(results: Results, rows: Sequence[Row], option: str) -> str:
    """An option that has one value, with the methods that take it: `prior flat for Lindley`."""
    with_option = [row for row in rows if row[option]]
    methods = [wording.heading(results, "method", m) for m in distinct(with_option, "method")]
    return f"{wording.stated(option, with_option[0][option])} for {listed(methods)}"


def _cells(rows: list[Row]) -> dict[str, dict[str, Row]]:
    cells: dict[str, dict[str, Row]] = {}
    for (quantity, cell), alike in grouped(rows, ["quantity", "cell"]).items():
        # The true value of a predicted quantity is a mean over the replicates with an estimate,
        # so it is taken from the row with the fewest failed replicates.
        fullest = min(alike, key=lambda row: (not row["truth"], int(row["failed"])))
        cells.setdefault(quantity, {})[cell] = fullest
    return cells


def _stub(results: Results, rows: list[Row]) -> list[str]:
    stub = list(results.factors)
    if len(grouped(rows, stub)) < len(distinct(rows, "cell")):
        stub.insert(0, "cell")
    return stub


def _with_logit_as_log(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Beside other quantities, a probability shows its logit interval in place of its log one.

    Columns of their own would be empty for every other quantity.
    """
    with_logit = distinct([row for row in rows if row["interval"] == "logit"], "quantity")
    others = [row for row in rows if row["quantity"] not in with_logit]
    if not with_logit or "log" not in distinct(others, "interval"):
        return rows, []
    kept = [row for row in rows if row["interval"] != "log" or row["quantity"] not in with_logit]
    return [r | {"interval": "log"} if r["interval"] == "logit" else r for r in kept], with_logit


def _with_distinct_methods(results: Results, rows: list[Row], options: list[str]) -> list[Row]:
    """Number the methods that have the same labels, as two functions of one name do."""
    seen: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for row in rows:
        key = tuple(row[column] for column in ("quantity", "cell", "method", *options, "interval"))
        seen[key] += 1
        if seen[key] > 1:
            row = row | {
                "method": f"{wording.heading(results, 'method', row['method'])} ({seen[key]})"
            }
        numbered.append(row)
    return numbered


def _sheet(results: Results, rows: list[Row], measures: list[str], of_intervals: bool) -> Sheet:
    options = [option for option in _options(results) if any(row[option] for row in rows)]
    if "loss" in options:
        # A Bayesian method without a loss gives the posterior mean.
        rows = [
            row | {"loss": "squared-error"}
            if row["prior"] and not row["loss"] and row["method"] not in results.labels
            else row
            for row in rows
        ]
    rows = _with_distinct_methods(results, rows, options)
    on_logit_scale: list[str] = []
    if of_intervals:  # A loss picks the estimate, and leaves the interval as it is.
        options = [option for option in options if option != "loss"]
        rows, on_logit_scale = _with_logit_as_log(rows)
    # An option gets a row of headings if it has several values, or a method runs with and without.
    headed = [
        option
        for option in options
        if len(set(distinct(rows, option)) - {""}) > 1 or varying(rows, [option], ["method"])
    ]
    levels = ["method", *headed, "interval"] if of_intervals else ["method", *headed]
    order = {c: {text: i for i, text in enumerate(distinct(rows, c))} for c in levels}
    series = {
        key: {(q, c): same[0] for (q, c), same in grouped(alike, ["quantity", "cell"]).items()}
        for key, alike in sorted(
            grouped(rows, levels).items(),
            key=lambda item: [order[c][text] for c, text in zip(levels, item[0], strict=True)],
        )
    }
    return Sheet(
        results=results,
        of_intervals=of_intervals,
        measures=measures,
        stub=_stub(results, rows),
        cells=_cells(rows),
        levels=levels,
        series=series,
        settings=[_described(results, rows, option) for option in options if option not in headed],
        on_logit_scale=on_logit_scale,
    )


def sheets(results: Results, measures: Sequence[str]) -> Iterator[Sheet]:
    """The sheets of estimates, and then those of intervals. Apply `with_mse` first.

    Quantities share a sheet if they have the same measures. Unless measures are asked for, a sheet
    in which a few replicates set a mean is followed by one of medians.
    """
    estimates: dict[tuple[str, ...], list[Row]] = {}
    intervals: dict[tuple[str, ...], list[Row]] = {}
    for rows in grouped(results.rows, ["quantity"]).values():
        chosen = _measures(results, measures, rows)
        points = tuple(measure for measure in chosen if measure not in INTERVAL_MEASURES)
        if points or not (measures or chosen):
            estimates.setdefault(points or ("bias", "mse"), []).extend(rows)
        if of_intervals := tuple(measure for measure in chosen if measure in INTERVAL_MEASURES):
            intervals.setdefault(of_intervals, []).extend(row for row in rows if row["interval"])
    for shown, rows in estimates.items():
        yield _sheet(results, rows, list(shown), of_intervals=False)
        if not measures and (wild := of_wild_quantities(rows, of_intervals=False)):
            medians = ["median_bias", "median_absolute_error"]
            yield _sheet(results, wild, medians, of_intervals=False)
    for shown, rows in intervals.items():
        yield _sheet(results, rows, list(shown), of_intervals=True)
        if not measures and (wild := of_wild_quantities(rows, of_intervals=True)):
            yield _sheet(results, wild, ["median_length"], of_intervals=True)
