"""The plan of a step test, for all units or for each group."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from bsjax.data.histories import MOST_PERIODS, History
from bsjax.errors import DataError, listed, unknown
from bsjax.errors.arguments import exact_text

StepsLike = str | Sequence[str] | Mapping[Any, Any]
"""Steps as a text or a mapping from times to stresses, or those of each group."""
STRESS = "stress"
_MOST_STEPS = 100


class Steps(NamedTuple):
    """The plan of a step test: each stress applies from its time until the next."""

    times: tuple[float, ...]
    stresses: tuple[float, ...]

    @classmethod
    def parse(cls, given: Any) -> Self:
        """From a text such as `0:293, 5:353`, or a mapping from times to stresses."""
        try:
            pairs = given.items() if isinstance(given, Mapping) else given
            pairs = (
                [part.split(":") for part in given.split(",")] if isinstance(given, str) else pairs
            )
            times, stresses = zip(
                *((float(time), float(stress)) for time, stress in pairs), strict=True
            )
        except (TypeError, ValueError):
            raise DataError(
                f"steps are TIME:STRESS pairs, such as '0:293, 5:353', not {given!r}."
            ) from None
        rising = all(a < b for a, b in itertools.pairwise(times))
        if times[0] != 0 or not rising or not all(map(math.isfinite, times + stresses)):
            raise DataError(
                f"the steps' times must start at 0 and rise, all finite, but are {given!r}."
            )
        return cls(times, stresses)

    def __str__(self) -> str:
        return ", ".join(f"{exact_text(t)}:{exact_text(s)}" for t, s in zip(*self, strict=True))


class GroupSteps(NamedTuple):
    """Each group's own steps. Every row is given its group's, as a history of the stress."""

    by_group: dict[str, Steps]

    @property
    def history(self) -> History:
        return History(max(len(steps.times) for steps in self.by_group.values()), (STRESS,))

    def columns(self, groups: Sequence[str]) -> dict[str, np.ndarray]:
        """The columns of that history, with an entry for each of these groups."""
        if not groups:
            raise DataError("steps by group need groups: give --group COLUMN, or group=.")
        if misnamed := [name for name in self.by_group if name not in groups]:
            raise unknown("group in the steps", misnamed[0], groups)
        if missing := [name for name in groups if name not in self.by_group]:
            raise DataError(
                f"give the steps of every group. They are missing for {listed(missing)}."
            )
        history = self.history

        def table(field: str) -> np.ndarray:
            rows = (getattr(self.by_group[name], field) for name in groups)
            return np.array([[*row, *row[-1:] * (history.periods - len(row))] for row in rows]).T

        columns = dict(zip(history.sources(STRESS), table("stresses"), strict=True))
        return columns | dict(zip(history.beginnings, table("times")[1:], strict=True))

    @property
    def stresses(self) -> tuple[float, ...]:
        return tuple(stress for steps in self.by_group.values() for stress in steps.stresses)


Plan = TypeVar("Plan", Steps, GroupSteps)


def parse_steps(given: Any) -> Steps | GroupSteps | None:
    """From steps for all units, or from texts such as `slow=0:2, 300:3`, or a table by group."""
    if given is None:
        return None
    texts = given.split(";") if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
        if not any("=" in text for text in texts):
            if len(texts) > 1:
                raise DataError("give steps once, or once for each group as in 'slow=0:2, 300:3'.")
            return _changing(Steps.parse(texts[0]))
        given = {text.rpartition("=")[0].strip(): text.rpartition("=")[2] for text in texts}
        if len(given) < len(texts) or "" in given:
            raise DataError("each group's steps must be given once, as in 'slow=0:2, 300:3'.")
    if not isinstance(given, Mapping) or not any(map(_is_plan, given.values())):
        return _changing(Steps.parse(given))
    plans = _changing(GroupSteps({str(name): Steps.parse(each) for name, each in given.items()}))
    if not 2 <= plans.history.periods <= MOST_PERIODS:
        raise DataError(
            f"the longest of the groups' plans must have from 2 to {MOST_PERIODS} steps."
        )
    return plans


def _is_plan(value: object) -> bool:
    return isinstance(value, Mapping | list | tuple) or (isinstance(value, str) and ":" in value)


def _changing(plan: Plan) -> Plan:
    if len(set(plan.stresses)) < 2 or (isinstance(plan, Steps) and len(plan.times) > _MOST_STEPS):
        raise DataError(f"there must be from 2 to {_MOST_STEPS} steps, and the stress must change.")
    return plan
