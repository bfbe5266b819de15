"""Rows and columns that would make a fit wrong, and that no option can put to use."""

import numpy as np

from bsjax.errors import DataError, RowError
from bsjax.io import state_words
from bsjax.io.column import Column
from bsjax.io.roles import Roles
from bsjax.io.state_words import BLANKS, YES
from bsjax.io.vocabulary import UNITS, is_summary
from bsjax.io.wording import flag, listed, quoted


def check_last_row(roles: Roles, rows: int) -> None:
    """A total below the data would pass for a unit that lived very long."""
    for column in roles.all:
        if column not in (roles.columns.get("group"), *roles.covariates):
            (text,), _ = column.cells.take(np.array([rows - 1])).distinct()
            if is_summary(text):
                raise RowError(rows - 1, f"the row marked {quoted(text)} is not a unit. Delete it.")


def check_column(roles: Roles, column: Column) -> None:
    """Refuse truncation limits, case weights, mixed units and a second kind of censoring."""
    otherwise = f"If the column is something else, use {roles.ignore_flag(column)}."
    if _is_right_truncation(roles, column):
        raise DataError(
            f"{column.label} seems to hold limits of right truncation: a unit was seen only if it "
            f"failed before its limit. bsjax has no model for that, and a fit without the limits "
            f"would be biased. {otherwise}"
        )
    if "case_weight" in column.hints and column.kind == "numbers" and not column.is_whole:
        raise DataError(
            f"{column.label} seems to hold case weights, but bsjax takes only whole counts. A fit "
            f"without the weights would be of another population. {otherwise}"
        )
    units = {value.removesuffix("s") for value in column.sample_codes - BLANKS}
    if len(units) > 1 and column.sample_codes - BLANKS <= UNITS - {"s", "d"}:
        raise DataError(
            f"{column.label} has several units: {listed(sorted(column.sample_codes - BLANKS))}. "
            f"Convert the times to one unit. {otherwise}"
        )
    if roles.state_role and column.kind != "dates" and _marks_other_censoring(roles, column):
        raise DataError(
            f"{column.label} seems to mark left- or interval-censored units, which "
            f"{roles[roles.state_role].label} does not. Put every state in one column, and name "
            f"it with {flag('event')}. {otherwise}"
        )


def _is_right_truncation(roles: Roles, column: Column) -> bool:
    if not (column.hints & {"right_truncation", "truncation"} and column.is_numeric):
        return False
    if "right_truncation" in column.hints:
        return len(column.filled) > 0
    time = roles.columns.get("time")
    if time is None or "trunc" not in column.name.lower():
        return False
    return bool((column.values > time.values).any() and not (column.values < time.values).any())


def _marks_other_censoring(roles: Roles, column: Column) -> bool:
    if roles.has_any("lower", "upper") or ("time" in roles and roles["time"].has_marks):
        return False
    codes = column.sample_codes
    if "left_censored" in column.hints and column.is_binary:
        return bool(codes & YES)
    return bool(codes & {"<", "<=", "≤"}) and state_words.are_states(codes)
