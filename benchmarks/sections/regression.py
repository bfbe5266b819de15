"""A Weibull regression against R's survreg: in a study, and on one large data set."""

import time
from pathlib import Path

import numpy as np

import bsjax
from benchmarks import agreement, studies, work
from benchmarks.harness import Bench, Peer, Results, peak_memory
from benchmarks.tables import comparison, ratio_table

_SMALL = Peer("R survreg", "regression.R", "survival", "replicates")
_LARGE = Peer("R survreg", "regression.R", "survival", "large", divided=False)
_COLUMNS = 20


def _names(count: int) -> list[str]:
    return [f"x{i}" for i in range(count)]


def _formula(count: int) -> str:
    return "time ~ " + " + ".join(_names(count))


def _one_more_replicate(bench: Bench) -> Results:
    title, names = "A replicate with 200 rows and five columns", _names(5)
    if not bench.has(_SMALL):
        return comparison(title, _SMALL.name)
    truth = {"family": "weibull", "regress": _formula(5), "shape": 1.5, "intercept": 1.0}
    drawn = dict.fromkeys(names, "normal(0, 1)")
    study = {
        "seed": 1,
        "truth": truth | dict.fromkeys(names, 0.2),
        "scheme": {"kind": "type1", "n": 200, "threshold": 3.5, "covariates": drawn},
        "method": {"kind": "mle"},
    }
    tables = [data.to_dict() for data in work.data_sets(study, 64)]
    job = {
        "time": np.array([table["lower"] for table in tables]),
        "failed": np.array([1 * np.isfinite(table["upper"]) for table in tables]),
        "x": np.array([np.column_stack([table[name] for name in names]) for table in tables]),
    }
    answer, ours = bench.ask(_SMALL, job), work.estimates(study, len(tables))
    count = len(answer["estimate"])
    agreement.require(title, answer["estimate"], ours["estimate"][:count], ours["se"][:count], 1e-3)
    return comparison(
        title, _SMALL.name, studies.replicate_seconds(bench, study), answer["seconds"]
    )


def _write_table(path: Path, rows: int) -> None:
    """Times, states and covariates, one column after another."""
    random = np.random.default_rng(0)
    x = random.normal(size=(_COLUMNS, rows))
    life, watched = (
        random.weibull(1.5, rows) * np.exp(1 + 0.1 * x.sum(0)),
        random.exponential(8, rows),
    )
    np.vstack([np.minimum(life, watched), life <= watched, x]).tofile(path)


def _fit_table(path: Path) -> Results:
    """Two fits in one process: the first compiles, and the second does not."""
    table = np.fromfile(path).reshape(2 + _COLUMNS, -1)
    columns = dict(zip(["time", "event", *_names(_COLUMNS)], table, strict=True))
    seconds, memory = [], 0
    for _ in range(2):
        start = time.perf_counter()
        frame = bsjax.fit(columns, "weibull", regress=_formula(_COLUMNS)).to_frame()
        seconds.append(time.perf_counter() - start)
        memory = memory or peak_memory()
    return {"seconds": seconds, "memory": memory, "estimate": frame.estimate, "se": frame.se}


def _large(bench: Bench) -> Results:
    rows, path = 20_000 if bench.quick else 1_000_000, bench.scratch / "regression.bin"
    titles = [f"{rows:,} rows and twenty columns, {when}" for when in ("from cold", "compiled")]
    if not bench.has(_LARGE):
        return {"comparisons": [comparison(title, _LARGE.name) for title in titles]}
    _write_table(path, rows)
    ours = bench.isolated(_fit_table, path, cache="regression")
    answer = bench.ask(_LARGE, {"file": str(path), "rows": rows, "columns": _COLUMNS})
    agreement.require(titles[0], answer["estimate"], ours["estimate"], ours["se"], 1e-2)
    pairs = zip(titles, ours["seconds"], strict=True)
    return {
        "comparisons": [comparison(t, _LARGE.name, s, answer["seconds"]) for t, s in pairs],
        "memory": {"bsjax": ours["memory"], "peer": answer["memory"]},
    }


def measure(bench: Bench) -> Results:
    small, large = _one_more_replicate(bench), _large(bench)
    return large | {"comparisons": [small, *large["comparisons"]]}


def tables(results: Results) -> dict[str, str]:
    table = ratio_table(results["comparisons"])
    if memory := results.get("memory"):
        ours, theirs = (f"{memory[name] / 2**30:.2f} GiB" for name in ("bsjax", "peer"))
        table += (
            f"\n\nOn the large data set, bsjax's process peaked at {ours}, and R's at {theirs}."
        )
    return {"regression": table}
