"""A study's results arranged as a paper has them: for each quantity, cells down, methods across."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bsjax.errors import unknown
from bsjax.study.report.results import (
    INTERVAL_MEASURES,
    MEASURES,
    Results,
    Row,
    distinct,
    grouped,
    value,
    varying,
)
from bsjax.text.digits import significant

_NAMES = {"mse": "MSE", "rmse": "RMSE", "sd": "SD", "arab": "ARAB"}


class Sheet(NamedTuple):
    """What one table and its figure show."""

    quantity: str
    of_intervals: bool
    measures: list[str]
    fixed: dict[str, str]
    """The settings of the cells that are the same throughout, and the truth if it is."""
    stub: list[str]
    cells: dict[str, tuple[str, ...]]
    """For each cell's number, its labels under `stub`."""
    levels: list[str]
    """What tells the series apart: the method, some of its settings, and any kind of interval."""
    series: dict[tuple[str, ...], dict[str, Row]]
    """For each method, its row in each cell."""
    settings: list[str]
    """The methods' other settings, in words."""

    @property
    def rows(self) -> list[Row]:
        return [row for series in self.series.values() for row in series.values()]

    def lacking(self, row: Row) -> int:
        """The replicates that a row's measures leave out."""
        if self.of_intervals or not row.get("estimated"):
            return int(row["failed"])
        return int(row["replicates"]) - int(row["estimated"])


def measure_name(measure: str) -> str:
    return _NAMES.get(measure, measure.replace("_", " "))


def with_mse(results: Results) -> Results:
    """The delta method gave the error of the RMSE from that of the MSE, and this undoes it."""

    def completed(row: Row) -> Row:
        rmse, error = value(row, "rmse"), value(row, "rmse_mcse")
        return row | {"mse": repr(rmse * rmse), "mse_mcse": repr(2 * rmse * error)}

    return results._replace(rows=list(map(completed, results.rows)))


def _has(rows: Sequence[Row], measure: str) -> bool:
    return any(not math.isnan(value(row, measure)) for row in rows)


def _measures(results: Results, asked: Sequence[str], rows: Sequence[Row]) -> list[str]:
    known = [*results.measures((), MEASURES), "mse"]
    for measure in asked:
        if measure not in known:
            raise unknown("measure", measure, known)
    # Without a truth, as for the parameters of a wrong family, there is no bias or error.
    lacks_truth = any(not row["truth"] for row in rows)
    usual = [*["mean", "sd"] * lacks_truth, "bias", "mse", *INTERVAL_MEASURES]
    return [measure for measure in dict.fromkeys(asked or usual) if _has(rows, measure)]


def _options(results: Results) -> list[str]:
    """The columns that belong to the methods, and not to the cells."""
    columns = list(results.rows[0])
    labels = [c for c in columns[: columns.index("method")] if c not in results.factors]
    named = [c for c in labels if c not in results.fixed or c == "loss"]
    return sorted(["prior", *named], key=lambda column: (column != "prior", column != "loss"))


def _described(rows: Sequence[Row], option: str) -> str:
    own = [row for row in rows if row[option]]
    return f"{option} {own[0][option]} for {', '.join(distinct(own, 'method'))}"


def _truth(row: Row) -> str:
    return significant(value(row, "truth"), 5) if row["truth"] else ""


def _cells(results: Results, rows: list[Row]) -> tuple[dict[str, str], list[str], list[Row]]:
    """What the cells share, what tells them apart, and a row for each."""
    cells = []
    for alike in grouped(rows, ["cell"]).values():
        # That of a prediction is a mean over the replicates with an estimate, so take the fullest.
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


def _sheet(results: Results, rows: list[Row], measures: list[str], of_intervals: bool) -> Sheet:
    options = [option for option in _options(results) if any(row[option] for row in rows)]
    if "loss" in options:
        rows = [row | {"loss": row["loss"] or "squared-error" * bool(row["prior"])} for row in rows]
    # Two methods may have the same labels, as two functions of one name do.
    seen: Counter[tuple[str, ...]] = Counter()
    numbered = []
    for row in rows:
        seen[key := tuple(row[c] for c in ("cell", "method", *options, "interval"))] += 1
        numbered.append(row | {"method": row["method"] + f" ({seen[key]})" * (seen[key] > 1)})
    rows = numbered
    if of_intervals:  # A loss picks the estimate, and leaves the interval as it is.
        options = [option for option in options if option != "loss"]
    headed = [
        option
        for option in options
        if len(set(distinct(rows, option)) - {""}) > 1 or varying(rows, [option], ["method"])
    ]
    levels = ["method", *headed, *["interval"] * of_intervals]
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
    quantity = rows[0]["quantity"]
    return Sheet(quantity, of_intervals, measures, fixed, stub, labels, levels, series, settings)


def sheets(results: Results, measures: Sequence[str]) -> Iterator[Sheet]:
    """For each quantity, one of the estimates and one of the intervals. Use `with_mse` first."""
    for rows in grouped(results.rows, ["quantity"]).values():
        chosen = _measures(results, measures, rows)
        points = [measure for measure in chosen if measure not in INTERVAL_MEASURES]
        if points or not (measures or chosen):
            yield _sheet(results, rows, points or ["bias", "mse"], of_intervals=False)
        if intervals := [measure for measure in chosen if measure in INTERVAL_MEASURES]:
            with_intervals = [row for row in rows if row["interval"]]
            yield _sheet(results, with_intervals, intervals, of_intervals=True)
