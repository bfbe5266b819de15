"""Running a method on one data set, again with more care if its result is unsettled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.data.padding import pad_lifetimes
from bsjax.errors import NoEstimateError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.fitting.problem import Problem
from bsjax.fitting.resampler import Resampler, as_batch, bootstrapped
from bsjax.fitting.strata import replay_of
from bsjax.methods.base import Method, Solution
from bsjax.methods.bayes.posterior import Posterior
from bsjax.methods.bayes.tails import Tails
from bsjax.methods.classical.likelihood_methods import Mle
from bsjax.methods.classical.zero_failures import ZeroFailures
from bsjax.methods.resampling import Refit, Resampling
from bsjax.methods.samplers.base import ChainSample
from bsjax.methods.search import Mode, Search
from bsjax.methods.search.drift import Drift
from bsjax.methods.summary import PointEstimate, Request, Summary, is_unsettled
from bsjax.models.base import Model
from bsjax.models.parts import Part, split
from bsjax.numerics.chain_diagnostics import Diagnostics, diagnose
from bsjax.quantities.base import Quantity
from bsjax.quantities.sets import QuantitySet
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.batching import Workers
from bsjax.runtime.cores import worker_count
from bsjax.runtime.programs import own_settings, program, seed_key, seed_words
from bsjax.schemes.base import Scheme
from bsjax.text import no_estimate

_LIGHT_WORK = 5e6
"""Below this many rows' likelihoods, optimising a program takes longer than it saves."""


class Solved(NamedTuple):
    part: Part
    method: Method
    solution: Solution
    replayed: str
    """The scheme that was inferred from the data, in words, if the method needed one."""
    scheme: Scheme | None
    number: int
    """The part's number."""


@program()
def find_mode(search: Search, model: Model, data: Lifetimes) -> Mode:
    return search(model, data)


@program(optimisation=Optimisation.NONE)
def _drift(mode: Mode) -> Drift:
    return Drift.of(mode)


@program()
def _solve(method: Method, key: Array, index: int, mode: Mode) -> Solution:
    return method.solve(jax.random.fold_in(key, index), mode)


@program()
def _answer(solution: Solution, key: Array, request: Request) -> Summary:
    return solution.answer(jax.random.split(key)[1], request)


@program(optimisation=Optimisation.NONE)
def _traces(sample: ChainSample, quantities: QuantitySet) -> Array:
    return sample.traces(quantities)


def _diagnosed(solution: Solution, quantities: QuantitySet) -> Solution:
    """Chains gain their exact diagnostics. Given a solution's shapes, it gives shapes."""
    if not isinstance(solution, ChainSample):
        return solution
    if isinstance(solution.x, jax.ShapeDtypeStruct):
        traces = _traces.prepare(solution, quantities)
        column: Any = jax.ShapeDtypeStruct(traces.shape[:1], traces.dtype)
        return solution._replace(diagnosed=Diagnostics(*[column] * len(Diagnostics._fields)))
    each = map(diagnose, np.asarray(_traces(solution, quantities)))
    return solution._replace(diagnosed=Diagnostics(*np.array(list(each)).T))


@program(optimisation=Optimisation.NONE)
def _point_estimate(solution: Solution, quantities: QuantitySet) -> PointEstimate:
    return solution.point_estimate(quantities)


@program(3, optimisation=Optimisation.NONE)
def _draw(solution: Solution, key: Array, index: int, size: int) -> Law:
    return solution.draw(jax.random.fold_in(jax.random.split(key)[0], index), size)


def draw_laws(problem: Problem, parts: Sequence[Solved], size: int) -> list[Law]:
    """Draws from each part's solution, independent between parts."""
    with own_settings():
        key = seed_key(problem.settings.seed)
        return [jax.device_get(_draw(p.solution, key, i, size)) for i, p in enumerate(parts)]


def optimisation_for(evaluations: int, data: Lifetimes) -> Optimisation:
    light = evaluations * max(row_count(data), 64) < _LIGHT_WORK
    return Optimisation.NONE if light else Optimisation.USUAL


def _request(problem: Problem, part: Part, quantities: Sequence[Quantity]) -> Request:
    return problem.request.asking(quantities, int(part.data.right.count.sum()))


def summarise(problem: Problem, solved: Solved, quantities: Sequence[Quantity]) -> Summary:
    part, key = solved.part, seed_key(problem.settings.seed)
    optimisation = optimisation_for(solved.method.cost(part.model), part.data)
    with own_settings():
        request = _request(problem, part, quantities)
        solution = _diagnosed(solved.solution, request.quantities)
        summary: Summary = jax.device_get(
            _answer(solution, key, request, optimisation=optimisation)
        )
        if solved.method.resample_count:
            summary = _bootstrapped(problem, solved, request, summary)
    return summary


