"""What each method's study would need on an H100. Nothing here runs on one."""

import dataclasses
import json
import os

from benchmarks import work
from benchmarks.harness import ROOT, Bench, Results, execute
from benchmarks.tables import MISSING, mebibytes, table
from bsjax.methods import METHODS

_REPLICATES = 10_240
_PYTHON = ROOT / ".venv-cuda" / "bin" / "python"
_FOR_E_BAYES = {
    "truth": {"family": "exponential", "scale": 1.5},
    "method": {"kind": "e-bayes", "prior": "scale ~ gamma(1, 1)"},
}


def _spec(method: str) -> work.Spec:
    spec = work.spec("bs", method) | {"replicates": _REPLICATES}
    if method == "e-bayes":
        return spec | _FOR_E_BAYES
    if "prior" not in {field.name for field in dataclasses.fields(METHODS[method])}:
        return spec | {"method": {"kind": method}}
    return spec


def _needs(method: str) -> Results | None:
    if not os.access(_PYTHON, os.X_OK):
        return None
    command = _PYTHON, "-m", "benchmarks.gpu_study"
    needs: Results = json.loads(execute(command, json.dumps(_spec(method)), JAX_PLATFORMS="cpu"))
    print(f"  {method}: {needs}", flush=True)
    return needs


def measure(bench: Bench) -> Results:
    return {"methods": {name: _needs(name) for name in (["mle"] if bench.quick else METHODS)}}


def tables(results: Results) -> dict[str, str]:
    def row(name: str, needs: Results | None) -> list[object]:
        if needs is None:
            return [f"`{name}`", f"jax[cuda12] is {MISSING}", "", "", ""]
        sizes = map(mebibytes, (needs["memory"], needs["results"]))
        return [f"`{name}`", needs["stages"], *sizes, f"{needs['fetched'] / 2**10:,.0f} KiB"]

    header = ["Method", "Stages", "Peak memory", "The stages' results", "Moved to the host"]
    return {"gpu": table(header, (row(*each) for each in results["methods"].items()))}
