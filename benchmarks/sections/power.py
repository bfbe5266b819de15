"""A power study of the likelihood ratio for the Weibull shape, against the same in R."""

import numpy as np

from benchmarks import agreement, studies, work
from benchmarks.harness import Bench, Peer, Results
from benchmarks.tables import comparison, ratio_table

_PEERS = (
    Peer("R survreg", "power.R", "survival", "survreg"),
    Peer("R optim", "power.R", "stats", "optim"),
    Peer("R optimize, with the scale profiled out", "power.R", "stats", "profile"),
)
_TITLE, _LAW, _DATA_SETS = "The power of the test of shape = 1", {"shape": 1.3, "scale": 1.5}, 128


def measure(bench: Bench) -> Results:
    study = {
        "seed": 1,
        "truth": {"family": "weibull", **_LAW},
        "scheme": work.progressive(),
        "test": {"kind": "likelihood-ratio", "null": "shape = 1"},
    }
    times = np.array([data.exact.time for data in work.data_sets(study, _DATA_SETS)])
    job = {"time": times, "removals": np.ones(times.shape[1]), **_LAW}
    ours, stopwatch = work.estimates(study, _DATA_SETS), studies.Stopwatch(bench, study)
    comparisons = []
    for peer in _PEERS:
        if not bench.has(peer):
            comparisons.append(comparison(_TITLE, peer.name))
            continue
        answer = bench.ask(peer, job)
        agreement.require(_TITLE, answer["statistic"], ours["estimate"][:, 0], 1, 1e-3)
        comparisons.append(comparison(_TITLE, peer.name, stopwatch.replicate(), answer["seconds"]))
    return {"comparisons": comparisons}


def tables(results: Results) -> dict[str, str]:
    return {"power": ratio_table(results["comparisons"])}
