"""Inferring the test that produced a data set, so that a bootstrap can replay it.

A parametric bootstrap must censor each resample as the data were censored, but data record only the
outcome of a test. `infer_scheme` tries these rules in order, and takes the first that fits:

- `_planned`: a complete sample, or Type-I, Type-II or progressive Type-II censoring.
- `unit_by_unit`: any other right censoring, with or without late entry.
- `_ranked`: multiply Type-II censoring, in which failures of certain ranks were not timed.
- `_detection_limit`: left censoring at one limit, perhaps with one stopping time.
- `_current_status`: one inspection of each unit.
- `_schedule`: inspections at times that all units share.

Each rule returns `None` if the data do not have its pattern. The last four need data without late
entry. `strata` applies the rules within each group and level of the covariates.
"""

from typing import NamedTuple

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.data.rows import Rows
from bsjax.empirical.nonparametric import Sample, units_before
from bsjax.errors import DataError
from bsjax.schemes import Complete, MultiplyTypeII, Progressive, Scheme, TypeI, TypeII, replayed
from bsjax.schemes.base import MAX_UNITS
from bsjax.schemes.simulation import padded_size

_CERTAIN = 30.0
"""A finite stand-in for an infinite hazard. An exponential draw exceeds it with chance 1e-13."""


class Replay(NamedTuple):
    scheme: Scheme
    description: str
    """A phrase for users, such as `Type-II censoring at failure 17 of 20 units`."""


def _units(sample: Sample) -> int:
    return int(sample.count.sum())


def _failure_times(sample: Sample) -> np.ndarray:
    return np.repeat(sample.lower[sample.exact], sample.count[sample.exact])


def _planned(sample: Sample) -> Replay | None:
    """A standard plan, if units are right-censored at one final time or only at failure times."""
    n, right = _units(sample), sample.right
    if n > MAX_UNITS or sample.entry.any() or not (sample.exact | right).all():
        return None
    failures, stops = _failure_times(sample), np.unique(sample.lower[right])
    if not len(stops):
        return Replay(Complete(n), f"a complete sample of {n:,} units")
    if len(stops) == 1 and (failures < stops[0]).all():
        return Replay(TypeI(n, stops[0]), f"Type-I censoring of {n:,} units at time {stops[0]:g}")
    if not np.isin(stops, failures).all():
        return None
    m = len(failures)
    if stops[0] == failures[-1]:
        return Replay(TypeII(n, m), f"Type-II censoring at failure {m:,} of {n:,} units")
    stage = np.searchsorted(failures, sample.lower[right], side="right") - 1
    return Replay(
        Progressive(np.bincount(stage, sample.count[right], m)),
        f"progressive Type-II censoring of {n:,} units, with {m:,} failures",
    )


def unit_by_unit(sample: Sample, covariates: np.ndarray | None = None) -> Replay | None:
    """The conditional bootstrap, for any right censoring and late entry.

    A censored unit keeps its censoring time. A failed unit's is known only to be later than its
    failure, so it is drawn, given that, from the Kaplan-Meier estimate of the censoring law. Each
    unit keeps its entry age and its row of `covariates`. If survivors far outnumber failures, they
    stay grouped in rows, and are not simulated one by one.
    """
    if not (sample.exact | sample.right).all():
        return None
    late = bool(sample.entry.any())
    description = "no censoring"
    if sample.right.any():
        description = "right censoring by the conditional bootstrap"
    if late:
        description += ", with each unit's own entry age"
    watched = sample.exact | (sample.lower > sample.entry) | (sample.lower == 0)
    sample = sample.take(watched)
    exact, right = sample.exact, sample.right
    if not len(exact):
        return None

    # The reverse Kaplan-Meier estimate. A failure comes before a censoring at the same time.
    times, index = np.unique(sample.lower[right], return_inverse=True)
    censored = np.bincount(index, sample.count[right], len(times))
    gone = np.maximum(np.where(exact, np.nextafter(sample.lower, 0), sample.lower), sample.entry)
    # Units are on test from before time zero, at which some laws let them fail.
    entry = np.where(sample.entry > 0, sample.entry, -1.0)
    at_risk = units_before(entry, sample.count, times)
    at_risk -= units_before(np.where(exact & (gone == 0), -1.0, gone), sample.count, times)
    with np.errstate(divide="ignore"):
        hazard = np.cumsum(np.minimum(-np.log1p(-censored / at_risk), _CERTAIN))

    def rows(subset: Sample) -> Rows:
        return Rows(subset.lower, subset.count.astype(float), entry=subset.entry if late else None)

    def one_by_one(subset: Sample) -> replayed.Conditional:
        if _units(subset) > MAX_UNITS:
            raise DataError(
                f"a replay can time at most {MAX_UNITS:,} units, not {_units(subset):,}."
            )
        index = np.repeat(np.arange(len(subset.count)), subset.count)
        units, unit_covariates = (
            subset.take(index),
            None if covariates is None else covariates[watched][index],
        )
        units = units._replace(count=np.ones_like(units.count))
        return replayed.Conditional(
            rows(units)._replace(covariates=unit_covariates),
            units.exact,
            np.append(times, np.inf),
            np.append(0.0, hazard),
        )

    # A fitted law gives about as many failures as there were, so this leaves ample room.
    capacity = padded_size(4 * int(sample.count[exact].sum()) + 100)
    few_survivors = sample.count[right].sum() < 2 * (capacity + right.sum())
    if few_survivors or not exact.any() or covariates is not None:
        return Replay(one_by_one(sample), description)
    failed, survivors = one_by_one(sample.take(exact)), rows(sample.take(right))
    return Replay(replayed.FewFailures(failed, survivors, capacity), description)


