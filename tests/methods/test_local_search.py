"""`initial`: one search from given values, in fits, pure functions and studies."""

import jax
import numpy as np
import pandas as pd
import pytest
from expected import fitted, run
from scipy import optimize, stats
from support import DATA

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError

PEAKS = DATA / "peaks"


def _competing_log_likelihood(x, table):
    a, b, c, d = np.exp(x)
    laws, t = (stats.weibull_min(a, scale=b), stats.weibull_min(c, scale=d)), table.time
    hazards = [np.exp(law.logpdf(t) - law.logsf(t)) for law in laws]
    causes = [table.cause == "a", table.cause == "b"]
    hazard = np.select(causes, hazards, sum(hazards))
    return np.sum(sum(law.logsf(t) for law in laws) + table.event * np.log(hazard))


def test_a_local_search_stays_on_a_lower_peak_that_scipy_confirms():
    table = pd.read_csv(PEAKS / "unknown_causes.csv")
    data = bsjax.read(PEAKS / "unknown_causes.csv", cause="cause")
    best = bsjax.fit(data, "competing(weibull)")
    names = ["shape[a]", "scale[a]", "shape[b]", "scale[b]"]
    swapped = np.roll([best.estimates[name]["estimate"] for name in names], 2)
    lower = optimize.minimize(lambda x: -_competing_log_likelihood(x, table), np.log(swapped))
    assert -lower.fun < best.log_likelihood - 0.05
    local = bsjax.fit(data, "competing(weibull)", initial=dict(zip(names, swapped, strict=True)))
    assert local.log_likelihood == pytest.approx(-lower.fun, abs=1e-5)
    assert (best.to_dict()["search"], local.to_dict()["search"]) == ("global", "local")
    assert "local maximum, by one search from shape[" in str(local)


def test_a_local_run_that_diverges_has_no_maximum():
    found = fitted(PEAKS, "gompertz_negative.csv", ["--family", "gompertz", "--initial", "shape=1"])
    assert found["status"] == "no-maximum"
    assert "uphill from the initial values" in found["message"]
    assert "shape goes to 0" in found["message"]


def test_the_message_names_each_edge_and_blames_nothing_else():
    with pytest.raises(NoEstimateError, match="c goes to infinity and k to 0") as error:
        bsjax.fit(PEAKS / "burr_limit.csv", "burr-xii")
    assert "--fix c=VALUE" in str(error.value)
    assert "censoring" not in str(error.value) and "wild" not in str(error.value)


@pytest.mark.parametrize("unit", [1.0, 1e6])
def test_initial_values_are_in_the_users_unit_and_may_be_few(unit):
    times = np.random.default_rng(1).weibull(3.0, 30) * unit
    data, (shape, _, scale) = Lifetimes.from_events(times), stats.weibull_min.fit(times, floc=0)
    for initial in ({"shape": 2.0}, {"shape": 2.0, "rate": unit**-2.0}):
        law = bsjax.fit(data, "weibull-rate", initial=initial).law
        assert law.shape == pytest.approx(shape, rel=1e-4)
        assert law.rate ** (-1 / law.shape) == pytest.approx(scale, rel=1e-4)


def test_each_group_starts_from_its_own_values_and_a_saved_fit_keeps_them(tmp_path):
    times = np.random.default_rng(2).weibull(2.0, 40) * np.repeat([1.0, 50.0], 20)
    data = Lifetimes.from_events(times, group=np.repeat(["a", "b"], 20))
    local = bsjax.fit(data, "weibull", initial={"scale": 1.0, "scale[b]": 40.0})
    assert local.log_likelihood == pytest.approx(bsjax.fit(data, "weibull").log_likelihood)
    local.save(tmp_path / "fit.json")
    again = bsjax.load(tmp_path / "fit.json").estimate(at=1.0).to_dict()
    assert again["initial"] == {"scale[a]": 1.0, "scale[b]": 40.0}


def test_initial_values_may_be_traced():
    data = bsjax.datasets.load("cancer")
    found = jax.vmap(lambda k: bsjax.mle("weibull", data, initial={"shape": k}).law.shape)
    np.testing.assert_allclose(found(np.array([0.5, 3.0])), bsjax.mle("weibull", data).law.shape)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial": {"shap": 2}}, "Did you mean 'shape'"),
        ({"initial": {"shape": -2}}, "the initial shape must be a positive"),
        ({"initial": {"shape": 2}, "fix": {"shape": 1}}, "shape is fixed"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit(bsjax.datasets.load("cancer"), "weibull", **settings)


def test_compare_gives_each_family_the_values_that_it_can_take():
    flags = "--family", "weibull", "--family", "lognormal", "--initial", "shape=2"
    status, output, _ = run(PEAKS, "compare", "burr_limit.csv", *flags)
    assert status == 0 and "local maxima from the initial values: weibull\n" in output


def test_a_study_from_the_truth_is_scipys_local_search():
    truth = {"beta": 0.7, "lambda": 0.5}
    spec = {
        "replicates": 8,
        "truth": {"family": "chen", **truth},
        "scheme": {"kind": "complete", "n": 30},
        "method": {"kind": "mle", "initial": ["truth", "beta=1", {"lambda": 2}]},
    }

    def estimate(t):
        def loss(x):
            z = t ** np.exp(x[0])
            return -np.sum(x.sum() + np.log(z) + z - np.exp(x[1]) * np.expm1(z))

        return np.exp(optimize.minimize(loss, np.log([*truth.values()])).x[0])

    samples = (bsjax.study.replicate(spec, cell=0, index=i).exact.time for i in range(8))
    table = bsjax.study.run(spec).query("quantity == 'beta' and interval == 'wald'")
    assert list(table["initial"]) == ["truth", "beta=1", "lambda=2"]
    np.testing.assert_allclose(table["mean"], np.mean(list(map(estimate, samples))), rtol=1e-4)
    with pytest.raises(DataError, match="the truth is no weibull law"):
        bsjax.study.run(spec | {"method": {"kind": "mle", "family": "weibull", "initial": "truth"}})


@pytest.mark.parametrize("method", ["spacings", "least-squares"])
def test_the_bootstrap_refits_by_the_same_method(method):
    """An estimate of an exponential scale, over the scale, has one distribution."""
    size, scales = 5, np.geomspace(0.05, 10, 600)[:, None]

    def on_a_grid(times):
        shares = -np.expm1(-np.sort(times) / scales)
        if method == "spacings":
            with np.errstate(divide="ignore"):
                loss = -np.log(np.diff(shares, prepend=0, append=1))
        else:
            loss = (shares - np.arange(1, size + 1) / (size + 1)) ** 2
        return scales[np.argmin(loss.sum(axis=1)), 0]

    samples = np.random.default_rng(3).exponential(size=(30_000, size))
    pivot = np.quantile([on_a_grid(times) for times in samples], [0.025, 0.975])
    data = Lifetimes.from_events(samples[0])
    fit = bsjax.fit(data, "exponential", method, intervals="bootstrap", resamples=20_000)
    scale = fit.estimates["scale"]
    np.testing.assert_allclose(
        scale["intervals"]["bootstrap"], scale["estimate"] * pivot, rtol=0.05
    )
