"""One fit under several losses."""

import json

import numpy as np
import pytest
from support import ROOT

import bsjax
from bsjax.fitting import solving

TIMES = [1.0, 2.0, 6.0, 3.0, 4.0]
PRIOR = "scale ~ inverse-gamma(2, 4)"
LOSSES = ["squared-error", "entropy(1)", "linex(-0.5)"]
VERSION_5 = ROOT / "tests" / "data" / "formats" / "fit-5.json"


def fit(loss, method="quadrature", **more):
    return bsjax.fit(TIMES, "exponential", method, PRIOR, loss=loss, **more)


def test_each_loss_has_its_closed_form_or_its_reason():
    """The scale's posterior is inverse gamma with shape 7 and scale 20, and has no E exp(θ/2)."""
    result = fit(LOSSES)
    entry = result.estimates["scale"]
    assert list(entry["losses"]) == LOSSES
    assert entry["estimate"] == entry["losses"]["squared-error"]["estimate"]
    assert entry["estimate"] == pytest.approx(20 / 6, rel=1e-5)
    assert entry["losses"]["entropy(1)"]["estimate"] == pytest.approx(20 / 7, rel=1e-5)
    failed = {"estimate": None, "risk": None, "status": "infinite-expectation"}
    assert entry["losses"]["linex(-0.5)"] == failed
    assert any(warning.startswith("Under linex(-0.5): ") for warning in result.warnings)
    assert "2.8571" in str(result) and "infinite-expectation" in str(result)
    assert result.to_frame().loc["scale", "estimate[entropy(1)]"] == pytest.approx(20 / 7, rel=1e-5)


@pytest.mark.parametrize(
    "method", ["quadrature", pytest.param("metropolis", marks=pytest.mark.slow)]
)
def test_each_loss_is_as_alone_and_all_share_one_posterior(method, monkeypatch):
    solutions, summarise = set(), solving.summarise

    def noting(problem, solved, quantities):
        solutions.add(id(solved.solution))
        return summarise(problem, solved, quantities)

    monkeypatch.setattr(solving, "summarise", noting)
    together = fit(LOSSES[:2], method).estimates["scale"]["losses"]
    assert len(solutions) == 1
    for loss, entry in together.items():
        assert entry.items() <= fit(loss, method).estimates["scale"].items()


def test_a_list_of_one_loss_is_that_loss(tmp_path):
    result = fit(["entropy(1)", "entropy(1.0)"])
    assert result.to_dict() == fit("entropy(1)").to_dict()
    result.save(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["version"] == 4


def test_a_misspelt_later_loss_is_refused():
    with pytest.raises(bsjax.DataError, match="linx"):
        fit(["squared-error", "linx(1)"])


def test_format_version_5_opens_whole_and_computes():
    loaded = bsjax.load(VERSION_5)
    assert loaded.to_dict() == json.loads(VERSION_5.read_text())["result"]
    again = loaded.estimate().estimates["scale"]["losses"]
    assert list(again) == LOSSES
    assert again["entropy(1)"]["estimate"] == pytest.approx(20 / 7, rel=1e-5)


@pytest.mark.slow
def test_a_saved_fit_needs_its_own_loss_again(tmp_path):
    def square(estimate, value):
        return (estimate - value) ** 2

    fit(["entropy(1)", square]).save(tmp_path / "fit.json")
    with pytest.raises(bsjax.DataError, match="Pass them all again"):
        bsjax.load(tmp_path / "fit.json", loss=square)
    again = bsjax.load(tmp_path / "fit.json", loss=["entropy(1)", square]).estimate().estimates
    assert again["scale"]["losses"]["square"]["estimate"] == pytest.approx(20 / 6, rel=1e-3)


@pytest.mark.slow
def test_a_method_that_refuses_one_loss_gives_the_others():
    losses = ["absolute", "squared-error"]
    comparison = bsjax.compare_methods(TIMES, "exponential", ["mle", "lindley"], PRIOR, loss=losses)
    entry = comparison.to_dict()["methods"]["lindley"]["estimates"]["scale"]
    assert (entry["estimate"], list(entry["losses"])) == (None, losses)
    assert entry["losses"]["absolute"]["status"] == "not-applicable"
    alone = fit("squared-error", "lindley").estimates["scale"]["estimate"]
    column = comparison.to_frame()["estimate[squared-error]"]
    assert column.tolist() == pytest.approx([20 / 6, np.nan, alone], rel=1e-5, nan_ok=True)
    assert "risk, squared-error" in comparison.to_markdown()
    assert "not-applicable" in str(comparison)
