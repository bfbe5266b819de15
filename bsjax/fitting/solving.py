"""Running a method on one data set, again with more care if its result is unsettled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, NoEstimateError
from bsjax.errors.status import Status
from bsjax.families import Exponential, Family
from bsjax.fitting.problem import Problem
from bsjax.fitting.replay import infer_scheme
from bsjax.methods.base import Method, Request, Solution, Summary, is_unsettled
from bsjax.quantities import Quantity
from bsjax.runtime.programs import Effort, own_settings, program, seed_key
from bsjax.schemes import Scheme
from bsjax.text import messages

_GLANCE_WORK = 2e6


class Part(NamedTuple):
    """One group's share of a fit. Data without groups have one part, whose `group` is `None`."""

    group: str | None
    data: Lifetimes
    method: Method
    solution: Solution
    replayed: str
    """The scheme that was inferred from the data, in words, if the method needed one."""

    def label(self, name: object) -> str:
        return str(name) if self.group is None else f"{name}[{self.group}]"


@program(1)
def _solve(
    method: Method, family: type[Family], key: Array, index: int, data: Lifetimes
) -> Solution:
    return method.solve(jax.random.fold_in(key, index), family, data)


@program()
def _answer(solution: Solution, key: Array, request: Request) -> Summary:
    return solution._answer(jax.random.split(key)[1], request)


@program(3, effort=Effort.GLANCE)
def _draw(solution: Solution, key: Array, index: int, size: int) -> Family:
    return solution.draw(jax.random.fold_in(jax.random.split(key)[0], index), size)


@program()
def _units(scheme: Scheme, key: Array) -> Any:
    return scheme.simulate(key, Exponential(1.0)).units


def draw_laws(problem: Problem, parts: Sequence[Part], size: int) -> list[Family]:
    """Draws from each part's solution, independent between parts."""
    with own_settings():
        key = seed_key(problem.seed)
        return [jax.device_get(_draw(p.solution, key, i, size)) for i, p in enumerate(parts)]


def _effort(method: Method, family: type[Family], data: Lifetimes) -> Effort:
    work = method.cost(family) * max(data._size, 64)
    return Effort.GLANCE if work < _GLANCE_WORK else Effort.FIT


def summarise(problem: Problem, part: Part, quantities: Sequence[Quantity]) -> Summary:
    request = Request.of(quantities, problem.level, problem.loss, int(part.data.right.count.sum()))
    with own_settings():
        effort = _effort(part.method, problem.family, part.data)
        answer = _answer(part.solution, seed_key(problem.seed), request, effort=effort)
        summary: Summary = jax.device_get(answer)
    return summary


def _scheme(problem: Problem, data: Lifetimes) -> tuple[Scheme | None, str]:
    if not problem.method.needs_scheme:
        return None, ""
    if problem.scheme is None:
        scheme, description = infer_scheme(data)
        return scheme._padded(), description
    with own_settings():
        units = None if problem.scheme._groups else int(_units(problem.scheme, seed_key(0)))
    if units not in (None, int(data.units)):
        raise DataError(f"the scheme has {units:,} units, but the data have {int(data.units):,}.")
    return problem.scheme._padded(), ""


def _solve_part(
    problem: Problem, index: int, quantities: Sequence[Quantity]
) -> tuple[Part, Summary]:
    family = problem.family
    group = problem.data.groups[index] if problem.data.groups else None
    data = problem.data if group is None else problem.data.select(group)
    scheme, replayed = _scheme(problem, data)
    first = problem.method.for_design(scheme, int(data.units - data.failures))
    method: Method | None = first.for_one_fit(family, data._size)
    padded = data._padded()
    while method is not None:
        with own_settings():
            effort = _effort(method, family, data)
            solution = _solve(method, family, seed_key(problem.seed), index, padded, effort=effort)
        part, status = Part(group, data, method, solution, replayed), Status(int(solution.status))
        summary = summarise(problem, part, quantities) if status is Status.OK else None
        unsettled = status is Status.NOT_CONVERGED if summary is None else is_unsettled(summary)
        method = method.refined(family) if unsettled else None
    if summary is None:
        where = "" if group is None else f"in group {group}, "
        raise NoEstimateError(where + messages.explain(status, first, family, data), str(status))
    return part, summary


def solve(problem: Problem, quantities: Sequence[Quantity]) -> list[tuple[Part, Summary]]:
    """Each group's solution and summary. Raises `NoEstimateError` if any group has none."""
    return [_solve_part(problem, i, quantities) for i in range(len(problem.data.groups) or 1)]
