"""A column of failure times beside a column of right-censored times."""

import numpy as np

from bsjax.data.records import refuse
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.layouts.bounds import Bounds, check_times
from bsjax.io.table import Notes
from bsjax.io.wording import counted


def of_two_columns(roles: Roles, values: Values, notes: Notes) -> Bounds:
    """The bounds from the two columns, which are separate lists or have one unit in each row."""
    first, second = roles["time"], roles["censored_time"]
    failed, censored = (check_times(values.times(column)) for column in (first, second))
    notes.uses += [f"failure times from {first.label}", f"censored times from {second.label}"]
    has_failed, has_censored = ~np.isnan(failed), ~np.isnan(censored)
    both = has_failed & has_censored
    if both.any() and has_censored.all() and not has_failed.all() and not (failed > censored).any():
        # Each row may be one unit, with its end of observation and perhaps a failure before it.
        # Two separate lists would have no gaps.
        if (has_failed[1:] > has_failed[:-1]).any() or (failed == censored)[both].all():
            notes.remarks.append(f"used {second.label} only where {first.label} is empty")
            has_censored, both = ~has_failed, np.zeros_like(both)
        else:
            notes.warnings.append(
                f"A row with both {first.label} and {second.label} was read as two units. If it "
                "is one unit, empty the second cell wherever there is a failure time."
            )
    if both.any():
        _check_no_gaps(first.label, has_failed, values, notes)
        _check_no_gaps(second.label, has_censored, values, notes)
    if per_row := [roles[r] for r in ("count", "entry", "weight", "truncated_at") if r in roles]:
        shared = per_row[0].label
        refuse(both, lambda row: f"there are two times, and {shared} could belong to either.")
    values.require(~has_failed & ~has_censored, "both times are missing.")
    rows = np.concatenate([np.flatnonzero(has_failed), np.flatnonzero(has_censored)])
    lower = np.concatenate([failed[has_failed], censored[has_censored]])
    return Bounds(lower, np.where(np.arange(len(rows)) < has_failed.sum(), lower, np.inf), rows)


def _check_no_gaps(label: str, is_filled: np.ndarray, values: Values, notes: Notes) -> None:
    """A list may be shorter than the one beside it, but a gap within it is a missing value."""
    is_gap = ~is_filled & np.logical_or.accumulate(is_filled[::-1])[::-1]
    if not values.may_drop:
        values.require(is_gap, f"a value is missing in {label}.")
    elif gaps := int(is_gap.sum()):  # The rest of the row is another unit, and stays.
        notes.warnings.append(f"Left out {counted(gaps, 'missing value')} of {label}.")
