"""One fit from the command line, as a whole process."""

import json
import math
import sys
import time
from importlib import resources

from benchmarks import agreement
from benchmarks.harness import Bench, Peer, Results, execute
from benchmarks.tables import comparison, ratio_table

_LIFELINES = Peer("a lifelines script", "lifelines_script.py", "lifelines", divided=False)
_RUNS = ("first run", "cache warm")


def _process(command: list[object], **environment: str) -> tuple[float, Results]:
    """Its seconds, and the JSON that it printed."""
    start = time.perf_counter()
    output = execute(command, **environment)
    return time.perf_counter() - start, json.loads(output)


def _check(ours: Results, theirs: Results) -> None:
    for name, their_name in {"shape": "rho_", "scale": "lambda_"}.items():
        expected = [ours["estimates"][name][key] for key in ("estimate", "se")]
        found = [theirs[key][their_name] for key in ("coef", "se(coef)")]
        agreement.require(f"lifelines, {name}", found, expected, expected[1], 0.01)


def _one_fit(bench: Bench) -> list[Results]:
    data = resources.files("bsjax.datasets") / "data" / "cancer.csv"
    command = [sys.executable, "-m", "bsjax", "fit", data, "--family", "weibull", "--json"]
    ours, theirs, installed = dict.fromkeys(_RUNS, math.inf), [], bench.has(_LIFELINES)
    for repeat in range(bench.repeats):
        # The first run fills this cache, and the second finds it warm.
        cache = str(bench.scratch / "caches" / f"fit-{repeat}")
        for run in _RUNS:
            seconds, fit = _process(command, JAX_COMPILATION_CACHE_DIR=cache)
            ours[run] = min(ours[run], seconds)
        if installed:
            seconds, summary = _process([*bench.command(_LIFELINES), data])
            _check(fit, summary)
            theirs.append(seconds)
    best = min(theirs, default=None)
    return [
        comparison(f"bsjax fit, {run}", _LIFELINES.name, ours[run], best, headline=True)
        for run in _RUNS
    ]


def measure(bench: Bench) -> Results:
    return {"comparisons": _one_fit(bench)}


def tables(results: Results) -> dict[str, str]:
    return {"startup": ratio_table(results["comparisons"])}
