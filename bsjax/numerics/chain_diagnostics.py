"""Diagnostics of Markov chains (Vehtari et al. 2021), and of importance weights (2024).

Draws have the shape (chains, draws).
"""

import math
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special import normal

Draws: TypeAlias = Any
"""A NumPy array or a JAX array. What is computed from it stays in the same library."""

_TAIL_SCORE = 1.6448536269514722
"""The normal score of 95%."""
_BATCHES = 12
"""The batches into which a chain is cut for batch means."""


class Diagnostics(NamedTuple):
    r_hat: Array
    ess: Array
    """The bulk effective sample size."""
    tail_ess: Array
    mcse: Array
    """The Monte Carlo error of the mean."""


def _split(draws: Draws) -> Draws:
    """Each chain as two: its first half and its second."""
    half = draws.shape[1] // 2
    return draws.__array_namespace__().concatenate([draws[:, :half], draws[:, -half:]])


def _rank_scores(draws: Draws) -> Draws:
    """The normal scores of the draws' ranks among all chains, with ties averaged."""
    if isinstance(draws, np.ndarray):
        _, places, ties = np.unique(draws, return_inverse=True, return_counts=True)
        shares = (np.cumsum(ties) - (ties - 1) / 2 - 3 / 8) / (draws.size + 1 / 4)
        # Importing SciPy's function would take longer than this loop.
        scores = np.array(list(map(statistics.NormalDist().inv_cdf, shares.tolist())))
        return scores[places].reshape(draws.shape)
    ordered = jnp.sort(draws.ravel())
    below, through = (jnp.searchsorted(ordered, draws, side=side) for side in ("left", "right"))
    rank = (below + through + 1).astype(draws.dtype) / 2
    return -normal.inverse_log_sf(jnp.log((rank - 3 / 8) / (draws.size + 1 / 4)))


def _r_hat(draws: Draws) -> Draws:
    within = draws.var(axis=1, ddof=1).mean()
    return (draws.mean(axis=1).var(ddof=1) / within + 1 - 1 / draws.shape[1]) ** 0.5


def _ess(draws: Draws) -> Draws:
    """The effective sample size, by Geyer's initial monotone sequence."""
    arrays, length = draws.__array_namespace__(), draws.shape[1]
    means = draws.mean(axis=1, keepdims=True)
    size = 2 ** math.ceil(math.log2(2 * length))
    power = (abs(arrays.fft.rfft(draws - means, size)) ** 2).mean(axis=0)
    covariance = arrays.fft.irfft(power, size)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + means.var(ddof=1))
    correlation = arrays.where(np.arange(length) == 0, 1.0, correlation)
    even, odd = correlation[: (length - 1) // 2 * 2].reshape(-1, 2).T
    pairs, index = even + odd, arrays.arange(len(even))
    end = arrays.where(pairs > 0, len(even) - 1, index).min()
    falling = np.minimum.accumulate(pairs) if arrays is np else jax.lax.cummin(pairs)
    time = -1 + 2 * arrays.where(index < end, falling, 0.0).sum() + arrays.maximum(even[end], 0.0)
    ess = draws.size / arrays.maximum(time, 1 / math.log10(draws.size))
    return arrays.where(draws.max() > draws.min(), ess, draws.size)


def _for_each(function: Callable[[Draws], Draws], series: list[Draws]) -> Draws:
    if isinstance(series[0], np.ndarray):
        return np.stack(list(map(function, series)))
    return jax.vmap(function)(jnp.stack(series))


@np.errstate(all="ignore")
def diagnose(draws: Draws) -> Diagnostics:
    """Rank-normalised split R-hat, bulk and tail effective sizes, and the error of the mean.

    NumPy's arrays are diagnosed by NumPy, which for one fit is far quicker than compiling.
    """
    arrays, halves = draws.__array_namespace__(), _split(draws)
    scores = _for_each(_rank_scores, [halves, abs(halves - arrays.median(halves))])
    ends = arrays.quantile(draws, np.array([0.05, 0.95], draws.dtype))
    tails = [(halves <= end).astype(draws.dtype) for end in ends]
    # Scaling to a maximum of one keeps the squares of tiny draws from underflowing.
    scaled = halves / arrays.maximum(abs(halves).max(), jnp.finfo(draws.dtype).tiny)
    bulk, lower, upper, mean = _for_each(_ess, [scores[0], *tails, scaled])
    error = draws.std(ddof=1) / arrays.sqrt(mean)
    r_hat = _for_each(_r_hat, list(scores)).max()
    return Diagnostics(r_hat, bulk, arrays.minimum(lower, upper), error)


def _batch_means_ess(draws: Array) -> Array:
    length = max(1, draws.shape[1] // _BATCHES)
    means = jnp.mean(draws[:, : draws.shape[1] // length * length].reshape(-1, length), axis=1)
    return means.size * jnp.var(draws) / jnp.var(means, ddof=1)


def diagnose_quickly(draws: Array, scores: Array) -> Diagnostics:
    """A cheaper `diagnose`, with no sort or FFT.

    It uses approximate normal `scores` and batch means.
    """
    halves = _split(scores)
    lower, upper = (
        _batch_means_ess((s * halves > _TAIL_SCORE).astype(draws.dtype)) for s in (-1, 1)
    )
    r_hat = jnp.maximum(_r_hat(halves), _r_hat(jnp.abs(halves)))
    # If the chains disagree, short batches are not independent, so whole half-chains serve as
    # batches.
    apart = len(halves) * jnp.var(halves) / jnp.var(jnp.mean(halves, axis=1), ddof=1)
    return Diagnostics(
        r_hat,
        jnp.minimum(_batch_means_ess(halves), jnp.where(r_hat > 1.02, apart, jnp.inf)),
        jnp.minimum(lower, upper),
        jnp.std(draws) / jnp.sqrt(_batch_means_ess(_split(draws))),
    )


def pareto_tail_index(weights: Array) -> Array:
    """The shape of a Pareto law fitted to the largest weights (Zhang and Stephens 2009)."""
    size = math.ceil(min(len(weights) / 5, 3 * math.sqrt(len(weights))))
    # Picking the largest is many times faster in float32.
    index = jax.lax.top_k(weights.astype(jnp.float32), size + 1)[1]
    largest = weights[index]
    excess = jnp.maximum(largest[-2::-1] - largest[-1], 0.0) / largest[0]
    points = 30 + int(math.sqrt(size))
    lattice = (1 - np.sqrt(points / (np.arange(points) + 0.5))).astype(weights.dtype)
    slopes = 1 / excess[-1] + lattice / (3 * excess[int(size / 4 + 0.5) - 1])
    shapes = jnp.mean(jnp.log1p(-slopes[:, None] * excess[None]), axis=1)
    slope = jnp.sum(slopes * jax.nn.softmax(size * (jnp.log(-slopes / shapes) - shapes - 1)))
    # The estimate is shrunk towards 0.5, as if by ten more observations.
    return (size * jnp.mean(jnp.log1p(-slope * excess)) + 5) / (size + 10)
