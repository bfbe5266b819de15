"""The key `covariates` of a [[scheme]] table: distributions to draw from, or a file of units.

Reading a spec puts a file's text in the place of its name, below a line `# NAME`. The spec that a
study's folder stores therefore needs no other file.
"""

import csv
import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bsjax.data import labels
from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.models.covariates import FACTOR, Covariate
from bsjax.schemes.covariate_draws import (
    CovariateSource,
    Distribution,
    DrawnCovariates,
    FixedCovariates,
)
from bsjax.study.design.factors import at

_MOST_BYTES = 2**24
_BLANKS = ("", "na", "n/a", "nan", "null")


class UnitCovariates(NamedTuple):
    covariates: tuple[Covariate, ...]
    source: CovariateSource
    label: str
    """Their column in the summary."""
    settings: list[Any]
    """All that fixes their values, for the cell's identity."""
    units: int | None = None
    """The number of rows, if they come from a file."""


def with_file_text(given: object, folder: Path) -> object:
    """The value of `covariates`, with each file's text in the place of its name."""
    if isinstance(given, list | tuple):
        return [with_file_text(each, folder) for each in given]
    if not isinstance(given, str | Path) or "\n" in str(given):
        return given
    path = folder / given
    if not path.is_file():
        raise DataError(
            f"covariates: there is no file {path}. Give a CSV file with a row for each unit, or a "
            'table such as {age = "normal(60, 10)"}.'
        )
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise DataError(f"covariates: {path} is larger than the limit of 16 MiB.")
        return f"# {given}\n{path.read_text('utf-8-sig')}"
    except OSError as error:
        raise DataError(f"covariates: cannot read {path}: {error.strerror}.") from None
    except UnicodeError:
        raise DataError(f"covariates: {path} must be a CSV file in UTF-8.") from None


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _file_column(name: str, texts: list[str]) -> tuple[Covariate, np.ndarray]:
    numbers = list(map(_number, texts))
    is_numeric = any(number is not None for number in numbers)
    for row, (text, number) in enumerate(zip(texts, numbers, strict=True), start=1):
        if text.lower() in _BLANKS:
            raise DataError(f"unit {row} has no value of {name}.")
        if is_numeric and (number is None or not math.isfinite(number)):
            raise DataError(
                f"{name} holds numbers, but unit {row} has {text!r}. A column must be all finite "
                "numbers or all text."
            )
    if is_numeric:
        return Covariate(name), np.array(numbers)
    factor = labels.ordered(name, texts, len(texts))
    return Covariate(name, FACTOR, factor.names), factor.codes.astype(float)


def _of_text(text: str) -> UnitCovariates:
    label = "given"
    if text.startswith("# "):
        label, _, text = text[2:].partition("\n")
    with at(f"covariates {label}"):
        try:
            lines = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text)) if row]
        except csv.Error as error:
            raise DataError(f"it is not a CSV file: {error}.") from None
        if len(lines) < 3:
            raise DataError("it needs a line of names, and then a line for each unit.")
        names, *rows = lines
        if "" in names or len(set(names)) < len(names) or None not in map(_number, names):
            raise DataError("the first line must give each column a name of its own.")
        for unit, row in enumerate(rows, start=1):
            if len(row) != len(names):
                raise DataError(
                    f"unit {unit} has {len(row)} values for {len(names)} columns. Separate "
                    "values with commas."
                )
        columns = [_file_column(name, [row[j] for row in rows]) for j, name in enumerate(names)]
    covariates = tuple(covariate for covariate, _ in columns)
    table = np.stack([values for _, values in columns], axis=1)
    settings = [covariates, table.tolist()]
    return UnitCovariates(covariates, FixedCovariates(table), label, settings, len(rows))


def _drawn_column(name: str, given: object) -> tuple[Covariate, Distribution]:
    if isinstance(given, str):
        return Covariate(name), Distribution.parse(given)
    if not isinstance(given, list) or len(set(map(str, given))) < 2:
        raise DataError(
            'give a distribution such as "normal(60, 10)", or a list of two or more different '
            f"values, not {given!r}."
        )
    if not all(isinstance(value, str) for value in given):
        values = tuple(number_between("each value", value, -math.inf) for value in given)
        return Covariate(name), Distribution.among(values)
    factor = labels.as_they_appear(name, given, len(given))
    if (factor.codes == labels.MISSING).any():
        raise DataError("a level must not be blank.")
    return Covariate(name, FACTOR, factor.names), Distribution.among(
        tuple(map(float, factor.codes))
    )


def unit_covariates(given: object) -> UnitCovariates:
    """From a table of distributions by name, or from the text of a file."""
    if isinstance(given, str):
        return _of_text(given)
    if not isinstance(given, Mapping) or not given:
        raise DataError(
            'covariates must be a CSV file or a table such as {age = "normal(60, 10)"}, but is '
            f"{given!r}."
        )
    columns = []
    for name, value in given.items():
        with at(f"covariate {name}"):
            columns.append(_drawn_column(name, value))
    covariates, distributions = zip(*columns, strict=True)
    label = "; ".join(
        f"{name} {value if isinstance(value, str) else ', '.join(map(str, value))}"
        for name, value in given.items()
    )
    return UnitCovariates(covariates, DrawnCovariates(distributions), label, columns)
