"""The unit of a temperature under an Arrhenius transform."""

import json

import jax
import numpy as np
import pytest
from support import ROOT, estimates

import bsjax
from bsjax.cli import main
from bsjax.fitting.problem import Settings, build_problem

KELVIN_FILE = str(ROOT / "tests" / "data" / "silent" / "arrhenius_kelvin.csv")
# From SciPy, at 313 K.
RIGHT = {"shape": 2.107453, "intercept": -15.29814, "quantile(0.1)": 116826.2}
ENERGY = 0.7561509


def problem(name, values, transform, **settings):
    data = {"time": np.arange(1.0, 1 + 2 * len(values)), name: 2 * values}
    return build_problem(data, Settings("weibull", covariates=f"{name}:{transform}", **settings))


def kelvin_table(convert):
    table = np.genfromtxt(KELVIN_FILE, delimiter=",", skip_header=1)
    return {"time": table[:, 0], "event": table[:, 1], "T": convert(table[:, 2])}


@pytest.mark.parametrize(
    ("unit", "convert"),
    [
        ("kelvin", lambda k: k),
        ("celsius", lambda k: k - 273.15),
        ("fahrenheit", lambda k: 1.8 * k - 459.67),
    ],
)
def test_every_unit_gives_the_same_fit_and_is_stated(unit, convert, tmp_path):
    fit = bsjax.fit(
        kelvin_table(convert),
        "weibull",
        covariates=f"T:arrhenius_{unit}",
        use={"T": convert(313.0)},
        quantities="quantile(0.1)",
    )
    assert estimates(fit) == pytest.approx(RIGHT | {"T": ENERGY}, rel=1e-5)
    assert fit.to_dict()["temperature_units"] == {"T": unit} and not fit.warnings
    assert f"{unit}, and its slope" in str(fit).lower()
    fit.save(tmp_path / "fit.json")
    assert str(bsjax.load(tmp_path / "fit.json")) == str(fit)


@pytest.mark.parametrize("command", ["fit", "compare", "check", "methods"])
def test_a_header_in_kelvin_is_refused_with_what_to_type(command, capsys):
    flags = ["--family", "weibull", "--covariate", "Temp (K):arrhenius"]
    assert main([command, KELVIN_FILE, *flags]) == 2
    message = capsys.readouterr().err
    assert '"Temp (K):arrhenius_kelvin"' in message and '"Temp (K):arrhenius_celsius"' in message


@pytest.mark.parametrize(
    ("name", "values", "transform", "advised"),
    [
        *(
            (name, [350, 400], "arrhenius", "kelvin")
            for name in ("T_K", "tempK", "T/K", "TK", "Kelvins", "Темп., К", "温度K", "T [°K] mean")
        ),
        ("T (K)", [77, 120], "arrhenius", "kelvin"),
        ("Temp °F", [200, 250], "arrhenius", "fahrenheit"),
        ("temp ℉", [200, 250], "arrhenius", "kelvin"),
        ("T", [378, 398, 423], "arrhenius", "kelvin"),
        ("TC", [253, 273], "arrhenius", "kelvin"),
        ("T", [1073.15, 1173.15], "arrhenius", "kelvin"),
        ("Temp (ºC)", [85, 125], "arrhenius_kelvin", "celsius"),
        ("T", [-20, 40], "arrhenius_kelvin", "celsius"),
    ],
)
def test_a_unit_that_is_plainly_wrong_is_refused(name, values, transform, advised):
    with pytest.raises(bsjax.DataError) as caught:
        problem(name, values, transform)
    assert f'"{name}:arrhenius_{advised}"' in str(caught.value)


@pytest.mark.parametrize(
    ("name", "values", "transform", "advised"),
    [
        ("T", [350, 375, 400], "arrhenius", "kelvin"),
        ("T", [358.4, 397.2], "arrhenius", "kelvin"),
        ("furnace", [538, 593], "arrhenius", "kelvin"),
        ("T", [185, 257, 302], "arrhenius", "fahrenheit"),
        ("celsius", [358.15, 398.15], "arrhenius", "kelvin"),
        ("celsius", [358.15, 398.15], "arrhenius_kelvin", "celsius"),
        ("T", [85, 125, 150], "arrhenius_kelvin", "celsius"),
        ("T (K)", [378, 398], "arrhenius_celsius", "kelvin"),
    ],
)
def test_a_lesser_doubt_is_a_warning(name, values, transform, advised):
    (warning,) = problem(name, values, transform).warnings
    assert f'"{name}:arrhenius_{advised}"' in warning


