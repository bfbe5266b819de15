"""Whole commands from an empty cache: a paper's study, a posterior and a ranking."""

import json
import time
from collections.abc import Callable
from importlib import resources
from pathlib import Path

import pandas as pd

from benchmarks import agreement, release
from benchmarks.harness import Bench, Peer, Results, cores, execute
from benchmarks.release import Version
from benchmarks.tables import comparison, ratio_table, table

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
_KEYS = ["cell", "method", "quantity"]


def study(bench: Bench, version: Version, text: str) -> tuple[float, Path]:
    place = bench.scratch / f"study-{time.monotonic_ns()}"
    place.with_suffix(".toml").write_text(_DESIGN + text)
    flags = "--out", place, "--replicates", 20 if bench.quick else 1000
    return version.python("-m", "bsjax", "study", place.with_suffix(".toml"), *flags)[0], place


def _summary(folder: Path) -> pd.DataFrame:
    return pd.read_csv(folder / "summary.csv").groupby(_KEYS, sort=False).first()


def _against(bench: Bench, title: str, text: str, name: str, peer: Version) -> Results:
    (ours, new), (theirs, old) = (study(bench, v, text) for v in (release.versions(bench)[0], peer))
    found, expected = _summary(new), _summary(old)
    # Both see the same data. Where one withholds a mean and the other not, they average other sets.
    same = (found["estimated"] == expected["estimated"]) & (expected["estimated"] > 1)
    agreement.require(title, (~same).mean(), 0, 1, 0.1)
    agreement.require(
        title, found["mean"][same], expected["mean"][same], expected["sd"][same], 0.01
    )
    lanes = json.loads((new / "manifest.json").read_text())["runs"][0]["useful_lanes"]
    return comparison(title, name, ours, theirs, useful_lanes=lanes)


def _against_r(bench: Bench) -> Results:
    title = "The Weibull study of mle alone"
    if not bench.has(_R):
        return comparison(title, _R.name)
    text = WEIBULL + 'method = {kind = "mle"}'
    ours, folder = min(study(bench, release.versions(bench)[0], text) for _ in range(bench.repeats))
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


def _command(bench: Bench, numbers: Callable[[Results], list[float]], *words: str) -> Results:
    data = resources.files("bsjax.datasets") / "data" / "cancer.csv"
    (ours, new), (theirs, old) = (
        version.python("-m", "bsjax", words[0], data, *words[1:], "--json")
        for version in release.versions(bench)
    )
    agreement.require(words[0], numbers(json.loads(new)), numbers(json.loads(old)), 1, 1e-4)
    return comparison(f"bsjax {' '.join(words)}", release.NAME, ours, theirs)


def measure(bench: Bench) -> Results:
    def means(fit: Results) -> list[float]:
        return [entry["estimate"] for entry in fit["estimates"].values()]

    def maxima(ranking: Results) -> list[float]:
        return [row["log_likelihood"] for row in ranking["families"]]

    current, earlier = release.versions(bench)
    weibull, by_xla = next(iter(_STUDIES.items())), current._replace(compiler="xla")
    return {
        "comparisons": [
            *(_against(bench, *each, release.NAME, earlier) for each in _STUDIES.items()),
            _against(bench, *weibull, "bsjax with XLA alone", by_xla),
            _against_r(bench),
            _command(bench, means, "fit", "--family", "bs", "--method", "quadrature"),
            _command(bench, maxima, "compare"),
        ]
    }


def tables(results: Results) -> dict[str, str]:
    rows = results["comparisons"]
    lanes = ([row["work"], f"{row['useful_lanes']:.1%}"] for row in rows[: len(_STUDIES)])
    return {"cold": ratio_table(rows), "lanes": table(["Study", "Useful lanes"], lanes)}
