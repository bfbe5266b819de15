"""Prediction and contrasts, against the exponential's closed forms."""

import numpy as np
import pytest
from scipy import stats

import bsjax

DATA = bsjax.schemes.TypeII(14, 10).observe(np.linspace(0.2, 2.0, 10))
TOTAL = 11.0 + 4 * 2.0
SCALE = stats.invgamma(10, scale=TOTAL)
NEW = stats.lomax(10, scale=TOTAL)


def test_predictions_have_their_closed_forms():
    found = bsjax.fit(DATA, "exponential", "quadrature").predict(by=3.0).to_dict()
    (free,), (new,), (remaining,), (failing,) = (
        found[key] for key in ("censored", "new_unit", "remaining_life", "failures_by")
    )
    assert (new["mean"], new["median"]) == pytest.approx((NEW.mean(), NEW.median()), rel=0.015)
    assert new["intervals"]["hpd"] == pytest.approx([0, NEW.ppf(0.95)], rel=0.02, abs=0.005)
    assert free["mean"] - 2.0 == pytest.approx(NEW.mean(), rel=0.015)
    spacings = SCALE.mean() * np.cumsum(1 / np.arange(4, 0, -1))
    assert [entry["mean"] - 2.0 for entry in found["ordered"]] == pytest.approx(spacings, rel=0.03)
    average = stats.f(8, 20, scale=TOTAL / 10)
    assert remaining["intervals"]["equal-tailed"] == pytest.approx(
        average.ppf([0.025, 0.975]), rel=0.04
    )
    assert failing["mean"] == pytest.approx(4 * NEW.cdf(1.0), rel=0.02)


@pytest.mark.slow
def test_the_remaining_life_is_scored_against_the_unseen_lifetimes():
    table = bsjax.study.run(
        {
            "replicates": 1500,
            "quantities": ["remaining-life"],
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "type2", "n": 14, "failures": 10},
            "method": {"kind": "quadrature"},
        }
    )
    row = table[(table.quantity == "remaining-life") & (table.interval == "equal-tailed")].iloc[0]
    assert row.failed == 0 and abs(row.coverage - 0.95) < 3 * row.coverage_mcse
    assert row.truth == pytest.approx(2.0, abs=0.08)
    # Var of the estimate, plus Var of a mean of four lifetimes, plus the squared bias.
    assert row.rmse**2 == pytest.approx(40 / 81 + 1 + (2 / 9) ** 2, rel=0.12)


@pytest.mark.slow
def test_order_statistics_are_scored_beside_a_method_that_does_not_predict():
    # The twelfth failure of 14 is the second that is not seen.
    at_risk = {"censored-failure(2)": range(3, 15), "future-failure(3,5)": (3, 4, 5)}
    table = bsjax.study.run(
        {
            "replicates": 1500,
            "quantities": [*at_risk],
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "type2", "n": 14, "failures": 10},
            "method": {"kind": ["quadrature", "lindley"]},
        }
    )
    for name, units in at_risk.items():
        # Under the prior 1 / scale these intervals are exact.
        row = table[(table.quantity == name) & (table.interval == "equal-tailed")].iloc[0]
        assert row.failed == 0 and abs(row.coverage - 0.95) < 3 * row.coverage_mcse
        assert row.truth == pytest.approx(sum(2 / n for n in units), rel=0.05)


def test_two_groups_are_contrasted():
    data = bsjax.datasets.load("aircraft")
    totals, sizes = np.array([1539.0, 2074.0]), np.array([24, 27])
    means = totals / sizes
    ratio = stats.f(54, 48, scale=means[0] / means[1])

    exact = bsjax.fit(data, "exponential", "quadrature", contrast=True).estimates
    ends = ratio.ppf([0.025, 0.975])
    assert exact["scale[7914]/scale[7913]"]["intervals"]["equal-tailed"] == pytest.approx(
        ends, rel=0.015
    )
    assert exact["P(7914<7913)"]["estimate"] == pytest.approx(
        ratio.expect(lambda r: 1 / (1 + r)), abs=1e-3
    )

    delta = bsjax.fit(data, "exponential", contrast=True).estimates
    difference = delta["scale[7914]-scale[7913]"]
    assert difference["estimate"] == pytest.approx(means[0] - means[1])
    assert difference["se"] == pytest.approx(np.sqrt(np.sum(means**2 / sizes)), rel=1e-4)
    assert delta["P(7914<7913)"]["estimate"] == pytest.approx(means[1] / means.sum(), rel=1e-7)


