"""What a record says of a regression: each slope's test and ratio, and each term's test."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bsjax.fitting.covariance import normal_covariance
from bsjax.fitting.problem import Problem
from bsjax.fitting.solving import Solved
from bsjax.methods.base import BayesianMethod
from bsjax.methods.tests.base import by_chi_squared
from bsjax.models.regression.links import TIME

Entries = Mapping[str, dict[str, Any]]


def _gives_tests(problem: Problem) -> bool:
    return problem.method.has_errors and not isinstance(problem.method, BayesianMethod)


@np.errstate(all="ignore")
def with_slopes(problem: Problem, estimates: Entries) -> dict[str, dict[str, Any]]:
    """The estimates, in which each slope gains `ratio`, and unless Bayesian `z` and `p_value`."""
    extended = dict(estimates)
    for parameter in problem.model.parameters:
        if parameter.slope is None:
            continue
        entry = estimates[parameter.name]
        added: dict[str, float] = {}
        if _gives_tests(problem):
            z = np.divide(entry["estimate"], entry["se"])
            added |= {"z": z, "p_value": math.erfc(abs(z) / math.sqrt(2))}
        added["ratio"] = np.exp(entry["estimate"]) if parameter.slope.ratio else np.nan
        extended[parameter.name] = entry | added
    return extended


def _term_tests(solved: Solved, estimates: Entries) -> dict[str, dict[str, Any]]:
    """Wald's test that all of a term's slopes are zero, for each term that could be dropped."""
    part = solved.part
    members: dict[str, list[int]] = {}
    for i, parameter in enumerate(part.model.parameters):
        if (slope := parameter.slope) and not slope.is_in_interaction:
            term = slope.term if slope.left == TIME else f"{slope.left} ~ {slope.term}"
            label = part.label(term + parameter.name.removeprefix(slope.name))
            members.setdefault(label, []).append(i)
    entries = [estimates[part.label(name)] for name in part.model.parameter_names]
    values, errors = (np.array([e[key] for e in entries], float) for key in ("estimate", "se"))
    # The covariance takes one more program, which terms of one column do not need.
    covariance = normal_covariance(solved) if any(len(m) > 1 for m in members.values()) else None
    tests = {}
    for label, index in members.items():
        z = values[index] / errors[index]
        statistic = float(z @ z)
        if len(index) > 1 and covariance is not None and np.isfinite(statistic):
            correlation = covariance[np.ix_(index, index)] / np.outer(errors[index], errors[index])
            statistic = float(z @ np.linalg.solve(correlation, z))
        p_value = by_chi_squared(statistic, len(index)).p_value
        tests[label] = {
            "statistic": statistic,
            "degrees_of_freedom": len(index),
            "p_value": p_value,
        }
    return tests


@np.errstate(all="ignore")
def regression_record(
    problem: Problem, parts: Sequence[Solved], estimates: Entries
) -> dict[str, Any]:
    outline = problem.model.outline
    if not outline.predictors:
        return {}
    links = [predictor.link for predictor in outline.predictors]
    record: dict[str, Any] = {"ratios": {link.left: link.ratio for link in links}}
    if baselines := {each.name: each.levels[0] for each in outline.conditions if each.levels}:
        record["baselines"] = baselines
    if problem.left_out is not None:
        record["levels_without_failures"] = problem.left_out.levels
    if _gives_tests(problem):
        record["terms"] = {k: v for part in parts for k, v in _term_tests(part, estimates).items()}
    return record
