"""Which column plays which role: those that the user named, and those found so far."""

from collections import Counter
from dataclasses import replace

from bsjax.errors import DataError
from bsjax.io.ambiguity import Reading
from bsjax.io.cells.vocabulary import key, stem
from bsjax.io.columns.column import Column, sample_rows
from bsjax.io.options import EVERY_VALUE, NO_COLUMN, Keywords, Options
from bsjax.io.table import Table
from bsjax.io.wording import flag, listed, option_name, quoted
from bsjax.models.covariates import FACTOR, TRANSFORMS

STATE_ROLES = ("event", "censored", "indicator")
"""The roles of a column of states.

A 1 or a yes is a failure under `event`, and a survivor under `censored`. Under `indicator` it could
be either, so the user is asked.
"""


def _with_number(name: str, number: int) -> str:
    return f"{name} (column {number})" if name else f"column {number}"


class Roles:
    """The roles of a table's columns. It starts from the options, and the reader adds to it.

    `columns` maps each role to its column. `named` holds the roles that the user assigned, and
    `declined` those that the user turned off with `none`.
    """

    def __init__(self, table: Table, options: Options) -> None:
        self._names = table.names
        covariates = dict.fromkeys(map(self._without_transform, options.covariates))
        self.options = options = replace(options, covariates=tuple(covariates))
        sample = sample_rows(len(table.lines))
        self.all = [Column(table, i, sample, options.decimal) for i in range(len(table.names))]
        self.declined = {
            role
            for role, name in options.columns.items()
            if name.lower() == NO_COLUMN and name not in table.names
        }
        self.named = {
            role: self._find(name, option_name(options.name_of(role)))
            for role, name in options.columns.items()
            if role not in self.declined
        }
        if self.declined & set(STATE_ROLES):
            self.declined |= set(STATE_ROLES)
        self.columns = dict(self.named)
        self.covariates = [self._find(name, "--covariate") for name in options.covariates]
        self.periods: list[Column] = []
        """The columns of a warranty triangle's returns."""
        self._ignored = [self._find(name, "--ignore") for name in options.ignore]
        self._check_distinct()

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> Column:
        return self.columns[role]

    def has_any(self, *roles: str) -> bool:
        return any(role in self.columns for role in roles)

    def is_open(self, *roles: str) -> bool:
        """Whether the reader may still choose a column for each of these roles."""
        return not any(role in self.columns or role in self.declined for role in roles)

    def allow_only(self, layout: str, *others: str) -> None:
        """Refuse any role that the layout has no use for, and find a column of groups by name."""
        if extra := [role for role in self.columns if role not in (layout, *others)]:
            raise DataError(f"{option_name(layout)} cannot be used with {option_name(extra[0])}.")
        groups = [column for column in self.free if column.role == "group"]
        if groups and self.is_open("group"):
            self.columns["group"] = groups[0]

    @property
    def state_role(self) -> str | None:
        return next((role for role in STATE_ROLES if role in self.columns), None)

    @property
    def causes_are_states(self) -> bool:
        """Whether the column of causes is also the one that says which units failed."""
        return "cause" in self and self.columns.get("event") is self["cause"]

    @property
    def unused(self) -> list[Column]:
        used = {*self.columns.values(), *self.covariates, *self.periods}
        return [column for column in self.all if column not in used]

    @property
    def free(self) -> list[Column]:
        """The unused columns that the user has not told the reader to ignore."""
        ignored = set(self._ignored)
        return [column for column in self.unused if column not in ignored]

    def argument(self, column: Column) -> str:
        """What to give a flag so that it finds this column: its name, or else its number."""
        name = column.name
        is_plain = name.isprintable() and 0 < len(name) <= 60 and not name.startswith("-")
        if is_plain and name.lower() != NO_COLUMN and self._names.count(name) == 1:
            return name
        number = str(column.index + 1)
        while self._matches(number):  # Another column has this number for a name.
            number = "0" + number
        return number

    def reading(self, meaning: str, **columns: Column) -> Reading | None:
        """The reading that gives columns these roles, or `None` if the options rule it out."""
        keywords: Keywords = {}
        for role, column in columns.items():
            if self.named.get(role) is column:
                continue
            is_taken = column in self.named.values() and role != "censored_time"
            if is_taken or role in self.options.columns:
                return None
            keywords[role] = self.argument(column)
        return Reading(meaning, keywords)

    def ignoring(self, column: Column) -> Reading:
        return Reading(f"{column.label} is left out", {"ignore": [self.argument(column)]})

    def ignore_flag(self, column: Column) -> str:
        return flag("ignore", self.argument(column))

    def unique_names(self) -> list[str]:
        """The columns' names, with a number for any that is absent or repeated."""
        uses = Counter(self._names)
        return [
            _with_number(name, i) if not name or uses[name] > 1 else name
            for i, name in enumerate(self._names, 1)
        ]

    def covariate_names(self) -> dict[Column, str]:
        """Each covariate's name in the lifetimes. A repeated name gains its column's number."""
        uses = Counter(column.name for column in set(self.covariates))
        names = {column: column.name or column.label for column in self.covariates}
        unique = self.unique_names()
        return names | {column: unique[column.index] for column in names if uses[column.name] > 1}

    def covariate_aliases(self) -> tuple[tuple[str, str], ...]:
        """Pairs (alias, name), with each covariate's column number and what the user typed."""
        names = self.covariate_names()
        numbers = {str(column.index + 1): name for column, name in names.items()}
        # What the user typed comes last, so that it wins where a header has numbers for names.
        typed = zip(self.options.covariates, self.covariates, strict=True)
        return tuple((numbers | {given: names[column] for given, column in typed}).items())

    def inventory(self) -> str:
        """A sentence that lists the columns, for an error message."""
        if any(self._names):
            return f"The columns are {listed(self._names, 20)}."
        if len(self._names) == 1:
            return "There is only one list of values."
        return f"The columns have no names, only the numbers from 1 to {len(self._names)}."

    def _matches(self, name: str) -> list[int]:
        """The columns with this name: exactly, else ignoring case and spacing, else units too."""
        for spelling in (str, key, stem):
            wanted = spelling(name)
            matches = [i for i, n in enumerate(self._names) if wanted and spelling(n) == wanted]
            if matches:
                return matches
        return []

    def _without_transform(self, given: str) -> str:
        """The column's name in a covariate such as `celsius:arrhenius`."""
        name, _, transform = given.rpartition(":")
        if not name or transform not in (*TRANSFORMS, FACTOR) or given in self._names:
            return given
        return given if self._matches(given) and not self._matches(name) else name

    def _find(self, name: str, option: str) -> Column:
        if name == EVERY_VALUE and len(self.all) == 1:
            return self.all[0]
        matches = self._matches(name)
        if len(matches) > 1:
            raise DataError(
                f"several columns are called {quoted(name)}. Give {option} the number of one: "
                f"{' or '.join(str(i + 1) for i in matches[:8])}."
            )
        if matches:
            return self.all[matches[0]]
        if name.isascii() and name.isdigit() and len(name) < 20 and 0 < int(name) <= len(self.all):
            return self.all[int(name) - 1]
        raise DataError(f"there is no column {quoted(name)} for {option}. {self.inventory()}")

    def _check_distinct(self) -> None:
        seen = dict.fromkeys(self._ignored, "ignore")
        for role, column in self.named.items():
            # A life table's units may be withdrawn at either end of its intervals.
            if role == "censored_time" and "removed" in self.named:
                continue
            if role == "cause" and self.named.get("event") is column:
                continue
            if (other := seen.setdefault(column, role)) != role:
                raise DataError(
                    f"{option_name(other)} and {option_name(role)} both name {column.label}."
                )
