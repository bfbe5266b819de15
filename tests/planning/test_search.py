"""The enumeration of plans, and the heuristic against it."""

import itertools

import jax
import numpy as np
import pytest

import bsjax
from bsjax.planning import best_plan, search
from bsjax.planning.criteria import as_criterion
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws
from bsjax.planning.scoring import Scorer

WEIBULL, BS = bsjax.Weibull(2.0, 100.0), bsjax.BirnbaumSaunders(0.5, 1.5)


@pytest.mark.parametrize(("n", "failures"), [(1, 1), (5, 1), (5, 5), (6, 2), (9, 4), (8, 7)])
def test_each_plan_is_numbered_once(n, failures):
    plans = search.numbered_plans(n, failures, np.arange(search.plan_count(n, failures)))
    candidates = itertools.product(range(n - failures + 1), repeat=failures)
    assert sorted(map(tuple, plans.tolist())) == [p for p in candidates if sum(p) == n - failures]


@pytest.mark.parametrize("law", [WEIBULL, BS], ids=["weibull", "bs"])
@pytest.mark.parametrize("criterion", ["D", "A", "quantile(0.1)"])
def test_the_heuristic_finds_the_exhaustive_optimum(law, criterion):
    scorer = Scorer(Integrands.of(as_draws(law), as_criterion(criterion, type(law)), 20), 20, 10)
    values, durations = search.score_all(scorer)
    for limit in [np.inf, *np.quantile(durations, [0.02, 0.3, 0.7])]:
        found = search.heuristic(scorer, limit)
        (value,), (duration,) = scorer(found.removals[None])
        assert duration <= limit
        assert value == pytest.approx(values[durations <= limit].min(), rel=1e-12)
        assert found.finished
        assert found.scored < len(values) / 10


@pytest.mark.parametrize(("n", "failures", "limit"), [(25, 5, 82.49), (18, 12, 138.04)])
def test_the_heuristic_finds_an_optimum_that_hugs_the_limit(n, failures, limit):
    integrands = Integrands.of(as_draws(WEIBULL), as_criterion("D", bsjax.Weibull), n)
    scorer = Scorer(integrands, n, failures)
    found, best = (way(scorer, limit).removals for way in (search.heuristic, search.exhaustive))
    assert found.tolist() == best.tolist()


def test_a_limit_on_the_duration_changes_the_plan():
    free = best_plan(WEIBULL, 20, 10, "quantile(0.1)").to_frame()
    limited = best_plan(WEIBULL, 20, 10, "quantile(0.1)", max_duration=120).to_frame()
    assert limited.duration["best"] <= 120 < free.duration["best"]
    assert free.value["best"] < limited.value["best"] < limited.value["even"]
    assert limited.within_limit.tolist() == [True, False, False, True, True]
    np.testing.assert_allclose(limited.efficiency, limited.value["best"] / limited.value)


def test_the_shortest_duration_is_named_and_can_be_met():
    with pytest.raises(bsjax.DataError, match=r"shortest possible is 80\.729,"):
        best_plan(WEIBULL, 20, 10, max_duration=80)
    assert best_plan(WEIBULL, 20, 10, max_duration=80.729).scheme.removals[-1] == 10


def test_a_large_search_says_that_it_is_heuristic(monkeypatch):
    found = best_plan(WEIBULL, 60, 30, max_duration=120)
    assert found.to_dict()["search"] == "heuristic"
    assert "a better one may exist" in str(found)
    assert (found.scheme.n, found.scheme.failures, found.warnings) == (60, 30, [])
    monkeypatch.setattr(search, "_MOST_HEURISTIC_PLANS", 10)
    assert "before it settled" in best_plan(WEIBULL, 60, 30, max_duration=120).warnings[0]


def test_the_callers_precision_changes_nothing():
    expected = best_plan(WEIBULL, 12, 6).to_dict()
    with jax.enable_x64(False):
        assert best_plan(WEIBULL, 12, 6).to_dict() == expected
