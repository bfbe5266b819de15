"""Bayesian methods: quadrature against a chain, the samplers' efficiency, and each one's cost."""

from typing import Any, NamedTuple

import numpy as np

import bsjax
from benchmarks import agreement, draws, grid, numpyro_loop, studies, work
from benchmarks.draws import Draws
from benchmarks.harness import Bench, Peer, Results, cores
from benchmarks.peers.protocol import Job
from benchmarks.tables import (
    comparison,
    duration,
    mebibytes,
    number,
    ratio_table,
    table,
)

_WALK = "metropolis without leaps"
_SAMPLERS = ("metropolis", "gibbs", "gibbs-joint", "gibbs-laplace", "nuts", "importance")
_APPROXIMATIONS = ("lindley", "tierney-kadane")
_INEXACT = ("gibbs-laplace", *_APPROXIMATIONS)
_SIZES = (20, 80)
_SUMMARIES = {
    "Mean": "estimate",
    "Standard deviation": "se",
    "Interval's lower end": "equal-tailed_lower",
    "Interval's upper end": "equal-tailed_upper",
}

_R_METROPOLIS = Peer("R Metropolis, 12,000 steps", "metropolis.R", "stats")
_NUMBA = Peer("a Numba Metropolis loop", "metropolis_numba.py", "numba", divided=False)
_JAGS = Peer("JAGS", "jags.R", "rjags")
_NUMPYRO = Peer("a loop over NumPyro's MCMC", "", "numpyro")
_JITTED_NUMPYRO = Peer("the same loop, with MCMC.run inside jit", "", "numpyro", "jit")
_RIVALS = {_WALK: (_NUMBA,), "metropolis": (_NUMBA, _JAGS), "nuts": (_NUMPYRO, _JITTED_NUMPYRO)}


class _Posteriors(NamedTuple):
    """The first replicates of the study, which every method and every peer is given."""

    samples: list[bsjax.Lifetimes]
    exact: grid.Reference
    job: dict[str, Any]

    @classmethod
    def of(cls, count: int) -> "_Posteriors":
        samples = work.data_sets(work.spec(), count)
        job = work.job("bs", samples)
        each = (
            grid.reference(time, job["removed"], start, work.AT)
            for time, start in zip(job["time"], job["start"], strict=True)
        )
        exact = grid.Reference(*map(np.array, zip(*each, strict=True)))
        return cls(samples, exact, job | {"start": exact.centre, "covariance": exact.covariance})

    def errors(self, name: str, found: Results, tolerance: float) -> dict[str, float]:
        """By summary, the root mean square error in posterior standard deviations."""
        count = len(found["estimate"])
        *_, mean, sd, ends = (part[:count] for part in self.exact)
        expected, errors = (mean, sd, ends[..., 0], ends[..., 1]), {}
        for (title, key), exact in zip(_SUMMARIES.items(), expected, strict=True):
            agreement.require(f"{name}, {key}", found[key], exact, sd, tolerance)
            errors[title] = float(np.sqrt(np.mean(((found[key] - exact) / sd) ** 2)))
        return errors

    def efficiency(self, name: str, found: list[Draws], seconds: float) -> Results:
        """A sampler's effective draws, once its means are seen to be right."""
        effective = np.array([one.effective() for one in found])
        mean, sd = (part[: len(found), :2] for part in (self.exact.estimate, self.exact.se))
        # Five Monte Carlo errors, and room for the bias of a sampler that is not exact.
        allowed = sd * (5 / np.sqrt(effective)[:, None] + 0.5 * (name in _INEXACT))
        agreement.require(name, [one.mean() for one in found], mean, allowed, 1)
        return {"name": name, "seconds": seconds, "effective": float(effective.mean())}


def _quadrature(bench: Bench, posteriors: _Posteriors) -> tuple[float, Results, Results]:
    """Its seconds, its comparison with a chain in R, and the errors of both."""
    study, title = work.spec("bs", "quadrature"), "BS posterior by quadrature"
    watch, peer = studies.Stopwatch(bench, study), _R_METROPOLIS
    found = work.estimates(study, len(posteriors.samples))
    errors = {"quadrature": posteriors.errors("quadrature", found, 0.05)}
    theirs = None
    if bench.has(peer):
        answer = bench.ask(peer, posteriors.job)
        theirs, errors[peer.name] = answer["seconds"], posteriors.errors(peer.name, answer, 0.6)
    ours = watch.replicate()
    return ours, comparison(title, peer.name, ours, theirs, headline=True), errors


def _rival(bench: Bench, peer: Peer, posteriors: _Posteriors) -> Results | None:
    if peer.package == "numpyro":
        settings = {"routine": peer.routine, "seconds": bench.seconds, "repeats": bench.repeats}
        job = Job(**posteriors.job, **settings)
        answer = bench.isolated(numpyro_loop.answer, job, core_count=1)
        answer["seconds"] /= cores() if bench.device == "cpu" else 1
    elif bench.has(peer):
        answer = bench.ask(peer, posteriors.job)
    else:
        return None
    found = [Draws(np.array(chains)) for chains in answer["draws"]]
    return posteriors.efficiency(peer.name, found, answer["seconds"])


