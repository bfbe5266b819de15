"""Jayalath's (2024) approximate sampler for the Birnbaum-Saunders family.

After imputing the censored units it draws α and β independently, each from a Laplace
approximation to its marginal. So it does not target the exact posterior.
"""

from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from bsjax.data.lifetimes import row_blocks
from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families import BirnbaumSaunders
from bsjax.methods.samplers.augmentation import Augmentation, AugmentedSampler, total
from bsjax.methods.samplers.base import ChainSample
from bsjax.methods.samplers.chain import Info, Kernel, Tuning
from bsjax.methods.search import Mode
from bsjax.methods.target import Target
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.numerics import random
from bsjax.numerics.solvers import newton
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.batching import bucket
from bsjax.numerics.tracing.running_total import running_total

_CELLS = 40
_REACH = 12.0
"""In the log of a parameter, either side of its peak."""


def _invert_cdf(
    log_density: Callable[[Array], Array], peak: Array, sd: Array, limits: Array, share: Array
) -> Array:
    """A quantile of a density on a line, taken as constant within cells that widen outwards."""
    low, high = jnp.arcsinh((limits - peak) / (1.5 * sd))
    middles = (np.arange(_CELLS, dtype=sd.dtype) + 0.5) / _CELLS

    def place(fraction: Array) -> tuple[Array, Array]:
        growth = jnp.exp(low + (high - low) * fraction)
        return peak + 0.75 * sd * (growth - 1 / growth), growth + 1 / growth

    points, widths = place(middles)
    values = jax.vmap(log_density)(points)
    masses = widths * jnp.exp(values - jnp.max(values))
    below = running_total(masses) - masses
    filled = jnp.clip((share * jnp.sum(masses) - below) / (masses + jnp.finfo(sd.dtype).tiny), 0, 1)
    return place(jnp.sum(filled) / _CELLS)[0]


class _LaplaceMarginals(Kernel):
    target_rates = (1.0,)

    def __init__(self, augmentation: Augmentation) -> None:
        self.augmentation = augmentation

    def noise(self, key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> tuple[Array, Array]:
        first, second = jax.random.split(key)
        return self.augmentation.noise(first, shape, dtype), random.uniform(
            second, (*shape, 2), dtype
        )

    def step(self, state: Array, tuning: Tuning, noise: tuple[Array, Array]) -> tuple[Array, Info]:
        complete = self.augmentation.completed(state, noise[0])
        plain = complete._replace(coordinates=complete.coordinates._replace(limits={}))
        n = total(complete, jnp.ones_like)
        mean, inverse_mean = total(complete, jnp.abs) / n, total(complete, jnp.reciprocal) / n
        excess = jnp.sqrt(mean * inverse_mean) - 1
        peak_alpha, peak_beta = 0.5 * jnp.log(2 * excess), 0.5 * jnp.log(mean / inverse_mean)
        reach = np.array([-_REACH, _REACH], n.dtype)
        beta_limits = complete.coordinates.limits.get(1, peak_beta + reach)
        held_beta = jnp.clip(peak_beta, *beta_limits)

        def of_alpha(x: Array) -> Array:
            return plain.log_prior([x, held_beta]) - (n - 1) * x - n * excess * jnp.exp(-2 * x)

        def of_beta(x: Array) -> Array:
            beta = jnp.exp(x)
            log_misfit = log((mean / beta + beta * inverse_mean) / 2 - 1)
            log_alpha = 0.5 * (log_misfit + jnp.log(2 * n / (n + 2)))
            product = total(complete, lambda times: log(beta + times))
            return plain.log_prior([log_alpha, x]) + product - n / 2 * (x + log_misfit)

        alpha_sd, beta_sd = (2 * n) ** -0.5, jnp.sqrt(2 * excess / ((1 + excess / 2) * n))
        alpha_limits = peak_alpha + alpha_sd * np.array([-5, 12], n.dtype)
        beta_limits = jnp.clip(held_beta + 4 * reach * beta_sd, *beta_limits)
        log_alpha = _invert_cdf(of_alpha, peak_alpha, alpha_sd, alpha_limits, noise[1][0])
        log_beta = _invert_cdf(of_beta, held_beta, beta_sd, beta_limits, noise[1][1])
        x = complete.coordinates.point(jnp.stack([log_alpha, log_beta]), margin=1e-6)
        moved = jnp.isfinite(x).all()
        return jnp.where(moved, x, state), Info(moved[None])


class GibbsLaplace(AugmentedSampler):
    name = "gibbs-laplace"
    approximate = True
    default_warmup = 100
    default_draws = 1000
    step_cost = _CELLS
    alternatives = "gibbs or metropolis"

    @property
    def accepts(self) -> frozenset[Feature]:
        return frozenset({Feature.INSPECTION})

    def check(self, model: Model) -> None:
        super().check(model)
        if model.family is not BirnbaumSaunders or model.outline.is_compound:
            raise DataError(f"gibbs-laplace is for birnbaum-saunders, not {model.name}. Use gibbs.")
        if model.parameter_names != BirnbaumSaunders.parameter_names:
            raise DataError("gibbs-laplace estimates alpha and beta of one sample. Use gibbs.")

    def for_unknown_censoring(self, rows: int, room: int | None) -> Self:
        # Its formulas need complete data, so no unit can stay censored.
        return self._replace(capacity=bucket(room or max(3 * rows, 120), 20))

    def solve(self, key: Array, mode: Mode) -> ChainSample:
        censored = sum(jnp.sum(rows.count) for rows in row_blocks(mode.target.data)[1:])
        sample = super().solve(key, mode)
        status = jnp.where(censored > self.capacity, Status.INVALID_DATA, sample.status)
        return sample._replace(status=status.astype(jnp.int32))

    def kernel(self, target: Target, mode: newton.Optimum) -> Kernel:
        return _LaplaceMarginals(Augmentation(target, self.capacity))
