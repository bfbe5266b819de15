"""The Cramér-von Mises and Anderson-Darling estimators."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax import DataError, Lifetimes

COMPLETE = Path(__file__).parents[1] / "data" / "designs" / "complete.csv"
METHODS = ["cramer-von-mises", "anderson-darling"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        pytest.param("cramer-von-mises", [1.464633, 14.49036], marks=pytest.mark.slow),
        ("anderson-darling", [1.443027, 14.16048]),
    ],
)
def test_the_reference_fits(method, expected):
    law = bsjax.fit(COMPLETE, "weibull", method).law
    np.testing.assert_allclose([law.shape, law.scale], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_censored_and_tied_data_agree_with_a_plain_search(method):
    time = np.array([0.4, 1, 1, 1, 2, 2.5, 3, 3, 4.5, 6, 7, 9])
    failed = np.array([0, 1, 1, 0, 1, 0, 1, 1, 1, 0, 1, 1], bool)
    survival = np.cumprod(1 - failed / np.arange(len(time), 0, -1))
    p = (1 - (survival + np.r_[1, survival[:-1]]) / 2)[failed]

    def distance(logs):
        u = stats.weibull_min.cdf(time[failed], np.exp(logs[0]), scale=np.exp(logs[1]))
        if method == "cramer-von-mises":
            return np.sum((u - p) ** 2)
        return -np.sum(p * np.log(u) + (1 - p) * np.log1p(-u))

    best = optimize.minimize(distance, [0, 1], method="Nelder-Mead", tol=1e-12).x
    law = bsjax.fit(Lifetimes.from_events(time, failed), "weibull", method).law
    np.testing.assert_allclose([law.shape, law.scale], np.exp(best), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_interval_censoring_is_refused(method):
    with pytest.raises(DataError, match=f"{method} cannot allow for .* Use the likelihood"):
        bsjax.fit(Lifetimes.from_intervals([1, 2, 3], [2, 2, 3]), "weibull", method)


@pytest.mark.slow
def test_the_intervals_cover_in_a_study():
    table = bsjax.study.run(
        {
            "replicates": 600,
            "truth": {"family": "weibull", "shape": 1.5, "scale": 2.0},
            "scheme": {"kind": "type2", "n": 60, "failures": 45},
            "method": {"kind": METHODS, "intervals": ["bootstrap"], "resamples": 199},
        }
    )
    print(table[["method", "quantity", "interval", "coverage"]])
    assert not table.failed.any()
    shown = table[table.interval.isin(["log", "bootstrap"])]
    assert len(shown) == 8
    np.testing.assert_allclose(shown.coverage, 0.94, atol=0.03)
