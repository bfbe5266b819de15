"""Running an earlier release of bsjax from git, beside the code that is here."""

import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.harness import ROOT, Bench, execute

COMMIT = "b30e88d"
NAME = "bsjax 0.1"


class Version(NamedTuple):
    path: Path
    """What to put on Python's path."""
    device: str
    compiler: str = "bsjax"

    def python(self, *arguments: object, stdin: str = "") -> tuple[float, str]:
        """The seconds and the output of a new process that has an empty cache."""
        # With -P, the package in the working directory cannot hide the one on the path.
        command = [sys.executable, "-P", *arguments]
        platform = {"JAX_PLATFORMS": "cpu"} if self.device == "cpu" else {}
        with tempfile.TemporaryDirectory() as cache:
            start = time.perf_counter()
            output = execute(
                command,
                stdin,
                PYTHONPATH=str(self.path),
                JAX_COMPILATION_CACHE_DIR=cache,
                BSJAX_COMPILER=self.compiler,
                **platform,
            )
            return time.perf_counter() - start, output


def versions(bench: Bench) -> tuple[Version, Version]:
    """This one, and the release."""
    archive, folder = bench.scratch / "release.tar", bench.scratch / "release"
    folder.mkdir(exist_ok=True)
    execute(["git", "archive", "--output", archive, COMMIT, "src"])
    execute(["tar", "--extract", "--file", archive, "--directory", folder])
    return Version(ROOT, bench.device), Version(folder / "src", bench.device)
