"""`compare` and `likelihood_ratio`, against SciPy and Elshahhat et al. (2024)."""

import json

import jax
import numpy as np
import pytest
from scipy import stats
from support import HARD

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError
from bsjax.api.ranking import compare
from bsjax.checks import nesting, rival_models
from bsjax.checks.nesting import likelihood_ratio
from bsjax.cli import main
from bsjax.families import FAMILIES

TIMES = np.random.default_rng(0).weibull(1.4, 30)


def scipy_maximum(law, times):
    return law.logpdf(times, *law.fit(times, floc=0)).sum()


def test_distances_match_table_15():
    published = {
        "birnbaum-saunders": 0.0850,
        "lognormal": 0.0838,
        "weibull": 0.0990,
        "gamma": 0.0727,
    }
    frame = compare(bsjax.datasets.load("aluminium_31k"), published).to_frame()
    assert frame["ks_distance"].to_dict() == pytest.approx(published, abs=2e-4)
    assert list(frame.index) == ["gamma", "lognormal", "birnbaum-saunders", "weibull"]


def test_criteria_and_weights():
    frame = compare(TIMES, ["exponential", "weibull"]).to_frame().loc[["exponential", "weibull"]]
    values = np.array([scipy_maximum(law, TIMES) for law in (stats.expon, stats.weibull_min)])
    aic = np.array([2, 4]) - 2 * values
    expected = {
        "log_likelihood": values,
        "aic": aic,
        "bic": np.log(30) * np.array([1, 2]) - 2 * values,
        "delta_aic": aic - aic.min(),
        "weight": np.exp(-aic / 2) / np.exp(-aic / 2).sum(),
    }
    for name, column in expected.items():
        np.testing.assert_allclose(frame[name], column, atol=1e-6)


def test_each_model_is_ranked_once():
    assert {family.name for family in rival_models.distinct(None)[0]} == set(FAMILIES) - {
        "weibull-rate"
    }
    twice = compare(TIMES, ["weibull", "weibull-rate", bsjax.Weibull])
    assert twice.to_frame()["weight"].to_dict() == {"weibull": 1}
    assert "weibull-rate is left out" in twice.warnings[0]


def test_groups_have_their_own_laws():
    data = Lifetimes.from_events(np.append(TIMES, 50 * TIMES), group=["=1+1"] * 30 + ["<b>"] * 30)
    both, one = (compare(x, "weibull").to_frame().iloc[0] for x in (data, TIMES))
    assert both["parameters"] == 4
    assert both["log_likelihood"] == pytest.approx(2 * one["log_likelihood"] - 30 * np.log(50))
    test = likelihood_ratio(data, "exponential", "weibull")
    assert test.statistic == pytest.approx(
        2 * likelihood_ratio(TIMES, "exponential", "weibull").statistic
    )
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2))


def test_a_family_that_fails_is_a_row(capsys):
    command = ["compare", str(HARD / "few_failures.csv"), "--family", "bs", "--family", "weibull"]
    assert main([*command, "--json"]) == 0
    best, failed = json.loads(capsys.readouterr().out)["families"]
    assert (best["family"], best["weight"]) == ("weibull", 1)
    assert (failed["status"], failed["aic"]) == ("no-maximum", None)
    assert main(command) == 0
    text = capsys.readouterr().out
    assert "145 units" in text
    assert "birnbaum-saunders: the birnbaum-saunders likelihood has no maximum" in text


@pytest.mark.parametrize("command", ["compare", "check"])
def test_no_estimate_at_all_exits_with_3(command, capsys):
    path = HARD / "all_right_censored.csv"
    assert main([command, str(path), "--family", "weibull", "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["status"] == "no-maximum"


def test_compare_raises_if_every_family_fails():
    with pytest.raises(NoEstimateError, match="no unit has failed"):
        compare(HARD / "all_right_censored.csv", ["weibull", "exponential"])


def test_likelihood_ratio_matches_scipy(tmp_path, capsys):
    np.savetxt(path := tmp_path / "times.txt", TIMES, "%.12f")
    assert (
        main(["check", str(path), "--family", "exponential", "--within", "weibull", "--json"]) == 0
    )
    record = json.loads(capsys.readouterr().out)
    statistic = 2 * (scipy_maximum(stats.weibull_min, TIMES) - scipy_maximum(stats.expon, TIMES))
    assert record["statistic"] == pytest.approx(statistic, abs=1e-6)
    assert record["p_value"] == pytest.approx(stats.chi2.sf(statistic, 1), abs=1e-6)


@pytest.mark.parametrize(("pair", "restriction"), nesting._RESTRICTIONS.items())
def test_each_restriction_gives_the_null(pair, restriction):
    null, alternative = (FAMILIES[name] for name in pair)
    name, value = restriction.split(" = ")
    inner = null(*[1.0] * len(null.parameter_names))
    outer = alternative(**dict.fromkeys(alternative.parameter_names, 1.0) | {name: float(value)})
    np.testing.assert_allclose(*jax.jit(lambda: (inner.log_sf(TIMES), outer.log_sf(TIMES)))())


def test_an_alternative_without_a_maximum_gives_bounds():
    # Times skewed to the left drive kappa to zero, where the law is normal.
    times = 10 - np.random.default_rng(3).exponential(size=30)
    result = likelihood_ratio(times, "bs", "gbs")
    record = result.to_dict()
    assert (record["status"], result.statistic, result.p_value) == ("no-maximum", None, None)
    normal = stats.norm.logpdf(times, times.mean(), times.std()).sum()
    limit = 2 * (normal - scipy_maximum(stats.fatiguelife, times))
    assert record["statistic_at_least"] == pytest.approx(limit, abs=1e-4)
    assert "at most" in str(result)


def test_an_unbounded_alternative_gives_no_test():
    with pytest.raises(NoEstimateError, match="single lifetime"):
        likelihood_ratio([2.0, 2.0, 2.0], "exponential", "weibull")


@pytest.mark.parametrize(
    ("null", "alternative", "message"),
    [("weibull", "gamma", "Rank them with compare"), ("gbs", "bs", "Swap them")],
)
def test_families_must_be_nested(null, alternative, message):
    with pytest.raises(DataError, match=message):
        likelihood_ratio(TIMES, null, alternative)
