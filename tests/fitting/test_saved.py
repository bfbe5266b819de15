"""Saving and loading fits."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from support import ROOT

import bsjax

FORMATS = ROOT / "tests" / "data" / "formats"
VERSION_1 = FORMATS / "fit-1.json"


def test_format_version_1_opens_and_computes():
    loaded = bsjax.load(VERSION_1)
    assert loaded.to_dict() == json.loads(VERSION_1.read_text())["result"]
    assert loaded.data.groups == ("b", "=1+1") and "scale[=1+1]" in str(loaded)
    # Group b has three failures in a total time on test of 17.
    assert loaded.estimate("mean").estimates["mean[b]"]["estimate"] == pytest.approx(
        17 / 2, rel=1e-4
    )


@pytest.mark.parametrize(
    ("name", "at"),
    [
        ("fit-1-covariates.json", 200),
        ("fit-2.json", 100),
        ("fit-2-causes.json", 1),
        ("fit-2-steps.json", 1),
        ("fit-3.json", 10),
        ("fit-4.json", 100),
    ],
)
def test_a_stored_model_opens_and_gives_its_numbers_again(name, at):
    stored, loaded = json.loads((FORMATS / name).read_text())["result"], bsjax.load(FORMATS / name)
    assert loaded.to_dict() == stored
    again = loaded.estimate(at=at).estimates
    assert again.keys() == stored["estimates"].keys()
    for quantity, entry in stored["estimates"].items():
        assert again[quantity]["estimate"] == pytest.approx(entry["estimate"], rel=1e-6)
        for kind, ends in entry["intervals"].items():
            found = np.array(again[quantity]["intervals"][kind], float)
            assert found == pytest.approx(np.array(ends, float), rel=1e-5, nan_ok=True)


def test_a_loaded_fit_gives_what_the_original_does(tmp_path):
    original = bsjax.fit(
        bsjax.datasets.load("aircraft_joint_k15"), "exponential", "quadrature", at=100, seed=4
    )
    original.save(tmp_path / "fit.json")
    loaded = bsjax.load(tmp_path / "fit.json")
    assert str(loaded) == str(original)
    assert loaded.estimate(at=50).to_dict() == original.estimate(at=50).to_dict()
    assert loaded.predict(by=300).to_dict() == original.predict(by=300).to_dict()


def test_an_own_prior_is_needed_only_for_new_results(tmp_path):
    def inverse(law):
        return -jnp.log(law.scale)

    bsjax.fit([1.0, 2.0, 6.0], "exponential", "lindley", inverse).save(tmp_path / "fit.json")
    loaded = bsjax.load(tmp_path / "fit.json")
    assert loaded.estimates["scale"]["estimate"] == pytest.approx(4.0)
    with pytest.raises(bsjax.DataError, match="your own prior, inverse"):
        loaded.estimate("mean")
    again = bsjax.load(tmp_path / "fit.json", prior=inverse).estimate("mean")
    assert again.estimates["mean"]["estimate"] == pytest.approx(4.0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "time\n1\n", "not a saved fit"),
        (lambda text: text.replace('"version": 1', '"version": 9'), "format version 9"),
        (lambda text: text.replace('"columns"', '"rows"'), "damaged"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, change, cause):
    (tmp_path / "fit.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(bsjax.DataError, match=cause):
        bsjax.load(tmp_path / "fit.json")


def test_covariates_survive(tmp_path):
    data = {"time": np.array([9.0, 11.0, 2.0, 3.0]), "volts (kV)": [1.0, 1.0, 2.0, 2.0]}
    bsjax.fit(data, "exponential", covariates="volts (kV):log").save(tmp_path / "fit.json")
    found = bsjax.load(tmp_path / "fit.json").estimate("mean", use={"volts (kV)": 4.0}).estimates
    assert (found["volts (kV)"]["estimate"], found["mean"]["estimate"]) == pytest.approx(
        (-2, 10 / 16)
    )
