"""Estimates of quantities for each row of a table of new units.

Rows that are alike are estimated once. The others go in batches of a fixed size, so that one
compiled program serves any number of them.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from bsjax.checks.new_rows import NewRows
from bsjax.errors import DataError
from bsjax.errors.status import Caution
from bsjax.fitting.fitted import Fitted
from bsjax.fitting.problem import Problem
from bsjax.fitting.record import estimate_entry
from bsjax.fitting.solving import Solved, summarise
from bsjax.methods.base import BayesianMethod
from bsjax.models.parts import View, is_split, part_model
from bsjax.quantities import QuantityLike, hazard, reliability
from bsjax.quantities.base import OwnParameter, Predicted, Quantity
from bsjax.quantities.of_rows import needs_age, of_row, row_quantities
from bsjax.quantities.sets import QuantitySet
from bsjax.runtime.programs import own_settings
from bsjax.text import messages
from bsjax.text.fit_text import shown_interval
from bsjax.text.recorded import Record
from bsjax.text.tables import strict_json

_FEW, _SOME, _MANY = 8, 32, 512
"""The sizes of a batch. The largest is for point estimates that take no integral."""


def _batch_size(problem: Problem, quantity: Quantity, count: int) -> int:
    if isinstance(quantity, Predicted):
        return 1
    if count <= _FEW:
        return _FEW
    is_costly = isinstance(problem.method, BayesianMethod) or QuantitySet([quantity]).integral_count
    return _SOME if is_costly or count <= _SOME else _MANY


def _estimates(
    problem: Problem, solved: Solved, quantities: Sequence[Quantity]
) -> Iterator[tuple[Record, Caution]]:
    """The numbers and the cautions of quantities that differ only in their rows' values."""
    first = quantities[0]
    if len(quantities) > 1 and not jax.tree.leaves(first):
        yield from list(_estimates(problem, solved, [first])) * len(quantities)
        return
    size = _batch_size(problem, first, len(quantities)) if jax.tree.leaves(first) else 1
    # A request needs some function of the law beside its predictions.
    before = [OwnParameter(solved.part.model.parameters[0])] if isinstance(first, Predicted) else []
    for start in range(0, len(quantities), size):
        batch = list(quantities[start : start + size])
        summary = summarise(problem, solved, [*before, *batch, *batch[:1] * (size - len(batch))])
        for index in range(len(before), len(before) + len(batch)):
            entry, cautions = estimate_entry(summary, index, first, problem.method.has_errors)
            kind, (lower, upper) = shown_interval(
                strict_json(entry), problem.intervals, problem.request.bound
            )
            numbers = {name: float(entry[name]) for name in ("estimate", "se")}
            ends = {"lower": lower, "upper": upper, "interval": kind, "status": entry["status"]}
            yield numbers | ends, cautions


def _view(problem: Problem, group: int, condition: Sequence[float]) -> View:
    """The population of a row, within the part that its group belongs to."""
    has_groups = bool(problem.data.groups) and not is_split(problem.model)
    return View(tuple(condition) or None, group if has_groups else None)


def _chosen(
    problem: Problem, at: Sequence[float], given: Sequence[QuantityLike], example: View
) -> list[Quantity]:
    wanted = [*(make(time) for time in at for make in (reliability, hazard)), *given]
    with own_settings():
        quantities = row_quantities(wanted or ["quantile(0.5)"], part_model(problem.model), example)
    by_name: dict[str, Quantity] = {}
    for quantity in quantities:
        if isinstance(quantity, Predicted) and not problem.method.predicts:
            raise DataError(f"{quantity} needs quadrature, importance or a sampler.")
        first = by_name.setdefault(str(quantity), quantity)
        if jax.tree.flatten(first) != jax.tree.flatten(quantity):
            raise DataError(f"two different quantities are both called {quantity}.")
    return list(by_name.values())


def _of_each_row(
    fitted: Fitted, quantity: Quantity, table: np.ndarray
) -> list[tuple[Record, Caution]]:
    """One quantity for each row of `table`, which holds a group, an age and the covariates."""
    problem = fitted.problem
    distinct, index = np.unique(table, axis=0, return_inverse=True)
    # A unit of age zero has another kind of quantity, and a batch holds just one kind.
    kinds: dict[tuple[int, bool], list[int]] = {}
    rows = distinct.tolist()
    for position, (group, age, *_) in enumerate(rows):
        kinds.setdefault((int(group), age > 0), []).append(position)
    results: dict[int, tuple[Record, Caution]] = {}
    for (group, _), positions in kinds.items():
        solved = fitted.parts[group if is_split(problem.model) else 0]
        views = ((_view(problem, group, rows[i][2:]), rows[i][1]) for i in positions)
        quantities = [of_row(quantity, view, age, solved.part.model) for view, age in views]
        results.update(zip(positions, _estimates(problem, solved, quantities), strict=True))
    return [results[position] for position in index.ravel().tolist()]


def predict_rows(
    fitted: Fitted, source: Any, quantities: Sequence[QuantityLike], at: Sequence[float] = ()
) -> Record:
    """The fit's settings and warnings, and in `rows` an entry for each new row and quantity."""
    problem, rows = fitted.problem, NewRows(source, fitted.problem)
    groups, conditions = rows.groups(), rows.conditions()
    chosen = _chosen(problem, at, quantities, _view(problem, 0, conditions[0].tolist()))
    ages = rows.ages() if any(map(needs_age, chosen)) else 0 * groups
    results, cautions = {}, {}
    for quantity in chosen:
        table = np.column_stack([groups, ages * needs_age(quantity), conditions]).astype(float)
        name = str(quantity)
        results[name], cautions[name] = _of_each_row(fitted, quantity, table), Caution(0)
        for flags in {flags for _, flags in results[name]}:
            cautions[name] |= flags
    warnings = [*fitted.record["warnings"], *rows.warnings, *messages.caution_warnings(cautions)]
    kept = ("family", "method", "prior", "status", "level", "loss", "bound")
    return {key: fitted.record[key] for key in kept if key in fitted.record} | {
        "warnings": list(dict.fromkeys(warnings)),
        "rows": [
            {"row": label, "quantity": name} | of_rows[position][0]
            for position, label in enumerate(rows.labels)
            for name, of_rows in results.items()
        ],
    }
