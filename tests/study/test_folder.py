"""Resuming, extending and refusing."""

import errno
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax import DataError
from bsjax.study import replicate, run
from bsjax.study.engine import chunks

FORMAT_1 = Path(__file__).parent / "format-1"


def first_failure(data):
    return bsjax.Exponential(20 * data.exact.time[0])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def assert_agree(table, other):
    pd.testing.assert_frame_equal(table, other, rtol=1e-10)


def test_changing_the_replicates_computes_only_what_is_new(spec, tmp_path, computed):
    spec["truth"]["scale"] = 1
    fresh = {n: run(spec, replicates=n) for n in (100, 150, 70, 64)}
    for replicates, spans in [
        (100, [(0, 64), (64, 100)]),
        (100, []),
        (150, [(100, 128), (128, 150)]),
        (70, [(64, 70)]),
        (64, []),
        (150, []),
    ]:
        computed.clear()
        assert_agree(run(spec, tmp_path, replicates=replicates), fresh[replicates])
        assert [chunk[-2:] for chunk in computed] == spans


def test_adding_a_cell_and_a_method_computes_only_those(spec, tmp_path, computed):
    run(spec, tmp_path, replicates=64)
    computed.clear()
    spec["truth"]["scale"] = [3, 2, 1]
    spec["method"]["kind"] = [first_failure, "mle"]
    grown = run(spec, tmp_path, replicates=64)
    assert {chunk[:-2] for chunk in computed} == {
        (1, "first_failure"),
        (2, "first_failure"),
        (3, "first_failure", "mle"),
    }
    assert_agree(grown, run(spec, replicates=64))


def test_one_folder_holds_methods_at_different_replicates(spec, tmp_path, computed):
    spec["method"]["kind"] = ["mle", first_failure]
    assert set(run(spec, tmp_path, methods="mle").method) == {"mle"}
    run(spec, tmp_path, methods=["first_failure"], replicates=30)
    table = pd.read_csv(tmp_path / "summary.csv")
    assert dict(table.groupby("method").replicates.max()) == {"mle": 200, "first_failure": 30}


def test_two_names_for_one_cell_share_its_results(spec, computed):
    spec["scheme"] = {"kind": "type2", "n": 10, "failure_share": [0.5, 0.52]}
    table = run(spec, replicates=64)
    assert (table.cell.nunique(), table.rmse.nunique(), len(computed)) == (4, 2, 2)


def test_damaged_files_are_made_again(spec, tmp_path, computed):
    run(spec, tmp_path, keep_replicates=True)
    before = contents(tmp_path)
    arm, other = sorted((tmp_path / "chunks").iterdir())
    (arm / "0-64.json").write_bytes(before[arm / "0-64.json"][:300])
    (arm / "64-128.json").write_bytes(before[arm / "64-128.json"].replace(b"[64]", b"[63]", 1))
    (arm / "128-192.parquet").write_bytes(b"PAR1")
    shutil.copy(other / "192-200.json", arm)
    for name in ("manifest.json", "summary.csv", "replicates.parquet"):
        (tmp_path / name).write_bytes(b"\0" * 10)
    computed.clear()
    run(spec, tmp_path, keep_replicates=True)
    assert len(computed) == 4
    changed = [path for path, content in contents(tmp_path).items() if content != before[path]]
    assert set(changed) <= {tmp_path / "manifest.json"}


@pytest.mark.parametrize(
    ("fault", "exit_status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 1, "128-192.json: No space left"),
        (KeyboardInterrupt(), 130, "Run the same command to resume"),
    ],
)
def test_a_stop_in_mid_write_loses_one_chunk(
    command, spec_file, tmp_path, computed, monkeypatch, fault, exit_status, message
):
    command("study", spec_file, "--out", tmp_path / "whole")
    out, replace = tmp_path / "out", Path.replace

    def failing(path, target):
        if target.name == "128-192.json":
            raise fault
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        status, _, errors = command("study", spec_file, "--out", out)
    assert status == exit_status
    assert message in errors
    assert not list(out.rglob("*.partial"))
    assert "has not finished" in command("report", out)[2]
    computed.clear()
    assert command("study", spec_file, "--out", out)[0] == 0
    assert len(computed) == 16 - 2
    assert (out / "summary.csv").read_bytes() == (tmp_path / "whole/summary.csv").read_bytes()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"seed": 4}, {}, "seed = 3, not 4"),
        ({"level": 0.9}, {}, "level = 0.95, not 0.9"),
        ({"at": [1]}, {}, "at = "),
        ({}, {"precision": "float32"}, "precision = float64, not float32"),
        ({"truth": {"family": "exponential", "scale": [1, 3]}}, {}, "a cell or a method"),
        ({"method": {"kind": "quadrature"}}, {}, "a cell or a method"),
    ],
)
def test_a_different_study_is_refused_untouched(spec, tmp_path, change, options, message):
    run(spec, tmp_path)
    before = contents(tmp_path)
    with pytest.raises(DataError, match=f"holds a different study.*{message}"):
        run(spec | change, tmp_path, **options)
    assert contents(tmp_path) == before


