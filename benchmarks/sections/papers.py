"""Cells of the published studies, with the papers' own settings, against the earlier release."""

import json
import tomllib
from importlib import resources

import numpy as np

from benchmarks import agreement, release
from benchmarks.harness import ROOT, Bench, Results
from benchmarks.tables import comparison, ratio_table
from benchmarks.work import Spec

_SCRIPT = ROOT / "benchmarks" / "peers" / "warm_study.py"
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


def _against_release(bench: Bench, paper: str, methods: str, design: Spec) -> Results:
    spec = design | ({"replicates": 2} if bench.quick else {})
    spec["method"] = [_method(paper, kind) for kind in methods.split(" and ")]
    new, old = (
        json.loads(version.python(_SCRIPT, stdin=json.dumps(spec))[1])
        for version in release.versions(bench)
    )
    both = np.isfinite(np.add(new["se"], old["se"]))
    found = (np.array(x)[both] for x in (new["estimate"], old["estimate"], old["se"]))
    agreement.require(f"{paper}, {methods}", *found, 0.5 if "effective" in new else 0.02)
    unit = "An effective draw by" if "effective" in new else "A replicate of"
    seconds = (side["seconds"] / side.get("effective", side["replicates"]) for side in (new, old))
    return comparison(f"{unit} {methods} in {paper}", release.NAME, *seconds)


def measure(bench: Bench) -> Results:
    whole = _published(_WHOLE_STUDY[0]) | {"replicates": _REPLICATES_IN_EACH_CELL}
    designs = _CELLS | {_WHOLE_STUDY: whole}
    return {"comparisons": [_against_release(bench, *key, spec) for key, spec in designs.items()]}


def tables(results: Results) -> dict[str, str]:
    return {"papers": ratio_table(results["comparisons"])}
