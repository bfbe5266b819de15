"""One-shot counts: at each time so many units were inspected once, and so many had failed."""

import numpy as np

from bsjax.data.records import counts, refuse
from bsjax.errors import DataError
from bsjax.io.columns.roles import Roles
from bsjax.io.columns.values import Values
from bsjax.io.layouts.bounds import Bounds, check_times
from bsjax.io.table import Notes
from bsjax.io.wording import flag


def find_columns(roles: Roles) -> None:
    roles.allow_only("tested", "time", "count", "group")
    if "time" not in roles or "count" not in roles:
        raise DataError(
            f"--tested needs the times of inspection in {flag('time')}, and the numbers found "
            f"failed in {flag('count')}. {roles.inventory()}"
        )


def bounds(roles: Roles, values: Values, notes: Notes) -> Bounds:
    """The units found failed are left-censored at their row's time, and the rest right-censored."""

    def units(role: str) -> np.ndarray:
        column = roles[role]
        return counts(column.label, np.nan_to_num(values.complete(values.numbers(column), column)))

    time = check_times(values.complete(values.times(roles["time"]), roles["time"]))
    tested, failed = units("tested"), units("count")
    refuse(
        (failed > tested) & ~values.dropped,
        lambda row: (
            f"{roles['count'].label} is {failed[row]:g}, which is more than the {tested[row]:g} in "
            f"{roles['tested'].label}."
        ),
    )
    refuse(
        (time == 0) & (failed > 0) & ~values.dropped,
        lambda row: "units were found failed at time zero, before any could have failed.",
    )
    notes.uses += [
        f"inspection times from {roles['time'].label}",
        f"numbers inspected once from {roles['tested'].label}",
        f"numbers found failed from {roles['count'].label}",
    ]
    lower = np.concatenate([np.zeros(len(time)), time])
    upper = np.concatenate([time, np.full(len(time), np.inf)])
    rows, count = np.tile(np.arange(len(time)), 2), np.concatenate([failed, tested - failed])
    chosen = count > 0
    return Bounds(lower[chosen], upper[chosen], rows[chosen], count[chosen])
