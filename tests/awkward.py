"""Awkward samples for formulas and models, and a global search that shares no code with bsjax.

The search runs BFGS in NumPy from many random starts. It takes about half an hour, so its results
are kept in `data/peaks/best.json`, which `python tests/awkward.py` writes.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special

BEST = Path(__file__).parent / "data" / "peaks" / "best.json"
ROWS, SAMPLES, STARTS = 40, 440, 64


class Sample(NamedTuple):
    """Times in a unit of order one. A row that is neither failed nor censored is padding."""

    time: np.ndarray
    failed: np.ndarray
    censored: np.ndarray
    cause: np.ndarray
    unit: float
    """What the times are multiplied by before bsjax sees them."""


def _log_expm1(log_z):
    z = np.exp(log_z)
    return np.where(log_z < -30, log_z, z + np.log(-np.expm1(-z)))


def _weibull(y, log_shape, log_scale):
    """The log density and the log survival at the log time y, as for the others."""
    w = np.exp(log_shape) * (y - log_scale)
    return log_shape - y + w - np.exp(w), -np.exp(w)


def _marshall_olkin(y, a, b, rate):
    w = np.exp(b) * (y + rate)
    below = np.logaddexp(_log_expm1(w), a)
    return a + b - y + w + np.exp(w) - 2 * below, a - below


def _exponentiated(y, power, shape, scale):
    w = np.exp(shape) * (y - scale)
    z = np.exp(w)
    log_cdf = np.where(z > 1, np.log1p(-np.exp(-z)), _log_expm1(w) - z)
    density = power + shape - y + w - z + (np.exp(power) - 1) * log_cdf
    return density, np.log(-np.expm1(np.exp(power) * log_cdf))


def _burr(y, c, k, scale):
    w = np.exp(c) * (y - scale)
    log_sf = -np.exp(k) * np.logaddexp(0, w)
    return c + k - y - np.logaddexp(0, -w) + log_sf, log_sf


def _generalised_gamma(y, shape, power, scale):
    k, w = np.exp(np.minimum(shape, 14)), np.exp(power) * (y - scale)
    early = np.log1p(-np.exp(k * np.minimum(w, 0) - special.gammaln(k + 1)))
    log_sf = np.where(w < -200, early, np.log(special.gammaincc(k, np.exp(w))))
    return power - y + k * w - np.exp(w) - special.gammaln(k), log_sf


def _modified(y, a, b, rate):
    w = a + np.exp(b) * y + np.exp(rate + y)
    return w - y + np.logaddexp(b, rate + y) - np.exp(w), -np.exp(w)


def _chen(y, b, rate):
    w = np.exp(b) * y
    log_sf = -np.exp(rate + _log_expm1(w))
    return rate + b - y + w + np.exp(w) + log_sf, log_sf


def _lomax(y, shape, scale):
    return _burr(y, 0 * shape, shape, scale)


def _gbs(y, logit, alpha, beta):
    kappa, t = special.expit(logit), np.exp(y)
    z = (t - np.exp(beta)) * np.exp(-alpha - beta / 2 - kappa * y)
    slope = np.log((1 - kappa) * t + kappa * np.exp(beta)) - alpha - beta / 2 - (1 + kappa) * y
    return slope - z * z / 2 - np.log(2 * np.pi) / 2, special.log_ndtr(-z)


def _two_hazards(y, x):
    (first, first_sf), (second, second_sf) = _weibull(y, *x[:2]), _weibull(y, *x[2:])
    return first - first_sf, second - second_sf, first_sf + second_sf


def _additive(y, *x):
    first, second, log_sf = _two_hazards(y, x)
    return np.logaddexp(first, second) + log_sf, log_sf


def _mixture(y, logit, *x):
    pairs = zip(_weibull(y, *x[:2]), _weibull(y, *x[2:]), strict=True)
    return [
        np.logaddexp(a + special.log_expit(logit), b + special.log_expit(-logit)) for a, b in pairs
    ]


def _likelihood(terms):
    def objective(x, sample):
        density, log_sf = terms(np.log(sample.time), *x)
        return np.sum(np.where(sample.failed, density, log_sf), axis=-1)

    return objective


def _competing(x, sample):
    first, second, log_sf = _two_hazards(np.log(sample.time), x)
    own = np.where(sample.cause == 0, first, second)
    hazard = np.where(sample.cause < 0, np.logaddexp(first, second), own)
    return np.sum(log_sf + np.where(sample.failed, hazard, 0), axis=-1)


def _threshold_squares(x, sample):
    """Scaled to curve about as much as a log-likelihood does."""
    order = np.argsort(sample.time)
    at_risk, failed = np.arange(len(order), 0, -1), sample.failed[order]
    positions = 1 - np.cumprod((at_risk / (at_risk + 1))[failed])
    time = sample.time[order][failed]
    location = np.sin(x[2]) ** 2 * time[0] * (1 - 1e-15)
    shares = -np.expm1(_weibull(np.log(time - location), x[0], x[1])[1])
    return -15 * np.sum((shares - positions) ** 2, axis=-1)


def _mixture_collapses(x, sample):
    """bsjax's documented rule: a component explains under three failures, or few and narrowly."""
    y = np.log(sample.time[sample.failed])
    chances = special.expit(x[0] + _weibull(y, *x[1:3])[0] - _weibull(y, *x[3:])[0])
    held, spreads = np.stack([chances.sum(-1), (1 - chances).sum(-1)]), np.exp(-x[[1, 3], :, 0])
    return np.any((held < 2.5) | ((held < 10) & (spreads < 0.05 * spreads.max(0))), axis=0)


