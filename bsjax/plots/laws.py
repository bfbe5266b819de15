"""The programs that evaluate laws. Here parameters are vectors, with an entry for each law."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.families import Family
from bsjax.methods.maximum_likelihood import MaximumLikelihood
from bsjax.models.regression import TRANSFORMS, Accelerated
from bsjax.numerics import linalg
from bsjax.runtime.programs import own_settings, program

MOST_TIMES = 256
NUDGE = 1e-6
SHARES = np.array([0.001, 0.1, 0.5, 0.9, 0.99])


def _run(function: Any, *arguments: Any) -> Any:
    with own_settings():
        return jax.device_get(function(*arguments))


def _as_columns(laws: Family) -> Family:
    return jax.tree.map(lambda values: values[:, None], laws)


@program()
def _logs(laws: Family, times: Array) -> tuple[Array, Array]:
    return _as_columns(laws).log_sf(times), _as_columns(laws).log_hazard(times)


@program()
def _quantiles(laws: Family) -> Array:
    return _as_columns(laws).quantile(SHARES)


@program()
def _given(laws: Accelerated, values: list[float]) -> Family:
    return laws._given(values)


@program()
def _standard(laws: Accelerated) -> Family:
    return laws._standard()


@program()
def _nudged(found: MaximumLikelihood) -> Family:
    x, covariance = found._optimum.x, found._optimum.covariance
    steps = jnp.concatenate([0 * x[None], NUDGE * linalg.cholesky(covariance).T])
    return found._target.laws(x[None] + steps)


def nudged(found: MaximumLikelihood) -> Family:
    """The estimate, then laws `NUDGE` standard errors from it in uncorrelated directions."""
    return _run(_nudged, found)


def first(laws: Family) -> Family:
    return jax.tree.map(lambda values: values[:1], laws)


def log_sf_and_hazard(laws: Family, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both logarithms, of shape (laws, times). Times are padded, so that one program serves."""
    log_sf, log_hazard = _run(_logs, laws, np.resize(times, MOST_TIMES))
    return log_sf[:, : len(times)], log_hazard[:, : len(times)]


def quantiles(laws: Family) -> dict[float, np.ndarray]:
    """For each of `SHARES`, every law's quantile."""
    return dict(zip(SHARES.tolist(), _run(_quantiles, laws).T, strict=True))


def given(laws: Family, values: list[float]) -> Family:
    """Accelerated laws at a value of each covariate."""
    return _run(_given, laws, [float(value) for value in values])


def standard(laws: Family) -> Family:
    """Accelerated laws at a time scale of one."""
    return _run(_standard, laws)


def time_scales(laws: Any, columns: list[np.ndarray]) -> np.ndarray:
    """Accelerated laws' time scales, of shape (laws, rows), from a column for each covariate."""
    terms = zip(laws.covariates, columns, strict=True)
    design = np.stack([_run(TRANSFORMS[how].function, column) for (_, how), column in terms])
    with np.errstate(over="ignore"):
        return np.exp(laws.intercept[:, None] + np.stack(laws._slopes(), axis=1) @ design)
