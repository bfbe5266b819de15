"""`bsjax plan`, and what it and the functions say to bad input."""

import json
import re

import numpy as np
import pytest

import bsjax
from bsjax.cli import main
from bsjax.planning import best_plan

LAW = "--family weibull --law shape=2 --law scale=100"
TEST = "--n 12 --failures 6"
GOAL = f"{LAW} --criterion quantile(0.1) --precision"


def run(capsys, line):
    status = main(["plan", *line.split()])
    return status, *capsys.readouterr()


def test_the_table_and_the_json_show_the_librarys_result(capsys):
    line = f"{LAW} --n 20 --failures 10 --criterion quantile(0.1) --max-duration 150"
    found = best_plan(bsjax.Weibull(2.0, 100.0), 20, 10, "quantile(0.1)", max_duration=150)
    assert run(capsys, line) == (0, f"{found}\n", "")
    assert json.loads(run(capsys, f"{line} --json")[1]) == found.to_dict()
    assert re.search(r"first +10, 0\*9 .* too long", str(found))
    assert "Exhaustive search of all 92,378 plans." in str(found)


def test_precision_asks_for_a_sample_size(capsys):
    line = f"{GOAL} 0.3 --failure-share 0.5 --removals first --level 0.9 --json"
    record = json.loads(run(capsys, line)[1])
    assert (record["removals"], record["level"]) == ("first", 0.9)
    assert record["units"] == 2 * record["failures"]
    assert 0.29 < record["achieved"] <= 0.3


def test_a_prior_is_a_text_or_a_saved_fit(capsys, tmp_path):
    line = f"{TEST} --draws 50 --json --prior"
    record = json.loads(run(capsys, f"{line} gamma(400,100) --family exponential")[1])
    assert record["draws"] == 50
    assert record["law"]["scale"] == pytest.approx(4, rel=0.05)
    fit = bsjax.fit(bsjax.Lifetimes.from_events(np.arange(1.0, 21)), "exponential")
    fit.save(tmp_path / "fit.json")
    record = json.loads(run(capsys, f"{line} {tmp_path / 'fit.json'}")[1])
    assert record == best_plan(fit.draws(50), 12, 6).to_dict()
    assert "is of exponential" in run(capsys, f"{line} {tmp_path / 'fit.json'} --family bs")[2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"--law shape=2 {TEST}", "--family is missing"),
        (f"--family weibull {TEST}", "either --law"),
        (f"{LAW} --prior default {TEST}", "either --law"),
        (f"--family weibull --law shape=2 {TEST}", "needs --law scale=VALUE"),
        (f"{LAW} --law shap=1 {TEST}", "Did you mean 'shape'"),
        (f"{LAW} --law shape=3 {TEST}", "shape twice"),
        (f"--family weibull --law 2 {TEST}", "NAME=VALUE"),
        (f"--family exponential --law scale=-1 {TEST}", "scale must be a positive"),
        (f"--family weibull --law shape=0.001 --law scale=1 {TEST}", "floating point"),
        (f"--family bs --prior jeffreys {TEST}", "no laws to plan for"),
        (f"--family bs --prior missing.json {TEST}", "not a saved fit"),
        (f"--family bs --prior sha-ng(1e-4,1,1e-4,1) {TEST}", "alpha must lie"),
        (f"{LAW} --draws 10 {TEST}", "--draws needs --prior"),
        (f"{LAW} --n 12", "give --n and --failures"),
        (f"{LAW} --n 5 --failures 6", "failures must be a whole number from 1 to 5"),
        (f"{LAW} --n 2000 --failures 6", "n must be a whole number from 1 to 1,000"),
        (f"{LAW} {TEST} --criterion E", "Choose D, A or a quantity: shape, scale"),
        (f"{LAW} {TEST} --criterion remaining-life", "cannot plan for 'remaining-life'"),
        (f"{LAW} {TEST} --criterion quantile(2)", "between 0 and 1"),
        (f"{LAW} {TEST} --max-duration nan", "max_duration must be a positive"),
        (f"{LAW} {TEST} --max-duration 1", "shortest possible"),
        (f"{LAW} {TEST} --level 0.9", "--level needs --margin"),
        (f"{LAW} --precision 0.2", "needs a quantity"),
        (f"{GOAL} 0.2 --n 12", "--n cannot be combined"),
        (f"{GOAL} 0", "precision must be a positive"),
        (f"{GOAL} 1e-300", "needs more than 10,000,000 units"),
        (f"{GOAL} 0.2 --failure-share 50", "from 0.01 to 1"),
        (f"{GOAL} 0.2 --removals evn", "Did you mean 'even'"),
    ],
)
def test_bad_input_names_its_cause(capsys, line, cause):
    status, output, message = run(capsys, line)
    assert (status, output) == (2, "")
    assert cause in message


@pytest.mark.parametrize(
    ("law", "criterion", "cause"),
    [
        (bsjax.Weibull, "D", "needs a law"),
        (bsjax.Weibull(np.ones((4, 2)), 1.0), "D", "plan for one group"),
        (bsjax.Weibull(np.ones(4), np.ones(3)), "D", "all of one length"),
        (bsjax.Exponential(np.array([1.0, np.nan])), "D", "has the value nan"),
        (bsjax.Exponential(np.ones(0)), "D", "number of draws"),
        (bsjax.Exponential(1.0), lambda law: 1.0, "does not change"),
        (bsjax.LogLogistic(0.8, 1.0), "mean", "mean is not finite"),
    ],
)
def test_a_bad_law_or_quantity_names_its_cause(law, criterion, cause):
    with pytest.raises(bsjax.DataError, match=cause):
        best_plan(law, 12, 6, criterion)


def test_a_model_is_refused_by_name(capsys):
    size = "--n", "9", "--failures", "4"
    assert main(["plan", "--family", "cure(weibull)", "--law", "shape=2", *size]) == 2
    assert "plain family" in capsys.readouterr().err
