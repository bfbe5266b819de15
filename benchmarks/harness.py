"""The settings of a run, and the processes in which it measures."""

import json
import multiprocessing
import os
import subprocess
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

ROOT = Path(__file__).parent.parent
T = TypeVar("T")
Results = dict[str, Any]

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Peer(NamedTuple):
    name: str
    program: str
    """A file in `peers`."""
    package: str
    """What must be installed, in R or in Python as the program is."""
    routine: str = ""
    """Which of the program's routines to time."""
    divided: bool = True
    """Whether it runs on one core and is credited with perfect scaling over all of them."""


def cores() -> int:
    return len(os.sched_getaffinity(0))


def peak_memory() -> int:
    """In bytes, of this process alone. `ru_maxrss` would inherit the parent's peak."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM"))


def execute(command: Sequence[object], stdin: str = "", **environment: str) -> str:
    """The command's output. If it fails, the error holds what it said."""
    words = list(map(str, command))
    done = subprocess.run(
        words, input=stdin, capture_output=True, text=True, cwd=ROOT, env=os.environ | environment
    )
    if done.returncode:
        raise ChildProcessError(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def _prepare(device: str, core_count: int, cache: Path) -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:core_count])
    # A section and the processes that it starts share the GPU.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    if device == "cpu":
        os.environ["JAX_PLATFORMS"] = "cpu"
    import jax

    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", core_count)
    jax.config.update("jax_compilation_cache_dir", str(cache))


@dataclass(frozen=True)
class Bench:
    device: str
    quick: bool
    scratch: Path
    peer_python: Path

    @property
    def repeats(self) -> int:
        return 1 if self.quick else 3

    @property
    def seconds(self) -> float:
        """About how long one repeat of a timing should take."""
        return 0.05 if self.quick else 0.4

    def isolated(
        self,
        function: Callable[..., T],
        *arguments: Any,
        core_count: int | None = None,
        cache: str = "shared",
    ) -> T:
        """Call a function in a new process that has a JAX device for each of its cores."""
        settings = self.device, core_count or cores(), self.scratch / "caches" / cache
        with ProcessPoolExecutor(
            1, multiprocessing.get_context("spawn"), _prepare, settings
        ) as one:
            return one.submit(function, *arguments).result()

    def has(self, peer: Peer) -> bool:
        """Whether the peer is installed. It says so if not."""
        if peer.program.endswith(".R"):
            probe = ["Rscript", "-e", f"find.package(c('jsonlite', '{peer.package}'))[[2]]"]
        else:
            code = f"import importlib.util as u; assert u.find_spec('{peer.package}')"
            probe = [str(self.peer_python), "-c", code]
        try:
            execute(probe)
        except (ChildProcessError, FileNotFoundError):
            print(f"  {peer.name} is not installed, and is left out.", flush=True)
            return False
        return True

    def command(self, peer: Peer) -> list[object]:
        if peer.program.endswith(".R"):
            return ["Rscript", ROOT / "benchmarks" / "peers" / peer.program]
        return [self.peer_python, "-m", f"benchmarks.peers.{Path(peer.program).stem}"]

    def ask(self, peer: Peer, job: Mapping[str, Any]) -> Results:
        """Run a peer, which reads a job as JSON and answers with its `seconds` and estimates."""
        settings = {"routine": peer.routine, "seconds": self.seconds, "repeats": self.repeats}
        text = json.dumps({**settings, **job}, default=np.ndarray.tolist)
        threads = dict.fromkeys(_THREAD_POOLS, "1") if peer.divided else {}
        answer: Results = json.loads(execute(self.command(peer), text, **threads))
        answer["seconds"] /= cores() if peer.divided else 1
        return answer
