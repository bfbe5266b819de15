"""The rows of summary.csv."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from bsjax.errors.status import Caution
from bsjax.methods.intervals import INTERVALS, interval_applies
from bsjax.study.design.arms import Arm
from bsjax.study.design.cells import Cell
from bsjax.study.design.true_values import estimate_names
from bsjax.study.engine.measures import (
    ERROR,
    ESTIMATE,
    ESTIMATE_MEASURES,
    INTERVAL_MEASURES,
    LENGTH,
    MEASURES,
    MEDIAN_MEASURES,
    TEST_MEASURES,
    TRUTH,
    WILD_ESTIMATES,
    WILD_INTERVALS,
)
from bsjax.study.engine.tally import Tally
from bsjax.text.escapes import spreadsheet_text

Row = dict[str, Any]

_OPTIONAL_MEASURES = [name for name, measure in MEASURES.items() if measure.is_optional]
_INTERVAL_MEANS = [name for name in INTERVAL_MEASURES if name not in MEDIAN_MEASURES]
_POINT_MEASURES = [
    name
    for name in ESTIMATE_MEASURES
    if name not in (*INTERVAL_MEASURES, *_OPTIONAL_MEASURES, *MEDIAN_MEASURES)
]


def _with_errors(*measures: str) -> list[str]:
    return [column for measure in measures for column in (measure, f"{measure}_mcse")]


RESULT_COLUMNS = (
    *("method", "prior", "quantity", "truth", "replicates", "failed"),
    *_with_errors(*_POINT_MEASURES),
    "interval",
    *_with_errors(*_INTERVAL_MEANS, *_OPTIONAL_MEASURES),
    *("estimated", "warned", "notes", "cell", "first_failed"),
    *_with_errors(*TEST_MEASURES, *MEDIAN_MEASURES),
)


def _factor_value(value: object) -> object:
    if isinstance(value, list):
        return ", ".join(map(str, value))
    return "" if value is None else value


def factors_of(cell: Cell) -> Row:
    return {
        f"true_{key}" if key in RESULT_COLUMNS else key: _factor_value(value)
        for key, value in cell.factors.items()
    }


def labels_of(cell: Cell, arm: Arm) -> Row:
    """The columns that say which cell and arm a result belongs to."""
    factors = factors_of(cell)
    # A method's option may have the name of a parameter, as metropolis's `scale` has.
    arm_labels = {
        f"method_{k}" if k in factors else k: _factor_value(v) for k, v in arm.labels.items()
    }
    return factors | arm_labels


@np.errstate(all="ignore")
def _measures(total: Tally, interval: str) -> dict[str, np.ndarray]:
    """The measures of one kind of interval, or for "" all others, and their Monte Carlo errors."""
    columns = {}
    for name, measure in MEASURES.items():
        if measure.series.of_intervals != bool(interval):
            continue
        key = measure.series.key(interval)
        if measure.of_histogram is None and key in total.series:
            columns[name], columns[f"{name}_mcse"] = measure.summarise(total.series[key])
        elif measure.of_histogram is not None and key in total.histograms:
            pairs = list(map(measure.of_histogram, total.histograms[key]))
            columns[name], columns[f"{name}_mcse"] = np.transpose(pairs)
    return columns


def _wild_count(total: Tally, estimate: int, interval: str) -> int:
    """The number of wild replicates if they set the mean length, or for "" the MSE.

    The share of the MSE is high because squares have a long tail even in a sound small study.
    """
    key, power, share = (LENGTH.key(interval), 1, 0.75) if interval else (ERROR.name, 2, 0.95)
    return (
        total.histograms[key][estimate].wild_count(power, share) if key in total.histograms else 0
    )


def rows_of(number: int, cell: Cell, arm: Arm, total: Tally, truths: np.ndarray) -> Iterator[Row]:
    """One row for each of the arm's estimates and each kind of interval."""
    series, labels = total.series, labels_of(cell, arm) | {"cell": number}
    if (own_truths := series.get(TRUTH.name)) is not None:
        truths = np.where(own_truths.n > 0, own_truths.mean, truths)
    kinds = [kind for kind in INTERVALS if LENGTH.key(kind) in series]
    measures = {kind: _measures(total, kind) for kind in ("", *kinds)}
    first_failed = np.where(np.isfinite(total.first_failed), total.first_failed, np.nan)
    for i, name in enumerate(estimate_names(arm)):
        quantity = arm.quantities[i % len(arm.quantities)]
        events = {word: int(count[i]) for word, count in total.events.items()}
        warned = events.pop("warned")
        is_undefined = events.get(Caution.UNDEFINED.words[0], 0) > 0
        its_kinds = [
            kind
            for kind in kinds
            if interval_applies(kind, quantity.range)
            and (series[LENGTH.key(kind)].n[i] or is_undefined or not INTERVALS[kind].may_be_absent)
        ]
        events[WILD_ESTIMATES] = _wild_count(total, i, "")
        for kind in its_kinds or [""]:
            answered = series[LENGTH.key(kind) if kind else ESTIMATE.name].n[i]
            notes = events | {WILD_INTERVALS: _wild_count(total, i, kind)} if kind else events
            row = labels | {
                "quantity": name,
                "truth": float(truths[i]),
                "replicates": total.replicates,
                "failed": total.replicates - int(answered),
                "interval": kind,
                "estimated": int(series[ESTIMATE.name].n[i]),
                "warned": warned,
                "first_failed": float(first_failed[i]),
                "notes": "; ".join(f"{word} {n}" for word, n in sorted(notes.items()) if n),
            }
            columns = measures[""] | measures[kind]
            yield row | {column: float(values[i]) for column, values in columns.items()}


def columns_of(rows: Sequence[Row]) -> list[str]:
    """The factors in the order met, then the results. An optional measure needs a row with it."""
    present = dict.fromkeys(key for row in rows for key in row)
    unused = _with_errors(*(measure for measure in _OPTIONAL_MEASURES if measure not in present))
    factors = [key for key in present if key not in RESULT_COLUMNS]
    return [*factors, *(column for column in RESULT_COLUMNS if column not in unused)]


def _field(value: object, digits: int | None) -> str:
    if isinstance(value, float) and math.isnan(value):
        return ""
    if isinstance(value, float):
        return repr(value) if digits is None else f"{value:.{digits}g}"
    if not isinstance(value, str):
        return str(value)
    # The csv module leaves a carriage return unquoted in some versions of Python.
    text = spreadsheet_text(value).replace('"', '""')
    return f'"{text}"' if re.search(r'[",\r\n]', text) else text


def csv_lines(lines: Iterable[Iterable[object]], digits: int | None = 12) -> Iterator[str]:
    """Lines of CSV. Without `digits`, a number has the fewest that give it back exactly."""
    return (",".join(_field(value, digits) for value in line) + "\n" for line in lines)


def csv_text(rows: Sequence[Row]) -> str:
    columns = columns_of(rows)
    body = ([row.get(column, "") for column in columns] for row in rows)
    return "".join(csv_lines(itertools.chain([columns], body)))
