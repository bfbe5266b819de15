"""Whole commands from an empty cache: a paper's study, a posterior and a ranking."""

import json
import sys
import tempfile
import time
from importlib import resources
from pathlib import Path

import pandas as pd

from benchmarks import agreement
from benchmarks.harness import Bench, Peer, Results, cores, execute
from benchmarks.tables import comparison, duration, ratio_table, table

_R = Peer("the study in R", "study.R", "parallel", divided=False)
_DESIGN = """
seed = 1
at = [0.5]
scheme = {kind = "adaptive-progressive", threshold = [0.6, 1.2], n = [40, 80], \
failure_share = [0.5, 0.75], removals = ["first", "middle", "last"]}
"""
WEIBULL = 'truth = {family = "weibull", shape = 1.5, scale = 1.0}\n'
_BS = 'truth = {family = "birnbaum-saunders", alpha = 0.5, beta = 1.0}\n'
METHODS = (
    'method = [{{kind = "mle"}}, '
    '{{kind = ["lindley", "tierney-kadane", "quadrature"], prior = "{}"}}]'
)
_STUDIES = {
    "A Weibull study of four methods": WEIBULL + METHODS.format("gamma(1.5,1,1,1)"),
    "A BS study of four methods": _BS + METHODS.format("achcar"),
}
_COMMANDS = ("fit --family bs --method quadrature", "compare")
_KEYS = ["cell", "method", "quantity"]


def _seconds(bench: Bench, *arguments: object, compiler: str = "bsjax") -> float:
    """The time of a bsjax command, run as a new process with an empty compilation cache."""
    command = [sys.executable, "-m", "bsjax", *arguments]
    platform = {"JAX_PLATFORMS": "cpu"} if bench.device == "cpu" else {}
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        execute(command, "", JAX_COMPILATION_CACHE_DIR=cache, BSJAX_COMPILER=compiler, **platform)
        return time.perf_counter() - start


def study(bench: Bench, text: str, compiler: str = "bsjax") -> tuple[float, Path]:
    """The time and the folder of the 24-cell study whose truth and methods are in `text`."""
    folder = bench.scratch / f"study-{time.monotonic_ns()}"
    spec = folder.with_suffix(".toml")
    spec.write_text(_DESIGN + text)
    flags = "--out", folder, "--replicates", 20 if bench.quick else 1000
    return _seconds(bench, "study", spec, *flags, compiler=compiler), folder


def _summary(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "summary.csv").groupby(_KEYS, sort=False).first()


def _time_study(bench: Bench, title: str, text: str) -> Results:
    seconds, folder = study(bench, text)
    lanes = json.loads((folder / "manifest.json").read_text())["runs"][0]["useful_lanes"]
    return {"work": title, "seconds": seconds, "useful_lanes": lanes}


def _time_command(bench: Bench, command: str) -> Results:
    name, *flags = command.split()
    data = resources.files("bsjax.datasets") / "data" / "cancer.csv"
    return {"work": f"bsjax {command}", "seconds": _seconds(bench, name, data, *flags, "--json")}


def _against_xla(bench: Bench, title: str, text: str) -> Results:
    ours, our_folder = study(bench, text)
    theirs, their_folder = study(bench, text, compiler="xla")
    found, expected = _summary(our_folder), _summary(their_folder)
    # Both see the same data, but their means are comparable only where they withheld as many.
    same = (found["estimated"] == expected["estimated"]) & (expected["estimated"] > 1)
    agreement.require(title, (~same).mean(), 0, 1, 0.1)
    agreement.require(
        title, found["mean"][same], expected["mean"][same], expected["sd"][same], 0.01
    )
    return comparison(title, "bsjax with XLA alone", ours, theirs)


def _against_r(bench: Bench) -> Results:
    title = "The Weibull study of mle alone"
    if not bench.has(_R):
        return comparison(title, _R.name)
    text = WEIBULL + 'method = {kind = "mle"}'
    ours, folder = min(study(bench, text) for _ in range(bench.repeats))
    found = _summary(folder).reset_index()
    cells = found.groupby("cell")[["n", "failure_share", "removals", "threshold"]].first()
    job = {"cells": cells.to_dict("records"), "replicates": int(found["replicates"][0])}
    job |= {"shape": 1.5, "scale": 1.0, "at": 0.5, "cores": cores()}
    times = []
    for _ in range(bench.repeats):
        start = time.perf_counter()
        answer = json.loads(execute(bench.command(_R), json.dumps(job)))
        times.append(time.perf_counter() - start)
    # R draws its own samples, so the two differ by Monte Carlo error.
    error = found["sd"] * (2 / found["replicates"]) ** 0.5
    agreement.require(_R.name, answer["mean"], found["mean"], error, 5)
    return comparison(title, _R.name, ours, min(times), headline=True)


def measure(bench: Bench) -> Results:
    timings = [_time_study(bench, title, text) for title, text in _STUDIES.items()]
    timings += [_time_command(bench, command) for command in _COMMANDS]
    title, text = next(iter(_STUDIES.items()))
    return {
        "timings": timings,
        "comparisons": [_against_xla(bench, title, text), _against_r(bench)],
    }


def tables(results: Results) -> dict[str, str]:
    def row(timing: Results) -> list[str]:
        lanes = f"{timing['useful_lanes']:.1%}" if "useful_lanes" in timing else ""
        return [timing["work"], duration(timing["seconds"]), lanes]

    return {
        "cold": table(["Work", "Time", "Useful lanes"], map(row, results["timings"])),
        "cold-peers": ratio_table(results["comparisons"]),
    }
