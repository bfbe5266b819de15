"""Formulas are read and coded as in R. The answers in survreg.json are R 4.2's."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from expected import cases_in, check
from support import DATA

import bsjax
from bsjax.fitting.problem import Settings, model_for

FRAME = pd.read_csv(DATA / "regression" / "terms.csv")
TABLE = bsjax.read(FRAME, covariates=["a", "b", "x", "wt.loss", "k"])
SURVREG = json.loads((DATA / "regression" / "survreg.json").read_text())


def model_of(regress, family="weibull", data=TABLE, **settings):
    return model_for(data, Settings(family, regress=regress, **settings))[1]


@pytest.mark.parametrize(("folder", "case"), cases_in("regression"))
def test_each_kind_of_regression_has_its_independent_answer(folder, case, tmp_path):
    check(folder, case, tmp_path)


@pytest.mark.parametrize("case", SURVREG, ids=lambda case: case["terms"])
def test_the_columns_are_rs(case):
    ours = model_of(f"time ~ {case['terms']}").parameter_names[2:]
    theirs = [name.replace("factor(k)", "k").replace(" ", "") for name in case["names"][1:]]
    assert [re.sub(r"[\[\] ]", "", name) for name in ours] == theirs


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(c, marks=[pytest.mark.slow] * (i not in (1, 7, 8)))
        for i, c in enumerate(SURVREG)
    ],
    ids=lambda case: case["terms"],
)
def test_the_fit_is_survregs(case):
    fit = bsjax.fit(TABLE, "weibull", regress=f"time ~ {case['terms']}")
    frame = fit.to_frame().iloc[1:]
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    np.testing.assert_allclose(frame.estimate, case["estimates"], rtol=1e-6)
    np.testing.assert_allclose(frame.se, case["se"], rtol=1e-5)


@pytest.mark.parametrize(
    ("regress", "family", "names"),
    [
        ("time ~ 1", "weibull", "shape scale"),
        (["time ~ x", "time ~ B + x"], "weibull", "shape intercept x b[v]"),
        (["time ~ `wt.loss`", "shape ~ 1"], "weibull", "intercept wt.loss shape(intercept)"),
        ("hazard ~ b", "exponential", "scale log-hazard-ratio(b[v])"),
        (
            ["time ~ factor(k)", "sigma ~ k"],
            "lognormal",
            "intercept k[20] k[40] sigma(intercept) sigma(k)",
        ),
        (
            ["time ~ x", "cured ~ b"],
            "cure(exponential)",
            "intercept x cured(intercept) cured(b[v])",
        ),
    ],
)
def test_the_names_of_the_estimates(regress, family, names):
    assert model_of(regress, family).parameter_names == tuple(names.split())


@pytest.mark.parametrize(
    ("regress", "message"),
    [
        ("x + a", "LEFT ~ TERMS"),
        ("time ~ ", "ends too soon"),
        ("time ~ x +* a", "position 11"),
        ("time ~ x y", "backticks"),
        ("time ~ (x", r"'\)' is missing"),
        ("time ~ x - 1", "intercept cannot be removed"),
        ("time ~ 0 + a", "intercept cannot be removed"),
        ("time ~ .", "Name each one"),
        ("time ~ x^2", r"I\(x\^2\)"),
        ("time ~ z", "unknown covariate 'z'"),
        ("time ~ log(a)", "a is a factor"),
        ("time ~ log(wt.loss)", "log needs values above 0"),
        ("time ~ I(1/(k - 10))", "infinite or undefined where k = 10"),
        ("time ~ x + I(2*x)", "collinear"),
        ("time ~ a:offset(x)", "offset is part of an interaction"),
        ("time ~ poly(x, 2)", "unknown function 'poly'"),
        ("time ~ I(__import__('os').getcwd())", "unknown function '__import__'"),
        ("shap ~ x", "Did you mean 'shape'"),
        ("Surv(time, event) ~ x", "For the lifetime write time"),
        (["time ~ x", "scale ~ a"], "time scale is set by time ~"),
        ("time ~ " + "(" * 300 + "x" + ")" * 300, "nested"),
        ("time ~ factor(x) * factor(wt.loss)", "at most 250 columns"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named(regress, message):
    with pytest.raises(bsjax.DataError, match=message):
        model_of(regress)


def test_a_formula_with_too_many_terms_is_refused_before_they_are_made_or_the_file_is_read():
    # It would have 2⁶⁰ terms.
    with pytest.raises(bsjax.DataError, match="more than 250 terms"):
        bsjax.fit(
            "no such file", "weibull", regress="time ~ " + "*".join(f"x{i}" for i in range(60))
        )


def test_an_empty_cell_of_an_interaction_is_named():
    data = bsjax.read(FRAME[(FRAME.a != "r") | (FRAME.b != "v")], covariates=["a", "b"], ignore="k")
    with pytest.raises(bsjax.DataError, match=r"a\[r\]:b\[v\] is 0 for every unit"):
        model_of("time ~ a * b", data=data)