@pytest.mark.parametrize(
    ("name", "values", "transform"),
    [
        ("T", [-40, 25, 85], "arrhenius"),
        ("T", [150, 170, 190, 220], "arrhenius"),
        ("T", [250, 275, 300], "arrhenius"),
        ("T", [50, 95, 140], "arrhenius"),
        ("tank", [83, 108], "arrhenius"),
        ("Type K thermocouple", [85, 125], "arrhenius"),
        ("Furnace (℃)", [800, 900], "arrhenius"),
        ("degC", [350, 400], "arrhenius"),
        ("T", [378, 398], "arrhenius_celsius"),
        ("T", [300, 350], "arrhenius_kelvin"),
        ("T (K)", [77, 120], "arrhenius_kelvin"),
        ("T (K)", [378, 398], "log"),
    ],
)
def test_a_likely_unit_earns_no_remark(name, values, transform):
    assert not problem(name, values, transform).warnings


@pytest.mark.parametrize(
    ("values", "transform", "use", "advised"),
    [
        ([378, 398], "arrhenius_kelvin", 40, ["313.15."]),
        ([85, 125], "arrhenius", 298.15, ["25."]),
        ([378, 398], "arrhenius_kelvin", 233, []),
        ([85, 125], "arrhenius", 150, []),
        ([800, 900], "arrhenius_celsius", 300, []),
    ],
)
def test_a_use_condition_in_the_other_unit(values, transform, use, advised):
    warnings = problem("T", values, transform, use={"T": use}).use_warnings
    assert [warning.split()[-1] for warning in warnings] == advised


def test_the_stress_of_steps_has_a_unit_too():
    def stepped(transform):
        settings = Settings("weibull", covariates=f"stress:{transform}", steps="0:293, 5:353")
        return build_problem([3.0, 6.0, 7.0], settings)

    with pytest.raises(bsjax.DataError, match="stress:arrhenius_kelvin"):
        stepped("arrhenius")
    assert not stepped("arrhenius_kelvin").warnings


def test_a_saved_fit_that_would_now_be_refused_still_opens(tmp_path):
    text = (ROOT / "tests" / "data" / "formats" / "fit-1-covariates.json").read_text()
    (tmp_path / "fit.json").write_text(text.replace("celsius", "kelvin"))
    loaded = bsjax.load(tmp_path / "fit.json")
    assert loaded.to_dict()["covariates"] == {"kelvin": "arrhenius"}
    assert "kelvin is taken to be in degrees Celsius" in str(loaded)
    assert "kelvin:arrhenius_kelvin" in loaded.estimate(at=200).warnings[0]


def test_a_pure_function_warns():
    def slope(data):
        return bsjax.mle("exponential", data, covariates="Temp (K):arrhenius").law.slope_0

    with pytest.warns(UserWarning, match="arrhenius_kelvin"):
        jax.eval_shape(slope, bsjax.read(KELVIN_FILE, covariates=3))


@pytest.mark.parametrize(("transform", "is_doubted"), [("arrhenius", 1), ("arrhenius_kelvin", 0)])
def test_a_study_states_its_unit_and_is_not_refused(transform, is_doubted, tmp_path, capsys):
    samples = "[{temp = 378, n = 5}, {temp = 423, n = 5}]"
    (tmp_path / "spec.toml").write_text(
        f"use = {{TEMP = 313}}\nat = [1]\n[[method]]\nkind = 'mle'\n"
        f"[[scheme]]\nkind = 'complete'\nsamples = {samples}\n"
        f"[[truth]]\nfamily = 'exponential'\ncovariates = {json.dumps([f'Temp:{transform}'])}\n"
        "intercept = -15.0\ntemp = 0.7\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bsjax.study.storage.plan.pending", lambda *arguments: iter(()))
        assert main(["study", str(tmp_path / "spec.toml"), "--dry-run"]) == 0
    printed = capsys.readouterr()
    assert f"temp is taken to be in {['kelvin', 'degrees Celsius'][is_doubted]}" in printed.out
    assert printed.err.count("temp:arrhenius_kelvin") == is_doubted
