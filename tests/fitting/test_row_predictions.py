"""Predictions for new rows and under covariates, restricted means and acceleration factors."""

import io
import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bsjax
from bsjax.cli.model import Estimation, Quantities, Ties
from bsjax.cli.predict import predict
from bsjax.models.compound.cure_fraction import CureLaw
from bsjax.models.compound.threshold import ShiftedLaw
from bsjax.quantities.restricted_mean import RestrictedMean

DATA = {
    "hours": [5, 8, 12, 3, 20, 15, 9, 30, 7, 22, 11, 40],
    "event": [1, 1, 1, 1, 0, 1, 1, 0, 1, 1, 0, 1],
    "x": [3, 2.5, 2, 4, 1.5, 2, 3, 1, 3.5, 1.2, 2.2, 1],
    "lot": ["a", "b"] * 6,
}
FORMULA = "time ~ log(x) + lot"
NEW = pd.DataFrame({"X": [2, 0.5, 2], "lot": list("bab"), "hours": [4, 0, 9]}, index=list("pqr"))


@pytest.fixture(scope="module")
def fit():
    return bsjax.fit(DATA, "weibull", regress=FORMULA)


def test_quantiles_match_survreg(fit):
    table = fit.predict_rows(NEW, ["quantile(0.1)", "quantile(0.5)"])
    assert list(table) == [
        "row",
        "quantity",
        "estimate",
        "se",
        "lower",
        "upper",
        "interval",
        "status",
    ]
    assert "".join(table["row"]) == "ppqqrr"
    estimates = np.array([8.57789925, 11.79432111, 117.38340087, 161.39820282])[[0, 1, 2, 3, 0, 1]]
    errors = np.array([1.215585488, 1.017651996, 40.579307135, 56.579804240])[[0, 1, 2, 3, 0, 1]]
    np.testing.assert_allclose(table["estimate"], estimates, 1e-6)
    np.testing.assert_allclose(table["se"], errors, 1e-6)
    np.testing.assert_allclose(
        table["upper"], estimates * np.exp(1.959964 * errors / estimates), 1e-6
    )


def test_parameters_and_remaining_life_are_each_rows_own(fit):
    table = fit.predict_rows(NEW, ["scale", "remaining-life", "remaining-quantile(0.5)"])
    law, ages = fit.law, NEW["hours"].to_numpy()
    scales = np.exp(law["intercept"] + law["log(x)"] * np.log(NEW["X"].to_numpy()))
    scales *= np.exp(law["lot[b]"] * np.array([1, 0, 1]))
    shape = float(law["shape"])
    hazards = (ages / scales) ** shape
    means = scales * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, hazards)
    medians = scales * (hazards + np.log(2)) ** (1 / shape) - ages
    expected = np.column_stack([scales, means * np.exp(hazards), medians])
    np.testing.assert_allclose(table["estimate"], expected.ravel(), 1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": [1, None, 2]}, "row q: the value of X is missing"),
        ({"X": [1, 2, 0]}, "row r: X is 0, but log needs"),
        ({"X": [1, "two", 2]}, "row q: .*two"),
        ({"lot": list("abc")}, "row r: unknown level of lot"),
        ({"lot": [None, "a", "b"]}, "row p: the value of lot is missing"),
        ({"hours": [1, -1, 1]}, "row q: hours is -1"),
        ({"x": None, "X": None, "lot": None, "hours": None}, "position 0 is empty"),
    ],
)
def test_bad_rows_are_refused(fit, change, message):
    with pytest.raises(bsjax.DataError, match=message):
        fit.predict_rows(NEW.assign(**change), "remaining-life")


@pytest.mark.slow
def test_groups_in_a_file_of_text_alone():
    fit = bsjax.fit(DATA, "exponential", group="lot", ignore="x")
    table = fit.predict_rows(io.StringIO("name,lot\nfirst,b\nsecond,a\n"), "mean")
    np.testing.assert_allclose(table["estimate"], [118 / 5, 64 / 4])


