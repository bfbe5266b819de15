"""Studies of regressions: formulas, covariates for each unit, and steps by group."""

import shutil

import jax
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import study
from bsjax.data.lifetimes import factor_levels
from bsjax.errors import DataError
from bsjax.models.objectives.likelihood import Likelihood
from bsjax.schemes.covariate_draws import Distribution
from bsjax.schemes.unit_by_unit import at_covariates_of
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.design.true_values import estimate_names, true_values

slow = pytest.mark.slow
DRAWN = {"load": "uniform(0, 2)", "lot": ["x", "y"]}
WEIBULL = {"family": "weibull", "shape": 2.0, "intercept": 1.0, "load": -0.5, "lot[y]": 0.3}
RANDOM = {"kind": "random", "n": 300, "censored_share": 0.2, "covariates": DRAWN}
TYPE1 = {"kind": "type1", "n": 400, "threshold": 6.0, "covariates": DRAWN}
SHAPED = {
    "family": "weibull",
    "regress": ["time ~ load", "shape ~ lot"],
    "intercept": 1.0,
    "load": -0.5,
    "shape(intercept)": 0.4,
    "shape(lot[y])": 0.3,
}
BY_GROUP = {
    "kind": "type1",
    "threshold": 500.0,
    "samples": [{"group": "slow", "n": 150}, {"group": "fast", "n": 150}],
    "steps": {"slow": "0:2, 300:3", "fast": "0:2, 60:4"},
}
STEPPED = {"family": "weibull", "shape": 1.5, "intercept": 8.0, "stress": -0.8}


def spec_of(truth, scheme, **method):
    return {"seed": 5, "truth": truth, "scheme": scheme, "method": {"kind": "mle"} | method}


def cell_of(truth, scheme, **method):
    return expand(read_spec(spec_of(truth, scheme, **method))).cells[0]


def truths_of(truth, scheme=RANDOM, **method):
    cell = cell_of(truth, scheme, **method)
    return dict(zip(estimate_names(cell.arms[0]), true_values(cell, cell.arms[0]), strict=True))


KINDS = {
    "interaction": (WEIBULL | {"regress": "time ~ lot * load", "lot[y]:load": 0.2}, RANDOM, {}),
    "shape and scale": (SHAPED, RANDOM, {}),
    "formula family": (
        {"family": "chen", "regress": "beta ~ load", "lambda": 0.5}
        | {"beta(intercept)": -0.3, "beta(load)": 0.3},
        RANDOM,
        {},
    ),
    "cured share": (
        {"family": "cure(weibull)", "regress": "cured ~ load", "shape": 2.0, "scale": 2.0}
        | {"cured(intercept)": -1.0, "cured(load)": 0.7},
        TYPE1,
        {},
    ),
    "one cause": (
        {"family": "competing(weibull)", "regress": "scale[1] ~ load", "shape": 2.0}
        | {"scale[2]": 3.0, "scale[1](intercept)": 1.3, "scale[1](load)": -0.4},
        TYPE1,
        {},
    ),
    "hazards": (
        {"family": "lognormal", "regress": "hazard ~ load + lot", "mu": 1.0, "sigma": 0.6}
        | {"log-hazard-ratio(load)": 0.5, "log-hazard-ratio(lot[y])": -0.4},
        TYPE1,
        {},
    ),
    "steps by group": (STEPPED, BY_GROUP, {"share": ["shape", "intercept", "stress"]}),
}


@pytest.mark.parametrize(
    "kind", [k if i < 2 else pytest.param(k, marks=slow) for i, k in enumerate(KINDS)]
)
def test_each_kind_of_regression_covers_at_its_rate(kind):
    truth, scheme, method = KINDS[kind]
    summary = study.run(spec_of(truth, scheme, **method), replicates=2000)
    assert (summary.failed == 0).all()
    # Four Monte Carlo errors are 0.02.
    np.testing.assert_allclose(summary.coverage, 0.95, atol=0.02)