def test_a_future_sample_has_its_closed_forms():
    result = bsjax.fit(DATA, "exponential", "quadrature")
    found = result.predict(future=5).to_dict()["future"]
    means = SCALE.mean() * np.cumsum(1 / np.arange(5, 0, -1))
    assert [entry["mean"] for entry in found] == pytest.approx(means, rel=0.03)
    assert found[0]["intervals"]["equal-tailed"][1] == pytest.approx(NEW.ppf(0.975) / 5, rel=0.04)
    with pytest.raises(bsjax.DataError, match="future must be a whole number"):
        result.predict(future=0)


def test_order_statistics_are_quantities_of_a_fit():
    data = bsjax.Lifetimes.from_removals(np.arange(1.0, 9), [0, 3, 0, 0, 0, 0, 0, 2])
    scale = stats.invgamma(8, scale=36 + 6 + 16).mean()
    wanted = {
        "future-failure(2,3)": scale * (1 / 3 + 1 / 2),
        "censored-failure(2,2)": 2 + scale * (1 / 3 + 1 / 2),
    }
    result = bsjax.fit(
        data, "exponential", "quadrature", quantities=[*wanted, "censored-failure(1,8)"]
    )
    for name, mean in wanted.items():
        assert result.estimates[name]["estimate"] == pytest.approx(mean, rel=0.02)
    first = result.estimates["censored-failure(1,8)"]
    wait = stats.lomax(8, scale=58 / 2)
    for kind, shares in {"equal-tailed": [0.025, 0.975], "hpd": [0, 0.95]}.items():
        assert np.array(first["intervals"][kind]) - 8 == pytest.approx(
            wait.ppf(shares), rel=0.05, abs=0.01
        )
    for name, message in {
        "censored-failure(1,3)": "at failure 3, and there are 0",
        "censored-failure(6)": "there are 5",
        "future-failure(4,3)": "from 1 to 3",
    }.items():
        with pytest.raises(bsjax.DataError, match=message):
            result.estimate(name)
    with pytest.raises(bsjax.DataError, match="not balanced"):
        bsjax.fit(data, "exponential", "quadrature", quantities=wanted, loss="balanced(0.5)")


@pytest.mark.slow
def test_each_group_has_its_own_future_in_a_study():
    table = bsjax.study.run(
        {
            "replicates": 600,
            "quantities": ["future-failure(1,4)", "censored-failure(1)"],
            "truth": {"family": "weibull", "shape": 1.0, "scale": {"1": 1.0, "2": 3.0}},
            "scheme": {"kind": "joint-type2", "sizes": [20, 20], "failures": 26},
            "method": [{"kind": "quadrature"}, {"kind": "quadrature", "share": "shape"}],
        }
    )
    rows = table[table.quantity.str.contains("failure") & (table.interval == "equal-tailed")]
    assert (abs(rows.coverage - 0.95) < 0.035).all()
    future = rows[rows.quantity.str.contains("future")]
    assert future.truth.tolist() == pytest.approx([0.25, 0.75] * 2, rel=0.13)


def test_a_cured_unit_never_fails():
    """Long after the last failure, all survivors are cured, and `cured` is about Beta(41, 61)."""
    times = np.r_[np.linspace(0.1, 3, 60), np.full(40, 200.0)]
    data = bsjax.Lifetimes.from_events(times, times < 200)
    found = bsjax.fit(data, "cure(exponential)", "quadrature").predict()
    (new,), (survivor,) = (found.to_dict()[name] for name in ("new_unit", "censored"))
    assert new["never"] == pytest.approx(41 / 102, abs=0.01)
    assert (survivor["never"], survivor["status"]) == (1, "infinite-value")
    assert "infinite" in str(found) and "may never fail" in str(found)
    assert found.plot().axes


def test_a_draw_that_overflows_is_not_a_unit_that_never_fails():
    data = bsjax.Lifetimes.from_events([1e-3, 50, 1e4, 1e4, 1e4], [1, 1, 0, 0, 0])
    (last,) = bsjax.fit(data, "weibull", "quadrature").predict().to_dict()["remaining_life"]
    assert last["status"] == "tail-sets-mean" and "never" not in last
