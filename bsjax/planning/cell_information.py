"""The expected information and duration of one cell of a spec, by quadrature or by simulation.

Information is over the model's unconstrained parameters.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import row_count
from bsjax.data.rows import Rows
from bsjax.errors import DataError
from bsjax.families import Family
from bsjax.families.law import Law, for_rows
from bsjax.information import Expectation, integrated_information, is_integrable
from bsjax.models.base import Model, constrained
from bsjax.models.objectives.likelihood import unchecked_log_likelihood
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.batching import bounded_map, bucket
from bsjax.planning.criteria import Determinant
from bsjax.planning.integrands import Integrands
from bsjax.planning.laws import as_draws
from bsjax.planning.ranks import MOST_UNITS
from bsjax.planning.scoring import score_by_law
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import program
from bsjax.schemes import Complete, Progressive, TypeII
from bsjax.schemes.exposure import Exposure
from bsjax.schemes.stratified import Stratified
from bsjax.study.design.cells import Cell
from bsjax.study.engine.durations import duration_and_failures
from bsjax.study.engine.stages import Stream, simulate

_BATCH = 1000
_MOST_RULE_ERROR = 1e-5
"""A rule is not used if dropping every other node changes the information by a larger share."""


@program()
def _integrate(model: Model, x: Array, stratum: Rows, exposure: Exposure) -> tuple[Array, Array]:
    """The information by the rule, and by every other node of it. NaN if the support moves."""

    def to_law(x: Array) -> Law:
        return for_rows(constrained(model, x), stratum)

    def by_weights(weights: Array) -> Array:
        return integrated_information(exposure._replace(weights=weights), to_law, x)  # type: ignore[arg-type]

    halving = 2.0 * (np.arange(len(exposure.weights)) % 2)
    whole, half = jax.vmap(by_weights)(jnp.stack([exposure.weights, exposure.weights * halving]))
    # The integral assumes that no parameter changes the survival where the support starts.
    start = to_law(x).inverse_log_sf(jnp.asarray(-1e-12))
    shift = jax.jacfwd(lambda x: to_law(x).log_sf(start))(x)
    return jnp.where(jnp.max(jnp.abs(shift)) < 1e-5, whole, jnp.nan), half


def _padded(exposure: Exposure) -> Exposure:
    """The rule with more nodes of no weight, so that cells share a compiled program."""
    extra = 0, bucket(len(exposure.hazards), 256) - len(exposure.hazards)
    return exposure._replace(
        hazards=np.pad(exposure.hazards, extra, constant_values=1.0),
        weights=np.pad(exposure.weights, extra),
    )


def exact_information(cell: Cell, model: Model, x: np.ndarray) -> np.ndarray | None:
    """The sum of the samples' integrated information, or `None` if it must be simulated."""
    # Each step of a stress makes the hazard jump, and the rule is for smooth functions.
    if cell.truth.conditions.steps is not None or not is_integrable(cell.law):
        return None
    samples = [(cell.scheme, Rows(None, None))]
    if isinstance(cell.scheme, Stratified):
        samples = list(zip(cell.scheme.schemes, cell.scheme.strata, strict=True))
    rules = []
    for scheme, stratum in samples:
        if (exposure := Expectation.of(scheme).exposure) is None:
            return None
        rules.append((stratum, _padded(exposure)))
    whole, half = np.sum([jax.device_get(_integrate(model, x, *rule)) for rule in rules], axis=0)
    sizes = np.sqrt(np.diagonal(whole))
    is_accurate = np.all(np.abs(whole - half) <= _MOST_RULE_ERROR * np.outer(sizes, sizes))
    return whole if is_accurate else None


def exact_duration(cell: Cell) -> float | None:
    """The expected duration of a test that `best_plan` could score, or else `None`."""
    scheme = cell.scheme.simplest_equivalent()
    if not isinstance(cell.law, Family) or not is_integrable(cell.law):
        return None
    if not isinstance(scheme, Complete | TypeII | Progressive) or scheme.n > MOST_UNITS:
        return None
    if scheme.failure_exposure() is None:
        return None
    n = int(scheme.n)
    if isinstance(scheme, Progressive):
        removals = np.asarray(scheme.removals, int)[: int(scheme.failures)]
    else:
        removals = np.zeros(int(scheme.failures) if isinstance(scheme, TypeII) else n, int)
        removals[-1] = n - len(removals)
    try:
        integrands = Integrands.of(as_draws(cell.law), Determinant(), n)
    except DataError:
        return None
    return float(score_by_law(integrands, removals).durations[0])


class Tests(NamedTuple):
    """Simulated tests, along the first axis of each array."""

    durations: np.ndarray
    failures: np.ndarray
    scores: np.ndarray
    """The gradient of the log-likelihood at the truth."""
    information: np.ndarray
    """The observed information at the truth."""


@program(optimisation=Optimisation.BATCHES)
def _run(stream: Stream, model: Model | None, x: Array, indices: Array) -> tuple[Array, ...]:
    def one_test(index: Array) -> tuple[Array | float, ...]:
        data = simulate(stream, index)[0]
        test = duration_and_failures(data)
        if model is None:
            return test["duration"], test["failures"], jnp.nan, jnp.nan
        _, score, hessian = newton.derivatives(
            lambda x: unchecked_log_likelihood(constrained(model, x), data), x
        )
        return test["duration"], test["failures"], score, -hessian

    rows = row_count(jax.eval_shape(simulate, stream, indices[0])[0])
    tests: tuple[Array, ...] = bounded_map(one_test, indices, 4 * rows * (1 + len(x)) ** 2)
    return tests


def simulated_tests(cell: Cell, model: Model | None, x: np.ndarray, seed: int, count: int) -> Tests:
    """The first tests of the cell in a study. Without a model their derivatives are NaN."""
    stream = Stream.of(cell, seed)
    batches = [
        jax.device_get(_run(stream, model, x, np.arange(start, start + _BATCH, dtype=np.uint32)))
        for start in range(0, count, _BATCH)
    ]
    return Tests(*(np.concatenate(arrays)[:count] for arrays in zip(*batches, strict=True)))


def controlled_information(tests: Tests) -> np.ndarray:
    """Each test's observed information, less its regression on the score.

    The score has mean zero, so this keeps the mean and lowers the Monte Carlo error.
    """
    scores = tests.scores / tests.scores.std(axis=0)
    entries = tests.information.reshape(len(scores), -1)
    slopes = np.linalg.lstsq(scores - scores.mean(axis=0), entries - entries.mean(axis=0))[0]
    controlled: np.ndarray = (entries - scores @ slopes).reshape(tests.information.shape)
    return controlled