def test_drawn_covariates_and_lifetimes_have_their_distributions():
    laws = {
        "normal(60, 10)": stats.norm(60, 10),
        "lognormal(1, 0.5)": stats.lognorm(0.5, scale=np.e),
        "uniform(1, 3)": stats.uniform(1, 2),
        "exponential(4)": stats.expon(scale=4),
    }
    drawn = dict(zip("abcd", laws, strict=True))
    drawn |= {"smoker": "bernoulli(0.3)", "dose": [1, 5, 5, 9], "lot": ["y", "x"]}
    truth = {"family": "weibull", "regress": "time ~ c", "shape": 2.0, "intercept": 1.0, "c": -0.5}
    scheme = {"kind": "complete", "n": 4000, "covariates": drawn}
    data = study.replicate(spec_of(truth, scheme), cell=0, index=0)
    table = data.exact.covariates
    for column, law in zip(table.T, laws.values(), strict=False):
        assert stats.kstest(column, law.cdf).pvalue > 0.001
    shares = table[:, 4].mean(), np.mean(table[:, 5] == 5), table[:, 6].mean()
    np.testing.assert_allclose(shares, [0.3, 0.5, 0.5], atol=0.03)
    assert np.abs(np.corrcoef(table.T) - np.eye(7)).max() < 0.06
    assert factor_levels(data) == {"lot": ("y", "x")}
    standard = data.exact.time / np.exp(1 - 0.5 * table[:, 2])
    assert stats.kstest(standard, stats.weibull_min(2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("censoring", "removals"),
    [
        ({"kind": "type2", "failures": 4}, [0, 0, 0, 6]),
        ({"kind": "progressive", "removals": [3, 0, 2, 1]}, [3, 0, 2, 1]),
    ],
)
def test_units_leave_at_the_planned_failures(censoring, removals):
    truth = {"family": "exponential", "intercept": 0.0, "load": 0.0, "lot[y]": 0.0}
    cell = cell_of(truth, censoring | {"n": 10, "covariates": DRAWN})
    keys = jax.random.split(jax.random.key(0), 4000)
    data = jax.device_get(jax.jit(jax.vmap(lambda k: cell.scheme.simulate(k, cell.law)))(keys))
    times = np.sort(data.exact.time[data.exact.count > 0].reshape(-1, 4))
    withdrawn = (data.right.time[:, None] == times[..., None]) * data.right.count[:, None]
    assert (withdrawn.sum(axis=2) == removals).all()
    at_risk = 10 - np.cumsum([0, *np.add(removals, 1)[:-1]])
    np.testing.assert_allclose(np.diff(times, prepend=0).mean(axis=0) * at_risk, 1, atol=0.06)

    replayed = at_covariates_of(cell.scheme, data).source.table
    np.testing.assert_array_equal(np.sort(replayed, 1), np.sort(data.exact.covariates, 1))


def test_a_folder_holds_the_file_of_covariates(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    rows = [f"{i / 10},{'yx'[i % 2]}" for i in range(20)]
    (source / "design.csv").write_text("\n".join(["load,lot", *rows]))
    (source / "spec.toml").write_text(
        """
        truth = {family = "exponential", intercept = 1.0, load = -0.5, "lot[y]" = 0.3}
        scheme = {kind = "complete", covariates = "design.csv"}
        method = {kind = "mle"}
        """
    )
    summary = study.run(source / "spec.toml", out=tmp_path / "out", replicates=20)
    assert set(summary.covariates) == {"design.csv"}
    (source / "design.csv").write_text("\n".join(["load,lot", "7,y", *rows[1:]]))
    with pytest.raises(DataError, match="holds a different study"):
        study.run(source / "spec.toml", out=tmp_path / "out", replicates=20)
    shutil.rmtree(source)
    data = study.replicate(tmp_path / "out", cell=0, index=3)
    np.testing.assert_array_equal(data.exact.covariates, [[i / 10, 1 - i % 2] for i in range(20)])


def test_a_model_that_contains_the_truth_has_true_values():
    truths = truths_of(WEIBULL, regress=["time ~ load * lot", "shape ~ load"])
    expected = {"intercept": 1.0, "load": -0.5, "lot[y]": 0.3, "load:lot[y]": 0.0}
    assert truths == pytest.approx(expected | {"shape(intercept)": np.log(2), "shape(load)": 0.0})

    truth = KINDS["interaction"][0]
    assert truths_of(truth, regress="time ~ load * lot")["load:lot[y]"] == 0.2

    truth = {"family": "weibull", "regress": "shape ~ load", "scale": 3.0}
    truth |= {"shape(intercept)": 0.4, "shape(load)": 0.1}
    truths = truths_of(truth, regress=["time ~ lot", "shape ~ load"])
    assert (truths["intercept"], truths["lot[y]"]) == pytest.approx((np.log(3), 0))


@pytest.mark.parametrize(
    "regress", ["time ~ load", "time ~ I(load^2) + lot", "hazard ~ load + lot"]
)
def test_a_model_that_lacks_a_true_term_has_no_true_parameters(regress):
    assert np.isnan([*truths_of(WEIBULL, regress=regress).values()]).all()


def test_a_method_with_its_own_formulas_is_another_arm():
    spec = spec_of(WEIBULL, RANDOM, regress=[["time ~ load"], ["time ~ lot"]])
    first, second = expand(read_spec(spec)).cells[0].arms
    assert first.labels["fitted_regress"] == "time ~ load"
    assert first.identity != second.identity


def test_names_with_brackets_work_in_a_method():
    prior = "shape(lot[y]) ~ normal(shape(lot[y]), 2); load ~ normal(`shape(intercept)`, 1)"
    method = {"kind": "lindley", "prior": prior, "fix": "shape(intercept)", "initial": "truth"}
    arm = cell_of(SHAPED, RANDOM, **method).arms[0]
    assert str(arm.method.prior) == "shape(lot[y]) ~ normal(0.3,2); load ~ normal(0.4,1)"
    assert arm.model.describe()["fixed"] == {"shape(intercept)": 0.4}
    assert dict(arm.model.initial) == {"intercept": 1.0, "load": -0.5, "shape(lot[y])": 0.3}


def test_each_group_goes_through_its_own_steps():
    samples = [{"group": "slow", "n": 2000}, {"group": "fast", "n": 2000}]
    scheme = {"kind": "complete", "samples": samples, "steps": BY_GROUP["steps"]}
    data = study.replicate(spec_of(STEPPED, scheme), cell=0, index=0)
    for group, (change, stress) in enumerate([(300, 3), (60, 4)]):
        times = data.exact.time[data.exact.group == group]
        exposure = np.minimum(times, change) / np.exp(8 - 0.8 * 2)
        exposure += np.maximum(times - change, 0) / np.exp(8 - 0.8 * stress)
        assert stats.kstest(exposure, stats.weibull_min(1.5).cdf).pvalue > 0.001


@slow
def test_a_bootstrap_covers_with_drawn_covariates():
    spec = spec_of(WEIBULL, RANDOM | {"n": 80}, intervals=["bootstrap-t"], resamples=199)
    summary = study.run(spec, replicates=300)
    coverage = summary[summary.interval == "bootstrap-t"].coverage
    assert len(coverage) == 4
    np.testing.assert_allclose(coverage, 0.95, atol=0.05)


@pytest.mark.parametrize(
    ("truth", "scheme", "message"),
    [
        ({}, {"kind": "hybrid-type1"}, "use samples"),
        ({}, {"samples": [{"n": 2}, {"n": 3}]}, "either covariates or samples"),
        ({}, {"covariates": {"load": "normal(1, -2)"}}, "covariate load: sd must be"),
        ({}, {"covariates": {"load": "normal(1)"}}, "covariate load"),
        ({}, {"covariates": {"load": 3}}, "give a distribution"),
        ({}, {"covariates": "absent.csv"}, "there is no file"),
        ({}, {"covariates": "load,lot\n1,x\nNA,y\n"}, "unit 2 has no value of load"),
        ({}, {"covariates": "load,lot\n1,x\n2o,y\n"}, "unit 2 has '2o'"),
        ({}, {"covariates": "load,lot\n1,x\n2,y\n"}, "n is 300, but .* 2 units"),
        ({}, {"n": 2, "covariates": "load,lot\n1,x\n2,y\n"}, "collinear"),
        ({}, {"steps": BY_GROUP["steps"]}, "need samples with groups"),
        ({"regress": "time ~ laod"}, {}, "laod"),
        ({"regress": "time ~ factor(load)"}, {}, "needs levels"),
        (
            {"covariates": ["load:log"]},
            {"covariates": DRAWN | {"load": "normal(0, 1)"}},
            "undefined where load",
        ),
    ],
)
def test_mistakes_are_refused_before_any_work(truth, scheme, message):
    with pytest.raises(DataError, match=message):
        cell_of(WEIBULL | truth, RANDOM | scheme)


def test_normal_covariates_follow_the_normal_law():
    draws = Distribution.parse("normal(3, 2)").draw(jax.random.key(0), 200_000, float)
    assert stats.kstest(np.asarray(draws), "norm", (3, 2)).pvalue > 0.01


def test_paired_rows_that_were_moved_apart_give_no_number():
    spec = {
        "truth": {"family": "weibull", "regress": "time ~ x", "shape": 2, "intercept": 0, "x": 1},
        "scheme": {"kind": "type1", "n": 20, "threshold": 1, "covariates": {"x": "normal(0, 1)"}},
        "method": {"kind": "mle"},
    }
    (cell,) = expand(read_spec(spec)).cells
    data, model = cell.scheme.simulate(jax.random.key(0), cell.law), cell.arms[0].model
    plain = float(bsjax.log_likelihood(cell.law, data))
    assert float(Likelihood(model, data)(cell.law)) == pytest.approx(plain)
    moved = data._replace(right=jax.tree.map(lambda column: column[::-1], data.right))
    assert np.isnan(Likelihood(model, moved)(cell.law))
