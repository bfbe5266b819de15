"""Families from formulas against built-in ones, and wrapped families against surpyval."""

import numpy as np

from benchmarks import agreement, studies, work
from benchmarks.harness import Bench, Peer, Results
from benchmarks.sections import cold
from benchmarks.tables import comparison, ratio_table

_BUILT_IN = "the built-in Weibull"
_TYPED = {"parameters": {"shape": "positive", "scale": "positive"}, "sf": "exp(-(t/scale)^shape)"}
_TYPED_TOML = """
family.weibull.parameters = {shape = "positive", scale = "positive"}
family.weibull.sf = "exp(-(t/scale)^shape)"
"""
_CHEN = 'truth = {family = "chen", beta = 1.0, lambda = 0.7}\n'
_TYPE_I: work.Spec = {"kind": "type1", "n": 80, "threshold": 5.0}
_WRAPPED = {
    "offset": {"family": "shifted(weibull)", "shape": 2.5, "scale": 1.5, "location": 3.0},
    "lfp": {"family": "cure(weibull)", "shape": 2.0, "scale": 1.5, "cured": 0.4},
}


def _one_more_replicate(bench: Bench) -> Results:
    built_in = work.spec("weibull")
    typed = built_in | {"family": {"weibull": _TYPED}}
    ours, theirs = (work.estimates(study, 64) for study in (typed, built_in))
    agreement.require("the formula", ours["estimate"], theirs["estimate"], theirs["se"], 1e-4)
    watches = [studies.Stopwatch(bench, study) for study in (typed, built_in)]
    seconds = (watch.replicate() for watch in watches)
    return comparison(
        "A replicate of mle, with the Weibull typed as a formula", _BUILT_IN, *seconds
    )


def _from_cold(bench: Bench) -> list[Results]:
    methods = cold.METHODS.format("gamma(1.5,1,1,1)")
    built_in = cold.study(bench, cold.WEIBULL + methods)[0]
    truths = {"the Weibull typed as a formula": _TYPED_TOML + cold.WEIBULL, "Chen's family": _CHEN}
    return [
        comparison(
            f"The cold study of {name}",
            _BUILT_IN,
            cold.study(bench, truth + methods)[0],
            built_in,
        )
        for name, truth in truths.items()
    ]


def _against_surpyval(bench: Bench, routine: str) -> Results:
    peer, truth = Peer("surpyval", "wrapped_surpyval.py", "surpyval", routine), _WRAPPED[routine]
    title = f"A replicate of mle for {truth['family']}"
    if not bench.has(peer):
        return comparison(title, peer.name)
    study = {"seed": 1, "truth": truth, "scheme": _TYPE_I, "method": {"kind": "mle"}}
    samples, size = work.data_sets(study, 16), _TYPE_I["n"]

    def column(name: str) -> np.ndarray:
        blocks = ((getattr(data.exact, name), getattr(data.right, name)) for data in samples)
        return np.array(
            [np.concatenate([np.pad(b, (0, size - len(b))) for b in pair]) for pair in blocks]
        )

    job = {"time": column("time"), "count": column("count"), "censored": np.repeat([0, 1], size)}
    answer, ours = bench.ask(peer, job), work.estimates(study, len(samples))
    count = len(answer["estimate"])
    agreement.require(title, answer["estimate"], ours["estimate"][:count], ours["se"][:count], 0.05)
    return comparison(title, peer.name, studies.replicate_seconds(bench, study), answer["seconds"])


def measure(bench: Bench) -> Results:
    wrapped = [_against_surpyval(bench, routine) for routine in _WRAPPED]
    return {"comparisons": [_one_more_replicate(bench), *_from_cold(bench), *wrapped]}


def tables(results: Results) -> dict[str, str]:
    return {"models": ratio_table(results["comparisons"])}
