"""The Weibull likelihood of interval-censored rows, with its derivatives written out.

Let the cumulative hazard be H(t) = exp(level + shape · log t). It rises by D = H(upper) − H(lower)
across an interval, whose log probability is then −H(lower) + log(1 − exp(−D)). That depends on the
law through two numbers only, so each of its derivatives is one sum over the rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.fast_path import IntervalSums
from bsjax.numerics.special.elementary import log, log1p, rest_from_log, share_from_log
from bsjax.numerics.special.row_sums import derivative, row_sum

_LARGEST_LOG_HAZARD = 40.0
"""An upper end with more than this is as good as infinity. The cap keeps D from overflowing."""


class _Logs(NamedTuple):
    lower: Array
    """The log of each lower end."""
    width: Array
    """log(upper / lower), which is precise however narrow the interval."""


def _terms(orders: tuple[int, ...], numbers: Sequence[Array], logs: _Logs) -> Array:
    """Each row's log probability, differentiated `orders` times in the shape and the level."""
    (in_shape, in_level), (shape, level) = orders, numbers
    if in_shape + in_level > 2:
        if in_level:
            fewer = (in_shape, in_level - 1)
            return derivative(lambda x: _terms(fewer, (shape, x), logs), 1)(level)
        return derivative(lambda x: _terms((in_shape - 1, 0), (x, level), logs), 1)(shape)

    log_upper, eps = logs.lower + logs.width, jnp.finfo(logs.lower.dtype).eps
    before = logs.lower**in_shape * jnp.exp(level + shape * logs.lower)
    # H(lower) and D as shares of H(upper).
    passed, within = share_from_log(-shape * logs.width), rest_from_log(-shape * logs.width)
    log_hazard = jnp.minimum(level + shape * log_upper, _LARGEST_LOG_HAZARD)
    # D is used only in ratios that tend to one as it vanishes, so it may have a floor.
    rise = jnp.maximum(jnp.exp(log_hazard) * within, eps)
    fails = rest_from_log(-rise)
    if in_shape + in_level == 0:
        return log_hazard + log(within * fails / rise) - before

    # The derivatives of log(1 − exp(−D)) in log D, and those of log D in the shape.
    slope = rise * share_from_log(-rise) / fails
    stretch = logs.width / within
    shape_slope = log_upper + stretch * passed
    if in_shape + in_level == 1:
        return slope * shape_slope**in_shape - before
    curvature = slope * (1 - slope - rise) * shape_slope**in_shape
    if in_shape == 2:
        curvature -= slope * stretch**2 * passed
    return curvature - before


class WeibullIntervals(IntervalSums):
    count: Array
    logs: _Logs

    def __init__(self, lower: Array, upper: Array, count: Array) -> None:
        is_used = count != 0
        excess = jnp.minimum((upper - lower) / lower, jnp.finfo(lower.dtype).max)
        logs = _Logs(jnp.where(is_used, log(lower), 0.0), jnp.where(is_used, log1p(excess), 1.0))
        self._assign(count=count, logs=logs)

    def __call__(self, law: Any) -> Array:
        # Times are taken relative to the law's scale, where the derivatives cancel least.
        shape, level = law.power_law_hazard(jnp.zeros((), self.logs.lower.dtype))
        log_scale = jax.lax.stop_gradient(-level / shape)
        numbers = jnp.asarray(shape, level.dtype), law.power_law_hazard(log_scale)[1]
        logs = self.logs._replace(lower=self.logs.lower - log_scale)
        return row_sum(_terms, numbers, self.count, logs)
