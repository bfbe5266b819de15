"""From a cell's information to its criteria, their Monte Carlo errors, and reasons for doubt."""

import math
from collections.abc import Hashable

import numpy as np

from bsjax.errors import DataError, listed
from bsjax.errors.arguments import whole_number
from bsjax.planning.cell_information import (
    Tests,
    controlled_information,
    exact_duration,
    exact_information,
    simulated_tests,
)
from bsjax.planning.cell_targets import Targets, common_ties, targets_of
from bsjax.planning.design_results import MISSING, Estimate, ScoredCell, Setting
from bsjax.quantities import QuantityLike
from bsjax.runtime.programs import own_settings
from bsjax.study.design.cells import Cell, bare_cells
from bsjax.study.design.identity import digest
from bsjax.study.design.spec import SpecLike, read_spec
from bsjax.study.design.suitability import check_design

_LEAST_REPLICATES, _USUAL_REPLICATES, _MOST_REPLICATES = 100, 10_000, 10**6
_MOST_NUMBERS = 2 * 10**8
"""The most entries of information that the tests of one cell may hold together."""
_LEAST_EIGENVALUE = 1e-10
"""Below this, the information, scaled to a unit diagonal, is taken to be singular."""
_MOST_SCORE_ERRORS = 6
"""A mean score that lies more standard errors from zero is not put down to chance."""
_ROUNDING = 1e-10
_LEAST_FAILURES = 30
_FAILURES_FOR_EACH_PARAMETER = 5


def _singularity(information: np.ndarray, names: tuple[str, ...]) -> str | None:
    """If the information is singular, a sentence that names the parameters at fault."""
    diagonal = np.diagonal(information)
    if unseen := [name for name, entry in zip(names, diagonal, strict=True) if not entry > 0]:
        return f"the information is singular: the test says nothing of {listed(unseen)}."
    sizes = np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(information / np.outer(sizes, sizes))
    involved = np.linalg.norm(vectors[:, values < _LEAST_EIGENVALUE], axis=1) > 1e-4
    if not involved.any():
        return None
    confounded = [name for name, is_in in zip(names, involved, strict=True) if is_in]
    return f"the information is singular: the test cannot tell apart {listed(confounded)}."


def _fault(tests: Tests, names: tuple[str, ...]) -> str | None:
    """Why the mean observed information of these tests gives no variances, if it does not."""
    count = len(tests.scores)
    if not (np.isfinite(tests.scores).all() and np.isfinite(tests.information).all()):
        if np.isinf(tests.durations).any():
            return "some tests never end. Give the test a time limit."
        return "the information of some simulated tests is not finite."
    if (failures := tests.failures.sum()) < _LEAST_FAILURES:
        return f"the {count:,} simulated tests have only {failures:.0f} failures in all."
    errors = tests.scores.std(axis=0) / math.sqrt(count)
    is_biased = np.abs(tests.scores.mean(axis=0)) > _MOST_SCORE_ERRORS * errors + 1e-9
    if is_biased.any():
        return (
            f"the score of {names[is_biased.argmax()]} does not average zero, so information gives "
            "no variance. It may move the support or rest on very rare events, or the censoring "
            "may be informative. Compare such designs in a study."
        )
    # Noise would hide a singularity of the mean Hessian, but the scores' products keep it exactly.
    return _singularity(tests.scores.T @ tests.scores / count, names)


def _error_of_mean(terms: np.ndarray) -> float:
    """Zero for one exact term. Rounding sets a floor, as a control variate may leave no noise."""
    if len(terms) == 1:
        return 0.0
    return float(np.maximum(terms.std(ddof=1) / math.sqrt(len(terms)), _ROUNDING * terms.mean()))


def _rests_on_one_test(terms: np.ndarray) -> bool:
    return bool(len(terms) > 1 and terms.max() > max(0.02, 20 / len(terms)) * abs(terms.sum()))


def _criteria(each: np.ndarray, targets: Targets) -> dict[str, Estimate]:
    """The criteria of the mean of the matrices `each`, with errors by the delta method.

    A change dI in the information changes log det Σ by −tr(Σ dI), and the variance gᵀΣg by
    −(Σg)ᵀ dI (Σg). Both are linear, so each error is that of a mean over the tests.
    """
    information = each.mean(axis=0)
    covariance, size = np.linalg.inv(information), len(information)
    determinant = math.exp(-np.linalg.slogdet(information)[1] / size)
    traces = np.tensordot(each, covariance)
    criteria = {"D": Estimate(determinant, determinant * _error_of_mean(traces) / size)}
    gradients = {name: gradient[None] for name, gradient in targets.gradients.items()}
    for name, slopes in ({"A": targets.in_medians} | gradients).items():
        directions = slopes @ covariance
        terms = np.tensordot(each, directions.T @ directions)
        criteria[name] = Estimate(float(terms.mean()), _error_of_mean(terms))
    return criteria


