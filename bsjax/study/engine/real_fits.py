"""The pieces of work in an analysis of real data: a fit, a profile plot, or a ranking of rivals.

Each is a `Task`, whose key covers all that its outcome depends on, the data included. Plots are
drawn here, and stored as pictures, so that a report needs neither the user's code nor a new fit.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import bsjax
from bsjax.checks.ranking import rank
from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, NoEstimateError
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.problem import Problem, Settings, build_problem
from bsjax.fitting.several_losses import status_of
from bsjax.models.composite import Recipe, as_recipe, families_in
from bsjax.study.design.arms import families_identity, function_identity
from bsjax.study.design.data_methods import FitRequest
from bsjax.study.design.real_data import MODEL_KEYS, DataSet, Sample
from bsjax.text.recorded import Record


class Outcome(NamedTuple):
    record: Record
    """What `--json` prints. Without an estimate it has just `status` and `reason`."""
    drawing: dict[str, bytes]
    """Any plot, as the contents of a file for each suffix."""


class Task(NamedTuple):
    key: str
    compute: Callable[[], Outcome]


def _key(data: Lifetimes, *settings: object) -> str:
    leaves, structure = jax.tree.flatten(data)
    # A later release may have corrected a result, and an analysis is quick to repeat.
    text = repr([bsjax.__version__, str(structure), data.source, settings])
    hashed = hashlib.sha256(text.encode(errors="backslashreplace"))
    for leaf in map(np.asarray, leaves):
        hashed.update(str(leaf.shape).encode() + leaf.tobytes())
    return hashed.hexdigest()[:24]


def _family_identity(recipe: Recipe) -> list[str]:
    return [recipe.name, families_identity(tuple(families_in(recipe)))]


def _plain_settings(settings: Settings) -> dict[str, Any]:
    """The settings that cannot hold a user's code."""
    with_code = ("family", "method", "prior", "loss")
    return {name: value for name, value in vars(settings).items() if name not in with_code}


def _without_estimate(error: DataError | NoEstimateError) -> Outcome:
    return Outcome({"status": status_of(error), "reason": str(error)}, {})


def _served_quantities(problem: Problem, wanted: list[Any]) -> tuple[list[Any], list[str]]:
    """The quantities that this method can give for this sample, and why it lacks the others."""
    served: list[Any] = []
    reasons = []
    for quantity in wanted:
        try:
            problem.quantities((), [*served, quantity])
            served.append(quantity)
        except DataError as error:
            reasons.append(f"Left out: {error}")
    return served, reasons


def _fit(
    problem: Problem, at: list[float], quantities: list[Any], plot: str, warnings: list[str]
) -> Outcome:
    try:
        fitted = Fitted.of(problem, at, quantities)
    except (DataError, NoEstimateError) as error:
        return _without_estimate(error)
    record = fitted.record | {"warnings": [*fitted.record["warnings"], *warnings]}
    if not plot:
        return Outcome(record, {})
    from bsjax.plots import files, for_paper

    try:
        return Outcome(record, files.as_files(for_paper.figure_for_paper(fitted, plot)))
    except DataError as error:
        return Outcome(record | {"no_plot": str(error)}, {})


def fit_task(data_set: DataSet, sample: Sample, request: FitRequest, plot: str = "") -> Task:
    """One method on one sample, with a plot of the kind `plot`, if that is given."""
    settings = request.settings
    try:
        if request.refusal:
            raise DataError(request.refusal)
        problem = build_problem(sample.data, settings)
    except DataError as error:
        key = _key(sample.data, request.names, str(error))
        return Task(key, functools.partial(_without_estimate, error))
    quantities, warnings = _served_quantities(problem, data_set.quantities)
    wanted = problem.quantities(data_set.at, quantities)
    prior = getattr(problem.method, "prior", None)
    with_code = [prior, problem.request.loss, *wanted.in_each_part, *wanted.across_parts]
    key = _key(
        sample.data,
        _family_identity(as_recipe(settings.family)),
        _plain_settings(settings),
        [request.method, request.prior, data_set.at, plot, warnings],
        # An identity starts with the object as text, and the rest are digests of a user's code.
        function_identity(problem.method)[1:],
        list(map(function_identity, with_code)),
    )
    return Task(key, functools.partial(_fit, problem, data_set.at, quantities, plot, warnings))


def profile_task(data_set: DataSet, sample: Sample) -> Task:
    request = FitRequest("mle", "", "", "", {}, data_set.settings)
    return fit_task(data_set, sample, request, "profiles")


def _rivals(data_set: DataSet, families: list[Recipe], arguments: dict[str, Any]) -> Outcome:
    from bsjax.plots import files, rivals

    try:
        ranking = rank(data_set.samples[0].data, families, **arguments)
    except DataError as error:
        return _without_estimate(error)
    record = ranking.to_dict()
    record["left_out"] = [
        {"family": family.name, "status": "not-applicable", "reason": warning}
        for family in families
        for warning in record["warnings"]
        if warning.startswith(f"The family {family.name} is left out")
    ]
    try:
        return Outcome(record, files.as_files(rivals.rivals_figure(ranking)))
    except (DataError, NoEstimateError) as error:
        return Outcome(record | {"no_plot": str(error)}, {})


def rivals_task(data_set: DataSet) -> Task:
    """The family and its rivals, fitted to the data as they were read."""
    settings = data_set.settings
    families = [as_recipe(settings.family), *data_set.rivals]
    arguments = {name: getattr(settings, name) for name in (*MODEL_KEYS, "seed")}
    arguments["resamples"] = data_set.resamples
    key = _key(data_set.samples[0].data, "rivals", list(map(_family_identity, families)), arguments)
    return Task(key, functools.partial(_rivals, data_set, families, arguments))
