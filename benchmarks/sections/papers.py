"""Cells of the published studies, with the papers' own settings."""

import tempfile
import tomllib
from importlib import resources

import numpy as np
import pandas as pd

import bsjax
from benchmarks.harness import Bench, Results
from benchmarks.tables import duration, table
from benchmarks.timing import timed
from benchmarks.work import Spec

_BS = {"family": "birnbaum-saunders", "alpha": 0.5, "beta": 1.0}
_RANDOM = {"kind": "random", "n": 20, "censored_share": 0.3}
_TYPE_2 = _RANDOM | {"kind": "type2"}
_CELLS = {
    ("sha-ng-bs", "gibbs"): {"truth": _BS, "scheme": _RANDOM, "replicates": 64},
    ("sha-ng-bs", "gibbs-joint"): {"truth": _BS, "scheme": _RANDOM, "replicates": 64},
    ("jayalath", "gibbs-laplace"): {"truth": _BS, "scheme": _TYPE_2, "replicates": 256},
}
_WHOLE_STUDY = "sha-ng-gbs", "mle and quadrature"
_REPLICATES_IN_EACH_CELL = 128
"""With fewer, the time goes partly to what a study does once for each cell, such as its summary."""


def _published(paper: str) -> Spec:
    return tomllib.loads((resources.files("bsjax.study") / "papers" / f"{paper}.toml").read_text())


def _method(paper: str, kind: str) -> Spec:
    found = next(
        table for table in _published(paper)["method"] if kind in np.atleast_1d(table["kind"])
    )
    prior = {"prior": str(np.atleast_1d(found["prior"])[-1])} if "prior" in found else {}
    return found | {"kind": kind} | prior


def _run(spec: Spec) -> tuple[float, pd.DataFrame]:
    """A study's time, and the estimates of its last method in every replicate."""
    with tempfile.TemporaryDirectory() as out:
        seconds = timed(lambda: bsjax.study.run(spec, out, keep_replicates=True))
        kept = pd.read_parquet(f"{out}/replicates.parquet")
    return seconds, kept[kept["method"] == kept["method"].iloc[-1]]


def _timing(bench: Bench, paper: str, methods: str, design: Spec) -> Results:
    spec = design | ({"replicates": 2} if bench.quick else {})
    spec["method"] = [_method(paper, kind) for kind in methods.split(" and ")]
    _run(spec)  # This compiles the programs, so that the second run does not.
    seconds, kept = _run(spec)
    replicates = kept.groupby(["cell", "replicate"])
    if "ess" in kept:
        unit, count = "An effective draw by", float(replicates["ess"].min().sum())
    else:
        unit, count = "A replicate of", replicates.ngroups
    return {"work": f"{unit} {methods} in {paper}", "seconds": seconds / count}


def measure(bench: Bench) -> Results:
    whole = _published(_WHOLE_STUDY[0]) | {"replicates": _REPLICATES_IN_EACH_CELL}
    designs = _CELLS | {_WHOLE_STUDY: whole}
    return {"timings": [_timing(bench, *key, spec) for key, spec in designs.items()]}


def tables(results: Results) -> dict[str, str]:
    rows = ([timing["work"], duration(timing["seconds"])] for timing in results["timings"])
    return {"papers": table(["Work", "Time"], rows)}
