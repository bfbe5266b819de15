"""The profile deviance of one or two parameters, on a mesh that grows to hold a given level.

The unconstrained parameters are z = peak + L·u, where L is the Cholesky factor of their covariance
with the held parameters first. L is triangular, so fixing the first entries of u fixes those
parameters, and the search over the other entries is well scaled and starts from zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import ndimage
from scipy.interpolate import make_interp_spline

from bsjax.data.lifetimes import Lifetimes, row_count
from bsjax.data.padding import pad_lifetimes
from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.models.base import Model
from bsjax.models.objectives.likelihood import unchecked_log_likelihood
from bsjax.models.parameters import Parameter
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import select
from bsjax.plots.parameters import ParameterAxis
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

_FINE, _COARSE = 81, 7
"""The most and the fewest points at which the deviance is computed along each axis."""
_ROW_BUDGET = 10**7
"""Roughly how many rows' terms one mesh may evaluate."""
_SEARCH_COST = 30
"""Roughly how many evaluations of the likelihood one search takes."""
_GROWTHS, _RESIZINGS = 4, 8
"""The most times that a joint mesh is enlarged, and that one side of a profile is computed."""
_MOST_PASSES = 400
_FARTHEST = 25.0
"""How far a profile that stays level is followed, in the unconstrained parameter."""


class Mesh(NamedTuple):
    values: np.ndarray
    """The held parameters' values, of shape (held, *deviance.shape)."""
    deviance: np.ndarray
    """Twice the fall in log-likelihood from its maximum, or NaN where the search failed."""


@program()
def _maxima(model: Model, data: Lifetimes, paths: Array, directions: Array) -> Array:
    """The profile log-likelihood along paths, of shape (paths, points, parameters).

    At each point, the likelihood is maximised over `directions`. The search starts from a linear
    extrapolation of the last two maxima on its path, and so follows a curved ridge.
    """
    ranges = model.hints.ranges(data)

    def law(z: Array) -> Law:
        def value(parameter: Parameter, x: Array) -> Array:
            if parameter.name not in ranges:
                return parameter.range.constrain(x)
            low, high = ranges[parameter.name]
            return jnp.asarray(low + (high - low) * jax.nn.sigmoid(x))

        return model.law([value(p, z[i]) for i, p in enumerate(model.parameters)])

    def maximum(before: tuple[Array, Array], origin: Array) -> tuple[tuple[Array, Array], Array]:
        def log_likelihood(u: Array) -> Array:
            return unchecked_log_likelihood(law(origin + directions @ u), data)

        if not directions.size:
            return before, unchecked_log_likelihood(law(origin), data)
        last, change = before
        optimum = newton.maximise(log_likelihood, last + change, steps=_MOST_PASSES)
        # A law that collapses onto a few failures is rejected here, as it is in the fit.
        spike = model.hints.is_collapsed(law(origin + directions @ optimum.x), data)
        failed = (optimum.status == Status.NOT_CONVERGED) | spike
        # A search that ran off along a plateau gives no useful start for the next one.
        peaked = (optimum.status == Status.OK) & ~failed
        following = select(peaked, (optimum.x, optimum.x - last), (last, 0 * change))
        return following, jnp.where(failed, jnp.nan, optimum.value)

    zero = jnp.zeros(directions.shape[1])
    values: Array = jax.lax.map(lambda path: jax.lax.scan(maximum, (zero, zero), path)[1], paths)
    return values


@program(optimisation=Optimisation.NONE)
def _estimates(mle: LikelihoodPeak) -> tuple[Array, Array]:
    return jnp.stack(mle.target.model.values(mle.law)), mle.covariance()


def estimates(mle: LikelihoodPeak) -> tuple[np.ndarray, np.ndarray]:
    """The parameters at the maximum, and their covariance."""
    with own_settings():
        values, covariance = jax.device_get(_estimates(mle))
    return values, covariance


@program(optimisation=Optimisation.NONE)
def _ranges(model: Model, data: Lifetimes) -> dict[str, tuple[Array, Array]]:
    return model.hints.ranges(data)


def _coordinates(model: Model, data: Lifetimes) -> list[ParameterAxis]:
    """The parameters with the ranges that `_maxima` uses, including any limits set by the data."""
    with own_settings():
        ranges = jax.device_get(_ranges(model, data))
    return [
        axis.within(*map(float, ranges[axis.name])) if axis.name in ranges else axis
        for axis in ParameterAxis.all_of(model)
    ]


