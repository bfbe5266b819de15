"""Diagnostics of Markov chains (Vehtari et al. 2021), and of importance weights (2024).

Draws have the shape (chains, draws).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics import normal

_TAIL_SCORE = 1.6448536269514722
_BATCHES = 12


class Diagnostics(NamedTuple):
    r_hat: Array
    ess: Array
    """The bulk effective sample size."""
    tail_ess: Array
    mcse: Array
    """The Monte Carlo error of the mean."""


def _split(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return jnp.concatenate([draws[:, :half], draws[:, -half:]])


def _rank_scores(draws: Array) -> Array:
    ordered = jnp.sort(draws.ravel())
    below, through = (jnp.searchsorted(ordered, draws, side=side) for side in ("left", "right"))
    rank = (below + through + 1).astype(draws.dtype) / 2
    return -normal.inverse_log_sf(jnp.log((rank - 3 / 8) / (draws.size + 1 / 4)))


def _r_hat(draws: Array) -> Array:
    within = jnp.mean(jnp.var(draws, axis=1, ddof=1))
    return jnp.sqrt(jnp.var(jnp.mean(draws, axis=1), ddof=1) / within + 1 - 1 / draws.shape[1])


def _ess(draws: Array) -> Array:
    """By Geyer's initial monotone sequence."""
    length = draws.shape[1]
    means = jnp.mean(draws, axis=1, keepdims=True)
    size = 2 ** math.ceil(math.log2(2 * length))
    power = jnp.mean(jnp.abs(jnp.fft.rfft(draws - means, size)) ** 2, axis=0)
    covariance = jnp.fft.irfft(power, size)[:length] / length
    within = covariance[0] * length / (length - 1)
    correlation = 1 - (within - covariance) / (covariance[0] + jnp.var(means, ddof=1))
    even, odd = correlation.at[0].set(1.0)[: (length - 1) // 2 * 2].reshape(-1, 2).T
    pairs, index = even + odd, jnp.arange(len(even))
    end = jnp.min(jnp.where(pairs > 0, len(even) - 1, index))
    total = jnp.sum(jnp.where(index < end, jax.lax.cummin(pairs), 0.0))
    time = -1 + 2 * total + jnp.maximum(even[end], 0.0)
    ess = draws.size / jnp.maximum(time, 1 / math.log10(draws.size))
    return jnp.where(jnp.max(draws) > jnp.min(draws), ess, draws.size)


def diagnose(draws: Array) -> Diagnostics:
    """Rank-normalised split R-hat, bulk and tail effective sizes, and the error of the mean."""
    halves = _split(draws)
    folded = jnp.abs(halves - jnp.median(halves))
    scores = jax.vmap(_rank_scores)(jnp.stack([halves, folded]))
    tails = halves[None] <= jnp.quantile(draws, jnp.array([0.05, 0.95], draws.dtype))[:, None, None]
    # On a scale of one, tiny quantities keep their precision.
    scaled = halves / jnp.maximum(jnp.max(jnp.abs(halves)), jnp.finfo(draws.dtype).tiny)
    bulk, lower, upper, mean = jax.vmap(_ess)(jnp.concatenate([scores[:1], tails, scaled[None]]))
    error = jnp.std(draws, ddof=1) / jnp.sqrt(mean)
    return Diagnostics(jnp.max(jax.vmap(_r_hat)(scores)), bulk, jnp.minimum(lower, upper), error)


def _batch_means_ess(draws: Array) -> Array:
    length = max(1, draws.shape[1] // _BATCHES)
    means = jnp.mean(draws[:, : draws.shape[1] // length * length].reshape(-1, length), axis=1)
    return means.size * jnp.var(draws) / jnp.var(means, ddof=1)


def diagnose_quickly(draws: Array, scores: Array) -> Diagnostics:
    """`diagnose` without sorts or transforms, from approximate normal scores and batch means."""
    halves = _split(scores)
    lower, upper = (
        _batch_means_ess((s * halves > _TAIL_SCORE).astype(draws.dtype)) for s in (-1, 1)
    )
    r_hat = jnp.maximum(_r_hat(halves), _r_hat(jnp.abs(halves)))
    # Where the chains disagree, no batch shorter than half a chain is independent of the next.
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
    return (size * jnp.mean(jnp.log1p(-slope * excess)) + 5) / (size + 10)
