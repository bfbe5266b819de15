"""Expectations over a lifetime, as sums over its quantiles.

The cumulative hazard H at failure is a standard exponential variable, so E g(T) is the integral of
g(t(H)) exp(−H). Two double-exponential rules (Takahasi and Mori 1974) meet at the median.

Whether such an integral exists is decided far beyond the times that a float can hold, or closer to
the end of a support than a float can resolve. There a tail is taken to be a power law: log t and
the log density go on along straight lines, in H above and in log H below. The nodes run on until a
tail that falls at all has died away, so an outermost term that still matters shows divergence.
"""

import functools
import math
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bsjax.numerics.tracing.pytree import float_dtype

if TYPE_CHECKING:
    from bsjax.families.law import Law

_NEGLIGIBLE = math.log(1e-6)


class Nodes(NamedTuple):
    """A quadrature rule for one law. Each field has a first axis over the nodes."""

    log_weight: Array
    log_time: Array
    is_outermost: Array
    time: Array
    """The nearest time at which the law can be computed."""
    log_density: Array | None = None
    log_density_at_time: Array | None = None
    """The log densities at the node itself and at `time`, or `None` unless they were asked for."""

    def log_sum(self, log_terms: Array) -> Array:
        """log E exp(`log_terms`), which is infinite if the integral diverges."""
        terms = self.log_weight + log_terms
        total = jax.nn.logsumexp(terms, axis=0)
        last = jnp.max(jnp.where(self.is_outermost, terms, -jnp.inf), axis=0)
        return jnp.where(last > total + _NEGLIGIBLE, jnp.inf, total)


class _Rule(NamedTuple):
    log_hazards: np.ndarray
    log_weights: np.ndarray
    computed: slice
    """The nodes whose quantiles are found. Those beyond take the first or the last of them."""


@functools.cache
def _rule(dtype: np.dtype, *, with_lower_tail: bool, is_deep: bool) -> _Rule:
    step_below, step_above, median = 1 / 16, 1 / 8, math.log(2)
    u = np.arange(-12 if with_lower_tail else -3, 3 + step_below / 2, step_below)
    v = np.arange(-3.25, 12 + step_above / 2, step_above)
    log_share, log_rest = (-np.logaddexp(0, sign * np.pi * np.sinh(u)) for sign in (-1, 1))
    log_excess = v - np.exp(-v)
    log_hazards = np.r_[math.log(median) + log_share, np.log(median + np.exp(log_excess))]
    log_widths = np.r_[
        log_share + log_rest + np.log(median * np.pi * np.cosh(u) * step_below),
        log_excess + np.log((1 + np.exp(-v)) * step_above),
    ]
    # Short of where a survival function would underflow.
    reach = -0.6 * np.log(jnp.finfo(dtype).tiny)
    last = np.searchsorted(np.exp(log_hazards), reach)
    first = np.searchsorted(log_hazards, -reach) if is_deep else np.sum(u < -3)
    log_weights = log_widths - np.exp(log_hazards)
    computed = slice(int(first), int(last))
    return _Rule(log_hazards.astype(dtype), log_weights.astype(dtype), computed)


def _computable_hazards(law: "Law") -> tuple[Array, Array]:
    """The cumulative hazards between which times neither overflow nor round to a support's end."""
    limits, (low, high) = jnp.finfo(float_dtype(law)), law.support
    margin, largest = math.sqrt(limits.eps), float(limits.max) ** 0.45
    first = low * (1 + margin) if low else 1 / largest
    last = high * (1 - margin) if high < math.inf else largest
    least, most = -jax.vmap(jax.lax.stop_gradient(law).log_sf)(
        np.array([first, last], limits.dtype)
    )
    return jnp.nan_to_num(least), jnp.where(most > 0, most, jnp.inf)


