"""Where the column names and the data begin, among the first rows of a file or sheet."""

import re
from dataclasses import dataclass

from bsjax.io.cells.numerals import is_missing, is_numeral, is_value
from bsjax.io.cells.vocabulary import UNITS, key, role_of, stem
from bsjax.io.options import TIME_ROLES, Options
from bsjax.io.table import Notes
from bsjax.io.wording import counted, quoted

Row = list[str]


@dataclass(frozen=True)
class Header:
    """Positions among the rows that were searched."""

    row: int | None
    """The row of names, if there is one."""
    start: int
    """The first row that may hold data."""
    known: int = 0
    """How many of the names are recognised."""


def filled_width(row: Row) -> int:
    """The number of cells up to the last that is not empty."""
    return next((i for i in range(len(row), 0, -1) if row[i - 1]), 0)


def _is_data(row: Row) -> bool:
    if row and is_numeral(row[0]) and not any(role_of(cell) == "time" for cell in row):
        return True
    return any(map(is_numeral, row)) and all(is_numeral(cell) or is_missing(cell) for cell in row)


def _is_text(row: Row) -> bool:
    """Whether a row could be a title or names, and not a mistyped or missing value."""
    words = (re.match(r"[\W_]*[^\W\d_]", cell) and not is_missing(cell) for cell in row)
    return any(words) and not any(map(is_value, row))


def _is_units(row: Row) -> bool:
    """Whether a row has units such as `(h)` or `days`, or is a rule of dashes."""
    pattern = re.compile(r"[(\[]\D*[)\]]|:?[-=]{3,}:?|units?", re.IGNORECASE)
    units = (pattern.fullmatch(cell) or cell.lower() in UNITS - {"s", "d"} for cell in row)
    return (any(units) or set(row) - {""} == {"-"}) and not any(map(is_value, row))


def locate(rows: list[Row], options: Options) -> Header:
    """Find the header: the row above the data with the most recognised names.

    If no name is recognised, it is the widest row of text.
    """
    wanted = {key(name) for name in (*options.columns.values(), *options.covariates)}
    wanted = {name for name in wanted if name and not name.isdigit()}
    timing = {key(options.columns.get(role, "")) for role in (*TIME_ROLES, "shipped")} & wanted

    def known(row: Row) -> int:
        """The number of recognised names in a row, or zero if none is a name for times."""
        spellings = {key(cell) for cell in row} | {stem(cell) for cell in row}
        roles = {role_of(cell) for cell in row} - {None}
        # Beside numbers, `left` or `right` is a unit's state.
        ends = roles & {"lower", "upper"} and not any(map(is_numeral, row))
        has_times = "time" in roles or {"lower", "upper"} <= roles or ends or spellings & timing
        return len(roles) + len(spellings & wanted) if has_times else 0

    above = next((i for i, row in enumerate(rows) if _is_data(row)), len(rows))
    ranks = [(known(row), _is_text(row), filled_width(row)) for row in rows[:above]]
    if any(rank[0] for rank in ranks):
        best = ranks.index(max(ranks))
        return Header(best, _after(rows, best), ranks[best][0])
    # No name is known. Take the widest and fullest row of text, which a title or data seldom is.
    texts = [i for i, rank in enumerate(ranks) if rank[1] and not (i and _is_units(rows[i]))]
    if not texts:
        return Header(None, 0)
    last = max(texts, key=lambda i: (ranks[i][2], sum(not is_missing(c) for c in rows[i]), i))
    return Header(last, _after(rows, last))


def _after(rows: list[Row], names: int) -> int:
    """The first row below the row of `names`, past any row of units."""
    has_units = names + 1 < len(rows) and _is_units(rows[names + 1])
    return names + 1 + has_units


def report(header: Header, rows: list[Row], notes: Notes) -> None:
    """Say which rows were passed over."""
    if header.row is None:
        return
    if titles := sum(any(row) for row in rows[: header.row]):
        notes.remarks.append(f"skipped {counted(titles, 'row')} above the header")
    if header.start > header.row + 1:
        units = " ".join(filter(None, rows[header.row + 1]))
        notes.remarks.append(f"skipped {quoted(units)} below the header")
