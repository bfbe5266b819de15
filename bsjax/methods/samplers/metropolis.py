"""Metropolis-Hastings in unconstrained coordinates: a random walk, and leaps from a fitted law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors import DataError
from bsjax.errors.arguments import number_between
from bsjax.methods.samplers.base import Sampler
from bsjax.methods.samplers.chain import Info, Kernel, Noise, Tuning
from bsjax.methods.target import Target
from bsjax.models.base import Model, unconstrained
from bsjax.numerics import random
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import select, static

SHELL_RATE = 0.27
"""The best acceptance rate for `shell_noise`."""
_LEAP_SHARES = 0.1, 0.85
"""The least and the greatest share of steps that are leaps."""
_LOGISTIC_SCALE = 0.6
"""A standard normal accepts 95% of proposals from this logistic law, which is about the most."""


class ChainState(NamedTuple):
    x: Array
    log_density: Array


class Jump(NamedTuple):
    """The noise of one Metropolis move."""

    direction: Array
    log_uniform: Array


def shell_noise(key: Array, shape: tuple[int, ...], rank: int, dtype: DTypeLike) -> Jump:
    """Symmetric jumps of length near 2.4.

    A normal proposal wastes steps on jumps too short to matter. Keeping to a shell gives about
    a third more effective draws in two dimensions (compare Yang and Rodríguez 2013).
    """
    return _shell(random.uniform(key, (*shape, rank + 2), dtype))


def _shell(uniform: Array) -> Jump:
    rank, dtype = uniform.shape[-1] - 2, uniform.dtype
    direction = 2 * uniform[..., :rank] - 1
    length = jnp.sqrt(jnp.sum(direction**2, axis=-1, keepdims=True)) + jnp.finfo(dtype).tiny
    radius = 1.7 + 1.2 * uniform[..., rank : rank + 1]
    return Jump(direction * (radius / length), log(uniform[..., -1]))


def metropolis_move(
    log_density: Callable[[Array], Array],
    point: ChainState,
    offset: Array,
    log_uniform: Array,
) -> tuple[ChainState, Array]:
    """Move by `offset` with the Metropolis probability. Also says whether it moved."""
    proposal = ChainState(point.x + offset, log_density(point.x + offset))
    accept = log_uniform < proposal.log_density - point.log_density
    return select(accept, proposal, point), accept


class RandomWalk(Kernel):
    """A random walk with tuned jumps, or with normal jumps of a fixed Cholesky `factor`."""

    target_rates = (SHELL_RATE,)

    def __init__(self, target: Target, factor: Array | None = None) -> None:
        self.target, self.factor = target, factor

    def init(self, x: Array) -> ChainState:
        return ChainState(x, self.target.log_posterior(x))

    def position(self, state: ChainState) -> Array:
        return state.x

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Jump:
        rank = self.target.size
        jump = shell_noise(key, shape, rank, dtype)
        if self.factor is None:
            return jump
        return jump._replace(
            direction=random.normal(jax.random.fold_in(key, 0), (*shape, rank), dtype)
        )

    def step(self, state: ChainState, tuning: Tuning, noise: Jump) -> tuple[ChainState, Info]:
        factor = tuning.sizes[0] * tuning.factor if self.factor is None else self.factor
        offset = linalg.matvec(factor, noise.direction)
        state, accepted = metropolis_move(
            self.target.log_posterior, state, offset, noise.log_uniform
        )
        return state, Info(accepted[None])


def _log_logistic_density(z: Array) -> Array:
    size = jnp.abs(z)
    return -jnp.sum(size) - 2 * log(jnp.prod(1 + jnp.exp(-size)))


class WalkOrLeap(RandomWalk):
    """Each step is a tuned walk or, at random, an independent proposal (Tierney 1994).

    Leaps come from logistic laws with the posterior's mean and covariance. Their share follows
    their acceptance rate in warm-up, so where that law fits badly the walk does the work.
    """

    target_rates = (SHELL_RATE, 0.5)  # type: ignore[assignment]

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Noise:
        rank = self.target.size
        uniform = jnp.stack(random.paired_uniforms(key, shape, rank + 3, dtype), axis=-1)
        # A step makes one move or the other, so the two can share their uniforms.
        shared = uniform[..., :rank]
        log_density = log(jnp.prod(shared * (1 - shared), axis=-1))
        return _shell(uniform[..., :-1]), log(shared / (1 - shared)), log_density, uniform[..., -1]

    def step(self, state: ChainState, tuning: Tuning, noise: Noise) -> tuple[ChainState, Info]:
        walk, there, log_density_there, choice = noise
        leaps = choice < jnp.clip(tuning.rates[1], *_LEAP_SHARES)
        here = linalg.matvec(tuning.whitener, state.x - tuning.centre) / _LOGISTIC_SCALE
        direction = jnp.where(
            leaps, _LOGISTIC_SCALE * (there - here), tuning.sizes[0] * walk.direction
        )
        hastings = log_density_there - _log_logistic_density(here)
        state, accepted = metropolis_move(
            self.target.log_posterior,
            state,
            linalg.matvec(tuning.factor, direction),
            walk.log_uniform + jnp.where(leaps, hastings, 0.0),
        )
        return state, Info(jnp.stack([accepted, accepted]), jnp.stack([~leaps, leaps]))

    def acceptance_rate(self, rates: Array) -> Array:
        return rates[0]


class Metropolis(Sampler):
    scale: Any = None
    """The jumps' standard deviation in the log or logit of each parameter, at the mode."""
    leaps: bool | None = static(default=None)
    """Whether some steps are independent proposals. By default they are, unless `scale` is set."""

    name = "metropolis"
    options = (*Sampler.options, "scale", "leaps", "objective")

    def check(self, model: Model) -> None:
        super().check(model)
        scales = [number_between("scale", scale) for scale in jax.tree.leaves(self.scale)]
        if self.scale is not None and len(scales) not in (1, len(model.parameter_names)):
            raise DataError(
                f"scale is one number, or one for each of {', '.join(model.parameter_names)}."
            )
        if self.leaps is not None and not isinstance(self.leaps, bool):
            raise DataError(f"leaps must be true or false, but is {self.leaps!r}.")
        if self.leaps and self.scale is not None:
            raise DataError("scale asks for a plain random walk, so it cannot go with leaps.")

    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        if self.scale is None:
            return RandomWalk(target) if self.leaps is False else WalkOrLeap(target)
        scales = jnp.asarray(self.scale, mode.x.dtype) * jnp.ones_like(mode.x)
        jacobian = jax.jacfwd(lambda x: unconstrained(target.model, target.law(x)))(mode.x)
        return RandomWalk(target, jnp.linalg.solve(jacobian, jnp.diag(scales)))
