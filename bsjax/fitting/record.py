"""A fit's results as plain data: what `--json` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Caution
from bsjax.fitting.across_groups import across_groups
from bsjax.fitting.problem import Problem, Wanted
from bsjax.fitting.slopes import regression_record, with_slopes
from bsjax.fitting.solving import Solved
from bsjax.methods.base import BayesianMethod
from bsjax.methods.intervals import INTERVALS, interval_applies
from bsjax.methods.summary import BOUNDS, Summary
from bsjax.models.initial import search_record
from bsjax.models.temperatures import temperature_units, transforms_in
from bsjax.quantities.base import Quantity
from bsjax.text import messages
from bsjax.text.tables import strict_json

# The reasons for which a number can be missing, the most telling first.
_WITHHOLDING = (
    Caution.NO_FAILURES,
    Caution.CAUSE_NOT_SEEN,
    Caution.ON_BOUNDARY,
    Caution.UNDEFINED,
    Caution.NO_MLE,
    Caution.OUT_OF_RANGE,
    Caution.NO_TILTED_MODE,
    Caution.INFINITE_EXPECTATION,
    Caution.TAIL_SETS_MEAN,
    Caution.INFINITE_VALUE,
    Caution.NEGATIVE_VARIANCE,
    Caution.TAIL_SETS_SD,
    Caution.NO_INTERVAL,
    Caution.LOST_RESAMPLES,
)
_WITHOUT_FAILURES: dict[str, Any] = {
    **dict.fromkeys(("estimate", "se", "z", "p_value", "ratio")),
    "intervals": {},
    "status": Caution.NO_FAILURES.words[0],
    "cautions": Caution.NO_FAILURES.words,
}
"""The entry of a slope whose level has no failure."""


def estimate_entry(
    summary: Summary, index: int, quantity: Quantity, has_errors: bool
) -> tuple[dict[str, Any], Caution]:
    """One quantity's entry in the record, and its cautions."""
    is_undefined = Caution.UNDEFINED in Caution(int(summary.cautions[index]))
    intervals = {
        interval: ends[index]
        for interval, ends in summary.intervals.items()
        if interval_applies(interval, quantity.range)
        and not (
            INTERVALS[interval].may_be_absent and np.isnan(ends[index]).all() and not is_undefined
        )
    }
    entry = {"estimate": summary.estimate[index], "se": summary.se[index], "intervals": intervals}
    entry |= {name: values[index] for name, values in summary.details.items()}
    for interval, ends in intervals.items():
        if INTERVALS[interval].may_be_open:
            is_open = np.asarray(ends) == quantity.range.value
            entry["open_ends"] = np.array(BOUNDS)[is_open]
    cautions, status = Caution(int(summary.cautions[index])), "ok"
    # A user's estimator has no standard errors to be missing.
    expected = ("estimate", "se", "risk", "median") if has_errors else ("estimate",)
    numbers = [entry.get(key, 0.0) for key in expected]
    if not np.isfinite(numbers).all() or any(np.isnan(ends).any() for ends in intervals.values()):
        reason = next((c for c in _WITHHOLDING if c in cautions), Caution.UNDEFINED)
        cautions, status = cautions | reason, reason.words[0]
    return entry | {"status": status, "cautions": cautions.words}, cautions


def _totals(results: Sequence[tuple[Solved, Summary]]) -> dict[str, Any]:
    """The numbers that describe the whole fit, and each group's own."""

    def counts(data: Lifetimes) -> dict[str, Any]:
        return {"units": data.units, "failures": data.failures}

    parts = {s.part.group: counts(s.part.data) | summary.diagnostics for s, summary in results}
    if None in parts:
        groups = {name: counts(data) for name, data, _ in results[0][0].part.populations() if name}
        return parts[None] | ({"groups": groups} if groups else {})
    additive = ("units", "failures", "log_likelihood", "log_marginal_likelihood")
    present = [key for key in additive if all(key in part for part in parts.values())]
    return {key: sum(part[key] for part in parts.values()) for key in present} | {"groups": parts}


def _bounds(parts: Sequence[Solved]) -> dict[str, Any]:
    """The limits that the prior puts on parameters, by name."""
    return {
        part.label(part.model.parameters[index].name): ends
        for part, _, solution, *_ in parts
        if solution.target is not None and solution.target.prior is not None
        for index, ends in solution.target.prior.limits(part.model).items()
    }


def _model(problem: Problem, parts: Sequence[Solved]) -> dict[str, Any]:
    """All that the estimates depend on besides the data."""
    method, request = problem.method, problem.request
    model: dict[str, Any] = {"level": request.level}
    if isinstance(method, BayesianMethod):
        model |= {"prior": str(method.prior), "approximate": method.approximate} | method.variant
    optional = {
        "bounds": _bounds(parts),
        "loss": request.loss and str(request.loss),
        "bound": request.bound,
    }
    model |= {key: value for key, value in optional.items() if value} | problem.model.describe()
    model |= search_record(problem.model)
    if problem.model.outline.conditions:
        model["use"] = problem.use
        if units := temperature_units(transforms_in(model)):
            model["temperature_units"] = {name: unit.name for name, unit in units.items()}
    if problem.data.source.scheme:
        model["scheme"] = problem.data.source.scheme
    replayed = {solved.part.label("scheme"): solved.replayed for solved in parts if solved.replayed}
    return model | ({"replayed": replayed} if replayed else {})


def fit_record(
    problem: Problem, results: Sequence[tuple[Solved, Summary]], wanted: Wanted
) -> dict[str, Any]:
    parts = [solved for solved, _ in results]
    entries = {
        solved.part.label(quantity): estimate_entry(summary, i, quantity, problem.method.has_errors)
        for solved, summary in results
        for i, quantity in enumerate(wanted.in_each_part)
    }
    if across := [quantity for quantity in wanted.across_parts if str(quantity) not in entries]:
        summary = across_groups(problem, parts, across)
        entries |= {
            str(q): estimate_entry(summary, i, q, problem.method.has_errors)
            for i, q in enumerate(across)
        }
    head = {
        "family": problem.model.name,
        "method": problem.method.label,
        "status": "ok",
        "warnings": [
            *problem.data.source.warnings,
            *problem.warnings,
            *problem.use_warnings,
            *messages.method_warnings(problem.method, [solved.part for solved in parts]),
            *messages.caution_warnings({name: flags for name, (_, flags) in entries.items()}),
        ],
        "read": problem.data.source.summary(),
        **dict.fromkeys(("units", "failures", "log_likelihood")),
    }
    estimates = with_slopes(problem, {name: entry for name, (entry, _) in entries.items()})
    totals = _totals(results)
    if problem.left_out is not None:
        totals["units"] = problem.left_out.whole.units
        estimates |= dict.fromkeys(problem.left_out.slopes, _WITHOUT_FAILURES)
    described = _model(problem, parts) | regression_record(problem, parts, estimates)
    record: dict[str, Any] = strict_json(head | totals | described | {"estimates": estimates})
    return record
