"""One-shot counts and warranty triangles."""

from io import StringIO
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import DataError
from bsjax.data.lifetimes import to_columns

DESIGNS = Path(__file__).parents[1] / "data" / "designs"
ONE_SHOT = {"time": "years", "tested": "tested", "count": "failed"}


def read(text, **keywords):
    return bsjax.read(StringIO(text.replace("|", "\n")), **keywords)


def units(data):
    """The number of units in each interval."""
    table, counts = to_columns(data), {}
    for lower, upper, count in zip(table["lower"], table["upper"], table["count"], strict=True):
        counts[lower, upper] = counts.get((lower, upper), 0) + count
    return counts


@pytest.mark.parametrize(
    ("file", "keywords", "log_likelihood", "estimates", "errors"),
    [
        ("nevada", {"shipped": "Shipped"}, -1257.551058, [1.550278, 36.2809], [0.09666, 5.057]),
        pytest.param(
            *("nevada_minitab", {"shipped": "Ship"}, -1122.602569),
            *([1.385064, 49.91176], [0.09345, 8.66]),
            marks=pytest.mark.slow,
        ),
        pytest.param(
            *("one_shot", ONE_SHOT, -87.069271, [1.746493, 12.62202], [0.3683, 1.581]),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_reference_fits(file, keywords, log_likelihood, estimates, errors):
    record = bsjax.fit(DESIGNS / f"{file}.csv", "weibull", **keywords).to_dict()
    entries = [record["estimates"][name] for name in ("shape", "scale")]
    assert not record["warnings"]
    assert record["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-5)
    np.testing.assert_allclose([e["estimate"] for e in entries], estimates, rtol=1e-5)
    np.testing.assert_allclose([e["se"] for e in entries], errors, rtol=1e-3)


def test_one_shot_counts_keep_their_groups_and_covariates():
    text = "years,tested,failed,volts,group|2,10,0,5,a|4,8,3,6,a|4,5,5,7,b|6,4,1,7,b"
    data = read(text, covariates="volts", **ONE_SHOT)
    assert units(data) == {
        (2, np.inf): 10, (0, 4): 8, (4, np.inf): 5, (0, 6): 1, (6, np.inf): 3
    }  # fmt: skip
    table = to_columns(data)
    assert data.groups == ("a", "b")
    assert np.sum(table["count"] * table["volts"]) == 50 + 48 + 35 + 28


TRIANGLE = {(0, 1): 6, (1, 2): 5, (2, 3): 4, (3, np.inf): 95, (2, np.inf): 193, (1, np.inf): 297}


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("Month,Shipped,Feb,Mar,Apr|Jan,100,1,0,4|Feb,200,,2,5|Mar,300,,,3", None),
        ("Shipped,M1,M2,M3|100,1,0,4|200,*,2,5|300,-,NA,3", None),
        ("Shipped,M1,M2,M3|300,,,3|200,,2,5|100,1,0,4", None),
        ("Shipped,1,2,3|100,1,0,4|200,2,5,|300,3,,", None),
        ("Month,Shipped,Jan,Feb,Mar,Apr|Jan,100,,1,0,4|Feb,200,,,2,5|Mar,300,,,,3", None),
        (
            "Returns|Date;Shipped;2024-02-01;2024-03-01;2024-04-01|2024-01-01;100;1;0;4|"
            "2024-02-01;200;;2;5|2024-03-01;300;;;3",
            None,
        ),
        (
            "Month,Shipped,Feb,Mar,Apr,Total|Jan,100,1,0,4,5|Feb,200,,2,5,7|Mar,300,,,3,3|"
            "Total,600,1,2,12,15",
            None,
        ),
        ("Shipped,M1,M2,M3,All|100,1,0,4,5|200,,2,5,7|300,,,3,3|600,1,2,12,15", None),
        ("Shipped,M1,M2,M3,Good|100,1,0,4,95|200,,2,5,193|300,,,3,297", None),
        ("Shipped,M1,M2,M3|100,1,,4|200,,2,5|300,,,3", "blank within the triangle"),
        ("Shipped,M1,M2,M3|100,1,0,4|200,0,2,5|300,0,0,3", "starts one period later"),
        ("Shipped,M1,M2,M3|100,1,0,4|200,2,5,0|300,3,0,0", "ends one period earlier"),
        ("Shipped,M1,M2,M3,M4|100,1,0,4,|200,,2,5,|300,,,3,", "still to come"),
        ("Shipped,M1,M2,M3|100,1,0,4|200,,2,5|300,,,3|50,,,", "Left out 50 units"),
    ],
)
def test_spellings_of_one_triangle(text, warning):
    data = read(text, shipped="Shipped")
    assert units(data) == TRIANGLE
    assert [warning in each for each in data.source.warnings] == ([True] if warning else [])


def test_a_blank_first_period_and_a_missing_shipment_are_told_apart():
    blank = read("Shipped,M1,M2,M3|100,1,2,4|200,,,5|300,,,3", shipped="Shipped")
    assert units(blank)[2, np.inf] == 195
    missing = read("Shipped,M1,M2,M3|100,1,2,4|300,,,3", shipped="Shipped")
    assert units(missing)[1, np.inf] == 297
    assert blank.source.warnings
    assert missing.source.warnings


def test_an_unclear_edge_is_never_passed_over():
    assert read("S,M1,M2,M3|100,,,4|200,,2,5|300,,,3", shipped="S").source.warnings
    text = "S,volts,M1,M2,M3|100,5,1,0,4|200,6,0,2,5|300,7,0,0,3"
    assert units(read(text, shipped="S", covariates="volts")) == TRIANGLE


def test_stacked_triangles_and_a_stray_column():
    data = read("group,Shipped,M1,M2|a,10,1,2|a,20,,3|b,30,4,0|b,40,,1", shipped="Shipped")
    assert (data.groups, data.units, data.source.warnings) == (("a", "b"), 100, ())
    stray = read("Shipped,M1,M2,Cost|100,1,2,9|200,,3,8", shipped="Shipped")
    assert "--ignore Cost" in stray.source.warnings[0]


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        ("years,tested,failed|2,3,1|4,3,5", ONE_SHOT, "line 3: 'failed' is 5, which is more"),
        ("years,tested,failed|0,3,1|4,3,2", ONE_SHOT, "line 2: .* at time zero"),
        ("years,tested,failed|2,3,0.5", ONE_SHOT, "line 2: 'failed'"),
        ("years,tested,failed|2,3,1", {"tested": "tested"}, "--tested needs"),
        ("years,tested,failed,e|2,3,1,1", ONE_SHOT | {"event": "e"}, "cannot be used with --event"),
        ("S,M1,M2|5,3,4|9,,1", {"shipped": "S"}, "line 2: 7 units were returned, but 5"),
        ("S,M1,M2|50,3,-4|9,,1", {"shipped": "S"}, "line 2: 'M2'"),
        ("S,M1,M2,M3|50,3,,1|90,1,,2|70,2,1,1", {"shipped": "S"}, "line 2: the blank cells"),
        ("M1,M2,S|3,4,50|,1,90", {"shipped": "S"}, "to the right of 'S'"),
    ],
)
def test_bad_records_are_refused(text, keywords, message):
    with pytest.raises(DataError, match=message):
        read(text, **keywords)


