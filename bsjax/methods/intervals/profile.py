"""Intervals that need the likelihood itself, and not just its curvature."""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.errors.status import Status
from bsjax.methods.intervals.base import IntervalKind
from bsjax.methods.intervals.normal import critical_score
from bsjax.methods.summary import Request
from bsjax.methods.target import Target
from bsjax.numerics.solvers.newton import Optimum
from bsjax.numerics.solvers.profile import profile_end
from bsjax.numerics.tracing.pytree import nan_unless


class LikelihoodInterval(IntervalKind, abc.ABC):
    runs: ClassVar[int]
    """About how many runs of Newton's method it takes. It sizes batches."""

    @abc.abstractmethod
    def ends(self, target: Target, peak: Optimum, request: Request) -> Array:
        """The two-sided ends, of shape (quantities, 2), and NaN where a search fails."""


class Profile(LikelihoodInterval):
    """The values at which the profile deviance is below the chi-squared quantile."""

    name = "profile"
    may_be_open = True
    runs = 40

    def ends(self, target: Target, peak: Optimum, request: Request) -> Array:
        coordinates, quantities = target.coordinates, request.quantities
        count, score = len(quantities.ranges), critical_score(request.central_level, target.dtype)
        # A parameter whose estimate may lie on a limit is profiled in its angle, which has none.
        closed = {i: quantities.mask_of(target.model.parameters[i]) for i in coordinates.ranges}
        # Without a maximum there is nothing to search for, and NaN ends the search at once.
        start = peak._replace(x=nan_unless(peak.status == Status.OK, peak.x))

        def end(index: Array, score: Array) -> Array:
            def quantity(x: Array) -> Array:
                values = quantities.free(target.law(x))
                for i, mask in closed.items():
                    values = jnp.where(mask, coordinates.places(x)[i], values)
                return values[index]

            return profile_end(target.log_likelihood, start, quantity, score)

        sizes = jnp.full(count, score)
        for i, side in coordinates.on_limits(peak.x).items():
            # At the first failure, a threshold's deviance is chi-squared on two degrees of freedom.
            on_two_degrees = jnp.sqrt(-2 * jnp.log1p(-request.level))
            sizes = jnp.where(closed[i] & (side > 0), on_two_degrees, sizes)
        scores = (sizes[:, None] * np.array([[-1, 1]], score.dtype)).astype(score.dtype)
        ends = jax.vmap(end)(jnp.arange(2 * count) // 2, scores.ravel()).reshape(count, 2)
        intervals = quantities.constrain(ends)
        for i, mask in closed.items():
            # The likelihood is mirrored at each limit, so an end beyond one lies on it.
            first = jnp.floor(coordinates.places(peak.x)[i] / (np.pi / 2)) * (np.pi / 2)
            angles = jnp.clip(ends, first, first + np.pi / 2)
            values = jnp.sort(coordinates.in_range(i, angles), axis=1)
            in_users_unit = values * coordinates.unit ** target.model.parameters[i].time_power
            intervals = jnp.where(mask[:, None], in_users_unit, intervals)
        return intervals
