"""Which rows belong to one unit, in what order, and whether they fit together."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bsjax.data.records import refuse
from bsjax.io.cells.numerals import is_missing
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.wording import quoted


def unit_numbers(column: Column, groups: np.ndarray | None) -> np.ndarray:
    """Each row's unit, numbered from 0 in order of appearance. Ids may recur in other groups."""
    texts, ids = column.distinct
    # Even with --drop-missing: the row could be the failure of any other unit.
    is_blank = np.array([is_missing(text) for text in texts])[ids]
    refuse(is_blank, lambda row: f"the id is missing in {column.label}.")
    keys = ids.astype(np.int64)
    if groups is not None:
        refuse(groups == "", lambda row: f"the group of unit {quoted(texts[ids[row]])} is missing.")
        seen: dict[str, int] = {}
        keys += len(texts) * np.array([seen.setdefault(name, len(seen)) for name in groups])
    _, first_rows, units = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first_rows))[units]


class UnitRows(NamedTuple):
    """A table's rows, sorted by unit and then by time. Each array has that order."""

    roles: Roles
    rows: np.ndarray
    """The index of each in the table."""
    unit: np.ndarray
    """The unit of each, numbered from 0 with no number left out."""

    @property
    def is_first(self) -> np.ndarray:
        return np.diff(self.unit, prepend=-1) > 0

    @property
    def is_last(self) -> np.ndarray:
        return np.append(self.is_first[1:], True)

    def refuse(self, bad: np.ndarray, fault: Callable[[int], str]) -> None:
        """Refuse the table's first row that is `bad`, and name its unit.

        `fault` takes the row's place in the sorted order, and gives the sentence's predicate.
        """
        in_table = np.zeros(self.rows.max() + 1, bool)
        in_table[self.rows[bad]] = True

        def cause(row: int) -> str:
            return f"{self._name(row)} {fault(int(np.argmax(self.rows == row)))}"

        refuse(in_table, cause)

    def _name(self, row: int) -> str:
        def cell(role: str) -> str:
            texts, index = self.roles[role].distinct
            return quoted(texts[index[row]])

        if "group" in self.roles:
            return f"unit {cell('id')} of group {cell('group')}"
        return f"unit {cell('id')}"