def _has_spike(x, sample):
    """A hazard that is twenty times narrower than the data."""
    return np.max(x[[0, 2], :, 0], axis=0) + np.log(np.std(np.log(sample.time))) > np.log(26)


class Case(NamedTuple):
    family: str
    objective: Callable
    """Of the logs of the parameters, or the logit of a share, in bsjax's order."""
    size: int
    collapses: Callable | None = None
    method: str = "mle"
    units: tuple[float, ...] = (1e-3, 1.0, 1e4)


CASES = {
    "marshall-olkin": Case("silent/mow.toml", _likelihood(_marshall_olkin), 3),
    "exponentiated": Case("exponentiated-weibull", _likelihood(_exponentiated), 3),
    "burr": Case("burr-xii", _likelihood(_burr), 3),
    "generalised gamma": Case("generalized-gamma", _likelihood(_generalised_gamma), 3),
    "modified": Case("modified-weibull", _likelihood(_modified), 3),
    "chen": Case("chen", _likelihood(_chen), 2, units=(1.0,)),
    "lomax": Case("lomax", _likelihood(_lomax), 2),
    "gbs": Case("gbs", _likelihood(_gbs), 3),
    "additive": Case("peaks/additive.toml", _likelihood(_additive), 4, _has_spike),
    "mixture": Case("mixture(weibull,weibull)", _likelihood(_mixture), 5, _mixture_collapses),
    "competing": Case("competing(weibull)", _competing, 4, _has_spike),
    "threshold": Case("shifted(weibull)", _threshold_squares, 3, method="least-squares"),
}


def draw_sample(name, index):
    """Clusters, skewness either way, outliers at either end, and light to heavy censoring."""
    rng = np.random.default_rng([list(CASES).index(name), index])
    centres = rng.normal(0, rng.choice([0.5, 1.5]), rng.integers(1, 4))
    noise = rng.choice([rng.normal, rng.logistic, rng.gumbel, rng.exponential])(size=ROWS)
    logs = rng.choice(centres, ROWS) + rng.choice([0.1, 0.4, 1.0]) * rng.choice([-1, 1]) * noise
    outliers = rng.choice([0, 0, 1, 2])
    logs[:outliers] += rng.choice([-1, 1], outliers) * rng.uniform(1, 4, outliers)
    real = np.arange(ROWS) < rng.choice([15, 25, 40])
    failed = rng.random(ROWS) > rng.choice([0, 0.2, 0.5])
    failed[2:10] = True
    cause = np.where(rng.random(ROWS) < 0.85, -1, logs + rng.normal(size=ROWS) > np.median(logs))
    cause[2:4] = 0, 1
    time = np.exp(logs - logs[real & failed].mean())
    return Sample(time, real & failed, real & ~failed, cause, rng.choice(CASES[name].units))


