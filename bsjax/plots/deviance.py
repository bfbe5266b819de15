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
from bsjax.models.base import Model, Parameter
from bsjax.models.objectives.likelihood import unchecked_log_likelihood
from bsjax.numerics.solvers import newton
from bsjax.numerics.tracing.pytree import select
from bsjax.plots.parameters import ParameterAxis
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import own_settings, program

_FINE, _COARSE = 81, 7
_ROW_BUDGET = 10**7
"""Roughly how many rows' terms one mesh may evaluate."""
_SEARCH_COST = 30
_GROWTHS, _RESIZINGS = 4, 8
_MOST_PASSES = 400
_FARTHEST = 25.0
"""How far from the peak a profile is drawn, in the logarithm of a parameter, unless it ends."""


class Mesh(NamedTuple):
    values: np.ndarray
    """The held parameters' values, of shape (held, *deviance.shape)."""
    deviance: np.ndarray
    """Twice the fall in log-likelihood from its maximum, or NaN where the search failed."""


@program()
def _maxima(model: Model, data: Lifetimes, paths: Array, directions: Array) -> Array:
    """The profile log-likelihood along paths, of shape (paths, points, parameters).

    Each search starts where those before it on its path point to, and so follows a curved ridge.
    """
    ranges = model.ranges(data)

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
        found = newton.maximise(log_likelihood, last + change, steps=_MOST_PASSES)
        # A spike at a few failures is no maximum here, as it is none for the estimate.
        spike = model.is_collapsed(law(origin + directions @ found.x), data)
        failed = (found.status == Status.NOT_CONVERGED) | spike
        # Where the other parameters have run off to a plateau, their place there means nothing.
        peaked = (found.status == Status.OK) & ~failed
        following = select(peaked, (found.x, found.x - last), (last, 0 * change))
        return following, jnp.where(failed, jnp.nan, found.value)

    zero = jnp.zeros(directions.shape[1])
    values: Array = jax.lax.map(lambda path: jax.lax.scan(maximum, (zero, zero), path)[1], paths)
    return values


@program(optimisation=Optimisation.NONE)
def _estimates(found: LikelihoodPeak) -> tuple[Array, Array]:
    return jnp.stack(found.target.model.values(found.law)), found.covariance()


def estimates(found: LikelihoodPeak) -> tuple[np.ndarray, np.ndarray]:
    """The parameters at the maximum, and their covariance."""
    with own_settings():
        values, covariance = jax.device_get(_estimates(found))
    return values, covariance


@program(optimisation=Optimisation.NONE)
def _ranges(model: Model, data: Lifetimes) -> dict[str, tuple[Array, Array]]:
    return model.ranges(data)


def _coordinates(model: Model, data: Lifetimes) -> list[ParameterAxis]:
    """Those of `_maxima`, which keep to any limits that the data set."""
    with own_settings():
        ranges = jax.device_get(_ranges(model, data))
    return [
        axis.within(*map(float, ranges[axis.name])) if axis.name in ranges else axis
        for axis in ParameterAxis.all_of(model)
    ]


def _whitening(
    found: LikelihoodPeak, coordinates: list[ParameterAxis], held: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The peak and L, with their rows in the model's order."""
    values, natural = estimates(found)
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
    """A coarse mesh's values on the fine one. Many rows make the deviance all but quadratic."""
    if len(deviance) == size:
        return deviance
    if len(deviance) > 3 * _COARSE or not np.isfinite(deviance).all():
        return ndimage.zoom(deviance, size / len(deviance), order=1)
    coarse, fine = np.linspace(0, 1, len(deviance)), np.linspace(0, 1, size)
    for axis in range(deviance.ndim):
        deviance = make_interp_spline(coarse, deviance, axis=axis)(fine)
    return deviance


def profile(found: LikelihoodPeak, data: Lifetimes, held: int, level: float) -> Mesh:
    """One parameter's deviance, to each side until it passes `level` or is seen to level off."""
    padded = pad_lifetimes(data)
    coordinates = _coordinates(found.target.model, padded)
    peak, factor = _whitening(found, coordinates, [held])
    cost = row_count(padded) * (1 if len(peak) == 1 else _SEARCH_COST)
    count = int(np.clip(_ROW_BUDGET / cost / 2, _COARSE, _FINE // 2 + 1))
    sd = factor[held, 0]

    def deviance(reach: float) -> np.ndarray:
        path = peak + np.linspace(0, reach, count)[:, None] * factor[:, 0]
        with own_settings():
            values = np.asarray(_maxima(found.target.model, padded, path[None], factor[:, 1:]))
        return 2 * (float(found.log_likelihood) - values[0])

    def side(sign: int) -> tuple[np.ndarray, np.ndarray]:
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


def joint_profile(
    found: LikelihoodPeak, data: Lifetimes, held: Sequence[int], level: float
) -> Mesh:
    """The deviance around the region in which it is below `level`, as far as that is bounded."""
    rank, padded = len(held), pad_lifetimes(data)
    coordinates = _coordinates(found.target.model, padded)
    peak, factor = _whitening(found, coordinates, held)
    cost = row_count(padded) * (1 if rank == len(peak) else _SEARCH_COST)
    side = int(np.clip((_ROW_BUDGET / cost) ** (1 / rank), _COARSE, _FINE))

    def points(reach: np.ndarray, side: int) -> np.ndarray:
        u = np.meshgrid(*(np.linspace(-back, on, side) for back, on in reach), indexing="ij")
        return peak + np.stack(u, axis=-1) @ factor[:, :rank].T

    def deviance(reach: np.ndarray) -> np.ndarray:
        origins = points(reach, side).reshape(-1, 1, len(peak))
        with own_settings():
            values = np.asarray(_maxima(found.target.model, padded, origins, factor[:, rank:]))
        return 2 * (float(found.log_likelihood) - values.reshape((side,) * rank))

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
