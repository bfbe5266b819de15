"""A fit's results as plain data: what `--json` prints."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsjax.errors.status import Caution
from bsjax.fitting import contrasts
from bsjax.fitting.solving import Part, Problem
from bsjax.methods.base import BayesianMethod, Summary, interval_applies
from bsjax.models.regression import Accelerated
from bsjax.quantities import Quantity
from bsjax.text import messages
from bsjax.text.tables import strict_json

# The reasons for which a number can be missing, the most telling first.
_WITHHOLDING = (
    Caution.OUT_OF_RANGE,
    Caution.NO_TILTED_MODE,
    Caution.INFINITE_EXPECTATION,
    Caution.TAIL_SETS_MEAN,
    Caution.NEGATIVE_VARIANCE,
    Caution.TAIL_SETS_SD,
)


def _estimate(summary: Summary, index: int, quantity: Quantity) -> dict[str, Any]:
    intervals = {
        kind: ends[index]
        for kind, ends in summary.intervals.items()
        if interval_applies(kind, quantity._range)
    }
    entry = {"estimate": summary.estimate[index], "se": summary.se[index], "intervals": intervals}
    entry |= {name: values[index] for name, values in summary.details.items()}
    if "profile" in intervals:
        is_open = np.asarray(intervals["profile"]) == quantity._range.value
        entry["open_ends"] = np.array(["lower", "upper"])[is_open]
    cautions = Caution(int(summary.cautions[index]))
    missing = any(np.isnan(entry.get(key, 0.0)) for key in ("estimate", "se", "risk"))
    reasons = [caution for caution in _WITHHOLDING if missing and caution in cautions]
    return entry | {"status": reasons[0].words[0] if reasons else "ok", "cautions": cautions.words}


def _totals(solved: Sequence[tuple[Part, Summary]]) -> dict[str, Any]:
    """The numbers that describe the whole fit, and each group's own."""
    parts = {
        part.group: {"units": part.data.units, "failures": part.data.failures} | summary.diagnostics
        for part, summary in solved
    }
    if None in parts:
        return parts[None]
    additive = ("units", "failures", "log_likelihood", "log_marginal_likelihood")
    present = [key for key in additive if key in next(iter(parts.values()))]
    return {key: sum(part[key] for part in parts.values()) for key in present} | {"groups": parts}


def _model(problem: Problem, parts: Sequence[Part]) -> dict[str, Any]:
    """All that the estimates depend on besides the data."""
    family, method = problem.family, problem.method
    model: dict[str, Any] = {"level": problem.level}
    if isinstance(method, BayesianMethod):
        model |= {"prior": str(method.prior), "approximate": method.approximate}
        bounds = {p.label(family._time_scale): p.solution._prior_bounds() for p in parts}
        if None not in bounds.values():
            model["bounds"] = bounds
    if problem.loss is not None:
        model["loss"] = str(problem.loss)
    if issubclass(family, Accelerated):
        model |= {"covariates": dict(family.covariates), "use": dict(problem.use)}
    replayed = {part.label("scheme"): part.replayed for part in parts if part.replayed}
    return model | ({"replayed": replayed} if replayed else {})


def fit_record(
    problem: Problem, solved: Sequence[tuple[Part, Summary]], quantities: Sequence[Quantity]
) -> dict[str, Any]:
    parts = [part for part, _ in solved]
    entries = [
        (part.label(quantity), summary, i, quantity)
        for part, summary in solved
        for i, quantity in enumerate(quantities)
    ]
    if problem.contrast:
        compared, summary = contrasts.contrast(problem, parts, quantities)
        entries += [(str(quantity), summary, i, quantity) for i, quantity in enumerate(compared)]
    cautions = {name: Caution(int(summary.cautions[i])) for name, summary, i, _ in entries}
    head = {
        "family": problem.family.name,
        "method": problem.method.name,
        "status": "ok",
        "warnings": [
            *problem.data.source.warnings,
            *messages.method_warnings(problem.method, problem.family, [p.data for p in parts]),
            *messages.caution_warnings(cautions),
        ],
        **dict.fromkeys(("units", "failures", "log_likelihood")),
    }
    estimates = {name: _estimate(*rest) for name, *rest in entries}  # type: ignore[arg-type]
    record: dict[str, Any] = strict_json(
        head | _totals(solved) | _model(problem, parts) | {"estimates": estimates}
    )
    return record
