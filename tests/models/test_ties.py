"""Known and shared parameters, one-sided bounds, and the order of groups."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats
from support import ROOT, estimates

import bsjax
from bsjax import DataError, Lifetimes, Weibull
from bsjax.cli import main

MODELS = ROOT / "tests" / "data" / "models"
RNG = np.random.default_rng(1)
GROUP = np.repeat(["A", "B"], 12)
TIME = RNG.weibull(1.7, 24) * np.where(GROUP == "A", 10, 25)
EVENT = np.arange(24) % 6 > 0
TWO = Lifetimes.from_events(TIME, EVENT, group=GROUP)
ONE = Lifetimes.from_events(TIME, EVENT)
slow = pytest.mark.slow


def weibull_log_likelihood(shape, scale):
    law = stats.weibull_min(shape, scale=scale)
    return np.where(EVENT, law.logpdf(TIME), law.logsf(TIME)).sum(axis=-1)


def maximum(function, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    found = optimize.minimize(
        lambda x: -function(*np.exp(x)), np.log(start), method="Nelder-Mead", options=options
    )
    return np.exp(found.x), -found.fun


def test_a_known_shape_gives_the_closed_form(capsys):
    assert (
        main(
            [
                "fit",
                str(MODELS / "fixed_shape.csv"),
                "--family",
                "weibull",
                "--fix",
                "shape=2.5",
                "--json",
            ]
        )
        == 0
    )
    record = json.loads(capsys.readouterr().out)
    assert list(record["estimates"]) == ["scale"] and record["fixed"] == {"shape": 2.5}
    assert record["estimates"]["scale"]["estimate"] == pytest.approx(1404.598, rel=1e-6)
    assert record["log_likelihood"] == pytest.approx(-9.597617, abs=1e-6)


def test_a_known_scale_is_in_the_users_unit():
    found = bsjax.fit(ONE, "weibull", fix={"scale": 30})
    (shape,), value = maximum(lambda shape: weibull_log_likelihood(shape, 30), [1.0])
    assert (found.law.shape, found.law.scale, found.log_likelihood) == pytest.approx(
        (shape, 30, value)
    )


def test_the_weibayes_limit(capsys):
    flags = "--family", "weibull", "--fix", "shape=2", "--bound", "lower", "--level", "0.9"
    assert main(["fit", str(MODELS / "weibayes_zero.csv"), *flags, "--at", "500", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["estimates"]
    assert found["scale"]["intervals"]["exact"] == [pytest.approx(1887.693, rel=1e-6), None]
    reliability = np.exp(-((500 / 1887.693) ** 2))
    assert found["reliability(500)"]["intervals"]["exact"] == [pytest.approx(reliability), None]
    assert (found["scale"]["estimate"], found["scale"]["status"]) == (None, "no-failures")


def test_a_one_sided_interval_is_one_end_of_a_wider_level():
    central = bsjax.fit(ONE, "weibull", level=0.8, intervals="profile").estimates["scale"]
    upper = bsjax.fit(ONE, "weibull", level=0.9, intervals="profile", bound="upper")
    for kind, (_, end) in central["intervals"].items():
        assert upper.estimates["scale"]["intervals"][kind] == [None, pytest.approx(end)]
    assert "open" in str(upper) and upper.estimates["scale"]["status"] == "ok"


@pytest.mark.parametrize(
    "method",
    ["quadrature", "tierney-kadane"]
    + [
        pytest.param(m, marks=slow)
        for m in ("lindley", "gibbs", "importance", "metropolis", "gibbs-joint", "nuts")
    ],
)
def test_with_a_known_shape_the_posterior_of_the_scale_is_inverse_gamma(method):
    power = stats.invgamma(EVENT.sum(), scale=np.sum(TIME**2))
    mean = power.expect(np.sqrt)
    found = bsjax.fit(ONE, "weibull", method, fix={"shape": 2}).estimates["scale"]
    assert found["estimate"] == pytest.approx(mean, abs=0.08 * np.sqrt(power.mean() - mean**2))


@pytest.fixture(scope="module")
def shared():
    return bsjax.fit(TWO, "weibull", share="shape", at=10, contrast=True)


def test_a_shared_shape_agrees_with_scipy_and_with_regression(shared):
    values, value = maximum(
        lambda k, a, b: weibull_log_likelihood(k, np.where(GROUP == "A", a, b)), [1, 10, 20]
    )
    found = estimates(shared)
    assert [found[name] for name in ("shape", "scale[A]", "scale[B]")] == pytest.approx(
        values, rel=1e-6
    )
    assert shared.log_likelihood == pytest.approx(value) == bsjax.log_likelihood(shared.law, TWO)
    assert found["reliability(10)[B]"] == pytest.approx(
        np.exp(-((10 / values[2]) ** values[0])), rel=1e-5
    )

    coded = Lifetimes.from_events(TIME, EVENT, covariates={"a": GROUP == "A"})
    regression = bsjax.mle(Weibull, coded)
    ratio = shared.estimates["scale[A]/scale[B]"]
    assert regression.law.a == pytest.approx(np.log(ratio["estimate"]))
    assert np.sqrt(regression.covariance[2, 2]) == pytest.approx(ratio["se"] / ratio["estimate"])


@pytest.mark.parametrize(
    "method",
    ["importance"]
    + [
        pytest.param(m, marks=slow)
        for m in (
            "quadrature",
            "metropolis",
            "gibbs",
            "gibbs-joint",
            "nuts",
            "lindley",
            "tierney-kadane",
        )
    ],
)
def test_a_shared_shape_has_its_prior_once(method):
    """Each scale integrates out in closed form, under the prior 1 / (shape · Π scale)."""
    shape = np.linspace(0.3, 5, 2000)
    log_density = -np.log(shape)
    for group in "AB":
        own, failed = TIME[group == GROUP], TIME[(group == GROUP) & EVENT]
        log_density += (len(failed) - 1) * np.log(shape) + shape * np.log(failed).sum()
        log_density -= len(failed) * np.log((own ** shape[:, None]).sum(axis=1))
    mean = np.average(shape, weights=np.exp(log_density - log_density.max()))
    found = bsjax.fit(TWO, "weibull", method, share="shape").estimates["shape"]
    assert found["estimate"] == pytest.approx(mean, abs=0.07 * found["se"])


def test_a_shared_fit_is_saved_drawn_and_plotted(shared, tmp_path):
    shared.save(tmp_path / "fit.json")
    loaded = bsjax.load(tmp_path / "fit.json")
    assert str(loaded) == str(shared)
    assert loaded.estimate(at=10).to_dict() == shared.to_dict()
    draws = shared.draws(50)
    assert draws.scale.shape == (50, 2) and (draws.shape[:, 0] == draws.shape[:, 1]).all()
    curve = shared.plot("reliability").axes[0].lines[0]
    law = stats.weibull_min(shared.law.shape, scale=shared.law.scale[0])
    np.testing.assert_allclose(curve.get_ydata(), law.sf(curve.get_xdata()), rtol=1e-6)


def test_the_pure_functions_take_the_same_ties(shared):
    found = jax.jit(lambda data: bsjax.mle(Weibull, data, share="shape"))(TWO)
    np.testing.assert_allclose(found.law.scale, shared.law.scale)
    reliability = [estimates(shared)[f"reliability(10)[{group}]"] for group in "AB"]
    np.testing.assert_allclose(found.summary(["reliability(10)"]).estimate, reliability)
    scales = jax.vmap(lambda k: bsjax.mle(Weibull, ONE, fix={"shape": k}).law.scale)(
        jnp.array([1.0, 2.0])
    )
    np.testing.assert_allclose(scales, [(np.sum(TIME**k) / EVENT.sum()) ** (1 / k) for k in (1, 2)])


def test_a_study_fixes_and_shares():
    spec = {
        "replicates": 2000,
        "truth": {"family": "weibull", "shape": 2.0, "scale": {"1": 1.0, "2": 3.0}},
        "scheme": {"kind": "joint-type2", "sizes": [10, 10], "failures": 20},
        "method": [{"kind": "mle", "fix": "shape"}, {"kind": "mle", "share": "shape"}],
    }
    table = bsjax.study.run(spec).query("interval == 'log'")
    known = table.query("fix == 'shape'").set_index("quantity")
    assert known.truth.to_dict() == {"scale[1]": 1, "scale[2]": 3}
    exact = known.truth * stats.gamma(10, scale=0.1).expect(np.sqrt)
    assert (abs(known["mean"] - exact) < 4 * known.mean_mcse).all()
    shared = table.query("share == 'shape'").set_index("quantity")
    assert shared.truth.to_dict() == {"shape": 2, "scale[1]": 1, "scale[2]": 3}
    assert shared.coverage.between(0.88, 0.97).all()


@pytest.mark.parametrize(
    ("data", "arguments", "cause"),
    [
        (ONE, {"fix": {"shap": 2}}, "Did you mean 'shape'"),
        (ONE, {"fix": {"shape": -1}}, "must be a positive"),
        (ONE, {"fix": {"shape": 2, "scale": 1}}, "nothing to estimate"),
        (ONE, {"share": "shape"}, "needs groups"),
        (TWO, {"share": "shape", "fix": "shape=2"}, "both fixed and shared"),
        (ONE, {"bound": "left"}, "unknown bound"),
        (ONE, {"bound": "lower", "method": "lindley"}, "no intervals"),
    ],
)
def test_mistakes_are_named(data, arguments, cause):
    with pytest.raises(DataError, match=cause):
        bsjax.fit(data, "weibull", **arguments)


def test_integer_groups_out_of_order_earn_a_warning_unless_the_order_is_stated():
    law, columns = bsjax.Exponential([1.0, 10.0]), {"time": [20.0, 1.0], "group": [1, 0]}
    with pytest.warns(UserWarning, match="out of order"):
        assert Lifetimes.from_events(**columns).groups == ("1", "0")
    with pytest.warns(UserWarning, match="out of order"):
        bsjax.log_likelihood(law, bsjax.read(columns))
    stated = Lifetimes.from_events(**columns, groups=[0, 1])
    assert bsjax.log_likelihood(law, stated) == pytest.approx(-3 - np.log(10))
    with pytest.raises(DataError, match="not in groups"):
        Lifetimes.from_events(**columns, groups=[0])


class Kumaraswamy(bsjax.Family):
    a: float = bsjax.families.positive()
    b: float = bsjax.families.positive()
    support = (0, 1)

    def log_sf(self, t):
        return self.b * jnp.log1p(-(t**self.a))


def test_a_law_knows_its_support():
    law = Kumaraswamy(2.0, 3.0)
    assert jax.jit(Kumaraswamy.mean)(law) == pytest.approx(16 / 35)
    assert (law.sf(1.5), law.pdf(1.5), law.quantile(1.0)) == (0, 0, 1)
    times = (1 - np.random.default_rng(0).random(25) ** (1 / 3)) ** 0.5
    values, _ = maximum(
        lambda a, b: np.sum(np.log(a * b * times ** (a - 1) * (1 - times**a) ** (b - 1))), [1, 1]
    )
    assert list(estimates(bsjax.fit(times, Kumaraswamy)).values()) == pytest.approx(
        values, rel=1e-6
    )
    with pytest.raises(DataError, match=r"1\.2 is outside the support"):
        bsjax.fit([0.5, 1.2], Kumaraswamy)
