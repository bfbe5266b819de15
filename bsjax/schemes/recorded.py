"""Matching the record of a real test to a scheme, some of whose keys were left out.

Schemes use the same names for the same things, in their keys and in the arguments of `observe`. So
the record answers by name, and serves any scheme: it supplies the keys that it shows, and then the
arguments of `observe`, whose rows it must equal.
"""

import dataclasses
import inspect
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from bsjax.data.lifetimes import Lifetimes, to_columns
from bsjax.errors import DataError
from bsjax.errors.arguments import whole_number
from bsjax.schemes.base import MAX_UNITS, Scheme
from bsjax.schemes.progressive import PATTERNS, AdaptiveProgressive
from bsjax.schemes.random_removals import removal_law
from bsjax.schemes.stopping_rule import StoppingRule
from bsjax.schemes.text import Keys


class Outcome(NamedTuple):
    """What became of a unit. `group` is an index, which is zero unless the test is joint."""

    lower: float
    upper: float
    group: int

    def __str__(self) -> str:
        if self.lower == self.upper:
            return f"failing at {self.lower:g}"
        if self.upper == np.inf:
            return f"withdrawn at {self.lower:g}"
        return f"failing between {self.lower:g} and {self.upper:g}"


@dataclasses.dataclass(frozen=True)
class Record:
    """The number of units with each outcome in one test."""

    counts: Counter[Outcome]
    groups: tuple[str, ...]

    @classmethod
    def of(cls, data: Lifetimes) -> Self:
        table, counts = to_columns(data), Counter[Outcome]()
        if table["count"].sum() > MAX_UNITS:
            raise DataError(f"a scheme can have at most {MAX_UNITS:,} units.")
        for i, count in enumerate(table["count"].tolist()):
            group = data.groups.index(table["group"][i]) if data.groups else 0
            counts[Outcome(float(table["lower"][i]), float(table["upper"][i]), group)] += count
        return cls(counts, data.groups)

    def in_sets(self, set_size: int) -> Self:
        """A first-failure test's record, with the survivors counted in sets and not in units."""
        counts = self.counts.copy()
        for outcome, units in self.counts.items():
            if outcome.upper == np.inf:
                failed = self.counts[outcome._replace(upper=outcome.lower)]
                counts[outcome] = (units + failed) // set_size - failed
        return dataclasses.replace(self, counts=+counts)

    def units(self, chosen: Callable[[Outcome], bool] = lambda outcome: True) -> list[Outcome]:
        """The outcome of each chosen unit, in order of time."""
        return sorted(filter(chosen, self.counts.elements()))

    @property
    def timed(self) -> list[Outcome]:
        return self.units(lambda each: each.lower == each.upper)

    @property
    def survivors(self) -> list[Outcome]:
        return self.units(lambda each: each.upper == np.inf)

    @property
    def untimed(self) -> list[Outcome]:
        return self.units(lambda each: each.lower < each.upper < np.inf)


def _at_each(times: list[float], events: list[float]) -> np.ndarray:
    """The number of `events` at each of the times. Among tied times the last takes them all."""
    counts = Counter(events)
    return np.array([counts.pop(time, 0) for time in reversed(times)][::-1], int)


def _removals(record: Record, keys: Keys) -> list[int]:
    """The removals that were made, as the scheme with these keys counts them."""
    withdrawn = [each.lower for each in record.survivors]
    if "times" in keys:
        return list(_at_each(keys["times"], withdrawn)[:-1])
    times = [each.lower for each in record.timed]
    removals = _at_each(times, withdrawn)
    if record.groups and "sizes" not in keys:
        # In a balanced test, R units leave the sample that had the failure, and R + 1 the other.
        removals = np.maximum(removals - _at_each(times, times), 0) // 2
    return list(removals)


def is_joint(kind: type[Scheme], given: Keys) -> bool:
    """Whether the scheme tests two samples together."""
    if issubclass(kind, StoppingRule):
        return "sizes" in given or "groups" in given
    return "groups" in inspect.signature(kind).parameters


def _samples_shown(record: Record, given: Keys) -> Keys:
    """A joint test's groups and sizes, in the order of the data."""
    named = [str(name) for name in given.get("groups", record.groups)]
    if sorted(named) != sorted(record.groups):
        raise DataError(f"its groups are {named}, but those of the data are {list(record.groups)}.")
    sizes = [len(record.units(lambda each, i=i: each.group == i)) for i in range(2)]  # type: ignore[misc]
    if "sizes" in given:
        sizes = given["sizes"] if tuple(named) == record.groups else given["sizes"][::-1]
    return {"groups": record.groups, "sizes": sizes}


def _stop_shown(kind: type[Scheme], record: Record, given: Keys, has_threshold: bool) -> Keys:
    """The keys that say when the test ends. A hybrid test shows only the one that ended it."""
    times = [each.lower for each in record.timed]
    end = max((each.lower for each in record.survivors), default=0.0)
    if issubclass(kind, AdaptiveProgressive) or not has_threshold:
        return {"failures": len(times)}
    if end > max(times, default=0.0):
        return {"threshold": end}
    ended_at_failure = bool(times) and end == times[-1] != given.get("threshold")
    return {"failures": len(times)} if ended_at_failure else {}


