"""Real processes: kills, devices and a Dask cluster on loopback."""

import importlib
import os
import random
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import bsjax
from bsjax.study import run
from bsjax.study.storage.store import Store

# The command, with the chunks of 64 replicates that the fixture `computed` sets in this process.
COMMAND = """
import sys
from bsjax.cli import main
from bsjax.study.engine import chunks
chunks._CHUNK_LIMITS = (64, 64)
sys.exit(main())
"""


def start(*arguments, **environment):
    words = [sys.executable, "-c", COMMAND, "study", *map(str, arguments)]
    return subprocess.Popen(words, env=os.environ | environment, stdout=subprocess.DEVNULL)


def stored(folder):
    return len(list(folder.glob("chunks/*/*.json")))


def assert_agree(folder, other):
    tables = (pd.read_csv(path / "summary.csv") for path in (folder, other))
    pd.testing.assert_frame_equal(*tables, rtol=1e-9)


def test_killed_and_resumed_gives_the_same_bytes(spec_file, tmp_path, computed):
    whole, killed = tmp_path / "whole", tmp_path / "killed"
    run(spec_file, whole, replicates=6400)
    moments = random.Random(0)
    for _ in range(3):
        enough = stored(killed) + moments.randint(1, 40)
        with start(spec_file, "--out", killed, "--replicates", 6400) as process:
            while stored(killed) < enough and process.poll() is None:
                time.sleep(0.002)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    left = 400 - stored(killed)
    computed.clear()
    run(spec_file, killed, replicates=6400)
    assert 0 < len(computed) == left
    assert (killed / "summary.csv").read_bytes() == (whole / "summary.csv").read_bytes()


def test_one_device_agrees_with_eight(spec_file, tmp_path):
    for count in "18":
        with start(spec_file, "--out", tmp_path / count, JAX_NUM_CPU_DEVICES=count) as process:
            assert process.wait() == 0
        manifest = (tmp_path / count / "manifest.json").read_text()
        assert manifest.count('"cpu"') == int(count)
    assert_agree(tmp_path / "1", tmp_path / "8")


def test_the_command_starts_without_heavy_libraries():
    code = "import sys, bsjax.exports, bsjax.study, bsjax.cli.study_text; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pandas", "pyarrow", "matplotlib", "distributed"} & set(loaded)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        # Even with no dashboard the scheduler serves HTTP, by default on a fixed port.
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        env={"JAX_NUM_CPU_DEVICES": "1"},
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        yield client


def test_the_test_cluster_listens_on_loopback_alone(client):
    import psutil

    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_own_functions_travel_to_workers_but_local_classes_are_refused(client, spec):
    class Local(bsjax.Exponential):
        pass

    spec["method"] = {"kind": lambda data: bsjax.Exponential(20 * data.exact.time[0])}
    pd.testing.assert_frame_equal(run(spec, client=client), run(spec), rtol=1e-9)
    spec |= {"method": {"kind": "mle"}, "truth": {"family": Local, "scale": 1}}
    with pytest.raises(bsjax.DataError, match="define Local in a module"):
        run(spec, client=client)


def test_workers_run_an_edited_module_and_not_their_old_copy(client, spec, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda: sys.path.insert(0, str(tmp_path)))
    for scale in (3.0, 12.25):
        (tmp_path / "edited.py").write_text(
            f"import bsjax\ndef guess(data):\n    return bsjax.Exponential({scale})"
        )
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module("edited"))
        table = run(spec | {"method": {"kind": module.guess}}, client=client)
        assert table["mean"].tolist() == pytest.approx([scale] * len(table))


def test_a_cluster_agrees_though_a_worker_is_killed(
    client, command, spec_file, tmp_path, computed, monkeypatch
):
    run(spec_file, tmp_path / "local", replicates=1000)
    computed.clear()
    workers, save = client.run(os.getpid), Store.save
    assert len(set(workers.values()) - {os.getpid()}) == 2
    victim = min(workers)

    def save_then_kill(*arguments):
        save(*arguments)
        if stored(tmp_path / "cluster") == 10:
            os.kill(workers[victim], signal.SIGKILL)

    monkeypatch.setattr(Store, "save", save_then_kill)
    flags = "--replicates", 1000, "--scheduler", client.scheduler.address
    assert command("study", spec_file, "--out", tmp_path / "cluster", *flags)[0] == 0
    assert victim not in client.nthreads()
    assert not computed
    assert_agree(tmp_path / "cluster", tmp_path / "local")


def test_a_bad_scheduler_address_is_bad_input(command, spec_file, tmp_path):
    pytest.importorskip("distributed")
    flags = "--out", tmp_path / "out", "--scheduler", "nonsense://127.0.0.1"
    status, _, errors = command("study", spec_file, *flags)
    assert status == 2
    assert "cannot reach a Dask scheduler" in errors
