"""Improper posteriors, second modes, and expectations that do not exist."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from support import ROOT, trap

import bsjax
from bsjax import NoEstimateError

slow = pytest.mark.slow


def or_slow(first, *others):
    return [first, *(pytest.param(other, marks=slow) for other in others)]


@pytest.mark.parametrize("family", or_slow("weibull", "gamma"))
@pytest.mark.parametrize("name", ["all_enter_late", "all_enter_late_2"])
def test_the_default_prior_ends_the_plateau_of_late_entry(family, name):
    table = trap(name).to_dict()
    log_shape, log_scale = np.meshgrid(np.linspace(-8, 3, 500), np.linspace(-25, 8, 900))
    make = {"weibull": stats.weibull_min, "gamma": stats.gamma}[family]
    law = make(np.exp(log_shape)[..., None], scale=np.exp(log_scale)[..., None])
    with np.errstate(all="ignore"):
        density = np.exp((law.logpdf(table["lower"]) - law.logsf(table["entry"])).sum(axis=-1))
        density *= (1 - law.cdf(table["entry"].min())[..., 0] ** 4) ** 2
    density = np.nan_to_num(density, posinf=0)
    exact = np.average(law.sf(30.0)[..., 0], weights=density)

    found = bsjax.fit(trap(name), family, "quadrature", at=30).estimates
    assert found["reliability(30)"]["estimate"] == pytest.approx(exact, abs=1e-3)
    margin = density.sum(axis=0) / density.sum()
    lower = np.exp(np.interp(0.025, np.cumsum(margin) - margin / 2, log_shape[0]))
    assert found["shape"]["intervals"]["equal-tailed"][0] == pytest.approx(lower, rel=0.02)


@pytest.mark.parametrize("family", or_slow("weibull", "gamma", "lognormal", "log-logistic"))
@pytest.mark.parametrize("method", or_slow("quadrature", "metropolis", "tierney-kadane"))
def test_a_users_improper_prior_is_named_for_its_reason(family, method):
    def reciprocal(law):
        return -sum(jnp.log(getattr(law, name)) for name in law.parameter_names if name != "mu")

    with pytest.raises(NoEstimateError, match="every unit enters late") as error:
        bsjax.fit(trap("all_enter_late_2"), family, method, reciprocal)
    assert error.value.status == "improper-posterior"


@pytest.mark.parametrize("method", ["importance", *or_slow("quadrature", "metropolis", "nuts")])
def test_the_dominant_mode_is_found_when_prior_and_data_conflict(method):
    found = bsjax.fit(trap("prior_conflict"), "bs", method, "gamma(1,0.1,100,3.33)")
    beta = found.estimates["beta"]
    assert [beta["estimate"], *beta["intervals"]["equal-tailed"]] == pytest.approx(
        [28.3, 22.6, 34.5], rel=0.01
    )

    # Here 3.6% of the mass lies in a narrow mode at the data's own estimate.
    beta = bsjax.fit(trap("prior_conflict"), "bs", method, "gamma(1,0.1,40,0.798)").estimates[
        "beta"
    ]
    if method == "quadrature" or "multimodal" not in beta["cautions"]:
        assert beta["estimate"] == pytest.approx(44.96, rel=0.003)
    assert beta["median"] == pytest.approx(45.5, rel=0.02)


@pytest.mark.parametrize("method", or_slow("importance", "metropolis", "gibbs", "nuts"))
def test_an_infinite_posterior_mean_is_withheld_whatever_the_seed(method):
    for seed in range(3):
        found = bsjax.fit(trap("infinite_posterior_mean"), "weibull", method, seed=seed)
        scale = found.estimates["scale"]
        assert (scale["estimate"], scale["status"]) == (None, "tail-sets-mean")
        assert scale["median"] == pytest.approx(215, rel=0.05)
        assert found.estimates["shape"]["status"] == "ok"
    assert "tail-sets-mean" in str(found)


def test_a_quantity_that_can_be_infinite_keeps_its_median_and_interval():
    found = bsjax.fit(trap("heavy_tail_mean"), "log-logistic", "quadrature", quantities="mean")
    mean = found.estimates["mean"]
    assert (mean["estimate"], mean["status"]) == (None, "tail-sets-mean")
    assert [mean["median"], *mean["intervals"]["equal-tailed"]] == pytest.approx(
        [72.1, 57.4, 99.9], abs=0.06
    )


def test_an_infinite_predictive_mean_is_withheld():
    found = bsjax.fit(trap("infinite_predictive_mean"), "log-logistic", "quadrature").predict()
    for section in ("new_unit", "censored", "remaining_life"):
        (entry,) = found.to_dict()[section]
        assert (entry["mean"], entry["status"]) == (None, "tail-sets-mean") and entry["median"] > 0


def test_a_contrast_has_no_linex_estimate_if_one_side_lacks_the_expectation():
    found = bsjax.fit(
        trap("contrast_linex"), "exponential", "quadrature", loss="linex(0.1)", contrast=True
    ).estimates
    difference = found["scale[A]-scale[B]"]
    assert (difference["estimate"], difference["status"]) == (None, "infinite-expectation")
    assert found["scale[A]/scale[B]"]["status"] == "ok"


def test_every_missing_number_has_its_reason():
    def root(law):
        return jnp.sqrt(law.shape - 2)

    found = bsjax.fit([0.01, 0.5, 3.0, 40.0, 900.0], "log-logistic", quantities=["mean", root])
    assert found.estimates["mean"]["status"] == "infinite-value"
    assert found.estimates["root"]["status"] == "undefined"
    assert len(found.warnings) == 2 and "infinite-value" in str(found)


@slow
def test_a_study_refines_the_grid_until_it_is_right():
    spec = {
        "replicates": 200,
        "truth": {"family": "bs", "alpha": 2.0, "beta": 1.0},
        "scheme": {"kind": "random", "n": 10, "censored_share": 0.4},
        "method": {"kind": "quadrature", "prior": "achcar"},
    }
    assert not bsjax.study.run(spec).notes.str.contains("inaccurate").any()


@pytest.mark.slow
def test_a_probability_has_a_mean_however_steeply_it_rises_in_the_tails():
    file, settings = ROOT / "tests" / "data" / "two_inverse_weibulls.csv", {"share": "shape"}
    fit = bsjax.fit(file, "inverse-weibull", "metropolis", contrast=True, seed=1, **settings)
    laws = fit.draws(20_000)
    chances = 1 / (1 + (laws.scale[:, 0] / laws.scale[:, 1]) ** laws.shape[:, 0])
    entry = fit.estimates["P(x<y)"]
    assert [entry["estimate"], entry["se"]] == pytest.approx(
        [chances.mean(), chances.std()], abs=2e-3
    )