def _completed(kind: type[Scheme], record: Record, given: Keys) -> Keys:
    """The given keys, with those that the record shows."""
    takes, units = inspect.signature(kind).parameters, record.counts.total()
    shown: Keys = {}
    if record.groups:
        samples = _samples_shown(record, given)
        given = given | {key: value for key, value in samples.items() if key in takes}
    if "times" in takes:
        ends = {end for each in record.survivors + record.untimed for end in each[:2]}
        shown["times"] = sorted(ends - {0.0, np.inf})
    removals = given.get("removals")
    is_listed = removals is not None and not needs_size(removals) and "times" not in takes
    if not is_listed and "sizes" not in given:
        shown["n"] = units // max(len(record.groups), 1)
        if kind.kind == "one-shot":
            shown["n"] = units // max(len((shown | given)["times"]), 1)
    shown["censored_share"] = len(record.survivors) / units
    if issubclass(kind, StoppingRule):
        # What a rule planned beyond its stop leaves no trace in the record.
        return {key: value for key, value in shown.items() if key in takes} | given

    if record.untimed or "failures" not in takes:
        shown["ranks"] = [i + 1 for i, each in enumerate(record.units()) if each[0] == each[1]]
    stop = _stop_shown(kind, record, given, "threshold" in takes)
    if "ranks" not in given and not ("ranks" in takes and "ranks" in shown):
        shown |= stop
    keys = {key: value for key, value in shown.items() if key in takes} | given
    if "removals" in takes and not {"removals", "removal_shares"} & given.keys():
        is_whole_plan = "times" in takes or "failures" in stop
        if issubclass(kind, AdaptiveProgressive):
            threshold = given.get("threshold", np.inf)
            is_whole_plan = all(each.lower < threshold for each in record.timed[:-1])
        if is_whole_plan:
            keys["removals"] = _removals(record, keys)
    return keys


def needs_size(removals: object) -> bool:
    """Whether these removals are a pattern or a law, which do not imply the number of units."""
    return isinstance(removals, str) and (removals in PATTERNS or bool(removal_law(removals)))


def _arguments(scheme: Scheme, record: Record, keys: Keys) -> Keys:
    """The arguments of the scheme's `observe`."""
    takes = inspect.signature(scheme.observe).parameters  # type: ignore[attr-defined]
    units = record.units() if "events" in takes or "lower" in takes else record.timed
    times = [each.lower for each in units]
    arguments: Keys = {
        "times": times,
        "lower": times,
        "upper": [each.upper for each in units],
        "events": [each.lower == each.upper for each in units],
        "failures": _at_each(keys.get("times", []), [each.upper for each in record.untimed]),
    }
    if "removals" in takes:
        is_required = takes["removals"].default is inspect.Parameter.empty
        if is_required or removal_law(keys.get("removals")):
            arguments["removals"] = _removals(record, keys)
    if record.groups:
        arguments["groups"] = [record.groups[each.group] for each in units]
        missed = [each.upper for each in record.untimed if each.group == 0]
        arguments["missed"] = _at_each(times, missed)
        if "removals" in keys:
            removed = [each.lower for each in record.survivors if each.group == 0]
            arguments["removed"] = _at_each(times, removed)
    return {name: value for name, value in arguments.items() if name in takes}


def _require_equal(record: Record, expected: Mapping[Outcome, int], noun: str) -> None:
    """A record with no survivors may leave the censored units to the scheme."""
    outcomes = {*record.counts, *expected} if record.survivors else record.counts
    for outcome in sorted(outcomes):
        if (found := record.counts[outcome]) != (due := expected.get(outcome, 0)):
            where = f" of group {record.groups[outcome.group]}" if record.groups else ""
            raise DataError(
                f"the number of {noun}{where} {outcome} would be {due:,}, but is {found:,}."
            )


def set_size_of(given: Keys) -> int:
    return whole_number("set_size", given.get("set_size", 1), most=MAX_UNITS)


def require_keys(kind: type[Scheme], keys: Keys) -> None:
    for key, parameter in inspect.signature(kind).parameters.items():
        is_required = parameter.default is parameter.empty and key not in keys
        if is_required and parameter.kind is not parameter.VAR_KEYWORD:
            raise DataError(f"the data do not show the key {key}, so give it.")


def matched(kind: type[Scheme], given: Keys, record: Record) -> tuple[Scheme, Record]:
    """The scheme that produced the record, and the outcomes of all its units.

    If units are tested in sets, `record` counts sets. Raises `DataError` if no scheme of this
    kind and with these keys could have produced it.
    """
    keys = _completed(kind, record, given)
    require_keys(kind, keys)
    if "failures" in keys and "threshold" not in keys and "removals" not in given:
        times = {each.lower for each in record.timed}
        if stray := [each for each in record.survivors if each.lower not in times]:
            raise DataError(f"units leave it only at failures, but one is {stray[0]}.")
    scheme: Any = kind(**keys)
    whole = Record.of(scheme.observe(**_arguments(scheme, record, keys)))
    set_size = set_size_of(given)
    _require_equal(record, whole.in_sets(set_size).counts, "sets" if set_size > 1 else "units")
    return scheme, whole