@pytest.mark.parametrize(
    ("source", "keywords", "flag"),
    [
        ("nevada", {}, "--shipped Shipped"),
        ("nevada_minitab", {}, "--shipped Ship"),
        ("Ship,1,2,3|100,1,0,4|200,,2,5|300,,,3", {}, "--shipped"),
        ("Month,Ship,1,2,3|Jan,100,1,0,4|Feb,200,,2,5|Mar,300,,,3", {}, "--shipped"),
        ("Ship,2024-02-01,2024-03-01,2024-04-01|100,1,0,4|200,,2,5|300,,,3", {}, "--shipped"),
        ("Month,Ship,Feb,Mar,Apr|Jan,100,1,0,4|Feb,200,0,2,5|Mar,300,0,0,3", {}, "--shipped"),
        ("Lot,Qty,Feb,Mar,Apr|a,100,1,0,4|b,200,,2,5|c,300,,,3", {}, "--shipped Qty"),
        ("one_shot", {}, "--tested tested"),
        ("one_shot", {"time": "years", "count": "failed"}, "--tested tested"),
        ("time,inspected,failed|1,20,0|2,20,1|3,20,1", {}, "--tested inspected"),
        ("time,n,failures|1,20,2|2,20,5|3,20,9", {}, "--tested n"),
    ],
)
def test_without_its_flag_a_record_is_refused_and_the_flag_named(source, keywords, flag):
    text = source if "|" in source else (DESIGNS / f"{source}.csv").read_text()
    with pytest.raises(DataError, match=flag):
        read(text, **keywords)


@pytest.mark.slow
def test_the_forecast_of_returns_is_the_mixture_over_the_posterior(tmp_path):
    data = bsjax.read(DESIGNS / "nevada.csv", shipped="Shipped")
    fit = bsjax.fit(data, "exponential", "quadrature", "scale ~ inverse-gamma(2, 100)")
    fit.save(tmp_path / "fit.json")
    record = bsjax.load(tmp_path / "fit.json").predict().to_dict()
    assert [entry["period"] for entry in record["returns"]] == [1, 2, 3, 4, 5, 6]

    scale = np.linspace(60, 220, 2000)
    log_weight = stats.invgamma.logpdf(scale, 2, scale=100)
    for (lower, upper), count in units(data).items():
        log_weight += count * np.log(np.exp(-lower / scale) - np.exp(-upper / scale))
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    survivors = record["returns"][0]["survivors"]
    spans = [(record["returns"][2], 2, 3), (record["total_returns"][0], 0, 6)]
    for entry, start, end in spans:
        chance = np.exp(-start / scale) - np.exp(-end / scale)
        cdf = stats.binom.cdf(np.arange(600)[:, None], survivors, chance) @ weight
        assert entry["mean"] == pytest.approx(survivors * chance @ weight, rel=0.005)
        ends = np.searchsorted(cdf, [0.025, 0.975])
        np.testing.assert_allclose(entry["intervals"]["equal-tailed"], ends, atol=2)


@pytest.mark.slow
def test_the_forecast_covers_in_a_study():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        # The period of the calendar in which each unit of four shipments fails.
        failed = np.ceil(20 * rng.weibull(1.5, (4, 400))) + np.arange(4)[:, None]
        table = {"shipped": [400] * 4} | {
            f"month {j}": np.where(np.arange(4) < j, (failed == j).sum(axis=1), np.nan)
            for j in range(1, 5)
        }
        fit = bsjax.fit(table, "weibull", "quadrature", shipped="shipped")
        for entry in fit.predict(periods=2).to_dict()["returns"]:
            lower, upper = entry["intervals"]["equal-tailed"]
            covered.append(lower <= np.sum(failed == 4 + entry["period"]) <= upper)
    print(np.mean(covered))
    assert np.mean(covered) == pytest.approx(0.95, abs=0.045)
