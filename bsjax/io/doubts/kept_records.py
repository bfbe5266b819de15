"""Tables that look like one-shot counts or a warranty triangle, but were given without the flag.

Neither layout is ever guessed. Its look only adds advice to an error, or stops another reading.
"""

import re
from typing import NamedTuple

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.io.ambiguity import AmbiguousDataError
from bsjax.io.cells.vocabulary import names_shipments
from bsjax.io.columns.column import Column
from bsjax.io.columns.roles import STATE_ROLES, Roles
from bsjax.io.layouts.triangle import period_columns
from bsjax.io.options import Options
from bsjax.io.table import Table
from bsjax.io.wording import flag

_TESTED = re.compile(r"tested|inspected|examined|opened|fired|trials", re.IGNORECASE)
_SIZE = re.compile(r"[nk]|total|exposed|devices|(?:sample|batch).?size", re.IGNORECASE)
_FAILED = re.compile(r"[rdxy]|defect\w*|duds?|bad|positives?", re.IGNORECASE)
_MOST_SHIPMENTS = 1000
_LABEL_COLUMNS = 6
"""The shipments are sought among so many of the first columns."""


class Doubt(NamedTuple):
    advice: str
    column: Column
    """The column of the numbers tested or shipped."""
    is_grave: bool
    """Whether another reading is refused, and not just warned of."""


def _one_shot(roles: Roles) -> Doubt | None:
    if roles.has_any(*STATE_ROLES, "removed", "at_risk") or len(roles.all) < 3:
        return None
    failures = [c for c in roles.all if "failure" in c.hints or _FAILED.fullmatch(c.name)]
    for tested in roles.free:
        is_named = bool(_TESTED.search(tested.name))
        is_size = _SIZE.fullmatch(tested.name) or tested.hints & {"count", "amount"}
        if tested in failures or not (is_named or is_size):
            continue
        for failed in failures:
            if not (tested.is_whole and failed.is_whole) or (failed.values > tested.values).any():
                continue
            # Beside a number of units, a column of 0 and 1 usually says whether they all failed.
            if (tested if is_named else failed).filled.max() > 1:
                advice = (
                    f"If {tested.label} units were each inspected once and {failed.label} of them "
                    f"had failed, use {flag('tested', roles.argument(tested))} with "
                    f"{flag('count', roles.argument(failed))} and {flag('time')}."
                )
                return Doubt(advice, tested, is_grave=is_named)
    return None


def _has_steps(is_used: np.ndarray) -> bool:
    """Whether the rows mostly start later and later, or mostly end earlier and earlier."""
    for cells in (is_used, is_used[:, ::-1]):
        steps = np.diff(np.argmax(cells[cells.any(axis=1)], axis=1))
        if len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.6:
            return True
    return False


def _triangle(roles: Roles, rows: int) -> Doubt | None:
    if rows > _MOST_SHIPMENTS or roles.has_any(*STATE_ROLES, "lower", "upper", "start"):
        return None
    for shipped in roles.all[:_LABEL_COLUMNS]:
        is_named = names_shipments(shipped.name)
        if not is_named and not 3 <= rows <= len(roles.all):
            continue
        periods = period_columns(roles, shipped)
        if len(periods) < (2 if is_named else 3) or not shipped.is_whole:
            continue
        # A column that is named for a role, such as `status`, is no period.
        if not all(column.is_whole and column.role is None for column in periods):
            continue
        returns = np.column_stack([column.values for column in periods])
        if (np.nansum(returns, axis=1) > shipped.values).any():
            continue
        # In a small table, zeros can form steps by chance.
        zeros_tell = is_named or min(returns.shape) >= 4
        if _has_steps(~np.isnan(returns)) or (zeros_tell and _has_steps(returns > 0)):
            advice = (
                "If this is a warranty triangle, with a row for each shipment and a column for "
                f"each period's returns, use {flag('shipped', roles.argument(shipped))}."
            )
            return Doubt(advice, shipped, is_grave="time" not in roles)
    return None


def find(table: Table, options: Options) -> Doubt | None:
    roles = Roles(table, options)
    if roles.has_any("tested", "shipped") or not len(table.lines):
        return None
    return _triangle(roles, len(table.lines)) or _one_shot(roles)


def _refusal(doubt: Doubt) -> DataError:
    return DataError(
        f"it is not clear what {doubt.column.label} holds. {doubt.advice} Otherwise give that "
        "column its own flag, or name the times with --time and leave it out with --ignore."
    )


def with_advice(doubt: Doubt, error: DataError) -> DataError:
    """The error of another reading, with the flag named. A grave doubt replaces a question."""
    if not isinstance(error, AmbiguousDataError):
        return DataError(f"{error} {doubt.advice}")
    if doubt.is_grave and "at_risk" not in doubt.column.hints:
        return _refusal(doubt)
    return AmbiguousDataError(f"{error.question} {doubt.advice}", error.readings)


def applied(doubt: Doubt, data: Lifetimes) -> Lifetimes:
    """Lifetimes that were read in another way, with a warning. Raises if the doubt is grave."""
    source = data.source
    if dict(source.columns).get(doubt.column.name) == "at_risk":
        return data  # Its numbers fall just as those of a life table do.
    if doubt.is_grave:
        raise _refusal(doubt)
    return data._replace(source=source._replace(warnings=(*source.warnings, doubt.advice)))
