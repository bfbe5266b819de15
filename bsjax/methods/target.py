"""A likelihood and a prior as functions of unconstrained, unit-free coordinates."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Status
from bsjax.families import Family
from bsjax.families.weibull import SHAPE_TIMES_SPREAD
from bsjax.models.likelihood import Likelihood, require_single
from bsjax.numerics import newton
from bsjax.numerics.elementary import log
from bsjax.numerics.pytree import Pytree, float_dtype, materialised, static
from bsjax.priors.densities import Prior

Coordinates = Array | Sequence[Array]
"""A vector, or its entries apart so that `vmap` can batch some and not others."""

_LATTICE_SIZE = 625
_FAR = 15.0


class _Sketch(NamedTuple):
    """A first look at the data, in log time."""

    centre: Array
    log_median: Array
    spread: Array
    valid: Array
    degenerate: Array
    """Whether one time fits every row, so that a law can gain by collapsing onto it."""


def _sketch(data: Lifetimes) -> _Sketch:
    exact, right, left, interval = data._blocks
    count = jnp.concatenate([rows.count for rows in data._blocks])
    failed = jnp.concatenate([exact.count, 0 * right.count, left.count, interval.count])
    middle = jnp.sqrt(interval.time) * jnp.sqrt(interval.upper)
    logs = log(jnp.concatenate([exact.time, right.time, left.time / 2, middle]))
    lower = jnp.concatenate([exact.time, right.time, 0 * left.time, interval.time])
    upper = jnp.concatenate([exact.time, right.time + jnp.inf, left.time, interval.upper])

    failures = jnp.sum(failed)
    weights = jnp.where(failures > 0, failed, count)
    weights /= jnp.sum(weights)
    centre = jnp.sum(weights * logs)
    offsets = jnp.where(count > 0, logs - centre, 0.0)
    # A survivor far beyond the failures must widen the start, or its term would overflow.
    spread = jnp.maximum(
        jnp.sqrt(jnp.sum(weights * offsets**2)), jnp.max(offsets) / (3 + jnp.log(jnp.sum(count)))
    )
    spread = jnp.where(
        spread > 100 * jnp.finfo(logs.dtype).eps * (1 + jnp.abs(centre)), spread, 1.0
    )
    # The Weibull estimate of the median, given the shape, allows for the censoring.
    shape = SHAPE_TIMES_SPREAD / spread
    exposure = jnp.sum(count * jnp.exp(shape * offsets)) / jnp.maximum(failures, 0.5)
    return _Sketch(
        centre=centre,
        log_median=centre + jnp.log(exposure * jnp.log(2.0)) / shape,
        spread=spread,
        valid=jnp.isfinite(centre) & (jnp.min(count) >= 0),
        degenerate=jnp.max(jnp.where(count > 0, lower, 0.0))
        <= jnp.min(jnp.where(count > 0, upper, jnp.inf)),
    )


class Target(Pytree):
    """What methods maximise, integrate or sample.

    The coordinates x are the logs or logits of the parameters, with times measured in the
    geometric mean of the failure times. So no result depends on the user's time unit. With
    `bounded`, the time scale's coordinate is stretched so that the prior's bounds lie at infinity.
    """

    family: type[Family] = static()
    likelihood: Likelihood
    prior: Prior | None
    unit: Array
    frame: Any
    limits: Array | None
    start: Array
    valid: Array
    degenerate: Array

    def __init__(
        self,
        family: type[Family],
        data: Lifetimes,
        prior: Prior | None = None,
        *,
        bounded: bool = False,
    ) -> None:
        require_single(data)
        dtype = float_dtype(data.exact.time)
        data = materialised(jax.tree.map(jnp.asarray, data))
        sketch = _sketch(jax.lax.stop_gradient(data))
        log_unit = sketch.centre if family._time_scale else jnp.zeros((), dtype)
        unit = jnp.exp(log_unit)
        bounds = None
        if prior is not None:
            prior = jax.tree.map(lambda x: _as_dtype(x, dtype), prior._for_data(data))
            bounds = prior._bounds() if bounded else None
        self._assign(
            family=family,
            likelihood=Likelihood(family, data._in_unit(unit)),
            prior=prior,
            unit=unit,
            frame=family._frame(jax.lax.stop_gradient(data)),
            limits=None if bounds is None else jnp.log(jnp.stack(bounds)) - log_unit,
            valid=sketch.valid,
            degenerate=sketch.degenerate,
        )
        start = self._first_guess(sketch.log_median - log_unit, sketch.spread)
        self._assign(start=jax.lax.stop_gradient(start.astype(dtype)))

    def _first_guess(self, log_median: Array, spread: Array) -> Array:
        law = self.family.start(jnp.exp(log_median), spread)
        if law is not None:
            return self.stretched(law._free(), margin=0.05)
        # The general rule: the likeliest of a lattice of laws.
        size = len(self.family.parameter_names)
        steps = [0.0, -1.0, 1.0, -3.0, 3.0]
        shifts = [0.0 * log_median] if self.family._time_scale else [log_median, -log_median]
        levels = jnp.stack(
            [step + shift for shift in [0.0 * log_median, *shifts] for step in steps]
        )
        choices = len(steps) if self.family._time_scale else len(levels)
        if choices**size <= _LATTICE_SIZE:
            lattice = np.array(list(itertools.product(range(choices), repeat=size)))
        else:
            lattice = np.random.default_rng(0).integers(choices, size=(_LATTICE_SIZE, size))
        values = jax.lax.map(self.log_likelihood, levels[lattice])
        return levels[lattice][jnp.argmax(jnp.where(jnp.isfinite(values), values, -jnp.inf))]

    def stretched(self, free: Array, margin: float) -> Array:
        """The x of a standard law's unconstrained parameters, held `margin` inside any bounds."""
        if self.limits is None:
            return free
        share = (free[self._scale_index] - self.limits[0]) / (self.limits[1] - self.limits[0])
        share = jnp.clip(share, margin, 1 - margin)
        return free.at[self._scale_index].set(jnp.log(share / (1 - share)))

    @property
    def too_few_failures(self) -> Array:
        """Whether the prior is known to need more failures for a proper posterior."""
        assert self.prior is not None
        exact, _, left, interval = (jnp.sum(rows.count) for rows in self.likelihood.data._blocks)
        return self.valid & (exact + left + interval < self.prior._least_failures(self.family))

    @property
    def _scale_index(self) -> int:
        return list(self.family._parameters).index(str(self.family._time_scale))

    def standard_law(self, x: Coordinates) -> Family:
        """The law at x, in the target's own time unit."""
        entries = [x[i] for i in range(len(x))]
        if self.limits is not None:
            low, high = self.limits
            entries[self._scale_index] = low + (high - low) * jax.nn.sigmoid(x[self._scale_index])
        return self.family._from_free(entries)._from_frame(self.frame)

    def law(self, x: Coordinates) -> Family:
        """The law at x, in the user's time unit."""
        law = self.standard_law(x)
        return law.rescaled(self.unit) if self.family._time_scale else law

    def laws(self, points: Array) -> Family:
        """`law` over the leading axes of `points`."""
        return self.law(jnp.moveaxis(points, -1, 0))

    def log_likelihood(self, x: Coordinates) -> Array:
        """Less `log_offset`, which would only add rounding error to a search."""
        return self.likelihood(self.standard_law(x))

    @property
    def log_offset(self) -> Array:
        return -jnp.sum(self.likelihood.data.exact.count) * jnp.log(self.unit)

    def log_prior(self, x: Coordinates) -> Array:
        """The prior's density over x. A change of time unit shears x, and so keeps volumes."""
        assert self.prior is not None
        law = self.law(x)
        value = self.prior(law) + law._log_jacobian() + law._frame_log_jacobian(self.frame)
        if self.limits is not None:
            stretched = x[self._scale_index]
            value += jnp.log(self.limits[1] - self.limits[0])
            value += 2 * jax.nn.log_sigmoid(stretched) - stretched
        return value

    def log_posterior(self, x: Coordinates) -> Array:
        """Unnormalised, and minus infinity wherever it cannot be computed."""
        value: Array = _log_posterior(self, [x[i] for i in range(len(x))])
        return value

    def maximise(self, objective: newton.Objective, *, rescue: bool = False) -> newton.Optimum:
        """The maximum from `start`, with what the data's structure says of its status."""
        found = (newton.maximise_with_rescue if rescue else newton.maximise)(objective, self.start)
        # A law that collapses onto one time climbs until rounding stops it, or fakes a peak.
        far = jnp.max(jnp.abs(found.x)) > _FAR
        collapses = self.degenerate & ((found.status != Status.OK) | far)
        # A curved path to infinity is slow, and outlasts even the rescue.
        travelled = jnp.max(jnp.abs(found.x - self.start)) > _FAR
        runs_away = rescue & travelled & (found.status == Status.NOT_CONVERGED)
        status = jnp.where(collapses | runs_away, Status.NO_MAXIMUM, found.status)
        status = jnp.where(self.valid, status, Status.INVALID_DATA)
        return found._replace(status=status.astype(jnp.int32))

    def mode(self) -> newton.Optimum:
        """The posterior's peak. One that rises or stays level for ever is improper."""
        found = self.maximise(self.log_posterior)
        improper = (found.status == Status.NO_MAXIMUM) | self.too_few_failures
        return found._replace(status=jnp.where(improper, Status.IMPROPER_POSTERIOR, found.status))


@jax.jit
def _log_posterior(target: Target, x: Coordinates) -> Array:
    """Jitted so that the many loops which call it trace it once."""
    value = materialised(target.log_likelihood(x) + target.log_prior(x))
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def _as_dtype(leaf: Array, dtype: np.dtype) -> Array:
    array = jnp.asarray(leaf)
    return array.astype(dtype) if jnp.issubdtype(array.dtype, jnp.floating) else array
