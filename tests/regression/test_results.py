"""What a regression reports, against R's survreg and against identities."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import DATA, estimates

import bsjax
from bsjax.data.lifetimes import map_times
from bsjax.fitting.problem import Settings, model_for
from bsjax.models.base import constrained
from bsjax.models.objectives.likelihood import Likelihood, unchecked_log_likelihood
from bsjax.models.regression import sums

FRAME = pd.read_csv(DATA / "regression" / "terms.csv").drop(columns="k")
slow = pytest.mark.slow


def fit(regress, family="weibull", *arguments, frame=FRAME, **keywords):
    return bsjax.fit(frame, family, *arguments, regress=regress, **keywords)


def of_file(name, family, regress, *arguments, **keywords):
    frame = pd.read_csv(DATA / "regression" / f"{name}.csv")
    return fit(regress, family, *arguments, frame=frame, **keywords)


@pytest.fixture(scope="module")
def crossed():
    return fit("time ~ a * b + x")


def test_slopes_and_terms_have_survregs_tests(crossed):
    slope, record = crossed.estimates["x"], crossed.to_dict()
    assert (slope["z"], slope["p_value"]) == pytest.approx((-5.154154335, 2.5477805e-07), rel=1e-4)
    assert slope["ratio"] == pytest.approx(np.exp(-0.241466076))
    assert "z" not in crossed.estimates["intercept"]
    assert record["baselines"] == {"a": "p", "b": "u"} and list(record["terms"]) == ["x", "a:b"]
    test = record["terms"]["a:b"]
    assert (test["statistic"], test["degrees_of_freedom"]) == pytest.approx(
        (11.0202195, 2), rel=1e-5
    )
    assert "multiplies life" in str(crossed) and "a = p, b = u" in str(crossed)
    np.testing.assert_allclose(np.diag(crossed.covariance), crossed.to_frame().se ** 2, rtol=1e-6)


def test_two_fits_have_the_likelihood_ratio_of_rs_anova(crossed):
    smaller = fit("time ~ a + b + x")
    result = bsjax.likelihood_ratio(smaller, crossed)
    assert (result.statistic, result.p_value) == pytest.approx((10.0938234, 0.00642915811))
    assert "time ~ a + b + x" in str(result)
    other = fit("time ~ a + b + wt.loss")
    for pair, message in (
        ((crossed, smaller), "Swap them"),
        ((other, crossed), "does not include"),
        ((other, smaller), "AIC"),
        ((fit("time ~ a + b + x", frame=FRAME[1:]), crossed), "different data"),
    ):
        with pytest.raises(bsjax.DataError, match=message):
            bsjax.likelihood_ratio(*pair)


def test_residuals_are_in_the_order_of_the_rows_and_survive_saving(crossed, tmp_path):
    law = crossed.law
    scale = [float(law.at(row).scale) for row in FRAME[["a", "b", "x"]][:8].to_dict("records")]
    hazard = (FRAME.time[:8] / scale) ** law.shape
    np.testing.assert_allclose(crossed.residuals()[:8], hazard)
    martingale = crossed.residuals("martingale")
    np.testing.assert_allclose(martingale[:8], FRAME.event[:8] - hazard)
    # The scores of the intercept and of a slope are zero at the maximum.
    assert (martingale.sum(), martingale @ FRAME.x) == pytest.approx((0, 0), abs=1e-6)
    deviance = -2 * (martingale + special.xlogy(FRAME.event, FRAME.event - martingale))
    np.testing.assert_allclose(crossed.residuals("deviance"), np.sign(martingale) * deviance**0.5)
    crossed.save(tmp_path / "fit.json")
    loaded = bsjax.load(tmp_path / "fit.json")
    pd.testing.assert_series_equal(loaded.residuals("martingale"), martingale)
    assert str(loaded) == str(crossed)
    with pytest.raises(bsjax.DataError, match="cox-snell"):
        crossed.residuals("schoenfeld")


def test_martingale_residuals_add_to_zero_under_any_censoring():
    lower, upper = [0, 1, 2, 3, 2.5, 4, 0], [1, 2, 2, np.inf, 6, 4, 3]
    data = bsjax.Lifetimes.from_intervals(lower, upper, entry=[0, 0.5, 1, 1, 0, 2, 0])
    assert bsjax.fit(data, "weibull").residuals("martingale").sum() == pytest.approx(0, abs=1e-7)


def test_the_weibulls_three_regressions_are_one_model():
    frame = FRAME.assign(x=FRAME.x + 300)
    time, scale, hazard = (fit(f"{left} ~ x", frame=frame) for left in ("time", "scale", "hazard"))
    slope, shape = estimates(time)["x"], estimates(time)["shape"]
    assert estimates(scale)["scale(x)"] == pytest.approx(slope)
    assert estimates(hazard)["log-hazard-ratio(x)"] == pytest.approx(-shape * slope)
    assert hazard.log_likelihood == pytest.approx(time.log_likelihood)
    with pytest.raises(bsjax.NoEstimateError, match="centring"):
        fit("hazard ~ x", frame=FRAME.assign(x=FRAME.x + 4000))


def test_a_covariate_may_be_called_group(tmp_path):
    result = fit("time ~ group", frame=FRAME.rename(columns={"b": "group"}))
    assert estimates(result)["group[v]"] == estimates(fit("time ~ b"))["b[v]"]
    result.save(tmp_path / "fit.json")
    assert bsjax.load(tmp_path / "fit.json").estimate().to_dict() == result.to_dict()


@pytest.mark.parametrize("level", ["p", "r"])
def test_a_level_without_failures_leaves_the_others_estimates(level, tmp_path):
    frame = FRAME.assign(event=FRAME.event * (FRAME.a != level))
    whole, rest = (fit("time ~ a + x", frame=f) for f in (frame, frame[frame.a != level]))
    assert {k: v for k, v in estimates(whole).items() if v} == pytest.approx(estimates(rest))
    assert f"a[{level}]" in whole.warnings[0] and whole.to_dict()["units"] == len(frame)
    assert ("baseline of a is therefore q" in whole.warnings[0]) == (level == "p")
    assert list(whole.residuals().index) == list(np.flatnonzero(frame.a != level))
    whole.save(tmp_path / "fit.json")
    assert bsjax.load(tmp_path / "fit.json").estimate().to_dict() == whole.to_dict()
    with pytest.raises(bsjax.DataError, match=f"level of a '{level}'"):
        whole.estimate("mean", use={"a": level, "x": 1})


def test_an_arm_without_failures_leaves_the_other_arms_law():
    frame = FRAME.assign(event=FRAME.event * (FRAME.b == "u"))
    arm = bsjax.fit(frame[frame.b == "u"][["time", "event"]], "weibull").law
    whole = fit("hazard ~ b", frame=frame)
    assert (whole.law.shape, whole.law.scale) == pytest.approx((float(arm.shape), float(arm.scale)))
    assert whole.estimates["log-hazard-ratio(b[v])"]["status"] == "no-failures"


def test_a_step_in_any_parameter_is_cumulative_exposure():
    hazards = np.random.default_rng(0).exponential(size=200)
    at_step = (400 / 500) ** 1.5
    late = 400 + 200 * (hazards ** (1 / 2.5) - at_step ** (1 / 2.5))
    lives = np.where(hazards < at_step, 500 * hazards ** (1 / 1.5), late)
    t, failed = np.minimum(lives, 520), 1 * (lives < 520)

    def loss(x):
        (k0, k1), (s0, s1) = np.exp(np.cumsum(x[:2])), np.exp(np.cumsum(x[2:]))
        early, late = stats.weibull_min(k0, scale=s0), stats.weibull_min(k1, scale=s1)
        age = np.maximum(t - 400, 0) + late.isf(early.sf(400))
        log_sf = np.where(t > 400, late.logsf(age), early.logsf(t))
        log_pdf = np.where(t > 400, late.logpdf(age), early.logpdf(t))
        return -np.where(failed, log_pdf, log_sf).sum()

    regress = ["shape ~ stress", "scale ~ stress"]
    result = fit(regress, frame={"time": t, "event": failed}, steps="0:0, 400:1")
    x = np.array(list(estimates(result).values()))
    assert -loss(x) == pytest.approx(result.log_likelihood)
    assert optimize.minimize(loss, x, method="Nelder-Mead").fun > loss(x) - 1e-7
    shares = np.array([0.05, 0.5, 0.95])
    np.testing.assert_allclose(result.law.cdf(result.law.quantile(shares)), shares)


def test_the_quick_derivatives_are_those_of_autodiff(monkeypatch):
    monkeypatch.setattr(sums, "ROWS_AT_ONCE", 32)
    regress = ["time ~ x + offset(x / 9)", "shape ~ b"]
    data, model, _ = model_for(FRAME, Settings("weibull", regress=regress))

    def derivatives(likelihood):
        def value(x, factor):
            return likelihood(constrained(model, x), map_times(data, lambda t, _: factor * t))

        x = np.array([2.0, -0.3, 0.4, 0.1])
        third = jax.jacfwd(jax.hessian(value))
        return jax.jit(lambda: (third(x, 1.0), jax.hessian(value, (0, 1))(x, 1.0)))()

    quick = derivatives(lambda law, data: Likelihood(model, data)(law))
    plain = derivatives(unchecked_log_likelihood)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-9), quick, plain)


@slow
def test_the_pure_functions_take_formulas_under_jit():
    data = bsjax.read(FRAME, covariates=["x", "b"])
    law = jax.jit(lambda data: bsjax.mle("weibull", data, regress="shape ~ x").law)(data)
    assert law["shape(x)"] == pytest.approx(estimates(fit("shape ~ x"))["shape(x)"])


def test_the_default_prior_is_proper_for_the_slope_of_a_share():
    """No unit of one arm outlives the failures, so the likelihood is level as its share falls."""
    times = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    frame = pd.DataFrame({"time": [*times, *times[::2], *[20] * 15], "arm": np.repeat([0, 1], 30)})
    frame["event"] = 1 * (frame.time < 20)
    with pytest.raises(bsjax.NoEstimateError, match=r"cured\(arm\)"):
        fit("cured ~ arm", "cure(exponential)", frame=frame)
    result = fit("cured ~ arm", "cure(exponential)", "importance", frame=frame)
    low, high = result.estimates["cured(arm)"]["intervals"]["equal-tailed"]
    assert 1 < low < high < 20


CASES = {
    "two parameters": ("shape_and_scale", "weibull", ["scale ~ load", "shape ~ load"]),
    "a formula family": ("chen_stress", "chen", "lambda ~ stress"),
    "a share": ("cure_covariate", "cure(weibull)", "cured ~ dose"),
    "the hazard": ("interaction", "log-logistic", "hazard ~ species"),
}
QUICK = {("two parameters", "lindley")}


@pytest.mark.parametrize(
    ("case", "method"),
    [
        pytest.param(case, method, marks=[slow] * ((case, method) not in QUICK))
        for case in CASES
        for method in ("lindley", "tierney-kadane", "importance", "metropolis", "nuts")
    ],
)
def test_each_posterior_lies_near_the_maximum(case, method):
    peak, posterior = of_file(*CASES[case]), of_file(*CASES[case], method)
    for name, entry in peak.estimates.items():
        if "z" in entry:
            assert posterior.estimates[name]["estimate"] == pytest.approx(
                entry["estimate"], abs=0.6 * entry["se"]
            )
            assert posterior.estimates[name]["se"] == pytest.approx(entry["se"], rel=0.3)
            assert "z" not in posterior.estimates[name]


@pytest.mark.parametrize("case", [pytest.param(c, marks=[slow] * (c != "a share")) for c in CASES])
def test_a_profile_interval_ends_where_a_fixed_slope_loses_enough(case):
    kinds = ["profile", "bca", "bootstrap-t"]
    result = of_file(*CASES[case], intervals=kinds, resamples=400)
    name, entry = list(result.estimates.items())[-1]
    fixed = of_file(*CASES[case], fix={name: entry["intervals"]["profile"][0]})
    assert bsjax.likelihood_ratio(fixed, result).p_value == pytest.approx(0.05, rel=1e-3)
    for kind in kinds:
        assert entry["intervals"][kind] == pytest.approx(
            entry["intervals"]["wald"], abs=entry["se"]
        )


def test_one_causes_scale_is_a_regression_of_that_cause_alone():
    cause = np.where(FRAME.event == 0, "none", np.where(FRAME.b == "u", "wear", "seal"))
    frame = FRAME[["time", "x"]].assign(cause=cause)
    both = fit("scale[wear] ~ x", "competing(weibull)", frame=frame, cause="cause")
    alone = fit("scale ~ x", frame=FRAME.assign(event=1 * (cause == "wear")))
    for key in ("estimate", "se"):
        assert estimates(both, key)["scale[wear](x)"] == pytest.approx(
            estimates(alone, key)["scale(x)"], rel=1e-5
        )
    assert json.dumps(both.to_dict(), allow_nan=False)
