"""Whatever goes wrong in bsjax's compiler, XLA takes over, with one warning."""

import json
import os
import signal
import subprocess
import sys
import threading
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import needs_support

import bsjax
from bsjax.compiler import machine
from bsjax.runtime import backends, disk_cache, programs
from bsjax.runtime.backends import CompilerWarning

SPEC = {
    "replicates": 100,
    "truth": {"family": "exponential", "scale": 2.0},
    "scheme": {"kind": "type2", "n": 20, "failures": 10},
    "method": {"kind": "mle"},
}


def last_run(folder):
    return json.loads((folder / "manifest.json").read_text())["runs"][-1]


@pytest.fixture
def fresh(monkeypatch):
    """No program is remembered in memory, and no warning has been given."""
    monkeypatch.delenv("BSJAX_COMPILER", raising=False)
    monkeypatch.setattr(programs, "_prepared", type(programs._prepared)())
    monkeypatch.setattr(backends, "_warned", threading.Event())


def broken(*_, **__):
    raise IndexError("on purpose")


@needs_support
@pytest.mark.parametrize(
    ("owner", "step", "is_cached"),
    [
        (backends, "lower", False),
        (machine, "object_file", False),
        (machine, "Executable", False),
        (machine, "Executable", True),
    ],
)
def test_a_fault_at_any_step_leaves_the_work_to_xla(
    fresh, monkeypatch, tmp_path, owner, step, is_cached
):
    if is_cached:
        # The real digest would see the patch below, and so look for other entries on disk.
        monkeypatch.setattr(disk_cache, "code_digest", lambda _: str(tmp_path))
    expected = bsjax.study.run(SPEC, tmp_path / "own")
    fitted = bsjax.fit([1.0, 2.0, 6.0], "exponential").law.scale
    assert last_run(tmp_path / "own")["compiler"] == "bsjax"
    programs._prepared.clear()
    if not is_cached:
        monkeypatch.setattr(programs.Entry, "of", lambda *_: None)
    monkeypatch.setattr(owner, step, broken)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = bsjax.study.run(SPEC, tmp_path / "xla")
        assert bsjax.fit([1.0, 2.0, 6.0], "exponential").law.scale == pytest.approx(fitted)
    assert [each.category for each in caught] == [CompilerWarning]
    np.testing.assert_allclose(found["rmse"], expected["rmse"], rtol=1e-9)
    assert last_run(tmp_path / "xla")["compiler"] == "xla"
    assert "on purpose" in last_run(tmp_path / "xla")["left_to_xla"]["mle"]


@needs_support
@pytest.mark.parametrize(("compiler", "warnings_given"), [("bsjax", 1), ("xla", 0)])
def test_a_broken_llvmlite_stops_no_fit(tmp_path, compiler, warnings_given):
    (tmp_path / "llvmlite.py").write_text("raise OSError('libllvmlite.so is missing')")
    (tmp_path / "times.csv").write_text("time\n1\n2\n6\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    done = subprocess.run(
        [sys.executable, "-m", "bsjax", "fit", "times.csv", "--family", "exponential", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path, "BSJAX_COMPILER": compiler},
        capture_output=True,
        text=True,
    )
    assert json.loads(done.stdout)["estimates"]["scale"]["estimate"] == pytest.approx(3)
    assert done.stderr.count("libllvmlite.so is missing") == warnings_given


def doubling(data):
    total = jnp.sum(data.exact.count * data.exact.time)
    largest = jnp.max(data.exact.count * data.exact.time)
    return bsjax.Exponential(jax.lax.while_loop(lambda x: x <= total, lambda x: 2 * x, largest))


def test_a_users_loop_sees_only_real_data_under_xla(monkeypatch):
    """It would never end on data that are all zero."""
    spec = SPEC | {"replicates": 1000, "method": {"kind": doubling}}
    own = bsjax.study.run(spec)
    monkeypatch.setenv("BSJAX_COMPILER", "xla")
    np.testing.assert_allclose(bsjax.study.run(spec)["mean"], own["mean"], rtol=1e-12)


ENDLESS = """
import signal, threading, jax, bsjax
from bsjax.runtime import batching

signal.signal(signal.SIGINT, signal.default_int_handler)

def endless(data):
    first = data.exact.time[0]
    return bsjax.Exponential(jax.lax.while_loop(lambda x: x > 0, lambda x: x + 1, first))

def announcing(self, function, shared, inputs, load, run=batching.Workers.map):
    if load.name == "estimator":
        threading.Timer(2, lambda: print("running", flush=True)).start()
    return run(self, function, shared, inputs, load)

batching.Workers.map = announcing
bsjax.study.run(SPEC | {"method": {"kind": endless}})
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
@pytest.mark.parametrize("compiler", ["bsjax", "xla"])
def test_ctrl_c_ends_a_loop_that_never_would(compiler):
    with subprocess.Popen(
        [sys.executable, "-c", f"SPEC = {SPEC}\n{ENDLESS}"],
        env=os.environ | {"BSJAX_COMPILER": compiler},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert errors.strip().endswith("KeyboardInterrupt")