def test_changed_code_is_a_different_study(spec, tmp_path):
    def with_factor(factor):
        return spec | {
            "method": {"kind": lambda data: bsjax.Exponential(factor * data.exact.time[0])}
        }

    run(with_factor(20), tmp_path)
    with pytest.raises(DataError, match="whose code has changed"):
        run(with_factor(19), tmp_path)


def test_a_function_is_compiled_again_when_what_it_refers_to_changes(spec):
    def estimator(data):
        return bsjax.Exponential(factor * data.exact.time[0])

    spec["method"]["kind"], factor = estimator, 10
    before = run(spec)
    factor = 20
    np.testing.assert_allclose(run(spec)["mean"], 2 * before["mean"])


def test_an_approximation_added_later_is_measured_against_quadrature(tmp_path, computed):
    out = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    spec = tomllib.loads((FORMAT_1 / "spec.toml").read_text())
    spec["method"][1]["kind"] = ["quadrature", "tierney-kadane"]
    added = run(spec, out).iloc[-1]
    assert computed == [(2.0, "tierney-kadane", 0, 40)]
    assert 0 < added.approximation_error < 0.1


@pytest.mark.parametrize("name", ["summary.csv", "manifest.json", "chunks", "replicates.parquet"])
def test_someone_elses_files_are_never_overwritten(spec, tmp_path, name):
    (tmp_path / name).write_text('{"mine": 1}')
    before = contents(tmp_path)
    with pytest.raises(DataError, match=f"{name} would be overwritten"):
        run(spec, tmp_path)
    with pytest.raises(DataError, match="is a file"):
        run(spec, tmp_path / name)
    assert contents(tmp_path) == before


def test_a_folder_in_use_is_refused_untouched(spec, tmp_path, monkeypatch):
    compute, refused = chunks.compute, []

    def with_a_rival(*arguments):
        before = contents(tmp_path)
        with pytest.raises(DataError, match="in use by another run"):
            run(spec, tmp_path)
        refused.append(contents(tmp_path) == before)
        return compute(*arguments)

    monkeypatch.setattr(chunks, "compute", with_a_rival)
    run(spec, tmp_path)
    assert refused and all(refused)


def test_the_manifest_records_each_run_and_a_later_format_is_refused(spec, tmp_path):
    run(spec, tmp_path, replicates=10)
    run(spec, tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert [entry["replicates"] for entry in manifest["runs"]] == [10, 200]
    assert manifest["runs"][0]["versions"]["bsjax"] == bsjax.__version__
    assert manifest["spec"]["truth"] == [spec["truth"]]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"version": 2}))
    with pytest.raises(DataError, match="version 2 of the study format"):
        run(spec, tmp_path)


def test_kept_replicates_add_up_to_the_summary(spec, tmp_path, computed):
    run(spec, tmp_path, replicates=100)
    run(spec, tmp_path, keep_replicates=True)
    table = run(spec, tmp_path, replicates=150, keep_replicates=True).query("interval == 'log'")
    kept = pd.read_parquet(tmp_path / "replicates.parquet")
    assert list(kept.replicate) == 2 * list(range(150))
    covered = (kept.log_lower <= kept.truth) & (kept.truth <= kept.log_upper)
    np.testing.assert_allclose(kept.groupby("scale").estimate.mean(), table["mean"])
    np.testing.assert_allclose(covered.groupby(kept.cell).mean(), table.coverage)


def test_a_dry_run_forecasts_what_is_left_and_writes_nothing(command, spec_file, tmp_path):
    out = tmp_path / "out"
    status, printed, _ = command("study", spec_file, "--out", out, "--dry-run")
    assert status == 0
    assert not out.exists()
    for text in ("3     exponential  2.0", "800 fits", "compile 1 program.", "GiB"):
        assert text in printed
    command("study", spec_file, "--out", out)
    before = contents(out)
    assert "Nothing is left" in command("study", spec_file, "--out", out, "--dry-run")[1]
    more = command("study", spec_file, "--out", out, "--dry-run", "--replicates", 250)
    assert "200 fits" in more[1]
    assert contents(out) == before


def test_a_folder_of_format_1_opens_and_resumes(command, tmp_path, computed):
    """The fixture stands for folders that users have. Never write it afresh."""
    out = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    assert "Format 1" in command("report", out)[1]
    stored = pd.read_csv(out / "summary.csv")
    run(FORMAT_1 / "spec.toml", out)
    assert not computed
    assert_agree(pd.read_csv(out / "summary.csv")[stored.columns], stored)
    extended = run(FORMAT_1 / "spec.toml", out, replicates=60, methods="mle")
    assert computed == [(2.0, "mle", 40, 60)]
    fresh = run(FORMAT_1 / "spec.toml", replicates=60, methods="mle")
    np.testing.assert_allclose(extended.query("method == 'mle'").rmse, fresh.rmse, rtol=1e-6)


def test_a_replicates_data_never_change():
    data = replicate(FORMAT_1 / "study", cell=0, index=7)
    pinned = [0.10553207090601187, 0.11364634906567028, 1.4453743995479047]
    np.testing.assert_allclose(data.exact.time, pinned, rtol=1e-12)
    assert data.right.count.tolist() == [2]
