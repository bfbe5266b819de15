"""Covariates, and a family of the user's own."""

import numpy as np
import pytest
from support import SHARED, needs_shared

import bsjax
from bsjax.families import positive

PUBLIC = SHARED / "data" / "public"
SURVREG = [
    -1.34686494e01,
    2.88719529e00,
    6.27879036e-01,
    8.28422386e-02,
    6.05357083e04,
    2.66023771e04,
    -3.21702778e02,
]
slow = pytest.mark.slow


class OwnWeibull(bsjax.Family):
    shape: float = positive()
    scale: float = positive(time_power=1)

    def log_sf(self, t):
        return -((t / self.scale) ** self.shape)


class Gompertz(bsjax.Family):
    """It declares no time unit, so the general rule must find the scale too."""

    level: float = positive()
    growth: float = positive()

    def log_sf(self, t):
        return -self.level / self.growth * (np.e ** (self.growth * t) - 1)


@pytest.mark.parametrize(
    "method",
    [
        "mle",
        "quadrature",
        *(
            pytest.param(method, marks=slow)
            for method in (
                "cox-snell",
                "lindley",
                "tierney-kadane",
                "importance",
                "metropolis",
                "gibbs",
                "gibbs-joint",
                "nuts",
            )
        ),
    ],
)
def test_an_own_weibull_matches_the_built_in_one(method):
    data = bsjax.datasets.load("pbc")
    scheme = bsjax.schemes.RandomCensoring(36, 5 / 36)
    own, built_in = (
        bsjax.fit(data, f, method, at=1000, scheme=scheme).estimates
        for f in (OwnWeibull, "weibull")
    )
    for name, expected in built_in.items():
        allowed = (
            4 * np.hypot(own[name].get("mcse", 0), expected.get("mcse", 0)) + 1e-4 * expected["se"]
        )
        assert own[name]["estimate"] == pytest.approx(expected["estimate"], abs=allowed)


def test_a_family_without_a_time_scale_is_fitted():
    from scipy import stats

    times = stats.gompertz(0.1, scale=5000).ppf((np.arange(30) + 0.5) / 30)
    shape, _, scale = stats.gompertz.fit(times, 0.1, floc=0, scale=5000)
    found = bsjax.fit(times, Gompertz).law
    assert (found.level, found.growth) == pytest.approx((shape / scale, 1 / scale), rel=1e-3)


@needs_shared
def test_class_b_insulation_has_its_published_fit():
    result = bsjax.fit(PUBLIC / "class_b_insulation.csv", "weibull", covariates="celsius")
    found = [
        result.estimates[name][key]
        for name in ("intercept", "celsius")
        for key in ("estimate", "se")
    ]
    assert found == pytest.approx([16.31852, 0.62296, -0.04531, 0.00319], abs=1e-5)
    assert -np.log(result.law.shape) == pytest.approx(-1.09564, abs=1e-5)
    assert result.log_likelihood == pytest.approx(-147.4, abs=0.05)


@needs_shared
def test_device_a_agrees_with_survreg():
    """R 4.2, survival 3.5: survreg(Surv(...) ~ I(11604.518 / (celsius + 273.15)), "lognormal")."""
    found = bsjax.fit(
        PUBLIC / "device_a.csv",
        "lognormal",
        covariates="celsius:arrhenius",
        use={"celsius": 10},
        quantities="quantile(0.1)",
    )
    names = ("intercept", "celsius", "quantile(0.1)")
    values = [found.estimates[name][key] for name in names for key in ("estimate", "se")]
    assert [*values, found.log_likelihood] == pytest.approx(SURVREG, rel=1e-5)


def two_levels():
    times = np.concatenate([np.linspace(2, 18, 15), np.linspace(0.5, 4.5, 15)])
    return {"time": times, "load": np.repeat([100.0, 101.0], 15)}


@pytest.mark.parametrize(
    ("method", "allowed"),
    [
        ("lindley", 0.06),
        ("metropolis", 0.15),
        *(
            pytest.param(*case, marks=slow)
            for case in [("tierney-kadane", 0.01), ("nuts", 0.2), ("quadrature", 0.001)]
        ),
    ],
)
def test_bayesian_methods_take_covariates(method, allowed):
    """With two levels, each level's mean has the usual inverse gamma posterior."""
    found = bsjax.fit(
        two_levels(), "exponential", method, covariates="load", use={"load": 100}, quantities="mean"
    ).estimates
    assert found["mean"]["estimate"] == pytest.approx(150 / 14, abs=allowed)
    assert found["load"]["estimate"] == pytest.approx(np.log(0.25), abs=allowed / 5)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"covariates": "same"}, "same is 3 for every unit"),
        ({"covariates": ["load", "noise", "double"]}, "load and double are collinear"),
        ({"covariates": "noise:log"}, "noise has the value -1"),
        ({"covariates": "load:cubic"}, "unknown transform 'cubic'"),
        ({"covariates": "load", "at": 5}, "--use load=VALUE"),
        ({"covariates": "load", "use": {"lode": 1}}, "Did you mean 'load'"),
        ({"use": {"load": 1}}, "needs covariates"),
    ],
)
def test_bad_covariates_are_named(settings, cause):
    data = two_levels() | {"same": np.full(30, 3.0), "noise": np.tile([-1.0, 0.5, 2.5], 10)}
    with pytest.raises(bsjax.DataError, match=cause):
        bsjax.fit(data | {"double": 2 * data["load"] + 1}, "exponential", **settings)
