"""The tables of single data sets never round a number to 0, or a probability to 1, in silence."""

import numpy as np
import pytest

import bsjax
from bsjax.api.method_comparison import MethodComparison
from bsjax.api.prediction import Prediction
from bsjax.checks.ranking import RankedFamilies
from bsjax.planning.results import BestPlan
from bsjax.text.prediction_text import SECTIONS
from bsjax.text.tables import number, probability


def row(result, start):
    return next(line.split() for line in str(result).splitlines() if line.startswith(start))


@pytest.mark.parametrize("digits", [0, 2, 5])
def test_a_number_keeps_its_size_with_any_digits(digits):
    rng = np.random.default_rng(3)
    sizes = 10 ** np.concatenate([rng.uniform(-300, 300, 300), rng.uniform(-6, 12, 300)])
    for value in (*sizes, *-sizes, *(1 - 10 ** rng.uniform(-14, 0, 100))):
        text = number(value, digits)
        assert float(text) == pytest.approx(value, rel=5 * 10.0 ** -max(digits, 1), abs=0)
        assert float(text) < 1 or value >= 1
        assert len(text) <= 18


def test_a_p_value_is_not_rounded_to_0_or_1():
    texts = [probability(p) for p in (0.0, 3e-9, 0.25, 0.99999, 1.0)]
    assert texts == ["<1e-300", "3.0e-09", "0.2500", ">0.9999", "1.0000"]


def test_a_ranking_shows_small_weights_and_huge_criteria():
    def family(name, aic, weight):
        measures = {"log_likelihood": -aic / 2, "aic": aic, "bic": aic, "delta_aic": aic - 0.004}
        fixed = {"family": name, "status": "ok", "parameters": 2, "ks_distance": 2e-5}
        further = dict.fromkeys(["aicc", "hqic", "a_star", "w_star", "ks_p_value"])
        return fixed | measures | further | {"weight": weight, "search": "global", "estimates": {}}

    families = [family("good", 0.004, 1.0), family("bad", 1e59, 0.0)]
    record = dict.fromkeys(["resamples", "why_no_a_star", "largest_of_groups", "of_residuals"])
    data = bsjax.Lifetimes.from_events([1.0, 2.0])
    ranking = RankedFamilies(data, record | {"families": families}, [])
    assert row(ranking, "good")[2:] == ["-0.002", "0.004", "0.00", ">0.999", "0.004", "0.00002"]
    assert row(ranking, "bad")[3:6] == ["1.0000e+59", "1.0000e+59", "<0.001"]


def test_methods_on_different_scales_each_keep_their_digits():
    def method(estimate, se, lower, upper, error):
        entry = {"estimate": estimate, "se": se, "lower": lower, "upper": upper, "error": error}
        run = {"status": "ok", "seconds": 0.1, "first_seconds": 1.0}
        return run | {"estimates": {"alpha": entry | {"interval": "log"}}}

    methods = {
        "quadrature": method(0.52, 0.31, 1e-7, 1.4, 0.0),
        "mle": method(9.1e57, 2e59, 0.024, 4.2e306, 2.9e58),
        "lindley": method(0.52, 0.3, 0.1, 0.9999, -3e-5),
    }
    found = MethodComparison({"methods": methods, "level": 0.95, "warnings": []}, ["title"])
    lines = [line.split("|")[2:-1] for line in found.to_markdown().splitlines() if "|" in line]
    rows = {name.strip(): [entry.strip() for entry in entries] for name, *entries in lines}
    assert rows["estimate"] == ["0.520", "9.1e+57", "0.520"]
    assert rows["95% lower"] == ["1.0e-07", "0.024", "0.100"]
    assert rows["95% upper"] == ["1.400", "4.200e+306", "0.9999"]
    assert rows["error in sds"] == ["", "2.9000e+58", "-0.00003"]
    assert {"+2.9000e+58", "-0.00003"} <= set(str(found).split())


@pytest.mark.parametrize(("never", "text"), [(5e-5, "<0.001"), (0.99995, ">0.999")])
def test_the_chance_of_never_failing_is_not_rounded_to_0_or_1(never, text):
    entry = {"mean": None, "median": 2.0, "intervals": {"hpd": [1.0, None]}, "never": never}
    record = {"family": "cure", "method": "mle", "level": 0.95, "warnings": []}
    record |= {name: [] for name in SECTIONS} | {"new_unit": [entry]}
    assert row(Prediction(record), "new unit")[-1] == text


def test_only_a_plan_that_ties_is_wholly_efficient():
    def plan(removals, efficiency, tied=False):
        scores = {"value": 1 / efficiency, "efficiency": efficiency, "duration": 1.0}
        return scores | {"removals": removals, "tied": tied, "within_limit": True}

    plans = {"best": plan([1, 1], 1.0, tied=True), "first": plan([2, 0], 0.99999)}
    plans |= {"last": plan([0, 2], 1e-7), "even": plan([1, 1], 1 - 1e-15, tied=True)}
    record = {"family": "weibull", "law": {}, "draws": 1, "units": 4, "failures": 2, "tied": 1}
    record |= {"max_duration": None, "criterion": "D", "scored": 3, "search": "exhaustive"}
    found = BestPlan(record | {"plans": plans, "warnings": []}, "")
    shown = [next(word for word in row(found, name) if "%" in word) for name in plans]
    assert shown == ["100.00%", ">99.99%", "<0.01%", "100.00%"]
