"""The hand-written baseline: a whole study, by Newton steps with derivatives worked out on paper.

A family gives its score and Hessian in a = log(shape) and b = log(scale), as (a, b, aa, ab, bb).
"""

import ctypes
import math
from collections.abc import Callable

import numba
import numpy as np
from numba.extending import get_cython_function_address
from scipy import special

from benchmarks.peers.families import delta_method, quantities
from benchmarks.peers.protocol import Job, serve
from benchmarks.timing import best_of

Derivatives = tuple[float, float, float, float, float]
_REPLICATES = 2**14
_ndtri = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(
    get_cython_function_address("scipy.special.cython_special", "ndtri")
)
_MOST_STEPS, _TOLERANCE = 50, 1e-7


@numba.njit(fastmath=True, error_model="numpy")
def _bs(a: float, b: float, roots: np.ndarray, removed: np.ndarray) -> Derivatives:
    precision, unit = math.exp(-a), math.exp(-b / 2)
    da = db = daa = dab = dbb = 0.0
    for i in range(len(roots)):
        ratio = roots[i] * unit
        z, w = (ratio - 1 / ratio) * precision, (ratio + 1 / ratio) * precision
        hazard = math.sqrt(2 / math.pi) * math.exp(-z * z / 2) / math.erfc(z / math.sqrt(2))
        slope, bend = -z - removed[i] * hazard, -1 - removed[i] * hazard * (hazard - z)
        da -= z * slope + 1
        db -= (w * slope + z / w) / 2
        daa += z * (z * bend + slope)
        dab += w * (z * bend + slope) / 2
        dbb += (w * w * bend + z * slope + 1 - (z / w) ** 2) / 4
    return da, db, daa, dab, dbb


@numba.njit(fastmath=True, error_model="numpy")
def _weibull(a: float, b: float, logs: np.ndarray, removed: np.ndarray) -> Derivatives:
    shape = math.exp(a)
    da = db = daa = dab = dbb = 0.0
    for i in range(len(logs)):
        y = shape * (logs[i] - b)
        exposure = (1 + removed[i]) * math.exp(y)
        da += 1 + y * (1 - exposure)
        db -= shape * (1 - exposure)
        daa += y * (1 - exposure - y * exposure)
        dab -= shape * (1 - exposure - y * exposure)
        dbb -= shape * shape * exposure
    return da, db, daa, dab, dbb


@numba.njit(parallel=True, error_model="numpy")
def _newton(
    derivatives: Callable[..., Derivatives], data: np.ndarray, removed: np.ndarray, x0: np.ndarray
) -> np.ndarray:
    """For each data set, the maximum and then its covariance, or NaN."""
    fits = np.empty((len(data), 6))
    for i in numba.prange(len(data)):
        a, b = x0[i, 0], x0[i, 1]
        fits[i, 0] = math.nan
        for _ in range(_MOST_STEPS):
            da, db, daa, dab, dbb = derivatives(a, b, data[i], removed)
            determinant = daa * dbb - dab * dab
            aa, ab, bb = -dbb / determinant, dab / determinant, -daa / determinant
            step_a, step_b = aa * da + ab * db, ab * da + bb * db
            length = max(abs(step_a), abs(step_b))
            damping = 1 / max(1.0, 2 * length)
            a, b = a + damping * step_a, b + damping * step_b
            if length < _TOLERANCE:
                fits[i, 0], fits[i, 1] = a, b
                fits[i, 2], fits[i, 3], fits[i, 4], fits[i, 5] = aa, ab, ab, bb
                break
    return fits


@numba.njit(parallel=True, fastmath=True, error_model="numpy")
def _simulate(
    weibull: bool, truth: np.ndarray, at_risk: np.ndarray, scores: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Progressive samples as the derivatives take them, and starts from their probability plots."""
    shape, scale = truth[0], truth[1]
    data, start = np.empty((count, len(at_risk))), np.empty((count, 2))
    mean = scores.mean()
    weights = (scores - mean) / np.sum((scores - mean) ** 2)
    for i in numba.prange(count):
        hazard = slope = total = 0.0
        for j in range(len(at_risk)):
            hazard += np.random.standard_exponential() / at_risk[j]  # noqa: NPY002
            if weibull:
                data[i, j] = log_time = math.log(scale) + math.log(hazard) / shape
            else:
                half = -shape * _ndtri(math.exp(-hazard)) / 2
                data[i, j] = math.sqrt(scale) * (half + math.sqrt(half * half + 1))
                log_time = 2 * math.log(data[i, j])
            slope, total = slope + weights[j] * log_time, total + log_time
        start[i, 0] = -math.log(slope) if weibull else math.log(slope)
        start[i, 1] = total / len(at_risk) - slope * mean
    return data, start


def _measures(found: dict[str, np.ndarray], truth: np.ndarray) -> list[np.ndarray]:
    """Bias, RMSE, and the length and coverage of Wald intervals."""
    error = found["estimate"] - truth
    covered = (found["wald_lower"] < truth) & (truth < found["wald_upper"])
    parts = error, error**2, found["wald_upper"] - found["wald_lower"], covered
    return [np.ones(len(error)) @ part / len(error) for part in parts]


def answer(job: Job) -> dict[str, object]:
    """The answers for the job's data, and the time of a study that draws its own."""
    weibull = job.family == "weibull"
    derivatives, prepare = (_weibull, np.log) if weibull else (_bs, np.sqrt)
    at_risk = np.cumsum((1 + job.removed)[::-1])[::-1]
    survival = np.cumprod(at_risk / (at_risk + 1))
    scores = np.log(-np.log(survival)) if weibull else -special.ndtri(survival)
    truth = quantities(job.family, np.log(job.truth)[None], job.at)

    def fit_all(data: np.ndarray, start: np.ndarray) -> dict[str, np.ndarray]:
        fits = _newton(derivatives, data, job.removed, start)
        return delta_method(job.family, fits[:, :2], fits[:, 2:], job.at)

    def study() -> list[np.ndarray]:
        return _measures(
            fit_all(*_simulate(weibull, job.truth, at_risk, scores, _REPLICATES)), truth
        )

    if not np.all(np.abs(study()[0]) < 0.1 * truth):
        raise RuntimeError("the simulated estimates are far from the truth.")
    seconds = best_of(study, 3 * job.repeats) / _REPLICATES
    return fit_all(prepare(job.time), job.start) | {"seconds": seconds}


if __name__ == "__main__":
    serve(answer)
