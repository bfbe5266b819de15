"""The draws of bsjax's samplers, and one measure of effective size for theirs and the peers'."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size
from scipy import special, stats

import bsjax
from benchmarks import work
from bsjax.runtime.programs import program
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec


class Draws(NamedTuple):
    """From one posterior."""

    values: np.ndarray
    """The parameters, with the shape (chains, draws, parameters)."""
    weights: np.ndarray | None = None
    """Those of importance sampling, which sum to one."""

    def mean(self) -> np.ndarray:
        return np.average(np.concatenate(self.values), axis=0, weights=self.weights)

    def effective(self) -> float:
        """The smallest bulk effective sample size over the parameters."""
        return min(
            _bulk_size(values) if self.weights is None else _weighted_size(values[0], self.weights)
            for values in np.moveaxis(self.values, -1, 0)
        )


def _bulk_size(chains: np.ndarray) -> float:
    """Of split chains, made normal by their ranks (Vehtari et al. 2021)."""
    halves = chains.reshape(2 * len(chains), -1)
    ranks = stats.rankdata(halves).reshape(halves.shape)
    return float(effective_sample_size(special.ndtri((ranks - 3 / 8) / (ranks.size + 1 / 4))))


def _weighted_size(values: np.ndarray, weights: np.ndarray) -> float:
    """The same for independent weighted draws: one over the variance of the mean normal score."""
    weights = weights[np.argsort(values)]
    scores = special.ndtri(np.clip(np.cumsum(weights) - weights / 2, 1e-12, 1 - 1e-12))
    return float(1 / np.sum((weights * scores) ** 2))


def of_study(study: work.Spec, samples: list[bsjax.Lifetimes]) -> list[Draws]:
    """What the study's method draws for each data set. A study itself keeps only summaries."""
    cell = expand(read_spec(study)).cells[0]
    arm = cell.arms[0]
    method = arm.method.for_design(cell.scheme, cell.scheme.most_censored_units())

    @program()
    def sample(key: jax.Array, data: bsjax.Lifetimes) -> tuple[jax.Array, jax.Array]:
        found = method.solve(key, method.search(arm.model, data))
        return jnp.stack(jax.tree.leaves(found.target.laws(found.x)), axis=-1), found.weights

    def draws(index: int, data: bsjax.Lifetimes) -> Draws:
        values, weights = jax.device_get(sample(jax.random.key(index), data))
        if hasattr(method, "chains"):
            return Draws(values.reshape(method.chains, -1, values.shape[-1]))
        return Draws(values[None], weights)

    return [draws(index, data) for index, data in enumerate(samples)]