def _duration(cell: Cell, tests: Tests) -> tuple[Estimate, list[str]]:
    durations = tests.durations
    if not np.isfinite(durations).all():
        return Estimate(math.inf, 0.0), []
    if np.ptp(durations) == 0:
        return Estimate(float(durations[0]), 0.0), []
    warnings = []
    if _rests_on_one_test(durations):
        warnings.append("one simulated test dominates the duration, whose mean may not exist.")
    # A time limit shows as a longest duration that several tests reach.
    if np.any(cell.law.mass_at_infinity) and np.sum(durations == durations.max()) == 1:
        warnings.append(
            "some units never fail, so without a time limit the expected duration is infinite, "
            "although every simulated test ended."
        )
    return Estimate(float(durations.mean()), _error_of_mean(durations)), warnings


def _information(
    exact: np.ndarray | None, tests: Tests | None, targets: Targets
) -> np.ndarray | str:
    """Matrices whose mean is the expected information, or the reason why there are none."""
    if exact is not None:
        return exact[None]
    assert tests is not None
    names = targets.model.parameter_names
    if on_limit := [name for name, x in zip(names, targets.x, strict=True) if np.isinf(x)]:
        return f"the true {on_limit[0]} is on a limit of its range, where no variance is defined."
    if fault := _fault(tests, names):
        return fault
    each = controlled_information(tests)
    if _singularity(each.mean(axis=0), names):
        return "the information is singular within its Monte Carlo error. Try more replicates."
    return each


def _score(cell: Cell, targets: Targets, seed: int, replicates: int) -> ScoredCell:
    model, x, names = targets.model, targets.x, targets.model.parameter_names
    exact, known_duration, tests = exact_information(cell, model, x), exact_duration(cell), None
    if exact is not None and _singularity(exact, names):
        exact = None  # The simulation then says why.
    if exact is None and replicates * len(x) ** 2 > _MOST_NUMBERS:
        most = _MOST_NUMBERS // len(x) ** 2
        raise DataError(f"with {len(x)} parameters, replicates must be at most {most:,}.")
    if exact is None or known_duration is None:
        tests = simulated_tests(cell, model if exact is None else None, x, seed, replicates)

    warnings: list[str] = []
    if known_duration is None:
        assert tests is not None
        duration, warnings = _duration(cell, tests)
    else:
        duration = Estimate(known_duration, 0.0)
    each, reason = _information(exact, tests, targets), None
    if isinstance(each, str):
        criteria, reason = dict.fromkeys(["D", "A", *targets.gradients], MISSING), each
    else:
        criteria = _criteria(each, targets)
        warnings += _doubts(cell, tests, each, criteria)
    return ScoredCell(
        factors=cell.factors,
        rivals=(digest(cell.truth.settings), names),
        scores=criteria | {"duration": duration},
        is_exact=exact is not None,
        reason=reason,
        warnings=warnings,
    )


def _doubts(
    cell: Cell, tests: Tests | None, each: np.ndarray, criteria: dict[str, Estimate]
) -> list[str]:
    warnings = [
        f"{name} is not finite, or has no derivative."
        for name, estimate in criteria.items()
        if math.isnan(estimate.value)
    ]
    if tests is None:
        scheme = cell.scheme.simplest_equivalent()
        exposure = scheme.failure_exposure()
        assert exposure is not None
        failures = round(exposure.weights.sum())
    else:
        failures = tests.failures.mean()
    if failures < _FAILURES_FOR_EACH_PARAMETER * each.shape[1]:
        warnings.append(
            f"with under {_FAILURES_FOR_EACH_PARAMETER} failures for each parameter, large-sample "
            "variances are a rough guide. Check the design with a study."
        )
    if any(map(_rests_on_one_test, np.diagonal(each, axis1=1, axis2=2).T)):
        warnings.append("one simulated test dominates the information, which may be infinite.")
    if any(estimate.mcse > 0.1 * estimate.value for estimate in criteria.values()):
        warnings.append("a Monte Carlo error is over a tenth of its score. Try more replicates.")
    return warnings


def score_cells(
    source: SpecLike, criterion: QuantityLike, replicates: int | None
) -> tuple[Setting, list[ScoredCell]]:
    """Every cell of the spec, in its order. Mistakes in the spec are raised before any scoring."""
    spec = read_spec(source)
    if replicates is None:
        replicates = min(max(spec.replicates, _USUAL_REPLICATES), _MOST_REPLICATES)
    replicates = whole_number("replicates", replicates, _LEAST_REPLICATES, _MOST_REPLICATES)
    extra = [] if criterion in ("D", "A") else [criterion]
    cells, (ties, warnings) = bare_cells(spec), common_ties(spec)
    known: dict[Hashable, Targets] = {}

    def targets(cell: Cell) -> Targets:
        groups = cell.scheme.simulation_traits().groups
        key = digest(cell.truth.settings), cell.truth.conditions, groups
        if key not in known:
            known[key] = targets_of(cell, spec, extra, ties)
        return known[key]

    with own_settings():
        for cell in cells:
            check_design((), cell.scheme, cell.truth)
            warnings += targets(cell).warnings
        scored = [_score(cell, targets(cell), spec.seed, replicates) for cell in cells]
    setting = Setting(
        title=spec.title,
        seed=spec.seed,
        replicates=replicates,
        use=spec.use,
        ties=ties,
        meanings={name: text for each in known.values() for name, text in each.meanings.items()},
        warnings=list(dict.fromkeys(warnings)),
    )
    return setting, scored
