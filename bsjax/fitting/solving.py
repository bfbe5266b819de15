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
from bsjax.fitting.driver import Attempt, Driver
from bsjax.fitting.problem import Problem
from bsjax.fitting.resampler import Resampler, as_batch, bootstrapped
from bsjax.fitting.strata import replay_of
from bsjax.methods.base import RUN_COST, Method, Solution
from bsjax.methods.bayes.posterior import Posterior
from bsjax.methods.bayes.tails import Tails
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
    """One part of a fit, with the form of the method that was run and its solution."""

    part: Part
    method: Method
    solution: Solution
    replayed: str
    """The scheme that was inferred from the data, in words, if the method needed one."""
    scheme: Scheme | None
    number: int
    """The part's position in the fit, which gives it its own random numbers."""


class Shared:
    """The modes and solutions of problems that differ only in their loss, each found once.

    A key is a part's number and how often its method was refined, which a loss may call for.
    """

    def __init__(self) -> None:
        self.modes: dict[tuple[int, int], Mode] = {}
        self.solutions: dict[tuple[int, int], Solution] = {}


@program()
def find_mode(search: Search, model: Model, data: Lifetimes) -> Mode:
    return search(model, data)


@program(optimisation=Optimisation.NONE)
def _drift(search: Search, mode: Mode) -> Drift | None:
    return search.drift(mode)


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
    """Add convergence diagnostics to a sampler's solution. Given only shapes, it adds shapes."""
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
    """How hard the compiler should optimise a program with this many likelihood evaluations."""
    light = evaluations * max(row_count(data), 64) < _LIGHT_WORK
    return Optimisation.NONE if light else Optimisation.USUAL


def search_optimisation(search: Search, model: Model, data: Lifetimes) -> Optimisation:
    return optimisation_for(RUN_COST * search.run_count(model, data), data)


def _optimisation(method: Method, part: Part) -> Optimisation:
    return optimisation_for(method.cost(part.model), part.data)


def _request(problem: Problem, part: Part, quantities: Sequence[Quantity]) -> Request:
    return problem.request.with_quantities(quantities, int(part.data.right.count.sum()))


def summarise(problem: Problem, solved: Solved, quantities: Sequence[Quantity]) -> Summary:
    part, key = solved.part, seed_key(problem.settings.seed)
    optimisation = _optimisation(solved.method, part)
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
        batch = bootstrapped(summary, estimate, resampling, resampler, method, request)
    first: Summary = jax.tree.map(lambda leaf: leaf[0], batch)
    return first


class _Result(NamedTuple):
    mode: Mode
    solved: Solved
    summary: Summary | None
    """`None` unless the solution's status is ok."""


class _OnePart(Driver[Mode, _Result]):
    """The driver for one part of a fit."""

    def __init__(
        self,
        problem: Problem,
        part: Part,
        number: int,
        quantities: Sequence[Quantity],
        shared: Shared,
    ) -> None:
        self.shared = shared
        self.problem, self.part, self.number, self.quantities = problem, part, number, quantities
        settings, data = problem.settings, part.data
        wants_bounds = settings.bound == "lower" or (settings.bound is None and bool(settings.fix))
        method = problem.method.for_data(part.model, data, wants_bounds=wants_bounds)
        self.scheme, self.replayed = None, ""
        if method.replays_test:
            replay = replay_of(part, settings.scheme)
            self.scheme = replay.scheme.with_padded_shapes()
            self.replayed = "" if isinstance(settings.scheme, Scheme) else replay.description
        method = method.for_design(self.scheme, int(data.units - data.failures))
        self.first_method = method.for_one_fit(row_count(data))
        with own_settings():
            self.key, self.padded = seed_key(settings.seed), pad_lifetimes(data)

    def _start_compiling(self, method: Method, mode: Mode) -> None:
        """Trace the method's programs, which compile in the background. `mode` may be shapes."""
        problem, part = self.problem, self.part
        request = _request(problem, part, self.quantities)
        optimisation = _optimisation(method, part)
        shapes = _solve.prepare(method, self.key, self.number, mode, optimisation=optimisation)
        if method.resample_count and self.scheme is not None:
            quantities = request.quantities
            law = _point_estimate.prepare(shapes, quantities).law
            resampling = _resampling(problem, part, self.number, self.scheme, law, quantities)
            Resampler(resampling, method.resample_count, Workers(worker_count()))
        shapes = _diagnosed(shapes, request.quantities)
        _answer.prepare(shapes, self.key, request, optimisation=optimisation)

    def search(self, attempt: Attempt) -> Mode:
        stage = self.number, attempt.refinements
        if stage in self.shared.modes:
            return self.shared.modes[stage]
        arguments = attempt.method.search, self.part.model, self.padded
        optimisation = search_optimisation(*arguments[:2], self.part.data)
        with own_settings():
            shapes = find_mode.prepare(*arguments, optimisation=optimisation)
            self._start_compiling(attempt.method, shapes)
            mode: Mode = find_mode(*arguments, optimisation=optimisation)
        self.shared.modes[stage] = mode
        return mode

    def answer(self, attempt: Attempt, modes: Mode) -> _Result:
        method, optimisation = attempt.method, _optimisation(attempt.method, self.part)
        stage = self.number, attempt.refinements
        if stage not in self.shared.solutions:
            with own_settings():
                if attempt.refinements:
                    self._start_compiling(method, modes)
                self.shared.solutions[stage] = _solve(
                    method, self.key, self.number, modes, optimisation=optimisation
                )
        solution = self.shared.solutions[stage]
        solved = Solved(self.part, method, solution, self.replayed, self.scheme, self.number)
        if int(solution.status) != Status.OK:
            return _Result(modes, solved, None)
        return _Result(modes, solved, summarise(self.problem, solved, self.quantities))

    def unsettled(self, answers: _Result) -> np.ndarray:
        if answers.summary is None:
            return np.array([int(answers.solved.solution.status) == Status.NOT_CONVERGED])
        return np.array([is_unsettled(answers.summary)])


def _solve_part(
    problem: Problem, part: Part, number: int, quantities: Sequence[Quantity], shared: Shared
) -> tuple[Solved, Summary]:
    driver = _OnePart(problem, part, number, quantities, shared)
    mode, solved, summary = driver.run(driver.first_method)
    if summary is None:
        with own_settings():
            drift = jax.device_get(_drift(solved.method.search, mode))
        status = Status(int(solved.solution.status))
        raise NoEstimateError(no_estimate.explain(status, solved.method, part, drift), str(status))
    return solved, summary


def solve(
    problem: Problem, quantities: Sequence[Quantity], shared: Shared | None = None
) -> list[tuple[Solved, Summary]]:
    """Each part's solution and summary. Raises `NoEstimateError` if any part has none."""
    parts, shared = split(problem.model, problem.data), shared or Shared()
    return [_solve_part(problem, part, i, quantities, shared) for i, part in enumerate(parts)]


@program(optimisation=Optimisation.NONE)
def far_tails(posterior: Posterior) -> tuple[Tails, Law]:
    """The laws in a posterior's far tails, and the law at its mode."""
    return posterior.far_tails(), posterior.target.law(posterior.peak.x)
