"""A summary read back from its folder, with what tables and plots need to know of its shape."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

from bsjax.errors import DataError, unknown
from bsjax.methods.intervals import PREFERRED
from bsjax.study.design.hypotheses import SIZE_COLUMN
from bsjax.study.engine.measures import ESTIMATE_MEASURES, MEDIAN_MEASURES
from bsjax.study.storage.folder import Folder
from bsjax.text import notation
from bsjax.text.escapes import spreadsheet_text

Row = dict[str, str]
"""A line of summary.csv: one cell, method, quantity and kind of interval."""

PLANNED_FAILURES = "planned failures"
"""In a row, the number of failures that follows from a share, which is the factor."""
_NEEDED = ("method", "prior", "quantity", "interval", "truth", "replicates", "failed", "cell")


def value(row: Row, column: str) -> float:
    """The number in a column, or NaN if the column is blank or absent."""
    return float(row.get(column) or math.nan)


def distinct(rows: Iterable[Row], column: str) -> list[str]:
    return list(dict.fromkeys(row[column] for row in rows))


def grouped(rows: Iterable[Row], columns: Sequence[str]) -> dict[tuple[str, ...], list[Row]]:
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def varying(rows: Sequence[Row], columns: Iterable[str], within: Sequence[str] = ()) -> list[str]:
    """The columns that differ between some rows that agree in the columns `within`."""
    groups = grouped(rows, within).values()
    return [c for c in columns if any(len(distinct(group, c)) > 1 for group in groups)]


class Results(NamedTuple):
    title: str
    level: float
    finished: bool
    """Whether the last run ended. If not, the summary is that of an earlier run."""
    factors: list[str]
    """The columns that tell cells apart."""
    arms: list[str]
    """The columns that tell a cell's methods apart."""
    fixed: dict[str, str]
    """The settings that all rows share."""
    rows: list[Row]
    labels: Mapping[str, dict[str, str]] = MappingProxyType({})
    """For each label that stands in the column `method`, the settings that it stands for."""
    own_names: frozenset[str] = frozenset()
    """The names that the spec gives to its own quantities."""

    def measures(self, asked: Sequence[str], usual: Sequence[str]) -> list[str]:
        """The measures asked for, or else the usual ones, as far as the study has them."""
        present = [m for m in ESTIMATE_MEASURES if any(row.get(m) for row in self.rows)]
        for measure in asked:
            if measure in MEDIAN_MEASURES and not any(measure in row for row in self.rows):
                raise DataError(
                    f"an earlier release ran this study, and stored no {measure}. Run the study "
                    "in a new folder to get it."
                )
            if measure not in present:
                raise unknown("measure", measure, present)
        return list(dict.fromkeys(asked)) or [measure for measure in usual if measure in present]

    def check_factor(self, name: str) -> None:
        if name not in self.factors:
            raise unknown("factor", name, self.factors or ["(this study has one cell)"])

    def of_quantities(self, names: Sequence[str]) -> "Results":
        """Only these quantities, or all if none is named."""
        known = distinct(self.rows, "quantity")
        for name in names:
            if name not in known:
                raise unknown("quantity", name, known)
        return self._replace(rows=[r for r in self.rows if not names or r["quantity"] in names])

    def with_one_interval(self) -> "Results":
        """One row for each estimate, with an interval that respects its range if there is one."""

        def best(rows: list[Row]) -> Row:
            by_kind = {row["interval"]: row for row in rows}
            return next((by_kind[k] for k in PREFERRED if k in by_kind), rows[0])

        estimates = grouped(self.rows, ["cell", *self.arms, "quantity"])
        return self._replace(rows=list(map(best, estimates.values())))


def _as_typed(text: str) -> str:
    """Text without the apostrophe that kept a spreadsheet from taking it for a formula."""
    rest = text.removeprefix("'")
    return rest if spreadsheet_text(rest) == text else text


