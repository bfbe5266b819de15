"""Families typed as formulas, as most papers have them, against the usual script in R."""

import numpy as np

from benchmarks import agreement, studies, work
from benchmarks.harness import Bench, Peer, Results, cores
from benchmarks.tables import comparison, ratio_table

_R = Peer("R optim from the truth", "typed.R", "parallel", divided=False)
_FAMILIES = {
    "marshall-olkin-weibull": (
        "Marshall-Olkin Weibull",
        "alpha*exp(-(lambda*t)^beta) / (1 - (1 - alpha)*exp(-(lambda*t)^beta))",
        {"alpha": 0.5, "beta": 1.5, "lambda": 1.0},
    ),
    "exponentiated-weibull": (
        "Exponentiated Weibull",
        "1 - (1 - exp(-(t/scale)^shape))^power",
        {"power": 2.0, "shape": 1.5, "scale": 1.0},
    ),
    "chen": ("Chen", "exp(lambda * (1 - exp(t^beta)))", {"beta": 0.7, "lambda": 0.5}),
}
"""For each, its title, its survival function and the truth."""
_LOCAL = {"kind": "mle", "initial": "truth"}
_TOLERANCE = 0.05
"""In standard errors. Along a ridge, `optim`'s default rule stops well short of the peak."""


def _spec(name: str, method: work.Spec) -> work.Spec:
    _, survival, truth = _FAMILIES[name]
    family = {"parameters": dict.fromkeys(truth, "positive"), "sf": survival}
    own = {"family": {"typed": family}, "truth": {"family": "typed", **truth}, "method": method}
    return work.spec() | own


def _require_agreement(name: str, theirs: list[list[float]], count: int) -> None:
    """Of the samples that have a maximum, nine in ten must agree."""
    ours, size = work.estimates(_spec(name, _LOCAL), count), len(_FAMILIES[name][2])
    estimate, se = ours["estimate"][:, :size], ours["se"][:, :size]
    found = np.array([[np.nan if x == "NA" else x for x in row] for row in theirs])
    gaps = np.max(np.abs(found - estimate) / se, axis=1)[np.isfinite(estimate[:, 0])]
    agreement.require(name, np.quantile(np.nan_to_num(gaps, nan=1e9), 0.9), 0, 1, _TOLERANCE)


def _rows(bench: Bench, name: str) -> list[Results]:
    title, _, truth = _FAMILIES[name]
    works = [f"{title}, {what}" for what in ("mle from the truth", "a bootstrap resample")]
    works.append(f"{title}, mle by a global search")
    if not bench.has(_R):
        return [comparison(each, _R.name) for each in works]
    resamples, replicates = (50, 20) if bench.quick else (200, 2000)
    samples = work.data_sets(_spec(name, _LOCAL), 32 if bench.quick else 128)
    job = {
        "family": name,
        "truth": list(truth.values()),
        "time": np.stack([data.exact.time for data in samples]),
        "removed": samples[0].right.count,
        "cores": cores(),
    }
    bootstrap = _LOCAL | {"intervals": ["bootstrap", "bootstrap-t"], "resamples": resamples}
    local_watch, bootstrap_watch, global_watch = (
        studies.Stopwatch(bench, _spec(name, method))
        for method in (_LOCAL, bootstrap, {"kind": "mle"})
    )

    fits = bench.ask(_R, job | {"resamples": 0, "each": replicates})
    local, whole = local_watch.replicate(), global_watch.replicate()
    _require_agreement(name, fits["estimate"], len(samples))
    refits = bench.ask(_R, job | {"resamples": resamples, "each": max(replicates // resamples, 4)})
    # A replicate with no estimate has no resamples.
    fitted = np.isfinite(work.estimates(_spec(name, _LOCAL), 1024)["estimate"][:, 0]).mean()
    resample = bootstrap_watch.replicate() / (resamples * fitted)
    is_first = name == next(iter(_FAMILIES))
    return [
        comparison(works[0], _R.name, local, fits["seconds"], headline=True),
        comparison(works[1], _R.name, resample, refits["seconds"], headline=is_first),
        comparison(works[2], _R.name, whole, fits["seconds"]),
    ]


def measure(bench: Bench) -> Results:
    return {"comparisons": [row for name in _FAMILIES for row in _rows(bench, name)]}


def tables(results: Results) -> dict[str, str]:
    return {"typed": ratio_table(results["comparisons"])}