def _sound_quantiles(law: "Law", hazards: Array) -> tuple[Array, Array, Array]:
    """The quantiles at these increasing cumulative hazards, with inaccurate ones replaced.

    A formula for F(t) that rounds to one loses its upper tail, and one for S(t) may lose its lower.
    A quantile is sound if `log_sf` gives back its hazard, and any other is replaced by the nearest
    sound one. Also returns the first and last sound times, and their hazards.
    """
    times = jax.vmap(law.inverse_log_sf)(-hazards)
    again = -jax.vmap(jax.lax.stop_gradient(law).log_sf)(jax.lax.stop_gradient(times))
    eps = float(jnp.finfo(times.dtype).eps)
    sound = (jnp.abs(again - hazards) < eps**0.4 * hazards) & (times < jnp.inf)
    # Once the far tail is lost to rounding, a later quantile can look sound only by chance.
    is_lost = ~sound & (hazards > -0.55 * math.log(eps))
    sound &= hazards < jnp.min(jnp.where(is_lost, hazards, jnp.inf), 0, keepdims=True)
    ends, end_hazards = (
        jnp.stack([jnp.min(jnp.where(sound, x, jnp.inf), 0), jnp.max(jnp.where(sound, x, 0.0), 0)])
        for x in (times, hazards)
    )
    times = jnp.where(hazards < end_hazards[:1], ends[:1], times)
    return jnp.where(hazards > end_hazards[1:], ends[1:], times), ends, end_hazards


def quantile_nodes(
    law: "Law", after: ArrayLike | None = None, *, units: ArrayLike = 1, densities: bool = False
) -> Nodes:
    """A quadrature rule for the first failure among `units` that have all survived to `after`."""
    rule = _rule(float_dtype(law), with_lower_tail=densities, is_deep=False)
    return _nodes(law, rule, after, units, densities=densities)


def early_nodes(law: "Law") -> Nodes:
    """A rule that follows the lower tail as far as the upper, for negative powers of the time."""
    rule = _rule(float_dtype(law), with_lower_tail=True, is_deep=True)
    return _nodes(law, rule, None, 1, densities=False)


def _nodes(
    law: "Law", rule: _Rule, after: ArrayLike | None, units: ArrayLike, *, densities: bool
) -> Nodes:
    dtype = float_dtype(law)
    least, most = _computable_hazards(law)
    log_hazards, log_weight = (
        jnp.asarray(column).reshape(-1, *[1] * least.ndim) for column in rule[:2]
    )
    log_hazards -= jnp.log(jnp.asarray(units, dtype))
    if after is not None:
        log_hazards = jnp.log(jnp.exp(log_hazards) - law.log_sf(after)[None])

    reached = jnp.clip(jnp.exp(log_hazards[rule.computed]), least[None], most[None])
    times, ends, end_hazards = _sound_quantiles(law, reached)
    # The change in log t for each unit of log H at the first node, and of H at the last.
    paces = jnp.exp(-jnp.log(ends) - jax.vmap(law.log_hazard)(ends))
    below = jnp.minimum(log_hazards - jnp.log(end_hazards[:1]), 0.0) * (end_hazards * paces)[:1]
    above = jnp.maximum(jnp.exp(log_hazards) - end_hazards[1:], 0.0) * paces[1:]

    def spread(values: Array) -> Array:
        """Extend values at the computed nodes to all nodes, by repeating the first and last."""
        widths = rule.computed.start, len(log_hazards) - rule.computed.stop
        return jnp.pad(values, [widths, *[(0, 0)] * least.ndim], mode="edge")

    is_outermost = np.zeros(log_weight.shape, bool)
    is_outermost[-1], is_outermost[0] = True, rule.computed.start > 0
    log_time = spread(jnp.log(times)) + below + above
    nodes = Nodes(log_weight, log_time, jnp.asarray(is_outermost), spread(times))
    if not densities:
        return nodes
    at_times = spread(jax.vmap(law.log_pdf)(times))
    powers = jax.jvp(jax.vmap(law.log_pdf), (ends,), (ends,))[1]
    log_density = at_times + powers[:1] * below + powers[1:] * above
    return nodes._replace(log_density=log_density, log_density_at_time=at_times)


def minimum_moment(law: "Law", units: ArrayLike = 1, power: int = 1) -> Array:
    """E min(T₁, …, T_units)^power, which is infinite if the tail is too heavy."""
    return jnp.where(law.mass_at_infinity > 0, jnp.inf, law.moment_of_minimum(units, power))
