"""An objective and a prior, as functions of the solvers' coordinates.

Solvers, grids and samplers work on a vector x of unconstrained numbers, which `Coordinates` maps to
a law in two forms. `standard_law` is in a time unit typical of the data. The objective is evaluated
there, which keeps its terms of moderate size, and `log_offset` converts its value to the user's
unit. `law` is in the user's unit, in which priors and quantities are defined. The prior and the
posterior here are densities over x, so they include the Jacobian.
"""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes, map_times, row_blocks
from bsjax.data.rows import Rows
from bsjax.families.law import Law, for_rows
from bsjax.models.base import Model
from bsjax.models.coordinates import Coordinates, Point
from bsjax.models.objectives.likelihood import Objective
from bsjax.numerics.solvers.grid import farthest
from bsjax.numerics.special.elementary import log
from bsjax.numerics.tracing.pytree import Pytree, cast_floats, materialised
from bsjax.priors.base import Prior

_NEEDLE_WIDTH = 0.005
"""How far to each side of a failure `_has_needle` looks, relative to the spread of log times."""


class Target(Pytree):
    """What methods maximise, integrate or sample."""

    coordinates: Coordinates
    objective: Objective
    """The likelihood or its substitute, with the data in the coordinates' time unit."""
    prior: Prior | None
    valid: Array
    degenerate: Array
    endless: Array
    """`valid`, `degenerate` and `endless` describe the data: see `Overview`."""
    typical_times: Array
    """An early and a late time among the failures, in the coordinates' unit."""
    start: Array
    """Where the search for its peak began."""

    @property
    def model(self) -> Model:
        return self.coordinates.model

    @property
    def data(self) -> Lifetimes:
        return self.objective.data

    @property
    def size(self) -> int:
        return len(self.model.parameters)

    def law(self, x: Point) -> Law:
        return self.coordinates.law(x)

    def laws(self, points: Array) -> Law:
        return self.coordinates.laws(points)

    def with_prior(self, prior: Prior) -> Self:
        """The target with a prior added. The coordinates ignore any bounds of that prior."""
        prior = prior.for_data(self.model, self.users_data)
        return self._replace(prior=cast_floats(prior, self.dtype))

    @property
    def users_data(self) -> Lifetimes:
        """The data in the user's time unit."""
        return map_times(self.data, lambda times, _: times * self.coordinates.unit)

    @property
    def dtype(self) -> np.dtype:
        return self.coordinates.unit.dtype

    @property
    def too_few_failures(self) -> Array:
        """Whether the prior is known to need more failures for a proper posterior."""
        assert self.prior is not None
        exact, _, left, interval = (jnp.sum(rows.count) for rows in row_blocks(self.data))
        return self.valid & (exact + left + interval < self.prior.least_failures(self.model))

    def log_likelihood(self, x: Point) -> Array:
        """The objective, less `log_offset`, which would only add rounding error to a search."""
        value = self.objective(self.coordinates.standard_law(x))
        if self.coordinates.unidentified:
            return value + self.coordinates.unidentified_penalty(x)
        return value

    @property
    def log_offset(self) -> Array:
        """The constant that converts `log_likelihood` to the user's time unit."""
        return self.objective.log_unit_factor(self.coordinates.unit)

    def landmarks(self, x: Point) -> Array:
        """The log cumulative hazards at two typical times. They hardly change along a ridge."""
        rows = next(rows for rows in row_blocks(self.data) if rows.size)
        law = for_rows(self.coordinates.standard_law(x), jax.tree.map(lambda c: c[0], rows))
        times = self.typical_times
        if self.model.outline.is_discrete:
            low, high = self.model.family.support
            times = jnp.clip(times, low, high - 1)
        return log(-law.log_sf(times))

    def log_prior(self, x: Point) -> Array:
        """The log prior density over x, with the Jacobian."""
        assert self.prior is not None
        law = self.law(x)
        return self.prior.log_density(self.model, law) + self.coordinates.log_jacobian(x, law)

    def log_posterior(self, x: Point) -> Array:
        """The unnormalised log posterior over x, or −∞ where it cannot be computed."""
        value: Array = _log_posterior(self, [x[i] for i in range(len(x))])
        return value

    def prior_falls_at(self, x: Array, heading: Array) -> Array:
        """Whether the prior's density over the coordinates falls as one moves along `heading`.

        If it does, the prior ends a plateau of the likelihood that runs that way, however slowly.
        A gamma(0.001, 0.001) prior takes a thousand units of a logarithm to fall by one, so the
        posterior's own density cannot be told from a level one within the range of a float.
        """
        step = heading / jnp.max(jnp.abs(heading))
        return self._prior_falls(x[None] - step[None], x[None])[0]

    def has_proper_prior(self, centre: Array) -> Array:
        """Whether the prior's density falls far from `centre`, to both sides of each axis."""
        axes = np.concatenate([np.eye(self.size), -np.eye(self.size)]).astype(self.dtype)
        offsets = axes * (farthest(self.dtype) / 8)
        return jnp.all(self._prior_falls(centre[None] + offsets, centre[None] + 2 * offsets))

    def _prior_falls(self, near: Array, far: Array) -> Array:
        before, after = jax.vmap(self.log_prior)(jnp.concatenate([near, far])).reshape(2, -1)
        rounding = jnp.finfo(far.dtype).eps ** 0.6 * (1 + jnp.max(jnp.abs(far), axis=1))
        return (before - after > rounding) | (after == -jnp.inf)

    def is_unbounded_at(self, x: Array) -> Array:
        """Whether the likelihood is unbounded: the data are degenerate, or x is on a spike."""
        return self.degenerate | self.is_spike(x)

    def is_spike(self, x: Array) -> Array:
        """Whether the law at x owes its likelihood to a collapse onto a few failures."""
        is_one_family = len(self.model.outline.families) == 1
        if (self.objective.is_bounded and is_one_family) or self.model.outline.is_discrete:
            return jnp.asarray(False)
        law = self.coordinates.standard_law(x)
        collapsed = jnp.asarray(self.model.hints.is_collapsed(law, self.data))
        if self.size < 3 or not is_one_family or not self.data.exact.size:
            return collapsed
        return collapsed | _has_needle(law, self.data.exact, self.typical_times)

    def near_prior_limits(self, law: Law) -> Array:
        assert self.prior is not None
        return jnp.asarray(self.prior.near_limits(self.model, law))


def _has_needle(law: Law, failures: Rows, typical_times: Array) -> Array:
    """Whether the density has a narrow peak on one or two failures, far above both its sides.

    A family with a part for wear-out can put that part on the last failure, and then its likelihood
    has no bound. A support that merely ends at a failure has one low side, and is no needle.
    """
    width = _NEEDLE_WIDTH * jnp.log(typical_times[1] / typical_times[0])
    times = failures.time[None] * jnp.exp(width * np.array([[-1], [0], [1]], width.dtype))
    before, on, after = jax.vmap(for_rows(law, failures).log_pdf)(times)
    needles = (on - jnp.fmax(before, after) > 1) & (failures.count > 0)
    return needles.any() & (jnp.sum(failures.count * needles) < 3)


@jax.jit
def _log_posterior(target: Target, x: Point) -> Array:
    """Jitted so that the many loops which call it trace it once."""
    value = materialised(target.log_likelihood(x) + target.log_prior(x))
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)
