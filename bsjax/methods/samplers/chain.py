"""The loop that runs every sampler's chains, and the tuning that it does during warm-up.

The chains advance together in blocks of `_BLOCK` steps. After each whole block of warm-up, the
draws of all chains are pooled to update two things.

The first is the posterior's mean and covariance, which shape the proposals. They start from the
mode and its inverse curvature, which count as `_TRUST_IN_CURVATURE` draws, so that a few correlated
draws cannot make the covariance singular.

The second is the size of each move. Its logarithm changes in proportion to the gap between the
block's acceptance rate and the target rate, with a gain that falls as 1 / √(blocks so far).

The tuning is fixed after warm-up, so the draws that are kept come from one Markov kernel.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.numerics import random
from bsjax.numerics.solvers import linalg
from bsjax.numerics.tracing.pytree import select

State = Any
"""One chain's state: a pytree whose form each kernel chooses."""
Noise = Any
"""The random numbers of some steps: a pytree whose form each kernel chooses."""

_BLOCK = 50
"""Steps whose noise is drawn together. Tuning happens between blocks."""
_TRUST_IN_CURVATURE = 200.0
"""How many warm-up draws the curvature at the mode counts for, in the covariance."""


class Tuning(NamedTuple):
    """What a kernel may scale its moves by. The chains of one data set share it."""

    centre: Array
    """The posterior mean, as estimated so far."""
    factor: Array
    """The Cholesky factor of the posterior covariance, as estimated so far."""
    whitener: Array
    """Its inverse."""
    sizes: Array
    """One multiplier for each of the kernel's `target_rates`."""
    rates: Array
    """The recent acceptance rate of each of the kernel's moves."""

    @classmethod
    def of(cls, centre: Array, covariance: Array, sizes: Array, rates: Array) -> "Tuning":
        factor = linalg.cholesky(covariance)
        return cls(centre, factor, linalg.invert_lower(factor), sizes, rates)


class Info(NamedTuple):
    """What happened in one step."""

    acceptance: Array
    """For each of the kernel's moves, whether it was accepted, or with what probability."""
    tried: Array | bool = True
    """Which of them the step made."""
    divergent: Array | bool = False


class Kernel(abc.ABC):
    """A Markov transition. A state is any pytree, from which `position` reads the coordinates."""

    target_rates: tuple[float, ...]
    """The acceptance rate towards which each move's size is tuned."""

    def init(self, x: Array) -> State:
        return x

    def position(self, state: State) -> Array:
        x: Array = state
        return x

    @abc.abstractmethod
    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Noise:
        """All the randomness of `shape` steps. One draw for many is far cheaper than many."""

    @abc.abstractmethod
    def step(self, state: State, tuning: Tuning, noise: Noise) -> tuple[State, Info]:
        """One transition of one chain, which leaves the posterior invariant."""

    def acceptance_rate(self, rates: Array) -> Array:
        """The one rate to report, from that of each move."""
        return jnp.mean(rates)


class Chains(NamedTuple):
    x: Array
    """Of shape (chains, draws, parameters)."""
    acceptance: Array
    divergences: Array


class _Adaptation(NamedTuple):
    """The tuning, and running sums of the draws' offsets from the mode and of their products."""

    tuning: Tuning
    weight: Array
    total: Array
    products: Array


def _adapted(
    old: _Adaptation, mode: Array, x: Array, rates: Array, targets: np.ndarray, block: Array
) -> _Adaptation:
    """Update the tuning with the draws `x` and the acceptance `rates` of one block."""
    offsets = x - mode[None]
    weight = old.weight + len(offsets)
    total = old.total + jnp.sum(offsets, axis=0)
    products = old.products + jnp.sum(offsets[:, :, None] * offsets[:, None, :], axis=0)
    covariance = (products - total[:, None] * total[None, :] / weight) / weight
    gain = 1 / jnp.sqrt(1 + block.astype(rates.dtype))
    sizes = old.tuning.sizes * jnp.exp(2 * gain * (rates - targets))
    recent = old.tuning.rates + gain * (rates - old.tuning.rates)
    tuning = Tuning.of(mode + total / weight, covariance, sizes, recent)
    return _Adaptation(tuning, weight, total, products)


def _rates(info: Info, otherwise: np.ndarray) -> Array:
    """Each move's acceptance rate over the steps and chains that tried it."""
    tried = jnp.broadcast_to(jnp.atleast_3d(info.tried), info.acceptance.shape)
    accepted, count = (
        jnp.sum(jnp.where(tried, x, 0), axis=(0, 1), dtype=otherwise.dtype)
        for x in (info.acceptance, tried)
    )
    return jnp.where(count > 0, accepted / count, otherwise)


def run_chains(
    kernel: Kernel,
    key: Array,
    log_density: Callable[[Array], Array],
    mode: Array,
    covariance: Array,
    *,
    chains: int,
    warmup: int,
    draws: int,
) -> Chains:
    """Run chains from points scattered about the mode, and keep the draws after warm-up."""
    dtype, rank = mode.dtype, len(mode)
    for_starts, for_steps = jax.random.split(key)
    targets = np.array(kernel.target_rates, dtype)
    tuning = Tuning.of(mode, covariance, jnp.ones_like(targets), jnp.asarray(targets))
    scatter = 4 * random.uniform(for_starts, (chains, rank), dtype) - 2
    starts = mode[None] + jax.vmap(linalg.matvec, (None, 0))(tuning.factor, scatter)
    starts = jnp.where(jnp.isfinite(jax.vmap(log_density)(starts))[:, None], starts, mode[None])
    warm_blocks, blocks = warmup // _BLOCK, -(-(warmup + draws) // _BLOCK)

    step_all = jax.jit(jax.vmap(kernel.step, (0, None, 0)))

    def run_block(
        carry: tuple[State, _Adaptation], block: Array
    ) -> tuple[tuple[State, _Adaptation], tuple[Array, Array, Array]]:
        states, adaptation = carry

        def step(states: State, noise: Noise) -> tuple[State, Any]:
            states, info = step_all(states, adaptation.tuning, noise)
            return states, (jax.vmap(kernel.position)(states), info)

        noise = kernel.noise(jax.random.fold_in(for_steps, block), (_BLOCK, chains), dtype)
        states, (x, info) = jax.lax.scan(step, states, noise, length=_BLOCK)
        rates = _rates(info, targets)
        tuned = _adapted(adaptation, mode, x.reshape(-1, rank), rates, targets, block)
        # As an unsigned number, the negative index of a warm-up step is too large to pass.
        kept = (block * _BLOCK + jnp.arange(_BLOCK) - warmup).astype(jnp.uint32) < draws
        divergences = jnp.sum(info.divergent & kept[:, None])
        return (states, select(block < warm_blocks, tuned, adaptation)), (x, rates, divergences)

    first = _Adaptation(
        tuning,
        jnp.asarray(_TRUST_IN_CURVATURE, dtype),
        jnp.zeros_like(mode),
        _TRUST_IN_CURVATURE * covariance,
    )
    # Under shard_map, what a loop carries must vary over the devices from the start.
    zero = jnp.zeros_like(starts[0, 0])
    states, first = jax.tree.map(lambda x: x + zero, (jax.vmap(kernel.init)(starts), first))
    x, rates, divergences = jax.lax.scan(run_block, (states, first), jnp.arange(blocks))[1]
    x = x.reshape(-1, chains, rank)[warmup : warmup + draws].swapaxes(0, 1)
    acceptance = kernel.acceptance_rate(jnp.mean(rates[warm_blocks:], axis=0))
    return Chains(x, acceptance, jnp.sum(divergences))
