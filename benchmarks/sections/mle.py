"""Maximum likelihood in a study: against each peer, over cores, and over sizes."""

import math

import numpy as np

from benchmarks import agreement, studies, work
from benchmarks.harness import Bench, Peer, Results, cores
from benchmarks.tables import (
    comparison,
    duration,
    mebibytes,
    number,
    ratio_table,
    table,
    times,
)

_OPTIM = Peer("R optim", "mle.R", "stats", "optim")
_SURVREG = Peer("R survreg", "mle.R", "survival", "survreg")
_SCIPY = Peer("SciPy", "mle_packages.py", "scipy", "scipy")
_NUMBA = Peer("the study in Numba", "mle_numba.py", "numba", divided=False)
_PEERS = {
    "bs": (
        _OPTIM,
        Peer("R optim, given the score", "mle.R", "stats", "optim_with_score"),
        Peer("R maxLik, given the score", "mle.R", "maxLik", "maxLik"),
        _SCIPY,
        _NUMBA,
    ),
    "weibull": (
        _SURVREG,
        _SCIPY,
        Peer("lifelines", "mle_packages.py", "lifelines", "lifelines"),
        Peer("surpyval", "mle_packages.py", "surpyval", "surpyval"),
        _NUMBA,
    ),
}
_TITLES = {"bs": "BS maximum likelihood", "weibull": "Weibull maximum likelihood"}
_HEADLINES = (_OPTIM, _SURVREG, _SCIPY, _NUMBA)
_TOLERANCE = 0.01
"""In standard errors. It leaves room for the peers' default stopping rules."""


def _difference(peer: Peer, answer: Results, ours: dict[str, np.ndarray]) -> float:
    count = len(answer["estimate"])
    return max(
        agreement.require(
            f"{peer.name}, {key}", answer[key], ours[key][:count], ours["se"][:count], _TOLERANCE
        )
        for key in answer.keys() - {"seconds"}
    )


def _against_peers(bench: Bench, family: str, watch: studies.Stopwatch) -> list[Results]:
    study, count = work.spec(family), 16 if bench.quick else 256
    job, ours = work.job(family, work.data_sets(study, count)), work.estimates(study, count)

    job |= {"truth": list(work.TRUTHS[family].values())[1:]}

    def against(peer: Peer) -> Results:
        row = comparison(_TITLES[family], peer.name)
        if bench.has(peer):
            answer = bench.ask(peer, job)
            row = comparison(_TITLES[family], peer.name, watch.replicate(), answer["seconds"])
            row |= {"difference": _difference(peer, answer, ours), "compilation": watch.compilation}
        return row | {"headline": peer in _HEADLINES}

    return list(map(against, _PEERS[family]))


def _against_one_core(bench: Bench, watch: studies.Stopwatch) -> Results:
    one = bench.isolated(studies.replicate_seconds, bench, work.spec(), core_count=1)
    title = f"{_TITLES['bs']} on {cores()} cores"
    return comparison(title, "bsjax on one core", watch.replicate(), one)


def measure(bench: Bench) -> Results:
    watches = {family: studies.Stopwatch(bench, work.spec(family)) for family in _PEERS}
    rows = [row for family in _PEERS for row in _against_peers(bench, family, watches[family])]
    if bench.device == "cpu" and cores() > 1:
        rows.append(_against_one_core(bench, watches["bs"]))
    replicates = 1000 if bench.quick else 100_000
    sizes = [studies.footprint(bench, work.spec(), size) for size in (replicates, 10 * replicates)]
    return {"comparisons": rows, "sizes": sizes}


def _break_even(row: Results) -> list[str]:
    saved = row["theirs"] - row["ours"]
    replicates = number(math.ceil(row["compilation"] / saved)) if saved > 0 else "never"
    compilation, difference = duration(row["compilation"]), f"{row['difference']:.0e}"
    return [row["work"], row["peer"], compilation, replicates, difference]


def tables(results: Results) -> dict[str, str]:
    rows, (small, large) = results["comparisons"], results["sizes"]
    sizes = [
        [f"{size['replicates']:,}", duration(size["seconds"]), mebibytes(size["bytes"])]
        for size in (small, large)
    ]
    growth = [times(large[key] / small[key]) for key in ("seconds", "bytes")]
    return {
        "mle": ratio_table(rows),
        "break-even": table(
            ["Work", "Peer", "Compilation", "Replicates to break even", "Largest difference"],
            (_break_even(row) for row in rows if "compilation" in row),
        ),
        "replicates": table(
            ["Replicates", "Time", "Peak memory"],
            [*sizes, ["Ratio", *growth]],
        ),
    }
