"""NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014), behind the chain loop."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from bsjax.errors.arguments import number_between
from bsjax.methods.samplers.base import Sampler
from bsjax.methods.samplers.chain import Info, Kernel, Tuning
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.numerics import random
from bsjax.numerics.light_keys import light_keys
from bsjax.numerics.solvers import linalg, newton
from bsjax.numerics.tracing.pytree import materialised, static

_MOST_DOUBLINGS = 8


class _State(NamedTuple):
    x: Array
    potential: Array
    gradient: Array


def _kinetic_energy(inverse_mass: Array, momentum: Array) -> Array:
    return jnp.sum(inverse_mass * momentum**2) / 2


class _NoUTurn(Kernel):
    """NumPyro builds each trajectory, in the coordinates that the chain loop's tuning whitens.

    Chains in a batch wait for the longest trajectory. With a step size for each chain, as NumPyro
    would tune them, the smallest would set the pace of all.
    """

    def __init__(self, target: Target, acceptance: float) -> None:
        self.target, self.target_rates = target, (acceptance,)

    def _potential(self, x: Array) -> Array:
        return -self.target.log_posterior(x)

    def init(self, x: Array) -> _State:
        return _State(x, *jax.value_and_grad(self._potential)(x))

    def position(self, state: _State) -> Array:
        return state.x

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, Array]:
        for_momenta, for_trees = jax.random.split(key)
        momenta = random.normal(for_momenta, (*shape, self.target.size), dtype)
        return momenta, light_keys(for_trees, shape)

    def step(
        self, state: _State, tuning: Tuning, noise: tuple[Array, Array]
    ) -> tuple[_State, Info]:
        from numpyro.infer.hmc_util import build_tree, velocity_verlet

        momentum, key = noise

        def position(z: Array) -> Array:
            return state.x + linalg.matvec(tuning.factor, z)

        start, leapfrog = velocity_verlet(lambda z: self._potential(position(z)), _kinetic_energy)
        gradient = linalg.matvec(tuning.factor.T, state.gradient)
        # NumPyro's own arithmetic leaves ranks to broadcast.
        with jax.numpy_rank_promotion("allow"):
            tree = build_tree(
                lambda *arguments: materialised(leapfrog(*arguments)),
                _kinetic_energy,
                start(jnp.zeros_like(state.x), momentum, state.potential, gradient),
                jnp.ones_like(state.x),
                tuning.sizes[0],
                key,
                max_tree_depth=_MOST_DOUBLINGS,
            )
        gradient = linalg.matvec(tuning.whitener.T, tree.z_proposal_grad)
        acceptance = tree.sum_accept_probs / tree.num_proposals
        return (
            _State(position(tree.z_proposal), tree.z_proposal_pe, gradient),
            Info(acceptance[None], divergent=tree.diverging),
        )


class Nuts(Sampler):
    target_acceptance: float = static(default=0.85)

    name = "nuts"
    options = (*Sampler.options, "target_acceptance", "objective")
    default_warmup = 250
    default_draws = 500
    step_cost = 30

    def check(self, model: Model) -> None:
        super().check(model)
        number_between("target_acceptance", self.target_acceptance, 0, 1)

    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        return _NoUTurn(target, self.target_acceptance)
