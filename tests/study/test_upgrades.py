"""What earlier releases stored. The fixtures stand for users' own: never write them afresh."""

import errno
import fcntl
import importlib.util
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.study import replicate, run
from bsjax.study.storage import folder

HERE = Path(__file__).parent


def load(name):
    found = importlib.util.spec_from_file_location(name, HERE / f"{name}.py")
    found.loader.exec_module(module := importlib.util.module_from_spec(found))
    return module


OWN, PROGRAMS = load("own_code"), load("test_programs")
SETTINGS = PROGRAMS.SETTINGS


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(HERE / "format-1" / "own-code", tmp_path / "study")


def test_a_folder_with_a_users_code_opens_and_grows(stored, computed):
    before = pd.read_csv(stored / "summary.csv")
    np.testing.assert_allclose(run(OWN.SPEC, stored)["mean"], before["mean"], rtol=1e-9)
    computed.clear()
    grown = run(OWN.SPEC, stored, replicates=50)
    assert [chunk[-2:] for chunk in computed] == [(30, 50)]
    np.testing.assert_allclose(grown.rmse, run(OWN.SPEC, replicates=50).rmse, rtol=1e-6)


def test_its_results_are_not_taken_for_code_that_has_changed_since(stored, monkeypatch):
    files = set(stored.glob("chunks/*/*"))
    monkeypatch.setattr(OWN, "CENTRE", 3.0)
    with pytest.warns(UserWarning, match="computed afresh"):
        found = run(OWN.SPEC, stored)
    np.testing.assert_allclose(found["mean"], run(OWN.SPEC)["mean"], rtol=1e-6)
    assert files < set(stored.glob("chunks/*/*"))


@pytest.mark.parametrize("kind", PROGRAMS.KINDS)
def test_each_schemes_replicates_never_change(spec, kind):
    spec |= {"truth": {"family": "exponential", "scale": 1.0}}
    found = replicate(
        spec | {"scheme": {"kind": kind, **SETTINGS[kind]}}, cell=0, index=5
    ).to_dict()
    for name, values in json.loads((HERE / "format-1/replicates.json").read_text())[kind].items():
        np.testing.assert_allclose(found[name], values, rtol=1e-12)


MODEL_REPLICATES = json.loads((HERE / "format-1/model-replicates.json").read_text())


@pytest.mark.parametrize("case", MODEL_REPLICATES)
def test_each_models_replicates_never_change(case):
    found = replicate(MODEL_REPLICATES[case]["spec"], cell=0, index=5).to_dict()
    for name, values in MODEL_REPLICATES[case]["data"].items():
        labels = name in ("cause", "group")
        assert list(found[name]) == (values if labels else pytest.approx(values, rel=1e-9))


def test_a_folder_with_a_formula_opens_alone_and_grows(tmp_path, computed):
    out, spec = tmp_path / "study", HERE / "format-1/formula.toml"
    before = pd.read_csv(shutil.copytree(spec.with_suffix(""), out) / "summary.csv")
    assert replicate(out, cell=0, index=0).causes == ("1", "2")
    np.testing.assert_allclose(run(spec, out)["mean"], before["mean"], rtol=1e-9)
    assert not computed
    grown = run(spec, out, replicates=40)
    assert [chunk[-2:] for chunk in computed] == [(30, 40)]
    np.testing.assert_allclose(grown.rmse, run(spec, replicates=40).rmse, rtol=1e-6)


def test_without_flock_a_dead_runs_lease_lapses_and_a_live_one_holds(spec, tmp_path, monkeypatch):
    def missing(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", missing)
    monkeypatch.setattr(folder, "LEASE_SECONDS", 0.6)
    with folder.Folder(tmp_path)._locked():
        marker = (tmp_path / ".bsjax.lease").read_text()
        with pytest.raises(bsjax.DataError, match="in use by another run"):
            run(spec, tmp_path)
    import socket

    assert socket.gethostname() in marker
    for name in (".bsjax.lease", ".bsjax.lock"):
        (tmp_path / name).write_text(marker.replace(socket.gethostname(), "another-host"))
    assert len(run(spec, tmp_path))
