"""The Birnbaum-Saunders posterior written by hand, with BlackJAX's random walk."""

import blackjax
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.stats import norm


def _log_posterior(x: Array, time: Array, removed: Array) -> Array:
    """Of log α and log β, in which the prior is flat."""
    ratio = jnp.sqrt(time) * jnp.exp(-x[1] / 2)
    score = (ratio - 1 / ratio) * jnp.exp(-x[0])
    failures = jnp.log(ratio + 1 / ratio) - x[0] - score**2 / 2
    return jnp.sum(failures + removed * norm.logcdf(-score))


def mean_of_alpha(
    key: Array, time: Array, removed: Array, start: Array, chains: int, warmup: int, draws: int
) -> Array:
    """The jumps are scaled to the curvature at `start`."""

    def log_density(x: Array) -> Array:
        return _log_posterior(x, time, removed)

    factor = 1.7 * jnp.linalg.cholesky(jnp.linalg.inv(-jax.hessian(log_density)(start)))
    walk = blackjax.normal_random_walk(log_density, factor)

    def step(state: object, key: Array) -> tuple[object, Array]:
        moved, _ = walk.step(key, state)
        return moved, moved.position[0]

    def chain(key: Array) -> Array:
        return jax.lax.scan(step, walk.init(start), jax.random.split(key, warmup + draws))[1]

    return jnp.mean(jnp.exp(jax.vmap(chain)(jax.random.split(key, chains))[:, warmup:]))
