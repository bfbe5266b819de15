"""The share of a study that cannot run in parallel, and what more cores would therefore gain."""

import json
import sys
from pathlib import Path

from benchmarks import work
from benchmarks.harness import Bench, Results, execute
from benchmarks.tables import table, times

_SAMPLES_A_SECOND = 200
_CORES = (2, 16, 64)
_STUDIES = {
    "Weibull, mle": (work.spec("weibull"), 3_000_000),
    "BS, mle": (work.spec("bs"), 2_000_000),
    "BS, quadrature": (work.spec("bs", "quadrature"), 65_536),
}


def _serial_share(bench: Bench, spec: work.Spec) -> float:
    """Time with Python's lock held, and all the time that the one writer takes to store results."""
    profile, py_spy = bench.scratch / "profile.txt", Path(sys.executable).with_name("py-spy")
    options = "--gil", "--nonblocking", "--rate", _SAMPLES_A_SECOND, "--format", "raw"
    study = sys.executable, "-m", "benchmarks.serial_study"
    output = execute(
        [py_spy, "record", *options, "--output", profile, "--", *study], json.dumps(spec)
    )
    run = next(json.loads(line) for line in output.splitlines() if line.startswith("{"))
    stacks = [line.rpartition(" ") for line in profile.read_text().splitlines()]
    locked = sum(
        int(count) for stack, _, count in stacks if "watched" in stack and "_save" not in stack
    )
    return float((locked / _SAMPLES_A_SECOND + run["storing"]) / run["seconds"])


def measure(bench: Bench) -> Results:
    scale = 32 if bench.quick else 1
    return {
        "shares": {
            name: _serial_share(bench, spec | {"replicates": replicates // scale})
            for name, (spec, replicates) in _STUDIES.items()
        }
    }


def tables(results: Results) -> dict[str, str]:
    def row(name: str, share: float) -> list[str]:
        gains = (times(1 / (share + (1 - share) / cores)) for cores in _CORES)
        return [name, f"{share:.1%}", *gains]

    header = ["Study", "Serial share", *(f"Gain on {cores} cores" for cores in _CORES)]
    return {"cores": table(header, (row(*each) for each in results["shares"].items()))}
