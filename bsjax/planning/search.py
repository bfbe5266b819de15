"""The search for the best removal plan.

If there are few enough plans, all are scored. Otherwise a beam search starts from plans with one
or two stages of removal. It keeps the best plans so far, and scores their neighbours, which move
some units from one stage to another, until every plan that it keeps has been expanded.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from bsjax.planning.scoring import Scorer, Scores
from bsjax.schemes.progressive import PATTERNS, removal_plan

TIE = 1e-9
"""Criteria whose relative difference is smaller are taken as equal."""
_MOST_PLANS = 5_000_000
"""The most plans that an exhaustive search scores."""
_MOST_WORK = 2e10
"""The most operations of either search, as `Scorer.work` counts them."""
_MOST_HEURISTIC_PLANS = 200_000
_BEAM = 48
_STARTING_STAGES = 12
_ALL_STEPS_UP_TO = 8


class SearchResult(NamedTuple):
    removals: np.ndarray
    """Of the best plans, the one that is expected to end soonest."""
    search: str
    """`exhaustive` or `heuristic`."""
    scored: int
    tied: int
    """How many of the plans that were scored are best, this one included."""
    finished: bool = True
    """False if a beam search ran out of work with plans still to expand."""


def plan_count(n: int, failures: int) -> int:
    return math.comb(n - 1, failures - 1)


def usual_plans(n: int, failures: int) -> np.ndarray:
    return np.array([removal_plan(pattern, n, failures) for pattern in PATTERNS])


def numbered_plans(n: int, failures: int, numbers: np.ndarray) -> np.ndarray:
    """The plans with these numbers, which run from 0 to below `plan_count`.

    The units at risk after the first failure are a subset of 1, ..., n − 1, and the combinatorial
    number system gives the subset that belongs to a number.
    """
    # binomials[k][j] is C(k + j, k + 1), which never exceeds the number of plans.
    binomials = [np.arange(n - failures + 1)]
    for _ in range(failures - 2):
        binomials.append(np.cumsum(binomials[-1]))
    # The units that are still to be withdrawn, before each failure and at the end.
    spare = np.zeros((failures + 1, len(numbers)), np.int64)
    spare[0] = n - failures
    for stage in range(1, failures):
        table = binomials[failures - 1 - stage]
        spare[stage] = np.searchsorted(table, numbers, side="right") - 1
        numbers = numbers - table[spare[stage]]
    return -np.diff(spare, axis=0).T


def score_all(scorer: Scorer) -> Scores:
    """Every plan's scores, in the order of their numbers. Only one batch of plans is ever held."""
    count = plan_count(scorer.n, scorer.failures)
    scores = np.empty((2, count))
    for start in range(0, count, scorer.batch):
        numbers = np.arange(start, min(start + scorer.batch, count))
        scores[:, numbers] = scorer(numbered_plans(scorer.n, scorer.failures, numbers))
    return Scores(*scores)


def _best(scores: Scores, limit: float) -> tuple[int, int]:
    """The index of the best plan within the limit, and the number of plans that tie for best."""
    allowed = scores.durations <= limit
    tied = np.flatnonzero(allowed & (scores.values <= scores.values[allowed].min() * (1 + TIE)))
    return int(tied[scores.durations[tied].argmin()]), len(tied)


def exhaustive(scorer: Scorer, limit: float) -> SearchResult:
    scores = score_all(scorer)
    number, tied = _best(scores, limit)
    removals = numbered_plans(scorer.n, scorer.failures, np.array([number]))[0]
    return SearchResult(removals, "exhaustive", len(scores.values), tied)


def _steps(most: int) -> list[int]:
    """Sizes from 1 to `most`: all of them if they are few, and otherwise doubling."""
    if most <= _ALL_STEPS_UP_TO:
        return list(range(1, most + 1))
    return [2**power for power in range((most - 1).bit_length())] + [most]


def _starts(n: int, failures: int) -> np.ndarray:
    """The usual plans, all plans with one stage of removal, and a grid of those with two.

    Good plans often have only one or two stages.
    """
    spare, single = n - failures, np.eye(failures, dtype=int)
    stages = np.unique(np.linspace(0, failures - 1, _STARTING_STAGES).round().astype(int))
    pairs = [
        amount * single[one] + (spare - amount) * single[other]
        for one, other in itertools.permutations(stages, 2)
        for amount in _steps(spare // 2)
    ]
    return np.vstack([usual_plans(n, failures), spare * single, *pairs])


def _neighbours(plan: np.ndarray) -> np.ndarray:
    """The plans that move some of one stage's removals to another stage."""
    moves = [
        (source, source + shift, amount)
        for source in np.flatnonzero(plan).tolist()
        for shift in [-step for step in _steps(source)] + _steps(len(plan) - 1 - source)
        for amount in _steps(int(plan[source]))
    ]
    sources, targets, amounts = np.array(moves, int).reshape(-1, 3).T
    moved, rows = np.tile(plan, (len(moves), 1)), np.arange(len(moves))
    moved[rows, sources] -= amounts
    moved[rows, targets] += amounts
    return moved


def _beam(scores: Scores, limit: float) -> list[int]:
    """The best plans within the limit, and the better ones that exceed it least.

    The second kind let the search reach a plan by way of others that take too long.
    """
    least = scores.values[_best(scores, limit)[0]]
    # Tied plans keep their order, so that rounding errors cannot lead the search on for ever.
    levels = np.round(np.log(scores.values) / TIE)
    allowed = np.flatnonzero(scores.durations <= limit)
    better_but_too_long = np.flatnonzero(
        (scores.durations > limit) & (scores.values < least * (1 - TIE))
    )
    return [
        *allowed[np.argsort(levels[allowed], kind="stable")[:_BEAM]],
        *better_but_too_long[
            np.argsort(scores.durations[better_but_too_long], kind="stable")[:_BEAM]
        ],
    ]


def heuristic(scorer: Scorer, limit: float) -> SearchResult:
    """Score the neighbours of each plan in the beam, until the beam holds no new plan."""
    budget = min(_MOST_HEURISTIC_PLANS, _MOST_WORK // scorer.work)
    plans: list[bytes] = []
    seen: set[bytes] = set()
    expanded: set[int] = set()
    scores = Scores(np.empty(0), np.empty(0))
    candidates = _starts(scorer.n, scorer.failures)
    while True:
        fresh = {row.tobytes(): row for row in candidates.astype(np.int16)}
        fresh = {key: row for key, row in fresh.items() if key not in seen}
        if fresh:
            plans += fresh
            seen.update(fresh)
            scores = Scores(*np.hstack([scores, scorer(np.array(list(fresh.values())))]))
        waiting = [index for index in _beam(scores, limit) if index not in expanded]
        if not waiting or len(plans) >= budget:
            break
        # The best first: on a long descent the rest of the beam is soon out of date.
        expanded.add(waiting[0])
        candidates = _neighbours(np.frombuffer(plans[waiting[0]], np.int16))
    index, tied = _best(scores, limit)
    removals = np.frombuffer(plans[index], np.int16).astype(np.int64)
    return SearchResult(removals, "heuristic", len(plans), tied, finished=not waiting)


def search(scorer: Scorer, limit: float) -> SearchResult:
    """The best plan whose expected duration is at most `limit`. There must be one."""
    can_score_all = plan_count(scorer.n, scorer.failures) <= min(
        _MOST_PLANS, _MOST_WORK // scorer.work
    )
    return (exhaustive if can_score_all else heuristic)(scorer, limit)
