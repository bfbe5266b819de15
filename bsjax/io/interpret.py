"""From a table to lifetimes, and a sentence that says how."""

import unicodedata
from typing import Any

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.records import refuse
from bsjax.errors import DataError, RowError
from bsjax.io import events, limits, numerals, roles
from bsjax.io.options import NO_COLUMN, Options, counted, flag, quoted
from bsjax.io.table import Notes, Table
from bsjax.io.vocabulary import is_index, is_summary, stem

_EVENT_ROLES = ("event", "censored", "indicator")
_NUMERIC_ROLES = ("time", "lower", "upper", "removed", "count", "entry")


class Interpretation:
    """One reading of a table. Faults in a row are raised as `RowError`."""

    def __init__(self, table: Table, options: Options, notes: Notes) -> None:
        limits.check_rows(len(table.lines))
        if not len(table.lines):
            raise DataError("there are no rows of data.")
        self._table, self._options, self._notes = table, options, notes
        assigned = roles.assign(table.names, options)
        self._columns, self._covariates = dict(assigned.columns), assigned.covariates
        self._uses: list[str] = []
        numeric = [self._columns[role] for role in _NUMERIC_ROLES if role in self._columns]
        cells = [table.columns[i] for i in (*numeric, *self._covariates.values())]
        self._decimal = options.decimal or numerals.find_decimal(cells, table.separator, notes)

    def lifetimes(self) -> Lifetimes:
        event = next((role for role in _EVENT_ROLES if role in self._columns), None)
        if event is None and self._options.failure_value is not None:
            raise DataError(f"--failure-value needs an event column. Name it with {flag('event')}.")
        self._check_last_row()
        if "lower" in self._columns:
            return Lifetimes.from_intervals(*self._intervals(), **self._extras())
        if "removed" in self._columns:
            time, removed = (
                self._numbers("time", "failure times"),
                self._numbers("removed", "removals"),
            )
            self._settle_n_beside(removed)
            return Lifetimes.from_removals(time, removed, **self._extras())
        if event is None:
            return Lifetimes.from_events(*self._marked_times(), **self._extras())
        time = self._numbers("time", "times")
        return Lifetimes.from_events(time, self._events(event), **self._extras())

    def description(self) -> str:
        """How `lifetimes` used the columns."""
        *others, last = self._uses
        clauses = [f"Read {', '.join(others)} and {last}" if others else f"Read {last}"]
        if self._decimal == ",":
            clauses[0] += ", with a decimal comma"
        if ignored := [roles.label(self._table.names, i) for i in self._ignored()]:
            more = f" and {len(ignored) - 8:,} more" if len(ignored) > 8 else ""
            clauses.append(f"ignored {', '.join(ignored[:8])}{more}")
        return "; ".join(clauses + self._notes.remarks) + "."

    def _label(self, role: str) -> str:
        if self._table.names == [""]:
            return "the list"
        return roles.label(self._table.names, self._columns[role])

    def _ignored(self) -> list[int]:
        used = {*self._columns.values(), *self._covariates.values()}
        named_columns = enumerate(zip(self._table.names, self._table.columns, strict=True))
        return [
            i
            for i, (name, cells) in named_columns
            if i not in used and (name or not cells.blank().all())
        ]

    def _check_last_row(self) -> None:
        """A total below the data would pass for a unit that lived very long."""
        last = len(self._table.lines) - 1
        for i in self._ignored():
            (text,), _ = self._table.columns[i].take(np.array([last])).distinct()
            if is_summary(text):
                raise RowError(last, f"the row marked {quoted(text)} is not a unit. Delete it.")

    def _parse(self, role: str) -> np.ndarray:
        cells = self._table.columns[self._columns[role]]
        return numerals.numbers(cells, self._label(role), self._decimal)

    def _require(self, role: str, values: np.ndarray) -> np.ndarray:
        refuse(np.isnan(values), lambda row: f"a value is missing in {self._label(role)}.")
        return values

    def _numbers(self, role: str, meaning: str) -> np.ndarray:
        self._uses.append(f"{meaning} from {self._label(role)}")
        return self._require(role, self._parse(role))

    def _intervals(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = self._parse("lower"), self._parse("upper")
        refuse(
            np.isnan(lower) & np.isnan(upper), lambda row: "both ends of the interval are missing."
        )
        self._uses.append(f"intervals from {self._label('lower')} to {self._label('upper')}")
        open_below, open_above = np.isnan(lower) | np.isneginf(lower), np.isnan(upper)
        if blanks := int(np.isnan(lower).sum() + open_above.sum()):
            self._notes.remarks.append(f"took {counted(blanks, 'missing end')} as open")
        return np.where(open_below, 0.0, lower), np.where(open_above, np.inf, upper)

    def _marked_times(self) -> tuple[np.ndarray, np.ndarray]:
        cells, label = self._table.columns[self._columns["time"]], self._label("time")
        time, marked = numerals.marked_times(cells, label, self._decimal)
        rule = "+ is right-censored" if marked.any() else "all failures"
        self._uses.append(f"times from {label} ({rule})")
        if not marked.any() and not self._options.columns.keys() & _EVENT_ROLES:
            self._warn_of_unused_events()
        return self._require("time", time), ~marked

    def _warn_of_unused_events(self) -> None:
        for i in self._ignored():
            name, cells = self._table.names[i], self._table.columns[i]
            if not (is_index(name) and i == 0) and events.looks_like_events(cells):
                label = roles.label(self._table.names, i)
                self._notes.warnings.append(
                    f"Every time was read as a failure. If {label} says which units failed, "
                    "name it with --event or --censored."
                )

    def _events(self, role: str) -> np.ndarray:
        cells, label = self._table.columns[self._columns[role]], self._label(role)
        failed, rule = events.failures(cells, label, role, self._options.failure_value)
        self._uses.append(f"events from {label} ({rule})")
        return failed

    def _extras(self) -> dict[str, Any]:
        """The columns that every layout may have."""
        extras: dict[str, Any] = {}
        if "count" in self._columns:
            extras["count"] = self._counts()
        if "entry" in self._columns:
            extras["entry"] = self._numbers("entry", "entry times")
        if "group" in self._columns:
            extras["group"] = self._groups()
        extras["covariates"] = {
            name: numerals.numbers(self._table.columns[i], quoted(name), self._decimal)
            for name, i in self._covariates.items()
        }
        self._uses += [f"the covariate {quoted(name)}" for name in self._covariates]
        return extras

    def _count_is_only_n(self) -> bool:
        """Whether the only reason to take a column for counts is that it is called `n`."""
        if "count" not in self._columns or "count" in self._options.columns:
            return False
        return stem(self._table.names[self._columns["count"]]) == "n"

    def _unclear_n(self, alternative: str) -> DataError:
        name = self._table.names[self._columns["count"]]
        return DataError(
            f"{quoted(name)} could be the number of units that share each row, or {alternative}. "
            f"Use {flag('count', name)} for the first, or {flag('count', NO_COLUMN)} to ignore it."
        )

    def _settle_n_beside(self, removed: np.ndarray) -> None:
        """In a progressive sample, `n` is usually the sample size or the number still on test."""
        if not self._count_is_only_n():
            return
        n, at_risk = self._parse("count"), np.cumsum(1 + removed[::-1])[::-1]
        if len(n) > 1 and ((n == at_risk[0]).all() or (n == at_risk).all()):
            del self._columns["count"]
        elif not (n == 1).all():
            raise self._unclear_n("the number of units on test")

    def _counts(self) -> np.ndarray:
        count = self._numbers("count", "counts")
        if self._count_is_only_n() and len(count) > 2 and (np.diff(count) == 1).all():
            raise self._unclear_n("the row's number")
        refuse(
            count != np.floor(count),
            lambda row: (
                f"{self._label('count')} is read as a number of units, but is "
                f"{count[row]:g}. If it is something else, use {flag('count', NO_COLUMN)}."
            ),
        )
        return count

    def _groups(self) -> np.ndarray:
        texts, codes = self._table.columns[self._columns["group"]].distinct()
        names = [unicodedata.normalize("NFC", text) for text in texts]
        spellings: dict[str, str] = {}
        for name in names:
            if (other := spellings.setdefault(name.casefold(), name)) != name:
                self._notes.warnings.append(
                    f"The groups {quoted(other)} and {quoted(name)} differ only in letter case, "
                    "and were kept apart."
                )
                break
        self._uses.append(f"groups from {self._label('group')}")
        return np.array(names, object)[codes]
