"""Which machines bsjax's compiler serves, and how many cores a process may use."""

import os
import sys

import pytest
from compiling import needs_support

from bsjax.compiler import machine
from bsjax.runtime import cache_folder, cores, platforms


@pytest.fixture
def on_a_mac(monkeypatch, tmp_path):
    monkeypatch.setattr(cache_folder, "folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(platforms, "_SYSTEM", "darwin")
    monkeypatch.setattr(machine, "Executable", lambda *_: pytest.fail("code was loaded here"))


@needs_support
def test_a_trial_in_a_child_passes_and_is_not_run_again(on_a_mac, monkeypatch):
    assert platforms.obstacle(requested=False) is None
    monkeypatch.setattr(platforms, "_try_in_child", lambda: pytest.fail("it was tried again"))
    assert platforms.obstacle(requested=False) is None


@needs_support
@pytest.mark.parametrize("ending", ["import os; os.abort()", "print('something else')"])
def test_a_child_that_crashes_leaves_the_work_to_xla(on_a_mac, monkeypatch, tmp_path, ending):
    (tmp_path / "bad_trial.py").write_text(ending)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(platforms, "_TRIAL", "bad_trial")
    reason = platforms.obstacle(requested=False)
    assert "failed its trial" in reason
    monkeypatch.setattr(platforms, "_try_in_child", lambda: pytest.fail("it was tried again"))
    assert platforms.obstacle(requested=False) == reason


@needs_support
def test_a_trial_that_cannot_start_leaves_no_verdict(on_a_mac, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    assert "could not be run" in platforms.obstacle(requested=False)
    assert not list(tmp_path.glob("cache/*"))


@needs_support
def test_windows_is_tried_only_on_request(on_a_mac, monkeypatch):
    monkeypatch.setattr(platforms, "_SYSTEM", "win32")
    monkeypatch.setattr(platforms, "_try_in_child", lambda: platforms.PASSED)
    assert "BSJAX_COMPILER" in platforms.obstacle(requested=False)
    assert platforms.obstacle(requested=True) is None


@pytest.mark.parametrize(
    ("memberships", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/a/b", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "800000 100000"}, 4),
        ("0::/of/the/host", {"cpu.max": "50000 100000"}, 1),
        ("3:cpu:/\n2:memory:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "1"}, 64),
        (
            "3:cpu,cpuacct:/docker/1",
            {"cpu,cpuacct/cpu.cfs_quota_us": "600", "cpu,cpuacct/cpu.cfs_period_us": "100"},
            6,
        ),
        ("nonsense", {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(monkeypatch, tmp_path, memberships, files, expected):
    for name, text in (files | {"memberships": memberships}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(cores, "_MEMBERSHIPS", tmp_path / "memberships")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert cores.core_count() == expected
