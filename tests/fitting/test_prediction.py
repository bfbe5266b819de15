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