def _read_rows(folder: Folder) -> list[Row]:
    try:
        with folder.summary.open(encoding="utf-8-sig", newline="") as file:
            header, *lines = csv.reader(file)
        names = list(map(_as_typed, header))
        rows = [dict(zip(names, map(_as_typed, line), strict=True)) for line in lines]
        for (
            row
        ) in rows:  # A damaged number raises ValueError here, and not in the midst of a table.
            for column in (
                "truth",
                *ESTIMATE_MEASURES,
                *(f"{measure}_mcse" for measure in ESTIMATE_MEASURES),
            ):
                value(row, column)
        if rows and set(_NEEDED) <= set(names):
            return rows
    except FileNotFoundError:
        raise DataError(f"the study in {folder.path} has not finished. Run it again.") from None
    except (ValueError, csv.Error):
        pass
    raise DataError(f"{folder.summary} is damaged. Run the study again to write it afresh.")


def load(folder: Folder) -> tuple[Results, Results]:
    """The results of the estimators, and those of the tests of hypotheses. Either may be empty."""
    manifest = folder.manifest()
    has_simulation = folder.summary.exists() or not folder.analysis.read()
    of_estimators, of_tests = estimators_and_tests(_read_rows(folder) if has_simulation else [])
    return _results(manifest, of_estimators), _results(manifest, of_tests)


def estimators_and_tests(rows: Sequence[Row]) -> tuple[list[Row], list[Row]]:
    of_tests = [row for row in rows if row.get(SIZE_COLUMN)]
    return [row for row in rows if not row.get(SIZE_COLUMN)], of_tests


def _apply_labels(rows: list[Row]) -> dict[str, dict[str, str]]:
    """Put each label in place of its method's name, and blank the options that it settles."""
    if "label" not in rows[0]:
        return {}
    columns = [column for column in rows[0] if column != "label"]
    options = varying(rows, columns[: columns.index("method")], within=["cell"])
    unlabelled = {row["method"] for row in rows if not row["label"]}
    meanings = {}
    for (label,), of_label in grouped(rows, ["label"]).items():
        if not label:
            continue
        kinds = grouped(of_label, ["method"])
        for (kind,), alike in kinds.items():
            # Two methods under one heading would be taken for one.
            heading = f"{label} ({kind})" if len(kinds) > 1 or label in unlabelled else label
            settled = [c for c in ("prior", *options) if not varying(alike, [c])]
            meanings[heading] = {c: alike[0][c] for c in ("method", *settled) if alike[0][c]}
            for row in alike:
                row.update(dict.fromkeys(settled, ""), method=heading)
    for row in rows:
        del row["label"]
    return meanings


def _results(manifest: dict[str, Any], rows: list[Row]) -> Results:
    title, level = manifest["spec"].get("title", ""), manifest["spec"].get("level", 0.95)
    finished = all(run.get("finished") for run in manifest["runs"][-1:])
    if not rows:
        return Results(title, level, finished, [], [], {}, [])
    meanings = _apply_labels(rows)
    columns = list(rows[0])
    labels = columns[: columns.index("method")]
    for row in rows:
        if "failures" in row and (row.get("failure_share") or row.get("censored_share")):
            row[PLANNED_FAILURES], row["failures"] = row["failures"], ""
    # A label that varies within a cell is a method's option. The others that vary are factors.
    options = varying(rows, labels, within=["cell"])
    factors = varying(rows, [label for label in labels if label not in options])
    arms = ["method", *varying(rows, ["prior"]), *varying(rows, options, within=["method"])]
    shared = [c for c in (*labels, "prior", "replicates") if not varying(rows, [c])]
    return Results(
        title=title,
        level=level,
        finished=finished,
        factors=factors,
        arms=arms,
        fixed={column: rows[0][column] for column in shared if rows[0][column]},
        rows=rows,
        labels=meanings,
        own_names=notation.own_names(manifest["spec"].get("quantities", [])),
    )
