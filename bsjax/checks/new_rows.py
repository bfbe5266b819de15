"""Reading the rows for which a fit predicts: their covariates, their groups and their ages."""

import sys
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.errors import DataError, RowError, listed, unknown
from bsjax.fitting.problem import Problem
from bsjax.io.cells import numerals
from bsjax.io.options import Options
from bsjax.io.sources import files, memory
from bsjax.io.table import Cells, Notes, Table
from bsjax.models.covariate_names import own_name


def _table_of(source: Any, names: Sequence[str], notes: Notes) -> Table:
    """`names` are those of the columns that it must have."""
    if files.is_file(source):
        # The reader finds the header by the name of the times. Here any known name must do.
        options = Options.from_keywords({"time": names[0], "covariates": names} if names else {})
        table = files.table_of_content(files.content_of(source), options, notes)
    else:
        table = memory.table_of_object(source, notes)
        if len(table.lines) < getattr(source, "shape", [0])[0]:
            lost = np.setdiff1d(np.arange(source.shape[0]), table.lines - 1)[0]
            raise DataError(f"the row at position {lost} is empty.")
    # Without it, every later row would be given under the wrong position.
    if skipped := [remark for remark in notes.remarks if "empty row" in remark]:
        raise DataError(f"every row needs values, but the reader {skipped[0]}.")
    if not len(table.lines):
        raise DataError("there are no rows.")
    return table


class NewRows:
    """A table of new units. Its errors name the row and the column."""

    def __init__(self, source: Any, problem: Problem) -> None:
        self._problem, self._notes = problem, Notes()
        self._is_file = files.is_file(source)
        self._name = (files.name_of(source) if self._is_file else "") or "the new rows"
        names = [covariate.name for covariate in problem.model.outline.conditions]
        if problem.data.groups:
            names.append(self._names_of("group")[0])
        try:
            self._table = _table_of(source, names, self._notes)
        except DataError as error:
            raise DataError(f"{self._name}: {error}") from None
        pandas = sys.modules.get("pandas")
        is_indexed = pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)
        self.labels: list[Any] = list(source.index if is_indexed else range(len(self._table.lines)))
        """Each row's index in a pandas frame, or else its position from zero."""

    @property
    def warnings(self) -> list[str]:
        skipped = [remark for remark in self._notes.remarks if remark.startswith("skipped")]
        return self._notes.warnings + [f"In {self._name}, the reader {each}." for each in skipped]

    def _fault(self, row: int, cause: object) -> DataError:
        place = self._table.place(row) if self._is_file else f"row {self.labels[row]}"
        return DataError(f"{self._name}, {place}: {cause}")

    def _column(self, names: Sequence[str], purpose: str) -> tuple[str, Cells]:
        """The first of these columns that the table has."""
        present, aliases = self._table.names, self._problem.data.source.covariate_aliases
        for name in names:
            matches = [i for i, given in enumerate(present) if given == name] or [
                i for i, given in enumerate(present) if own_name(given, [name], aliases) == name
            ]
            if len(matches) > 1:
                raise DataError(f"{self._name}: {len(matches)} columns could be {name}.")
            if matches:
                return present[matches[0]], self._table.columns[matches[0]]
        found = f"are {listed(present)}" if any(present) else "have no names"
        raise DataError(
            f"{self._name}: a column {names[0]} must give {purpose}, but the columns {found}."
        )

    def _names_of(self, role: str) -> list[str]:
        """The name of the fitted data's column with this role, and then the role's own."""
        columns = self._problem.data.source.columns
        return [*(name for name, its_role in columns if name and its_role == role), role]

    def _numbers(self, name: str, cells: Cells) -> np.ndarray:
        try:
            decimal = numerals.find_decimal([cells], self._table.separator, self._notes)
        except DataError:
            raise DataError(
                f"{self._name}: a point or a comma in {name} could be a decimal mark or could "
                "separate thousands. Write one of its numbers with another count of decimals."
            ) from None
        try:
            values = numerals.numbers(cells, name, decimal)
        except RowError as error:
            raise self._fault(error.index, error.cause) from None
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            fault = "missing" if np.isnan(values[bad[0]]) else "infinite"
            raise self._fault(bad[0], f"the value of {name} is {fault}.")
        return values

    def _codes(self, name: str, cells: Cells, levels: Sequence[str]) -> np.ndarray:
        texts, index = cells.distinct()
        codes = []
        for position, given in enumerate(texts):
            text = unicodedata.normalize("NFC", given)
            if text not in levels:
                text = text.removesuffix(".0")
            if text not in levels:
                row = int(np.argmax(index == position))
                if numerals.is_missing(text):
                    raise self._fault(row, f"the value of {name} is missing.")
                raise self._fault(row, unknown(f"level of {name}", given, levels))
            codes.append(levels.index(text))
        return np.array(codes)[index]

    def groups(self) -> np.ndarray:
        """The index of each row's group, or zeros if the fit has none."""
        if not (groups := self._problem.data.groups):
            return np.zeros(len(self.labels), int)
        return self._codes(*self._column(self._names_of("group"), "each row's group"), groups)

    def ages(self) -> np.ndarray:
        name, cells = self._column(self._names_of("time"), "each row's age")
        ages = self._numbers(name, cells)
        if len(bad := np.flatnonzero(ages < 0)):
            raise self._fault(bad[0], f"{name} is {ages[bad[0]]:g}, but an age cannot be negative.")
        return ages

    def conditions(self) -> np.ndarray:
        """Each row's covariates, as in a use condition. The shape is (rows, covariates)."""
        outline, values = self._problem.model.outline, {}
        for covariate in outline.conditions:
            name, cells = self._column([covariate.name], "that covariate")
            if covariate.levels:
                values[covariate.name] = self._codes(name, cells, covariate.levels).astype(float)
                continue
            numbers = values[covariate.name] = self._numbers(name, cells)
            if len(bad := np.flatnonzero(numbers <= covariate.lowest)):
                raise self._fault(
                    bad[0],
                    f"{name} is {numbers[bad[0]]:g}, but {covariate.transform} needs values above "
                    f"{covariate.lowest:g}.",
                )
        for predictor in outline.predictors:
            for column in (*predictor.columns, *predictor.offsets):
                with np.errstate(all="ignore"):
                    bad = np.flatnonzero(~np.isfinite(column(values)))
                if len(bad):
                    raise self._fault(bad[0], f"the term {column.name} is infinite or undefined.")
        return np.array(list(values.values())).reshape(len(values), len(self.labels)).T
