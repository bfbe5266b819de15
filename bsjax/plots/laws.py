"""The compiled programs with which the plots evaluate laws. They return NumPy arrays.

`laws` is a batch: each parameter is a vector with an entry for each law. The first law is the
estimate, and any others show its uncertainty.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law
from bsjax.families.parameters import Value
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.models.objectives.residuals import residuals
from bsjax.models.regression.model import RegressionLaw, baseline, linear_predictors
from bsjax.numerics.solvers import linalg
from bsjax.runtime.programs import Program, own_settings, program

MOST_TIMES = 256
"""Times are padded to this number, so that one program serves every plot."""
_ROWS_AT_ONCE = 256
PERTURBATION = 1e-6
"""The step of the delta method's finite differences, in standard errors."""
SHARES = np.array([0.001, 0.1, 0.5, 0.9, 0.99])


def _run(function: Program, *arguments: object) -> Any:
    with own_settings():
        return jax.device_get(function(*arguments))


def _as_columns(laws: Law) -> Law:
    return jax.tree.map(lambda values: values[:, None], laws)


@program()
def _logs(laws: Law, times: Array) -> tuple[Array, Array]:
    return _as_columns(laws).log_sf(times), _as_columns(laws).log_hazard(times)


@program()
def _quantiles(laws: Law, columns: list[Array]) -> Array:
    def at(law: Law, values: list[Array]) -> Array:
        own = law.given_covariates(values) if values else law
        return own.quantile(SHARES * (1 - own.mass_at_infinity))

    if not columns:
        return jax.vmap(at)(laws, [])[:, None]
    return jax.vmap(jax.vmap(at, (None, 0)), (0, None))(laws, columns)


@program()
def _cause_shares(laws: Law, cause: int, start: float, times: Array) -> Array:
    return jax.lax.map(lambda law: law.log_cause_share(cause, 0 * times + start, times), laws)


@program()
def _given(laws: Law, values: list[float]) -> Law:
    return jax.vmap(lambda law: law.given_covariates(values))(laws)


@program()
def _moved(law: Law, times: Array, old: list[Array], new: list[Array]) -> Array:
    own = law.given_covariates(old)
    # Where only cured units are left, rounding would make the new time infinite.
    log_sf = jnp.maximum(own.log_sf(times), jnp.log(own.mass_at_infinity) + 1e-12)
    other = law.given_covariates(new)
    # If the cured share differs, the time keeps its rank among the units that ever fail.
    ratio = (1 - other.mass_at_infinity) / (1 - own.mass_at_infinity)
    log_sf = jnp.where(ratio == 1, log_sf, jnp.log1p(ratio * jnp.expm1(log_sf)))
    return other.inverse_log_sf(jnp.minimum(log_sf, -1e-300))


@program()
def _log_sf_from_entry(law: Law, columns: list[Array], entries: Array, times: Array) -> Array:
    def of_row(values: list[Array], entry: Array) -> Array:
        ages = jnp.append(times, entry)
        log_sf = jnp.where(ages > 0, law.given_covariates(values).log_sf(ages), 0.0)
        return log_sf[:-1] - log_sf[-1]

    return jax.vmap(of_row)(columns, entries)


@program()
def _cox_snell(law: Law, data: Lifetimes) -> Lifetimes:
    return residuals(law, data)[1]


@program()
def _standard(laws: RegressionLaw) -> Law:
    return baseline(laws)


@program()
def _perturbed(mle: LikelihoodPeak) -> Law:
    x, covariance = mle.optimum.x, mle.optimum.covariance
    steps = jnp.concatenate([0 * x[None], PERTURBATION * linalg.cholesky(covariance).T])
    return mle.target.laws(x[None] + steps)


def perturbed(mle: LikelihoodPeak) -> Law:
    """The estimate, then laws `PERTURBATION` standard errors from it in uncorrelated directions."""
    return _run(_perturbed, mle)


def first(laws: Law) -> Law:
    """The estimate, as a batch of one law."""
    return jax.tree.map(lambda values: values[:1], laws)


def _estimate(laws: Law) -> Law:
    return jax.tree.map(lambda values: values[0], laws)


def log_sf_and_hazard(laws: Law, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log reliability and the log hazard, each of shape (laws, times)."""
    log_sf, log_hazard = _run(_logs, laws, np.resize(times, MOST_TIMES))
    return log_sf[:, : len(times)], log_hazard[:, : len(times)]


def quantiles(laws: Law, columns: Sequence[np.ndarray] = ()) -> dict[float, np.ndarray]:
    """For each of `SHARES`, the quantiles among the units that ever fail, of shape (laws, rows).

    `columns` has each covariate's value in each row. Without covariates there is one row.
    """
    by_share = _run(_quantiles, laws, list(columns))
    return dict(zip(SHARES.tolist(), np.moveaxis(by_share, -1, 0), strict=True))


def log_cause_shares(laws: Law, cause: int, start: float, times: np.ndarray) -> np.ndarray:
    """The cause's share of the failures from `start` to each time, of shape (laws, times)."""
    log_shares: np.ndarray = _run(_cause_shares, laws, cause, float(start), times)
    return log_shares


def given(laws: Law, values: Sequence[Value]) -> Law:
    """The laws at a value of each covariate."""
    return _run(_given, laws, [float(value) for value in values])


def moved(laws: Law, times: np.ndarray, old: list[np.ndarray], new: list[np.ndarray]) -> np.ndarray:
    """The times with the same estimated survival probability under the `new` covariates."""
    timed = (times > 0) & np.isfinite(times)
    new_times = _run(_moved, _estimate(laws), np.where(timed, times, 1.0), old, new)
    if len(old) == len(new):
        timed &= np.not_equal(old, new).any(axis=0)
    return np.where(timed, new_times, times)


def log_sf_from_entry(
    laws: Law, columns: list[np.ndarray], entries: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Each row's estimated log S(t) − log S(entry), of shape (rows, times)."""
    law, blocks = _estimate(laws), []
    for start in range(0, len(entries), _ROWS_AT_ONCE):
        rows = np.minimum(start + np.arange(_ROWS_AT_ONCE), len(entries) - 1)
        values = [column[rows] for column in columns]
        blocks.append(_run(_log_sf_from_entry, law, values, entries[rows], times))
    return np.concatenate(blocks)[: len(entries)]


def cox_snell(laws: Law, data: Lifetimes) -> Lifetimes:
    """The Cox-Snell residuals under the estimate."""
    residual_data: Lifetimes = _run(_cox_snell, _estimate(laws), data)
    return residual_data


def standard(laws: Law) -> Law:
    """Accelerated laws at a time scale of one."""
    return _run(_standard, laws)


def time_scales(laws: Law, columns: list[np.ndarray]) -> np.ndarray:
    """Accelerated laws' time scales, of shape (laws, rows), from a column for each covariate."""
    accelerated = _as_columns(laws)
    assert isinstance(accelerated, RegressionLaw)
    with np.errstate(over="ignore"):
        return np.exp(linear_predictors(accelerated, columns)[0])
