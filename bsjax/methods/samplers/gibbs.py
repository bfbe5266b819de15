"""Exact Gibbs samplers that impute the censored units.

Imputed lifetimes pin the parameters down, so augmentation alone creeps along the ridge of a
heavily censored posterior. Each sweep therefore starts with one step of `metropolis` on the
observed-data posterior. It is valid because all units are imputed afresh straight after it, and
it also helps where a prior ties the parameters closely together.
"""

import abc
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors import DataError
from bsjax.methods.samplers.augmentation import Augmentation, AugmentedSampler
from bsjax.methods.samplers.base import Sampler
from bsjax.methods.samplers.chain import Info, Kernel, Noise, Tuning
from bsjax.methods.samplers.conjugacy import (
    GammaNoise,
    conjugate_move,
    conjugate_of,
    nearly_conjugate,
)
from bsjax.methods.samplers.metropolis import (
    SHELL_RATE,
    ChainState,
    Jump,
    WalkOrLeap,
    metropolis_move,
    shell_noise,
)
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.tracing.pytree import static


class _SweepNoise(NamedTuple):
    collapsed: Noise
    shares: Array
    update: Noise


class _Sweep(Kernel):
    """The collapsed move, the imputation, and then a subclass's update of the parameters."""

    update_rates: tuple[float, ...]

    def __init__(self, augmentation: Augmentation, mode: newton.Optimum, collapse: bool) -> None:
        self.augmentation, self.rank = augmentation, len(mode.x)
        self.collapse = collapse and (augmentation.units is not None or self.rank > 1)
        self.observed = WalkOrLeap(augmentation.target)
        size = augmentation.units.size if augmentation.units else 0
        # The complete-data information, at one imputation with evenly spread quantiles.
        spread_out = ((0.5 + 0.618034 * np.arange(size)) % 1).astype(mode.x.dtype)
        typical = augmentation.completed(mode.x, jnp.asarray(spread_out))
        self.information = -newton.derivatives(typical.log_posterior, mode.x)[2]

    @property
    def target_rates(self) -> tuple[float, ...]:  # type: ignore[override]
        return (
            self.observed.target_rates + self.update_rates if self.collapse else self.update_rates
        )

    def acceptance_rate(self, rates: Array) -> Array:
        return jnp.mean(rates[-len(self.update_rates) :])

    @abc.abstractmethod
    def update_noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Noise:
        """The randomness of `shape` calls of `update`."""

    @abc.abstractmethod
    def update(
        self, complete: Target, point: ChainState, sizes: Array, noise: Noise
    ) -> tuple[ChainState, Array]:
        """A move of the parameters given complete data, and which parts of it were accepted."""

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> _SweepNoise:
        keys = jax.random.split(key, 3)
        return _SweepNoise(
            self.observed.noise(keys[0], shape, dtype),
            self.augmentation.noise(keys[1], shape, dtype),
            self.update_noise(keys[2], shape, dtype),
        )

    def step(self, state: Array, tuning: Tuning, noise: _SweepNoise) -> tuple[Array, Info]:
        moves = []
        if self.collapse:
            moved, info = self.observed.step(self.observed.init(state), tuning, noise.collapsed)
            state, moves = moved.x, [info[:2]]
        complete = self.augmentation.completed(state, noise.shares)
        point = ChainState(state, complete.log_posterior(state))
        sizes = tuning.sizes[-len(self.update_rates) :]
        point, accepted = self.update(complete, point, sizes, noise.update)
        moves.append((accepted, jnp.ones_like(accepted)))
        return point.x, Info(*map(jnp.concatenate, zip(*moves, strict=True)))


class _OneAtATime(_Sweep):
    @property
    def update_rates(self) -> tuple[float, ...]:  # type: ignore[override]
        return (SHELL_RATE,) * self.rank

    def update_noise(
        self, key: Array, shape: tuple[int, ...], dtype: DTypeLike
    ) -> tuple[Jump, GammaNoise]:
        first, second = jax.random.split(key)
        return shell_noise(first, (*shape, self.rank), 1, dtype), GammaNoise.draw(
            second, shape, dtype
        )

    def update(
        self, complete: Target, point: ChainState, sizes: Array, noise: tuple[Jump, GammaNoise]
    ) -> tuple[ChainState, Array]:
        jumps, gamma = noise
        conjugate = conjugate_of(complete.model)
        sds = jnp.minimum(jnp.abs(jnp.diagonal(self.information)) ** -0.5, 2.0)
        moves = []
        for i, name in enumerate(complete.model.parameter_names):
            is_conjugate = conjugate is not None and name == conjugate.parameter
            if conjugate is not None and is_conjugate:
                point, accepted = conjugate_move(conjugate, complete, point, gamma)
            # A prior far from conjugate can reject nearly every conjugate draw.
            if not is_conjugate or not (self.collapse or nearly_conjugate(complete)):
                offset = (np.arange(self.rank) == i) * (sizes[i] * sds[i] * jumps.direction[i, 0])
                point, accepted = metropolis_move(
                    complete.log_posterior, point, offset, jumps.log_uniform[i]
                )
            moves.append(accepted)
        return point, jnp.stack(moves)


class _AllAtOnce(_Sweep):
    update_rates = (SHELL_RATE,)

    def update_noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Jump:
        return shell_noise(key, shape, self.rank, dtype)

    def update(
        self, complete: Target, point: ChainState, sizes: Array, noise: Jump
    ) -> tuple[ChainState, Array]:
        factor = linalg.cholesky(linalg.invert(self.information).matrix)
        offset = sizes[0] * linalg.matvec(factor, noise.direction)
        point, accepted = metropolis_move(complete.log_posterior, point, offset, noise.log_uniform)
        return point, accepted[None]


class Gibbs(AugmentedSampler):
    """One parameter at a time, as in Sha and Ng (2017), Feroze et al. and Singh et al."""

    collapse: bool = static(default=True)
    """Whether each sweep has the move on the observed-data posterior. The papers' have none."""

    name = "gibbs"
    options = (*Sampler.options, "collapse")

    def check(self, model: Model) -> None:
        super().check(model)
        if not isinstance(self.collapse, bool):
            raise DataError(f"collapse must be true or false, but is {self.collapse!r}.")

    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        return _OneAtATime(
            Augmentation(target, self.capacity, self.may_overflow), mode, self.collapse
        )


class GibbsJoint(Gibbs):
    """All parameters in one move, scaled by the complete-data information (Sha and Ng 2017)."""

    name = "gibbs-joint"

    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        return _AllAtOnce(
            Augmentation(target, self.capacity, self.may_overflow), mode, self.collapse
        )
