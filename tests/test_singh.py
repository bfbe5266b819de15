"""Tables 4 to 8 of Singh, Gupta and Upadhyay, whose Bayesian figures come from 1,000 draws."""

import numpy as np
import pytest

import bsjax

NAMES = ["scale[7914]", "scale[7913]", "reliability(100)[7914]", "reliability(100)[7913]"]
# For each quantity: the MLE, the posterior mean, median and mode, and for a scale its HPD interval.
PUBLISHED = {
    "aircraft_joint_k15": [
        (65.136, 67.786, 65.523, 61.374, 43.362, 94.428),
        (84.180, 87.867, 85.678, 83.268, 56.102, 122.886),
        (0.215, 0.225, 0.217, 0.198),
        (0.305, 0.314, 0.311, 0.307),
    ],
    "aircraft_joint_k22": [
        (65.203, 68.179, 65.521, 60.826, 43.419, 97.971),
        (78.971, 81.693, 79.452, 75.624, 54.209, 113.763),
        (0.216, 0.226, 0.217, 0.198),
        (0.282, 0.289, 0.284, 0.277),
    ],
    "aircraft": [
        (64.125, 66.534, 64.910, 60.453, 42.145, 94.107),
        (76.815, 80.172, 78.190, 74.525, 54.771, 111.094),
        (0.210, 0.219, 0.214, 0.193),
        (0.272, 0.282, 0.278, 0.266),
    ],
}
PREDICTED = {
    "aircraft_joint_k15": """1.98 2.02 4.50 9.26 9.40 16.01 16.05 20.41 20.47 20.50 20.54 26.72
        26.88 37.90 38.20 38.22 38.29 38.50 49.85 49.87 60.83 73.26 73.50 80.46 89.24 116.02 116.14
        116.77 117.34 117.72 162.31 162.52 192.42 263.01 281.34 285.38""",
    "aircraft_joint_k22": """2.43 2.45 2.53 7.91 12.47 16.00 16.02 19.93 23.00 23.06 34.28 34.36
        42.33 42.50 42.54 56.24 56.38 77.25 77.44 77.50 77.52 77.66 106.58 125.00 165.84 166.08
        166.61 276.22 287.09""",
}


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_estimates_reproduce(name):
    data = bsjax.datasets.load(name)
    mle, exact = (
        bsjax.fit(data, "exponential", m, at=100).estimates for m in ("mle", "quadrature")
    )
    for quantity, (estimate, *bayes) in zip(NAMES, PUBLISHED[name], strict=True):
        entry = exact[quantity]
        ours = [entry["estimate"], entry["median"], entry["mode"], *entry["intervals"]["hpd"]]
        gaps = np.abs(np.subtract(bayes, ours[: len(bayes)])) / entry["se"]
        assert mle[quantity]["estimate"] == pytest.approx(estimate, abs=1e-3)
        assert gaps[:2].max() < 0.1 and gaps.max() < 0.3


@pytest.mark.parametrize("name", PREDICTED)
def test_the_predictive_means_reproduce(name):
    table = bsjax.fit(bsjax.datasets.load(name), "exponential", "quadrature").predict().to_frame()
    table = table.query("prediction == 'censored'").sort_values(["lower", "mean"])
    each = table.loc[table.index.repeat(table["count"].astype(int))]
    scores = (np.array(PREDICTED[name].split(), float) - each["mean"]) / each["sd"] * 1000**0.5
    assert abs(scores).max() < 4
