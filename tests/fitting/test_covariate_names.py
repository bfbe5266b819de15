"""A covariate that is given by its column's number, or in another letter case."""

import io
import json

import pytest
from support import ROOT

import bsjax
from bsjax.cli import main
from bsjax.fitting.problem import Settings, build_problem

FILE = str(ROOT / "tests" / "data" / "silent" / "covariate_by_number.csv")
SLOPE = -0.0344421  # From SciPy.


def problem(lines, covariates, **settings):
    source = io.StringIO(lines.replace(" / ", "\n"))
    return build_problem(source, Settings("weibull", covariates=covariates, **settings))


@pytest.mark.parametrize(
    ("covariate", "use"), [("3", "3"), ("temperature", "3"), ("3:linear", "Temperature")]
)
def test_on_the_command_line(covariate, use, capsys):
    flags = ["--covariate", covariate, "--use", f"{use}=60", "--json"]
    assert main(["fit", FILE, "--family", "weibull", *flags]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["estimates"]["TEMPERATURE"]["estimate"] == pytest.approx(SLOPE, rel=1e-5)
    assert record["use"] == {"TEMPERATURE": 60} and not record["warnings"]


def test_in_python_and_after_saving(tmp_path):
    fit = bsjax.fit(FILE, "weibull", covariates=3)
    assert fit.law.at({"temperature": 60}).scale == fit.law.at({"TEMPERATURE": 60}).scale
    fit.save(tmp_path / "fit.json")
    again = bsjax.load(tmp_path / "fit.json").estimate(use={3: 60})
    assert again.to_dict()["use"] == {"TEMPERATURE": 60}
    with pytest.raises(bsjax.DataError, match="gives TEMPERATURE twice"):
        fit.estimate(use={3: 60, "temperature": 70})


@pytest.mark.parametrize(
    ("header", "covariates", "slopes"),
    [
        ("time,Load (kN),lot", ["load:log", "LOT"], ("Load (kN)", "lot[b]")),
        ("time,load,lot", [3, "2:factor"], ("lot[b]", "load[2]", "load[4]")),
        ("time,x,X", ["X", "x"], ("X[b]", "x")),
        ("time,x,x", [2, 3], ("x (column 2)", "x (column 3)[b]")),
        ("time,3,2", ["2", "3"], ("2[b]", "3")),
    ],
)
def test_slopes_have_the_names_in_the_header(header, covariates, slopes):
    built = problem(f"{header} / 5,1,a / 6,2,a / 7,4,b / 8,1,b / 9,2,b", covariates)
    assert built.model.parameter_names[2:] == slopes and not built.warnings


def test_lifetimes_from_arrays_have_no_column_numbers():
    data = bsjax.Lifetimes.from_events([1, 2, 3], covariates={"Load": [1, 2, 4]})
    assert (
        build_problem(data, Settings("weibull", covariates="load")).model.outline.covariates[0].name
        == "Load"
    )
    with pytest.raises(bsjax.DataError, match=r"unknown covariate '1'.*Load"):
        build_problem(data, Settings("weibull", covariates=1))


def test_a_number_counted_from_zero_does_not_drop_the_censoring_in_silence():
    assert "numbered from 1" in bsjax.read(FILE, covariates=2).source.warnings[0]


def test_a_column_is_not_taken_for_the_stress_of_steps():
    lines = "time,Stress / 3,1 / 6,2 / 7,4 / 8,1"
    built = problem(lines, ["Stress", "stress:log"], steps="0:1, 5:2", use={"Stress": 1})
    assert built.model.describe()["covariates"] == {"Stress": "linear", "stress": "log"}
    assert built.use == {"Stress": 1, "stress": 1}
