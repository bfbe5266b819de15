"""Checks of the times that only some models can explain: zero, and those that are not whole."""

import numpy as np

from bsjax.data import time_zero
from bsjax.data.lifetimes import Lifetimes, row_blocks
from bsjax.errors import DataError
from bsjax.errors.arguments import is_traced
from bsjax.models.outline import Outline


def _check_whole(outline: Outline, data: Lifetimes) -> None:
    for rows in row_blocks(data):
        present = np.asarray(rows.count) > 0
        for column in (rows.time, rows.upper, rows.entry, rows.limit):
            times = np.empty(0) if column is None else np.asarray(column)[present]
            if len(broken := times[times != np.floor(times)]):
                raise DataError(
                    f"the time {broken[0]:.15g} is not a whole number, but the family "
                    f"{outline.families[0].name} is discrete. Use a continuous family, such as "
                    "weibull."
                )
    exact = data.exact
    if exact.entry is None:
        return
    at_entry = (exact.entry == exact.time) & (exact.entry > 0) & (exact.count > 0)
    if at_entry.any():
        raise DataError(
            f"a unit fails at its entry, {exact.time[at_entry][0]:g}. Under a discrete family, a "
            "unit's entry is the last count that it had outlived when it came under observation."
        )


def check_times(outline: Outline, data: Lifetimes) -> None:
    """Raise `DataError` for a time that the model cannot explain. Traced data are not checked."""
    if is_traced(data):
        return
    if outline.is_discrete:
        _check_whole(outline, data)
    if not outline.may_fail_at_zero:
        if ((np.asarray(data.exact.time) == 0) & (np.asarray(data.exact.count) > 0)).any():
            raise DataError(time_zero.REFUSAL)
    elif any(time_zero.LEFT_OUT in warning for warning in data.source.warnings):
        raise DataError(
            f"units that were censored at time zero were left out of these lifetimes, but under "
            f"{outline.name} they carry information. Read them with failures_at_zero=True."
        )