def _per_draw(sampler: Results | None) -> float | None:
    return sampler["seconds"] / sampler["effective"] if sampler else None


def _samplers(bench: Bench, posteriors: _Posteriors) -> tuple[list[Results], list[Results]]:
    """The efficiency of every sampler and of its rivals, and their comparisons."""
    samplers, comparisons = [], []
    studies_by_name = {_WALK: work.spec("bs", "metropolis")}
    studies_by_name[_WALK]["method"][0]["leaps"] = False
    studies_by_name |= {name: work.spec("bs", name) for name in _SAMPLERS}
    for name, study in studies_by_name.items():
        found, watch = draws.of_study(study, posteriors.samples), studies.Stopwatch(bench, study)
        # Our side is timed between its rivals, so that it is next to both.
        first = [_rival(bench, peer, posteriors) for peer in _RIVALS.get(name, ())[:1]]
        ours = posteriors.efficiency(name, found, watch.replicate())
        rivals = first + [_rival(bench, peer, posteriors) for peer in _RIVALS.get(name, ())[1:]]
        samplers += [ours] if name == _WALK else [ours, *filter(None, rivals)]
        for peer, theirs in zip(_RIVALS.get(name, ()), rivals, strict=True):
            title, both = f"An effective draw by {name}", map(_per_draw, (ours, theirs))
            headline = name != _WALK and peer in (_NUMBA, _NUMPYRO)
            comparisons.append(comparison(title, peer.name, *both, headline=headline))
    return samplers, comparisons


def _costs(bench: Bench) -> dict[str, float]:
    """The seconds of `mle` and of the approximations, timed together as they are so close."""
    names = ("mle", *_APPROXIMATIONS)
    watches = {name: studies.Stopwatch(bench, work.spec("bs", name)) for name in names}
    return {name: watch.replicate() for name, watch in watches.items()}


def _approximation_errors(bench: Bench, n: int) -> dict[str, float]:
    # An exact sampler has only Monte Carlo error, which is not worth compiling at a second size.
    methods = (*_APPROXIMATIONS, *_SAMPLERS) if n == max(_SIZES) else _INEXACT
    methods = _APPROXIMATIONS if bench.quick else methods
    study = work.spec("bs", "quadrature", *methods, scheme=work.progressive(n))
    summary = bsjax.study.run(study, replicates=8 if bench.quick else 64)
    return summary.groupby("method")["approximation_error"].mean().dropna().to_dict()


def measure(bench: Bench) -> Results:
    posteriors = _Posteriors.of(4 if bench.quick else 8)
    quadrature, against_chain, errors = _quadrature(bench, posteriors)
    costs = _costs(bench) | {"quadrature": quadrature}
    samplers, comparisons = _samplers(bench, posteriors)
    costs |= {row["name"]: row["seconds"] for row in samplers if row["name"] in _SAMPLERS}
    return {
        "comparisons": [against_chain, *comparisons],
        "errors": errors,
        "samplers": samplers,
        "costs": costs,
        # A mean and a second moment for each quantity.
        "expectations": 2 * posteriors.exact.estimate.shape[1],
        "approximation_errors": {str(n): _approximation_errors(bench, n) for n in _SIZES},
        "memory": studies.footprint(
            bench, work.spec("bs", "metropolis"), 10 if bench.quick else 1000
        ),
    }


def _methods_table(results: Results) -> str:
    costs, errors = results["costs"], results["approximation_errors"]

    def row(name: str) -> list[str]:
        fits = costs[name] / costs["mle"]
        cost = number(fits)
        if name == "tierney-kadane":
            cost += f", or {number(fits / results['expectations'])} for each expectation"
        by_size = (number(found.get(name)) for found in errors.values())
        return [name, duration(costs[name]), cost, *by_size]

    header = ["Method", "Time", "Cost in MLEs", *(f"Error, n = {n}" for n in errors)]
    return table(header, map(row, costs))


def tables(results: Results) -> dict[str, str]:
    memory = results["memory"]
    return {
        "posterior": ratio_table(results["comparisons"]),
        "posterior-errors": table(
            ["Method", *_SUMMARIES],
            (
                [name, *(f"{errors[title]:.1e}" for title in _SUMMARIES)]
                for name, errors in results["errors"].items()
            ),
        ),
        "samplers": table(
            ["Sampler", "Time for a posterior", "Effective draws", "Effective draws a second"],
            (
                [
                    s["name"],
                    duration(s["seconds"]),
                    number(s["effective"]),
                    number(1 / _per_draw(s)),
                ]
                for s in results["samplers"]
            ),
        ),
        "methods": _methods_table(results),
        "sampler-memory": table(
            ["Replicates of 12,000 steps", "Peak memory"],
            [[f"{memory['replicates']:,}", mebibytes(memory["bytes"])]],
        ),
    }
