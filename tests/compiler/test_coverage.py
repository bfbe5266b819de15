"""Which compiler takes each method and each model, and that the two agree.

A rule that is missing or broken only makes a program slow, so no other test would notice.
The schemes are in `study/test_programs.py`.
"""

import json

import numpy as np
import pytest
from compiling import needs_support

import bsjax
from bsjax.methods import METHODS

pytestmark = needs_support

LEFT_TO_XLA = {"nuts"}
EXPONENTIAL = {"family": "exponential", "scale": 2.0}
TYPE2 = {"kind": "type2", "n": 20, "failures": 16}
SHORT = {"chains": 2, "warmup": 50, "draws": 100}
OPTIONS = {
    **dict.fromkeys(("metropolis", "gibbs", "gibbs-joint", "gibbs-laplace", "nuts"), SHORT),
    "importance": {"draws": 400},
    "quadrature": {"nodes": 32},
    "e-bayes": {"prior": "scale ~ gamma(1, 1)"},
}
MODELS = {
    "formula": ({"family": "rayleigh", "sigma": 1.0}, TYPE2),
    "shifted": (EXPONENTIAL | {"family": "shifted(exponential)", "location": 1.0}, TYPE2),
    "cure": (
        EXPONENTIAL | {"family": "cure(exponential)", "cured": 0.3},
        {"kind": "type1", "n": 20, "threshold": 9},
    ),
    "mixture": (
        {"family": "mixture(exponential,exponential)", "share": 0.5, "scale": {"1": 1, "2": 90}},
        {"kind": "complete", "n": 40},
    ),
    "competing": ({"family": "competing(exponential)", "scale": {"a": 1, "b": 2}}, TYPE2),
    "regression": (
        {"family": "exponential", "intercept": 1.0, "volts": -0.5},
        TYPE2 | {"samples": [{"volts": 1}, {"volts": 2}]},
    ),
    "steps": (
        {"family": "exponential", "intercept": 1.0, "stress": -0.5},
        TYPE2 | {"steps": "0:0, 1.5:1"},
    ),
    "groups": (
        EXPONENTIAL | {"scale": {"1": 1.0, "2": 2.0}},
        {"kind": "joint-type2", "sizes": [10, 10], "failures": 16},
    ),
}


def assert_both_agree(truth, scheme, method, expected_on_xla, monkeypatch, tmp_path):
    spec = {"replicates": 8, "truth": truth, "scheme": scheme, "method": method}
    monkeypatch.delenv("BSJAX_COMPILER", raising=False)
    own = bsjax.study.run(spec, tmp_path)
    run = json.loads((tmp_path / "manifest.json").read_text())["runs"][0]
    assert set(run["left_to_xla"]) == expected_on_xla, run["left_to_xla"]
    assert (own.estimated > 0).all()
    if expected_on_xla:
        return
    monkeypatch.setenv("BSJAX_COMPILER", "xla")
    by_xla = bsjax.study.run(spec)
    measures = ["failed", "mean", "rmse", "length"]
    np.testing.assert_allclose(own[measures].astype(float), by_xla[measures].astype(float), 1e-6)


SLOW = ("gibbs-joint", "gibbs-laplace", "nuts", "e-bayes", "anderson-darling", "approximate-mle")


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in METHODS]
)
def test_each_method(name, monkeypatch, tmp_path):
    truth = {"family": "bs", "alpha": 0.4, "beta": 2.0} if name == "gibbs-laplace" else EXPONENTIAL
    method = {"kind": name} | OPTIONS.get(name, {})
    assert_both_agree(truth, TYPE2, method, LEFT_TO_XLA & {name}, monkeypatch, tmp_path)


@pytest.mark.parametrize("name", MODELS)
def test_each_model(name, monkeypatch, tmp_path):
    assert_both_agree(*MODELS[name], {"kind": "mle"}, set(), monkeypatch, tmp_path)
