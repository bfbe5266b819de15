"""Which cells of a warranty triangle are periods in which a shipment was in service.

In a Nevada chart the columns are periods of the calendar, so each row starts later than the one
above. If the columns are ages instead, each row ends earlier, which is the mirror image. The cells
outside the triangle are usually blank and those inside are numbers. But some charts write 0 outside
it, or leave a period without returns blank, and then the diagonal marks its edge.
"""

import numpy as np

from bsjax.errors import RowError
from bsjax.io.table import Notes

_ADVICE = (
    "Write 0 for a period without returns, and leave blank only the cells outside the triangle."
)


def _is_staircase(is_filled: np.ndarray) -> bool:
    """Whether every row is filled from its first filled cell to the last column."""
    return bool((np.maximum.accumulate(is_filled, axis=1) == is_filled).all())


def _steps_by_one(is_filled: np.ndarray, table: np.ndarray) -> bool:
    """Whether the rows of each table grow steadily shorter by one period, or steadily longer."""
    lengths = is_filled.sum(axis=1)
    steps = (set(np.diff(lengths[table == each]).tolist()) for each in np.unique(table))
    return all(each <= {1} or each <= {-1} for each in steps)


def _from_diagonal(shape: tuple[int, ...], table: np.ndarray) -> np.ndarray:
    """The cells on and above the diagonal of each table."""
    position = np.zeros(len(table), int)
    for each in np.unique(table):
        position[table == each] = np.arange(np.sum(table == each))
    return np.arange(shape[1])[None] >= position[:, None]


def in_service(returns: np.ndarray, table: np.ndarray, notes: Notes) -> np.ndarray:
    """For each cell, whether its shipment was in service then. `returns` has NaN for a blank.

    `table` numbers each row's triangle, since those of several groups may be stacked.
    """
    is_filled = ~np.isnan(returns)
    is_staircase = _is_staircase(is_filled) or _is_staircase(is_filled[:, ::-1])
    if is_staircase and any(_steps_by_one(is_filled, each) for each in (table, 0 * table)):
        return is_filled

    calendar = _from_diagonal(returns.shape, table)
    fitting = [cells for cells in (calendar, calendar[:, ::-1]) if not (returns[~cells] > 0).any()]
    # A staircase with uneven steps may lack some shipments, unless it has a row for every period.
    is_square = np.bincount(table).max() >= returns.shape[1]
    may_hide_zeros = is_square and not (returns == 0).any()
    if len(fitting) == 1 and (not is_staircase or is_filled.all() or may_hide_zeros):
        edge = "starts one period later" if fitting[0] is calendar else "ends one period earlier"
        notes.warnings.append(
            "The blank cells do not outline the triangle, so the first shipment was taken to be in "
            f"service in every period, and each row {edge} than the one above. A blank within the "
            f"triangle was taken as 0. To be sure, w{_ADVICE[1:]}"
        )
        return fitting[0]
    if not is_staircase:
        has_hole = (np.maximum.accumulate(is_filled, axis=1) != is_filled).any(axis=1)
        raise RowError(
            int(np.argmax(has_hole)),
            f"the blank cells do not show when this shipment was in service. {_ADVICE} Name any "
            "column that is not a period with --ignore.",
        )
    notes.warnings.append(
        "The rows are not shipments of successive periods. Each row's first filled cell was taken "
        f"as its first period in service. If that is wrong, w{_ADVICE[1:]}"
    )
    return is_filled