def without_padding(sample):
    real = sample.failed | sample.censored
    return Sample(*(column[real] for column in sample[:4]), sample.unit)


@np.errstate(all="ignore")
def evaluate(name, points, sample):
    """The objective at each row of `points`, for a sample without padding."""
    values = CASES[name].objective(points.T[..., None], sample)
    return np.where(np.isfinite(values) & (np.abs(points).max(axis=1) < 300), values, -np.inf)


@np.errstate(all="ignore")
def _bfgs(function, x, steps=250):
    """From every row of x at once. Gives the points, their values and their gradients."""
    count, size = x.shape
    moves = 1e-6 * np.concatenate([np.eye(size), -np.eye(size)])

    def gradient(x):
        values = function((x[:, None] + moves).reshape(-1, size)).reshape(len(x), 2, size)
        return np.nan_to_num((values[:, 0] - values[:, 1]) / 2e-6, posinf=0, neginf=0)

    value, slope, inverse = function(x), gradient(x), np.tile(np.eye(size), (count, 1, 1))
    going = np.isfinite(value)
    lengths = 0.3 ** np.arange(-1, 9)
    for _ in range(steps):
        if not len(i := np.flatnonzero(going)):
            break
        step = np.einsum("nij,nj->ni", inverse[i], slope[i])
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        trials = x[i, None] + lengths[:, None] * step[:, None]
        values = function(trials.reshape(-1, size)).reshape(len(i), -1)
        best = np.arange(len(i)), values.argmax(axis=1)
        going[i] = rose = values[best] > value[i] + 1e-11
        if not rose.any():
            break
        i, moved = i[rose], trials[best][rose]
        value[i] = values[best][rose]
        s, new_slope = moved - x[i], gradient(moved)
        y = slope[i] - new_slope
        curvature = np.sum(s * y, axis=1)[:, None, None]
        left = np.eye(size) - s[:, :, None] * y[:, None] / curvature
        updated = left @ inverse[i] @ left.swapaxes(1, 2) + s[:, :, None] * s[:, None] / curvature
        inverse[i] = np.where(curvature > 0, updated, np.eye(size))
        x[i], slope[i] = moved, new_slope
    return x, value, slope


def _is_peak(function, x):
    """Whether the value falls in every direction, as it does not on a plateau or a ridge."""
    size, h = len(x), 1e-3
    signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    moves = signs[:, :1, None, None] * np.eye(size)[:, None] + signs[:, 1:, None, None] * np.eye(
        size
    )
    values = function(x + h * moves.reshape(-1, size)).reshape(4, size, size)
    with np.errstate(all="ignore"):
        hessian = np.tensordot(signs.prod(axis=1), values, 1) / (4 * h * h)
    return bool(np.isfinite(hessian).all() and np.linalg.eigvalsh(-hessian)[0] > 0.01)


def best_of(name, index):
    """The highest value found, and whether that is at a clear peak."""
    case, sample = CASES[name], without_padding(draw_sample(name, index))

    def function(points):
        return evaluate(name, points, sample)

    rng = np.random.default_rng(0)
    starts = rng.normal(size=(40 * STARTS, case.size)) * rng.choice([1, 2, 4], (40 * STARTS, 1))
    # Half are the best of many points, and half are any that have a value.
    values = function(starts)
    chosen = np.r_[np.argsort(-values)[: STARTS // 2], np.flatnonzero(values > -1e4)[: STARTS // 2]]
    x, values, slopes = _bfgs(function, starts[chosen])
    settled = np.abs(slopes).max(axis=1) < 1e-3
    if case.collapses is not None:
        with np.errstate(all="ignore"):
            values = np.where(settled & ~case.collapses(x.T[..., None], sample), values, -np.inf)
    top = np.argmax(values)
    if not np.isfinite(values[top]):
        return None, False
    return round(values[top], 5), bool(settled[top]) and _is_peak(function, x[top])


if __name__ == "__main__":
    found = {name: [best_of(name, i) for i in range(SAMPLES)] for name in CASES}
    lines = (
        f"{json.dumps(name)}: {json.dumps(each, separators=',:')}" for name, each in found.items()
    )
    BEST.write_text("{\n" + ",\n".join(lines) + "\n}\n")
