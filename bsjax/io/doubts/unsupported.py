"""Rows and columns that would make a fit wrong if they were passed over."""

import numpy as np

from bsjax.errors import DataError, RowError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells import state_words
from bsjax.io.cells.state_words import BLANKS, YES
from bsjax.io.cells.vocabulary import UNITS, is_summary
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import Roles
from bsjax.io.wording import flag, listed, quoted


def check_last_row(roles: Roles, rows: int) -> None:
    """Refuse a last row of totals or averages, which would pass for one more unit."""
    for column in roles.all:
        if column not in (roles.columns.get("group"), *roles.covariates):
            (text,), _ = column.cells.take(np.array([rows - 1])).distinct()
            if is_summary(text):
                raise RowError(rows - 1, f"the row marked {quoted(text)} is not a unit. Delete it.")


def check_column(roles: Roles, column: Column) -> None:
    """Ask about truncation limits and case weights. Refuse mixed units and other censoring."""
    otherwise = f"If the column is something else, use {roles.ignore_flag(column)}."
    if "truncated_at" not in roles.declined and _is_right_truncation(roles, column):
        meaning = f"a unit was seen only because it failed before {column.label}"
        raise AmbiguousDataError(
            f"{column.label} seems to hold limits of right truncation, and a fit without them "
            "would be biased.",
            [roles.reading(meaning, truncated_at=column), roles.ignoring(column)],
        )
    is_weight = "case_weight" in column.hints and column.kind == "numbers"
    if is_weight and roles.is_open("weight") and (column.filled != 1).any():
        as_counts = roles.reading(
            f"{column.label} is the number of units in each row", count=column
        )
        raise AmbiguousDataError(
            f"{column.label} seems to hold case weights, and a fit without them would be of "
            "another population.",
            [
                roles.reading(f"{column.label} holds case weights", weight=column),
                as_counts if column.is_whole and "count" not in roles else None,
                roles.ignoring(column),
            ],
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
    if "start" in roles and column.kind == "dates":
        return "right_truncation" in column.hints
    if not (column.hints & {"right_truncation", "truncation"} and column.is_numeric):
        return False
    if "right_truncation" in column.hints:
        return len(column.filled) > 0
    time = roles.columns.get("time") or roles.columns.get("upper")
    if time is None or "trunc" not in column.name.lower():
        return False
    return bool((column.values > time.values).any() and not (column.values < time.values).any())


def _marks_other_censoring(roles: Roles, column: Column) -> bool:
    if roles.has_any("lower", "upper") or ("time" in roles and roles["time"].has_marks):
        return False
    has_left = any(state == "left" for _, state in roles.options.states)
    if has_left or roles[str(roles.state_role)].has_marks:
        return False
    codes = column.sample_codes
    if "left_censored" in column.hints and column.is_binary:
        return bool(codes & YES)
    return bool(codes & {"<", "<=", "≤"}) and state_words.are_states(codes)
