"""Thresholds, cure fractions, mixtures, competing risks, steps, factors, truncation and weights."""

import json

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import estimates, model_cases

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError, cli, models, schemes


def weibull_times(shape, scale, size, seed=0):
    return stats.weibull_min(shape, scale=scale).rvs(size, random_state=seed)


@pytest.mark.parametrize("case", model_cases(), ids=lambda case: case["file"].name)
def test_the_reference_fits(case, capsys):
    assert cli.main(["fit", str(case["file"]), *case["args"], "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    for key, field, tolerance in (("estimates", "estimate", 2e-4), ("se", "se", 2e-3)):
        ours = {name: found["estimates"][name][field] for name in case.get(key, {})}
        assert ours == pytest.approx(case.get(key, {}), rel=tolerance)
    if "log_likelihood" in case:
        assert found["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=1e-4)


def test_a_shifted_exponential_peaks_on_the_boundary():
    times = 10 + weibull_times(1, 3, 25)
    found = bsjax.fit(times, "shifted(exponential)", intervals="profile")
    location, scale = found.estimates["location"], times.mean() - times.min()
    assert estimates(found) == pytest.approx({"scale": scale, "location": times.min()})
    assert (location["status"], location["se"], location["intervals"]["wald"]) == (
        "on-boundary",
        None,
        [None, None],
    )
    lower = times.min() - scale * np.expm1(-np.log(0.05) / 25)
    assert location["intervals"]["profile"] == pytest.approx([lower, times.min()], rel=1e-5)


def test_an_unbounded_likelihood_is_reported_and_its_posterior_works():
    times = 10 + weibull_times(0.6, 3, 25)
    with pytest.raises(NoEstimateError, match="grows without limit as the location"):
        bsjax.fit(times, "shifted(weibull)")
    times = 10 + weibull_times(1, 3, 25)
    found = bsjax.fit(times, "shifted(exponential)", "quadrature").estimates["location"]
    moments = [
        integrate.quad(lambda m, k=k: m**k * (times.mean() - m) ** -25, 0, times.min(), epsabs=0)[0]
        for k in (0, 1)
    ]
    assert found["estimate"] == pytest.approx(moments[1] / moments[0], rel=1e-5)


def test_no_cured_unit_is_an_answer_and_a_cure_makes_the_mean_infinite():
    times = weibull_times(2, 3, 25)
    found = bsjax.fit(times, "cure(weibull)", intervals="profile", quantities="mean")
    plain = bsjax.fit(times, "weibull", quantities="mean")
    assert estimates(found) == pytest.approx(estimates(plain) | {"cured": 0}, rel=1e-6)
    upper = -np.expm1(-stats.chi2(1).ppf(0.95) / 50)
    assert found.estimates["cured"]["intervals"]["profile"] == pytest.approx([0, upper], rel=1e-4)

    data = schemes.TypeI(30, 50.0).observe(times)
    mean = bsjax.fit(data, "cure(weibull)", intervals="profile", quantities="mean").estimates[
        "mean"
    ]
    assert (mean["estimate"], mean["status"]) == (None, "infinite-value")


def test_tests_that_never_end_are_counted():
    table = bsjax.study.run(
        {
            "truth": {"family": "cure(exponential)", "scale": 1.0, "cured": 0.3},
            "scheme": {"kind": "type2", "n": 20, "failures": 13},
            "method": {"kind": "mle"},
        }
    )
    never = int(table.notes[0].partition("never-ends ")[2].partition(";")[0])
    assert stats.binomtest(never, 1000, stats.binom(20, 0.7).cdf(12)).pvalue > 0.001


def test_a_mixture_orders_its_components_in_draws_and_passes_over_spikes():
    times = np.concatenate([weibull_times(3, 1, 30), weibull_times(4, 6, 40, 1), [20.0, 20.0001]])
    found = bsjax.fit(times, "mixture(weibull,weibull)")
    assert found.law["shape[2]"] < 50 and found.law["share[2]"] == pytest.approx(
        1 - found.law["share[1]"]
    )
    drawn = bsjax.fit(times[:30], "mixture(exponential,exponential)", "metropolis").draws()
    assert (drawn["scale[1]"] <= drawn["scale[2]"]).all()


def test_competing_exponentials_have_closed_forms(tmp_path):
    times = np.arange(1.0, 11)
    cause = ["a", "b", None, "a", "a", None, "b", "a", "b", "a"]
    data = Lifetimes.from_events(times, np.arange(10) != 2, cause=cause)
    found = bsjax.fit(data, "competing(exponential)", at=4)
    rate, share = 9 / 55, 5 / 8
    expected = {
        "scale[a]": 1 / (rate * share),
        "share[a]": share,
        "reliability(4)": np.exp(-4 * rate),
    }
    expected["incidence(4)[b]"] = (1 - share) * -np.expm1(-4 * rate)
    assert {name: estimates(found)[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    found.save(tmp_path / "fit.json")
    assert estimates(bsjax.load(tmp_path / "fit.json").estimate(at=4)) == pytest.approx(
        estimates(found)
    )
    # With constant hazards the causes' shares are constant too, so the two models are one.
    ranking = bsjax.compare(data, ["exponential", "competing(exponential)"]).to_frame()
    assert ranking.aic.iloc[0] == pytest.approx(ranking.aic.iloc[1])

    unseen = Lifetimes.from_events(times, cause=["a"] * 10, causes=["a", "b"])
    found = bsjax.fit(unseen, "competing(exponential)", at=4).estimates
    assert found["scale[a]"]["estimate"] == pytest.approx(5.5)
    assert (found["scale[b]"]["estimate"], found["scale[b]"]["status"]) == (None, "cause-not-seen")


def test_a_cause_within_an_interval_matches_quadrature():
    law = models.competing("weibull")(shape={"a": 0.7, "b": 3.0}, scale={"a": 4.0, "b": 2.0})
    a, b = stats.weibull_min(0.7, scale=4), stats.weibull_min(3, scale=2)
    data = Lifetimes.from_intervals([0, 1, 1], [1, 3, 3], cause=["a", "b", None])
    chances = [
        integrate.quad(lambda t: a.pdf(t) * b.sf(t), 0, 1)[0],
        integrate.quad(lambda t: b.pdf(t) * a.sf(t), 1, 3)[0],
        a.sf(1) * b.sf(1) - a.sf(3) * b.sf(3),
    ]
    assert jax.jit(bsjax.pointwise_log_likelihood)(law, data) == pytest.approx(np.log(chances))


def test_a_partially_accelerated_test_reports_its_factor():
    times = np.array([0.5, 1.2, 2.0, 2.1, 2.2, 2.6, 3.1])
    found = estimates(bsjax.fit(times, "exponential", steps="0:0, 2:1", quantities="mean"))
    before, after = np.minimum(times, 2).sum() / 3, np.maximum(times - 2, 0).sum() / 4
    assert [found["mean"], found["acceleration-factor"]] == pytest.approx([before, before / after])


def test_covariates_scale_the_time_of_a_family_with_no_scale():
    x = np.repeat(["low", "high"], 15)
    times = weibull_times(1.3, 2, 30) * np.where(x == "low", 3, 1)

    def minus_log_likelihood(p):
        theta, factor = np.exp(p[0]), np.exp(p[1] * (x == "low"))
        u = times / factor
        return -np.sum(np.log(theta**2 / (1 + theta) * (1 + u) / factor) - theta * u)

    best = optimize.minimize(minus_log_likelihood, [0, 0], tol=1e-9).x
    data = Lifetimes.from_events(times, covariates={"x": x})
    found = estimates(bsjax.fit(data, "lindley", covariates="x", use={"x": "high"}, at=1))
    assert [found["theta"], found["x[low]"]] == pytest.approx([np.exp(best[0]), best[1]], rel=1e-5)


def test_weights_give_the_sandwich_errors_of_survreg():
    time, event = [3.0, 5, 10, 12, 7, 15, 2, 9], [1, 1, 0, 1, 1, 0, 1, 1]
    data = Lifetimes.from_events(time, event, weight=[0.5, 2.2, 1, 1.7, 0.3, 1.1, 0.9, 2.5])
    found = bsjax.fit(data, "weibull").estimates
    # sqrt(diag(crossprod(w * residuals(survreg(Surv(time, event) ~ 1, weights = w), "dfbeta"))))
    relative = [found[name]["se"] / found[name]["estimate"] for name in ("scale", "shape")]
    assert relative == pytest.approx([0.2047838, 0.3296656], rel=1e-5)
    with pytest.raises(DataError, match="sandwich"):
        bsjax.fit(data, "weibull", intervals="bootstrap")


def test_right_truncation_with_late_entry():
    data = Lifetimes.from_events(
        [2.0, 3.0, 1.0], [1, 0, 1], entry=[1, 0, 0], truncated_at=[4, 5, np.inf]
    )
    law = stats.weibull_min(1.5, scale=3)
    expected = [law.pdf(2) / (law.cdf(4) - law.cdf(1)), 1 - law.cdf(3) / law.cdf(5), law.pdf(1)]
    found = bsjax.pointwise_log_likelihood(bsjax.Weibull(1.5, 3.0), data)
    assert found == pytest.approx(np.log(expected))
    assert bsjax.log_likelihood(bsjax.Weibull(1.5, 3.0), data) == pytest.approx(found.sum())


WEIBULL = {"shape": 2.5, "scale": 2.0}
TYPE1 = {"kind": "type1", "n": 400, "threshold": 5.0}
CAUSES = {"family": "competing(weibull)", "shape": {"1": 0.8, "2": 2}}
STUDIES = {
    "competing steps": (
        CAUSES | {"intercept": 1.0, "stress": {"1": -1.0, "2": -0.5}},
        TYPE1 | {"n": 200, "steps": "0:0, 1.5:1"},
    ),
    "samples": (
        {
            "family": "weibull",
            "shape": 2,
            "intercept": 1,
            "volts": -0.5,
            "site": {"b": 0.3},
            "covariates": "volts:log",
        },
        {
            "kind": "type2",
            "failure_share": 0.8,
            "samples": [
                {"volts": 1, "site": "a", "n": 200},
                {"volts": 3, "site": "a", "n": 100},
                {"volts": 2, "site": "b", "n": 100},
            ],
        },
    ),
    "shifted": (
        {"family": "shifted(weibull)", "shape": 3.0, "scale": 2.0, "location": 2.0},
        TYPE1 | {"n": 1500},
    ),
    "cure": (
        {"family": "cure(weibull)", "cured": 0.3} | WEIBULL,
        {"kind": "random", "n": 400, "censored_share": 0.2},
    ),
    "mixture": (
        {
            "family": "mixture(weibull,weibull)",
            "share": 0.4,
            "shape": {"1": 2.5, "2": 7.0},
            "scale": {"1": 1.5, "2": 5.0},
        },
        TYPE1 | {"threshold": 6.0},
    ),
    "inspected causes": (
        CAUSES | {"scale": 3.0},
        {"kind": "inspection", "n": 400, "times": [1, 2, 3, 4]},
    ),
    "truncated": (
        {"family": "weibull"} | WEIBULL,
        {"kind": "complete", "n": 400, "truncated_at": 3.0},
    ),
}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "mixture")) for n in STUDIES]
)
def test_intervals_cover_in_large_samples(name):
    truth, scheme = STUDIES[name]
    spec = {"replicates": 400, "truth": truth, "scheme": scheme, "method": {"kind": "mle"}}
    table = bsjax.study.run(spec).query("interval == 'wald'")
    assert (table.failed <= 4).all() and table.coverage.between(0.91, 0.985).all()


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("cure(weibull,gamma)", {}, "cure takes one family"),
        ("cured(weibull)", {}, "Did you mean 'cure'"),
        ("competing(weibull)", {}, "give --cause"),
        ("cure(cure(weibull))", {}, "called cured already"),
        ("weibull", {"steps": "1:0, 2:1"}, "must start at 0"),
        ("cure(weibull)", {"method": "gibbs"}, "Use metropolis"),
        ("mixture(weibull,weibull)", {"method": "quadrature"}, "Use metropolis"),
    ],
)
def test_what_cannot_be_done_says_why(family, options, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit([1.0, 2.0, 4.0], family, **options)


def test_a_thresholds_interval_stops_at_the_first_failure():
    times = 300 + 500 * np.random.default_rng(3).weibull(1.4, 40)
    ends = bsjax.fit(times, "shifted(weibull)").estimates["location"]["intervals"]
    assert ends["log"][1] == pytest.approx(times.min()) and ends["wald"][1] > times.min()
