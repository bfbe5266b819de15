"""Warranty triangles: a row for each shipment, with its returns in each later period.

Time is counted in periods. A unit that was returned in its j-th period of service failed in
(j − 1, j], and the rest of its shipment are right-censored at the end of the last period.
"""

import re
from dataclasses import replace

import numpy as np

from bsjax.data.records import counts, refuse
from bsjax.errors import DataError
from bsjax.io.cells.vocabulary import is_summary
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.layouts.bounds import Bounds
from bsjax.io.layouts.triangle_shape import in_service
from bsjax.io.table import Notes, Table
from bsjax.io.wording import counted

_TOTAL = re.compile(r"total|\bsum\b|surviv|remain|in service|at risk|%|\brate\b", re.IGNORECASE)
_CHANGING = re.compile(r"\d+|\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*")
_RISES_TO_DOUBT = 10
"""If the returns never fall in so many steps, they may be running totals."""


def without_totals(table: Table, roles: Roles, notes: Notes) -> Table:
    """The table without its rows of totals, which are labelled so or are the sum of the rest."""
    if not len(table.lines) or "shipped" not in roles:
        return table
    is_total = np.zeros(len(table.lines), bool)
    for column in roles.all:
        texts, index = column.distinct
        is_label = [is_summary(text) or text.lower().startswith("total") for text in texts]
        is_total |= np.array(is_label)[index]
    numbers = np.nan_to_num([c.values for c in (roles["shipped"], *period_columns(roles))]).T
    if len(numbers) > 2 and (numbers[-1] == numbers[:-1].sum(axis=0)).all():
        is_total[-1] = True
    if is_total.all():
        raise DataError("there are totals, but no shipments.")
    for row in np.flatnonzero(is_total).tolist():
        notes.remarks.append(f"skipped the totals in {table.place(row)}")
    rows = np.flatnonzero(~is_total)
    return replace(table, columns=[c.take(rows) for c in table.columns], lines=table.lines[rows])


def period_columns(roles: Roles, shipped: Column | None = None) -> list[Column]:
    """The free columns after the shipments, from the first that holds numbers to the last."""
    shipped = shipped or roles["shipped"]
    later = [c for c in roles.free if c.index > shipped.index and not _TOTAL.search(c.name)]
    filled = [i for i, column in enumerate(later) if column.kind == "numbers"]
    return later[filled[0] : filled[-1] + 1] if filled else []


def find_columns(roles: Roles, notes: Notes) -> None:
    roles.allow_only("shipped", "group")
    shipped, periods = roles["shipped"], period_columns(roles)
    if not periods:
        raise DataError(
            f"--shipped needs a column of returns for each period, to the right of {shipped.label}."
        )
    if len(periods) > 2:
        sums = np.nansum([column.values for column in periods[:-1]], axis=0)
        if any((periods[-1].values == total).all() for total in (sums, shipped.values - sums)):
            periods.pop()
    forms = [_CHANGING.sub("#", column.name.lower()) for column in periods]
    for end, others in ((0, forms[1:]), (-1, forms[:-1])):
        if len(others) > 1 and len(set(others)) == 1 and forms[end] != others[0]:
            notes.warnings.append(
                f"{periods[end].label} was read as a period's returns, though its heading is "
                f"unlike the others. If it is not, use {roles.ignore_flag(periods[end])}."
            )
    for column in roles.free:
        is_later = column.index > periods[-1].index and column.kind == "empty"
        if is_later and _CHANGING.sub("#", column.name.lower()) == forms[-1]:
            notes.warnings.append(
                f"{column.label} is empty, and was taken to be still to come. If that period had "
                "no returns, write 0 in it."
            )
            break
    roles.periods = periods


def _tables(roles: Roles) -> np.ndarray:
    """A number for each row, which is the same for the rows of one group and set of covariates."""
    columns = [*roles.covariates, *([roles["group"]] if "group" in roles else [])]
    one_table = np.zeros(len(roles["shipped"].distinct[1]), int)
    codes = np.column_stack([one_table, *(column.distinct[1] for column in columns)])
    table = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    # A value that only one row has describes a shipment, and not a triangle of its own.
    return table if np.bincount(table).min() > 1 else one_table


def bounds(roles: Roles, values: Values, notes: Notes) -> Bounds:
    column, periods = roles["shipped"], roles.periods
    shipped = counts(column.label, np.nan_to_num(values.complete(values.numbers(column), column)))
    cells = np.column_stack([values.numbers(period) for period in periods])
    returns = np.column_stack(
        [
            counts(p.label, np.where(np.isnan(c), 0, c))
            for p, c in zip(periods, cells.T, strict=True)
        ]
    )
    is_in_service = in_service(cells, _tables(roles), notes)
    returned, age = returns.sum(axis=1), np.cumsum(is_in_service, axis=1).astype(float)
    refuse(
        (returned > shipped) & ~values.dropped,
        lambda row: f"{returned[row]:g} units were returned, but {shipped[row]:g} were shipped.",
    )
    notes.uses += [
        f"shipments from {column.label}",
        f"their returns in {counted(len(periods), 'period')} from {periods[0].label} to "
        f"{periods[-1].label}",
    ]
    notes.remarks.append("times are in periods since shipment")
    rises = np.diff(returns, axis=1)[is_in_service[:, 1:] & is_in_service[:, :-1]]
    if (rises >= 0).all() and (rises > 0).sum() >= _RISES_TO_DOUBT:
        notes.warnings.append(
            "No shipment's returns ever fall. They were read as each period's own. If they are "
            "running totals, give their differences."
        )
    if new := int(shipped[age[:, -1] == 0].sum()):
        notes.warnings.append(
            f"Left out {counted(new, 'unit')} with no period in service yet. A forecast of returns "
            "leaves them out too."
        )

    row, period = np.nonzero(returns)
    surviving = np.flatnonzero((shipped > returned) & (age[:, -1] > 0))
    return Bounds(
        lower=np.concatenate([age[row, period] - 1, age[surviving, -1]]),
        upper=np.concatenate([age[row, period], np.full(len(surviving), np.inf)]),
        rows=np.concatenate([row, surviving]),
        counts=np.concatenate([returns[row, period], (shipped - returned)[surviving]]),
    )