def _ranked(sample: Sample) -> Replay | None:
    """Multiply Type-II censoring, if every censored row fills a gap between timed failures.

    The gaps before the first timed failure and after the last count too.
    """
    n, exact = _units(sample), sample.exact
    if n > MAX_UNITS or not exact.any():
        return None
    edges = np.concatenate([[0], np.unique(sample.lower[exact]), [np.inf]])
    missed = sample.take(~exact)
    gap = np.searchsorted(edges, missed.lower, side="right") - 1
    if (edges[gap] != missed.lower).any() or (edges[gap + 1] != missed.upper).any():
        return None
    ranks = np.flatnonzero(np.repeat(exact, sample.count)) + 1
    return Replay(
        MultiplyTypeII(n, ranks.tolist()),
        f"multiply Type-II censoring of {n:,} units, with {len(ranks):,} timed failures",
    )


def _detection_limit(sample: Sample) -> Replay | None:
    """A detection limit, if all left-censored units share one, below the timed failures."""
    left, right, failures = sample.lower == 0, sample.right, sample.lower[sample.exact]
    if not (left.any() and len(failures) and (left | right | sample.exact).all()):
        return None
    limit, end = sample.upper[left].max(), sample.lower[right].min(initial=np.inf)
    common = (sample.upper[left] == limit).all() and (sample.lower[right] == end).all()
    if not (common and limit <= failures[0] and failures[-1] <= end):
        return None
    n = _units(sample)
    description = f"a detection limit of {limit:g} on {n:,} units"
    if right.any():
        description += f", and an end at time {end:g}"
    return Replay(replayed.DetectionLimit(n, float(limit), float(end)), description)


def _current_status(sample: Sample) -> Replay | None:
    """One inspection of each unit, if every unit is left- or right-censored."""
    if not (sample.right | (sample.lower == 0)).all():
        return None
    times, index = np.unique(sample.last_seen, return_inverse=True)
    return Replay(
        replayed.CurrentStatus(Rows(times, np.bincount(index, sample.count))),
        f"one inspection of each of {_units(sample):,} units",
    )


def _schedule(sample: Sample) -> Replay | None:
    """Shared inspections, if no failure is timed and no interval holds another row's end.

    At each inspection, survivors are withdrawn in the proportion seen in the data.
    """
    edges = np.unique(np.concatenate([[0], sample.lower, sample.last_seen]))
    first, last = np.searchsorted(edges, sample.lower), np.searchsorted(edges, sample.last_seen)
    if not (sample.right | (last == first + 1)).all():
        return None
    n, times = _units(sample), edges[1:]
    removed = np.bincount(last - 1, sample.count * sample.right)
    staying = n - np.cumsum(np.bincount(last - 1, sample.count))
    leaving = np.append(removed[:-1] / (removed + staying)[:-1], 1.0)
    return Replay(
        replayed.Schedule(float(n), times, leaving),
        f"{len(times):,} shared inspections of {n:,} units, up to time {times[-1]:g}",
    )


def infer_scheme(data: Lifetimes, *, ties: bool = False) -> Replay:
    """The simplest test that fits the lifetimes of one group, and a description of it.

    Data do not record their test's rules, so this is a guess: an adaptive or a hybrid test, for
    one, is replayed with the removals and the kind of stop that happened. With `ties`, as
    under a discrete law, a censoring time that equals a failure's is no sign of a planned removal.

    >>> infer_scheme(Lifetimes.from_events([3, 5, 5], [1, 1, 0])).description
    'Type-II censoring at failure 2 of 3 units'
    """
    sample = Sample.of(data)
    rules = [_planned, unit_by_unit]
    if not sample.entry.any():
        rules += [_ranked, _detection_limit, _current_status, _schedule]
    for rule in rules:
        replay = rule(sample)
        by_rank = replay and isinstance(replay.scheme, TypeII | Progressive | MultiplyTypeII)
        if replay is not None and not (ties and by_rank):
            return replay
    cause = "late entry" if sample.entry.any() else "no common schedule or detection limit"
    raise DataError(
        "a bootstrap must replay the test, but these data do not show how it was run: they have "
        f"left- or interval-censored rows with {cause}. Name the test with --scheme, or scheme=."
    )