def _resampling(
    problem: Problem, part: Part, number: int, scheme: Scheme, law: Law, quantities: QuantitySet
) -> Resampling:
    return Resampling(
        scheme=scheme,
        law=law,
        statistic=Refit(problem.method, part.model, quantities),
        key_words=seed_words(problem.settings.seed),
        part=np.uint32(number),
    )


def _bootstrapped(problem: Problem, solved: Solved, request: Request, summary: Summary) -> Summary:
    method, quantities = solved.method, request.quantities
    estimate = jax.device_get(_point_estimate(solved.solution, quantities))
    assert solved.scheme is not None
    resampling = _resampling(
        problem, solved.part, solved.number, solved.scheme, estimate.law, quantities
    )
    with Workers(worker_count()) as workers:
        resampler = Resampler(resampling, method.resample_count, workers)
        summary, estimate, resampling = as_batch((summary, estimate, resampling))
        found = bootstrapped(summary, estimate, resampling, resampler, method, request)
    first: Summary = jax.tree.map(lambda leaf: leaf[0], found)
    return first


def _first_method(problem: Problem, part: Part) -> tuple[Method, Scheme | None, str]:
    """The method as it starts on this part, any scheme that it needs, and that in words."""
    settings, method, data = problem.settings, problem.method, part.data
    bounds_wanted = settings.bound == "lower" or (settings.bound is None and settings.fix)
    if isinstance(method, Mle) and bounds_wanted and ZeroFailures.applies(part.model, data):
        return ZeroFailures(), None, ""
    scheme, replayed = None, ""
    if method.replays_test:
        replay = replay_of(part, settings.scheme)
        scheme = replay.scheme.with_padded_shapes()
        replayed = replay.description if settings.scheme is None else ""
    method = method.for_design(scheme, int(data.units - data.failures))
    return method.for_one_fit(row_count(data)), scheme, replayed


def _run(
    problem: Problem,
    part: Part,
    index: int,
    method: Method,
    scheme: Scheme | None,
    request: Request,
) -> tuple[Mode, Solution]:
    """All the programs start compiling before the first is waited for."""
    model, padded, key = part.model, pad_lifetimes(part.data), seed_key(problem.settings.seed)
    searching = optimisation_for(30 * method.search.run_count(model, padded), part.data)
    solving = optimisation_for(method.cost(model), part.data)
    shapes = find_mode.prepare(method.search, model, padded, optimisation=searching)
    shapes = _solve.prepare(method, key, index, shapes, optimisation=solving)
    if method.resample_count and scheme is not None:
        law = _point_estimate.prepare(shapes, request.quantities).law
        resampling = _resampling(problem, part, index, scheme, law, request.quantities)
        Resampler(resampling, method.resample_count, Workers(worker_count()))
    _answer.prepare(_diagnosed(shapes, request.quantities), key, request, optimisation=solving)
    mode = find_mode(method.search, model, padded, optimisation=searching)
    solution: Solution = _solve(method, key, index, mode, optimisation=solving)
    return mode, solution


def _solve_part(
    problem: Problem, part: Part, index: int, quantities: Sequence[Quantity]
) -> tuple[Solved, Summary]:
    first, scheme, replayed = _first_method(problem, part)
    method: Method | None = first
    while method is not None:
        with own_settings():
            request = _request(problem, part, quantities)
            mode, solution = _run(problem, part, index, method, scheme, request)
        solved = Solved(part, method, solution, replayed, scheme, index)
        status = Status(int(solution.status))
        summary = summarise(problem, solved, quantities) if status is Status.OK else None
        unsettled = status is Status.NOT_CONVERGED if summary is None else is_unsettled(summary)
        method = method.refined() if unsettled else None
    if summary is None:
        with own_settings():
            drift = jax.device_get(_drift(mode))
        raise NoEstimateError(no_estimate.explain(status, first, part, drift), str(status))
    return solved, summary


def solve(problem: Problem, quantities: Sequence[Quantity]) -> list[tuple[Solved, Summary]]:
    """Each part's solution and summary. Raises `NoEstimateError` if any part has none."""
    parts = split(problem.model, problem.data)
    return [_solve_part(problem, part, i, quantities) for i, part in enumerate(parts)]


@program(optimisation=Optimisation.NONE)
def far_tails(posterior: Posterior) -> tuple[Tails, Law]:
    """The laws in a posterior's far tails, and the law at its mode."""
    return posterior.far_tails(), posterior.target.law(posterior.peak.x)
