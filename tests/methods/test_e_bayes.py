"""E-Bayes estimates of an exponential rate, whose posterior given b is gamma(a + r, T + b)."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import estimates

import bsjax
from bsjax import DataError

TIMES = np.linspace(0.2, 2.0, 10)
DATA = bsjax.schemes.TypeII(14, 10).observe(TIMES)
SHAPE, TOTAL = 0.5 + 10, 19.0
DENSITIES = {
    "decreasing": lambda b, c: 2 * (c - b) / c**2,
    "uniform": lambda b, c: 1 / c,
    "increasing": lambda b, c: 2 * b / c**2,
}


def rate(prior, **settings):
    result = bsjax.fit(DATA, "weibull-rate", "e-bayes", prior, fix={"shape": 1}, **settings)
    assert not result.warnings
    return result.estimates["rate"]


@pytest.mark.parametrize(
    "hyperprior",
    ["decreasing", *(pytest.param(k, marks=pytest.mark.slow) for k in [*DENSITIES][1:])],
)
@pytest.mark.parametrize("c", [4.0, 300.0])
def test_squared_error_has_the_closed_forms_of_han(hyperprior, c):
    log = np.log1p(c / TOTAL)
    wanted = {
        "decreasing": 2 * SHAPE / c**2 * ((TOTAL + c) * log - c),
        "uniform": SHAPE / c * log,
        "increasing": 2 * SHAPE / c**2 * (c - TOTAL * log),
    }
    found = rate(f"rate ~ gamma(0.5, {c})", hyperprior=hyperprior)
    assert found["estimate"] == pytest.approx(wanted[hyperprior], rel=1e-5)
    variance = integrate.quad(
        lambda b: SHAPE / (TOTAL + b) ** 2 * DENSITIES[hyperprior](b, c), 0, c
    )
    assert found["se"] == pytest.approx(np.sqrt(variance[0]), rel=1e-4)


BAYES = {
    "linex(2)": lambda b: SHAPE / 2 * np.log1p(2 / (TOTAL + b)),
    "absolute": lambda b: stats.gamma.median(SHAPE) / (TOTAL + b),
    "balanced-entropy(0.3,1)": lambda b: 1 / (0.3 * TOTAL / 10 + 0.7 * (TOTAL + b) / (SHAPE - 1)),
}


@pytest.mark.slow
@pytest.mark.parametrize("loss", BAYES)
def test_any_loss_is_averaged(loss):
    wanted = integrate.quad(BAYES[loss], 0, 20)[0] / 20
    assert rate("gamma(7,7,0.5,20)", loss=loss)["estimate"] == pytest.approx(wanted, rel=1e-3)


@pytest.mark.slow
def test_two_rates_vary_independently():
    shapes = np.linspace(0.01, 8, 2000)
    totals = (TIMES[:, None] ** shapes).sum(axis=0) + 4 * 2.0**shapes
    shares = (np.arange(60) + 0.5) / 60
    b, d = np.meshgrid(3 * shares, 10 * shares)
    exposure = totals + d[..., None]
    weights = shapes**11 * TIMES.prod() ** shapes * np.exp(-b[..., None] * shapes) / exposure**13
    means = [np.mean((weights * x).sum(-1) / weights.sum(-1)) for x in (shapes, 13 / exposure)]
    result = bsjax.fit(DATA, "weibull-rate", "e-bayes", "gamma(2,3,3,10)")
    assert list(estimates(result).values()) == pytest.approx(means, rel=2e-4)


@pytest.mark.parametrize(
    ("prior", "settings", "message"),
    [
        ("default", {}, "rate of a gamma prior"),
        ("shape ~ gamma(1, 1)", {}, "none for a parameter that is estimated"),
        ("rate ~ gamma(1, 1)", {"hyperprior": "flat"}, "decreasing"),
        ("rate ~ gamma(1, 1)", {"intervals": "hpd"}, "gives no intervals"),
    ],
)
def test_bad_settings_are_refused(prior, settings, message):
    with pytest.raises(DataError, match=message):
        rate(prior, **settings)