def test_command_gives_the_median(tmp_path, capsys):
    pd.DataFrame(DATA).to_csv(tmp_path / "test.csv", index=False)
    NEW.to_csv(tmp_path / "new.csv", index=False)
    estimation = Estimation(family="weibull", ties=Ties(regress=(FORMULA,)))
    file, rows = str(tmp_path / "test.csv"), str(tmp_path / "new.csv")
    predict(file, estimation=estimation, rows=rows, as_json=True)
    record = json.loads(capsys.readouterr().out)
    assert (record["method"], record["rows"][1]["row"]) == ("mle", 1)
    assert record["rows"][1]["estimate"] == pytest.approx(161.39820282)
    with pytest.raises(bsjax.DataError, match="--at needs --rows"):
        predict(file, estimation=estimation, quantities=Quantities(at=(1.0,)))


def test_acceleration_factor_and_odd_names(fit):
    names = ["acceleration-factor(x=4)", "acceleration-factor(x=4,lot=b)"]
    formula = "r = exp(log(x) + `lot[b]`)"
    found = fit.estimate([*names, formula], use={"x": 2, "lot": "a"}).estimates
    slope, lot = fit.law["log(x)"], fit.law["lot[b]"]
    assert found[names[0]]["estimate"] == pytest.approx(0.5**slope)
    assert found[names[1]]["estimate"] == pytest.approx(0.5**slope / np.exp(lot))
    assert found["r"]["estimate"] == pytest.approx(np.exp(slope + lot))
    with pytest.raises(bsjax.DataError, match="x=VALUE"):
        fit.estimate("acceleration-factor(4)", use={"x": 2, "lot": "a"})


def test_restricted_mean_with_a_threshold_and_a_cure_fraction():
    @jax.jit
    def found(shape, time, location, cured):
        def of_scale(scale):
            law = ShiftedLaw((bsjax.Weibull(shape=shape, scale=scale),), location)
            return RestrictedMean(time)(CureLaw((law,), cured))

        return jax.value_and_grad(of_scale)(2.0)

    for shape in (0.2, 1.0, 60.0):
        for time in (3.001, 5.0, 1e3, 1e12):
            for location, cured in ((0.0, 0.0), (3.0, 0.0), (3.0, 0.3)):
                hazard = np.exp(np.clip(shape * np.log((time - location) / 2), -700, 700))
                area = 2 * special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, hazard)
                value, slope = found(shape, time, location, cured)
                expected = cured * time + (1 - cured) * (location + area)
                assert value == pytest.approx(expected, rel=1e-6)
                change = (1 - cured) * (area - (time - location) * np.exp(-hazard)) / 2
                assert slope == pytest.approx(change, rel=1e-5, abs=1e-6)


@pytest.mark.slow
def test_censored_units_are_predicted_under_their_own_laws():
    """With flat priors on the logs, each lot's rate has a gamma posterior, and a life is Lomax."""
    data = DATA | {"hours": np.array(DATA["hours"]) * np.tile([1, 10], 6)}
    fit = bsjax.fit(data, "exponential", covariates="lot", method="quadrature")
    laws = {"a": stats.lomax(4, scale=64), "b": stats.lomax(5, scale=1180)}
    record = fit.predict(by=400).to_dict()
    assert not record["new_unit"]
    assert "use condition" in record["warnings"][-1]
    chances, means = [], []
    for entry in record["censored"]:
        law = laws[entry["covariates"]["lot"]]
        assert entry["median"] - entry["lower"] == pytest.approx(law.median(), rel=0.03)
        chances.append(law.cdf(400 - entry["lower"]))
        means.append(integrate.quad(law.sf, 0, np.inf)[0])
    assert record["failures_by"][0]["mean"] == pytest.approx(sum(chances), abs=0.02)
    assert record["remaining_life"][0]["mean"] == pytest.approx(np.mean(means), rel=0.04)
    (new,) = fit.estimate(use={"lot": "b"}).predict().to_dict()["new_unit"]
    assert new["median"] == pytest.approx(laws["b"].median(), rel=0.03)
