"""The programs that evaluate laws. Here parameters are vectors, with an entry for each law."""

from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families.law import Law, given_covariates
from bsjax.methods.maximum_likelihood import LikelihoodPeak
from bsjax.models.regression import Accelerated, baseline, log_time_scale
from bsjax.numerics import linalg
from bsjax.runtime.programs import own_settings, program

MOST_TIMES = 256
PERTURBATION = 1e-6
SHARES = np.array([0.001, 0.1, 0.5, 0.9, 0.99])


def _run(function: Any, *arguments: Any) -> Any:
    with own_settings():
        return jax.device_get(function(*arguments))


def _as_columns(laws: Law) -> Law:
    return jax.tree.map(lambda values: values[:, None], laws)


@program()
def _logs(laws: Law, times: Array) -> tuple[Array, Array]:
    return _as_columns(laws).log_sf(times), _as_columns(laws).log_hazard(times)


@program()
def _quantiles(laws: Law) -> Array:
    return _as_columns(laws).quantile(SHARES)


@program()
def _given(laws: Accelerated, values: list[float]) -> Law:
    return given_covariates(laws, values)


@program()
def _standard(laws: Accelerated) -> Law:
    return baseline(laws)


@program()
def _perturbed(found: LikelihoodPeak) -> Law:
    x, covariance = found.optimum.x, found.optimum.covariance
    steps = jnp.concatenate([0 * x[None], PERTURBATION * linalg.cholesky(covariance).T])
    return found.target.laws(x[None] + steps)


def perturbed(found: LikelihoodPeak) -> Law:
    """The estimate, then laws `PERTURBATION` standard errors from it in uncorrelated directions."""
    return _run(_perturbed, found)


def first(laws: Law) -> Law:
    return jax.tree.map(lambda values: values[:1], laws)


def log_sf_and_hazard(laws: Law, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both logarithms, of shape (laws, times). Times are padded, so that one program serves."""
    log_sf, log_hazard = _run(_logs, laws, np.resize(times, MOST_TIMES))
    return log_sf[:, : len(times)], log_hazard[:, : len(times)]


def quantiles(laws: Law) -> dict[float, np.ndarray]:
    """For each of `SHARES`, every law's quantile."""
    return dict(zip(SHARES.tolist(), _run(_quantiles, laws).T, strict=True))


def given(laws: Law, values: list[float]) -> Law:
    """Accelerated laws at a value of each covariate."""
    return _run(_given, laws, [float(value) for value in values])


def standard(laws: Law) -> Law:
    """Accelerated laws at a time scale of one."""
    return _run(_standard, laws)


def time_scales(laws: Any, columns: list[np.ndarray]) -> np.ndarray:
    """Accelerated laws' time scales, of shape (laws, rows), from a column for each covariate."""
    with np.errstate(over="ignore"):
        return np.exp(log_time_scale(cast(Accelerated, _as_columns(laws)), columns))