def _whitening(
    mle: LikelihoodPeak, coordinates: list[ParameterAxis], held: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The unconstrained peak, and the Cholesky factor L with its rows in the model's order."""
    values, natural = estimates(mle)
    pairs = list(zip(coordinates, values, strict=True))
    if np.isnan(values + np.diagonal(natural)).any():
        raise DataError("the likelihood has no peak with every parameter inside its range.")
    peak = np.array([parameter.free(np.asarray(value)) for parameter, value in pairs])
    slopes = np.array([parameter.slope(np.asarray(value)) for parameter, value in pairs])
    order = [*held, *(i for i in range(len(peak)) if i not in held)]
    covariance = natural / slopes[:, None] / slopes[None]
    try:
        factor = np.linalg.cholesky(np.asarray_chkfinite(covariance[np.ix_(order, order)]))
    except ValueError:
        raise DataError("the estimates' covariance overflows. Use another time unit.") from None
    return peak, factor[np.argsort(order)]


def _smoothed(deviance: np.ndarray, size: int = _FINE) -> np.ndarray:
    """The deviance interpolated to `size` points along each axis.

    A mesh is very coarse only if the data have many rows. The deviance is then nearly quadratic,
    so a cubic spline is accurate. Otherwise interpolation is linear.
    """
    if len(deviance) == size:
        return deviance
    if len(deviance) > 3 * _COARSE or not np.isfinite(deviance).all():
        return ndimage.zoom(deviance, size / len(deviance), order=1)
    coarse, fine = np.linspace(0, 1, len(deviance)), np.linspace(0, 1, size)
    for axis in range(deviance.ndim):
        deviance = make_interp_spline(coarse, deviance, axis=axis)(fine)
    return deviance


def profile(mle: LikelihoodPeak, data: Lifetimes, held: int, level: float) -> Mesh:
    """One parameter's deviance, out to where it passes `level` or to `_FARTHEST` on each side."""
    padded = pad_lifetimes(data)
    coordinates = _coordinates(mle.target.model, padded)
    peak, factor = _whitening(mle, coordinates, [held])
    cost = row_count(padded) * (1 if len(peak) == 1 else _SEARCH_COST)
    count = int(np.clip(_ROW_BUDGET / cost / 2, _COARSE, _FINE // 2 + 1))
    sd = factor[held, 0]

    def deviance(reach: float) -> np.ndarray:
        path = peak + np.linspace(0, reach, count)[:, None] * factor[:, 0]
        with own_settings():
            values = np.asarray(_maxima(mle.target.model, padded, path[None], factor[:, 1:]))
        return 2 * (float(mle.log_likelihood) - values[0])

    def side(sign: int) -> tuple[np.ndarray, np.ndarray]:
        # A quadratic deviance would pass the level at its square root, in standard errors. The
        # reach doubles until the level is passed, and shrinks if that happens in its first half.
        reach = 1.3 * math.sqrt(level)
        farthest = max(_FARTHEST / sd, reach)
        for _ in range(_RESIZINGS):
            drawn, values = reach, deviance(sign * reach)
            ended = np.flatnonzero(~(values < level))
            if len(ended) and 0 < ended[0] < count // 2:
                farthest = reach = reach * (ended[0] + 0.5) / (count - 1)
            elif len(ended) or reach >= farthest:
                break
            else:
                reach = min(2 * reach, farthest)
        fine = _smoothed(values, _FINE // 2 + 1)
        return peak[held] + sign * sd * np.linspace(0, drawn, len(fine)), fine

    (lower, falling), (upper, rising) = side(-1), side(1)
    free = np.concatenate([lower[:0:-1], upper])
    return Mesh(coordinates[held].constrain(free)[None], np.concatenate([falling[:0:-1], rising]))


def joint_profile(mle: LikelihoodPeak, data: Lifetimes, held: Sequence[int], level: float) -> Mesh:
    """The deviance of the `held` parameters, on a mesh around the region below `level`.

    Each side of the mesh that the region touches moves outwards, at most `_GROWTHS` times.
    """
    rank, padded = len(held), pad_lifetimes(data)
    coordinates = _coordinates(mle.target.model, padded)
    peak, factor = _whitening(mle, coordinates, held)
    cost = row_count(padded) * (1 if rank == len(peak) else _SEARCH_COST)
    side = int(np.clip((_ROW_BUDGET / cost) ** (1 / rank), _COARSE, _FINE))

    def points(reach: np.ndarray, side: int) -> np.ndarray:
        u = np.meshgrid(*(np.linspace(-back, on, side) for back, on in reach), indexing="ij")
        return peak + np.stack(u, axis=-1) @ factor[:, :rank].T

    def deviance(reach: np.ndarray) -> np.ndarray:
        origins = points(reach, side).reshape(-1, 1, len(peak))
        with own_settings():
            values = np.asarray(_maxima(mle.target.model, padded, origins, factor[:, rank:]))
        return 2 * (float(mle.log_likelihood) - values.reshape((side,) * rank))

    reach = np.full((rank, 2), 1.3 * math.sqrt(level))
    values = deviance(reach)
    for _ in range(_GROWTHS):
        borders = [[np.take(values, end, axis) for end in (0, -1)] for axis in range(rank)]
        spills = np.array([[np.any(border < level) for border in ends] for ends in borders])
        if not spills.any():
            break
        reach = np.where(spills, 1.6 * reach, reach)
        values = deviance(reach)
    free = np.moveaxis(points(reach, _FINE), -1, 0)
    return Mesh(np.array([coordinates[i].constrain(free[i]) for i in held]), _smoothed(values))
