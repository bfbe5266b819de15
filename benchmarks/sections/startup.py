"""Whole processes: one fit from the command line, and a published study."""

import contextlib
import io
import itertools
import json
import math
import sys
import time
from importlib import resources

from benchmarks import agreement, compilation
from benchmarks.harness import Bench, Peer, Results, execute
from benchmarks.tables import Goal, comparison, duration, ratio_table, table

_LIFELINES = Peer("a lifelines script", "lifelines_script.py", "lifelines", divided=False)
_GOALS = {"first run": Goal(1 / 3, 1), "cache warm": Goal(1, 2)}
_SHARES = {"First": "under 50%", "Second": "next to nothing"}
_METHODS = {"All": [], "mle and quadrature": ["--method", "mle", "--method", "quadrature"]}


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
    ours, theirs, installed = dict.fromkeys(_GOALS, math.inf), [], bench.has(_LIFELINES)
    for repeat in range(bench.repeats):
        # The first run fills this cache, and the second finds it warm.
        cache = str(bench.scratch / "caches" / f"fit-{repeat}")
        for run in _GOALS:
            seconds, fit = _process(command, JAX_COMPILATION_CACHE_DIR=cache)
            ours[run] = min(ours[run], seconds)
        if installed:
            seconds, summary = _process([*bench.command(_LIFELINES), data])
            _check(fit, summary)
            theirs.append(seconds)
    best = min(theirs, default=None)
    return [
        comparison(f"bsjax fit, {run}", _LIFELINES.name, ours[run], best, goal=goal)
        for run, goal in _GOALS.items()
    ]


def _logged_command(arguments: list[str]) -> Results:
    from bsjax.cli import main

    with compilation.logged() as log, contextlib.redirect_stdout(io.StringIO()):
        if main(arguments):
            raise RuntimeError(f"bsjax {' '.join(arguments)} failed.")
    return {"programs": log.programs, **log.seconds()}


def _published_study(bench: Bench, methods: str, run: str) -> Results:
    arguments = ["study", "elshahhat", "--out", str(bench.scratch / f"{methods}, {run}")]
    arguments += ["--replicates", "8", "--method", "mle"] if bench.quick else _METHODS[methods]
    start = time.perf_counter()
    found = bench.isolated(_logged_command, arguments, cache=methods)
    return found | {"methods": methods, "run": run, "seconds": time.perf_counter() - start}


def measure(bench: Bench) -> Results:
    runs = itertools.product(["All"] if bench.quick else _METHODS, _SHARES)
    return {
        "comparisons": _one_fit(bench),
        "published": [_published_study(bench, methods, run) for methods, run in runs],
    }


def tables(results: Results) -> dict[str, str]:
    def row(found: Results) -> list[object]:
        stages = [found[stage] for stage in compilation.STAGES]
        share = f"{sum(stages) / found['seconds']:.0%}"
        seconds = map(duration, (found["seconds"], *stages))
        run = found["run"]
        return [found["methods"], run, found["programs"], *seconds, share, _SHARES[run]]

    stages = map(str.capitalize, compilation.STAGES)
    return {
        "startup": ratio_table(results["comparisons"]),
        "published": table(
            ["Methods", "Run", "Programs", "Whole run", *stages, "Their share", "Required"],
            map(row, results["published"]),
        ),
    }
