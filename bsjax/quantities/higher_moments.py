"""Raw moments of any order, the skewness and the kurtosis.

Each is a sum over a quadrature rule whose terms are kept as logarithms, so that neither a heavy
tail nor an extreme unit of time overflows. Central moments are summed about the mean, and never
found from raw ones, which would cancel for a concentrated law.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.families.expectations import Nodes, early_nodes
from bsjax.families.law import Law, has_ties, is_discrete
from bsjax.families.parameters import Range
from bsjax.models.compound.cure_fraction import CureLaw
from bsjax.models.compound.subpopulations import MixtureLaw
from bsjax.models.compound.threshold import ShiftedLaw
from bsjax.models.compound.zero_inflation import ZeroInflatedLaw
from bsjax.numerics.tracing.pytree import float_dtype, static
from bsjax.quantities.base import Quantity, number_text

_LARGEST_TERM = math.log(0.45)
"""If one node holds more of an integral than this, the integrand is too narrow for the rule."""


def _log_expectation(law: Law, nodes: Nodes, log_terms: Array) -> Array:
    """`Nodes.log_sum`, or NaN if the nodes are too far apart to give five digits of it."""
    total = nodes.log_sum(log_terms)
    if has_ties(law):
        return total
    largest = jnp.max(nodes.log_weight + log_terms, axis=0)
    return jnp.where(largest > total + _LARGEST_TERM, jnp.nan, total)


def _log_discrete_moment(law: Law, order: float) -> Array:
    nodes = law.expectation_nodes()
    is_zero = nodes.time < 0.5
    total = nodes.log_sum(jnp.where(is_zero, -jnp.inf, order * nodes.log_time))
    if order > 0:
        return jnp.where(law.mass_at_infinity > 0, jnp.inf, total)
    return jnp.where(law.cdf(0.0) > 0, jnp.inf, total)


def _log_moment(law: Law, order: float) -> Array:
    """log E T^order, for an order other than zero."""
    if isinstance(law, ZeroInflatedLaw):
        rest = jnp.log1p(-law.zero) + _log_moment(law.components[0], order)
        return rest if order > 0 else jnp.where(law.zero > 0, jnp.inf, rest)
    if is_discrete(law):
        return _log_discrete_moment(law, order)
    if order > 0:
        nodes = law.expectation_nodes()
        total = _log_expectation(law, nodes, order * nodes.log_time)
        return jnp.where(law.mass_at_infinity > 0, jnp.inf, total)
    # A negative power depends on the earliest failures. A unit that never fails adds nothing to it.
    if isinstance(law, CureLaw):
        return jnp.log1p(-law.cured) + _log_moment(law.components[0], order)
    if isinstance(law, MixtureLaw):
        pairs = zip(law.shares, law.components, strict=True)
        terms = [jnp.log(share) + _log_moment(component, order) for share, component in pairs]
        return jax.nn.logsumexp(jnp.stack(terms), axis=0)
    nodes = early_nodes(law)
    total = _log_expectation(law, nodes, order * nodes.log_time)
    return jnp.where(law.mass_at_infinity > 0, jnp.nan, total)


class Moment(Quantity):
    """The raw moment E T^order."""

    order: float = static()

    integrates = True

    def free(self, law: Law) -> Array:
        if self.order == 0:
            return jnp.zeros((), float_dtype(law))
        return _log_moment(law, self.order)

    def __str__(self) -> str:
        return f"moment({number_text(self.order)})"


class _Scores(NamedTuple):
    """(t − mean) / sd at each node of a rule."""

    nodes: Nodes
    sign: Array
    log_size: Array
    exist: Array
    """Whether the law has a finite variance."""


def _standard_scores(law: Law) -> _Scores:
    # A threshold changes no score, and adding it would round the times.
    while isinstance(law, ShiftedLaw):
        law = law.components[0].delayed_by(law.location)
    nodes = law.expectation_nodes()
    # With weights that add up to one, and the rule's own mean, the deviations add up to zero.
    log_total = jax.nn.logsumexp(nodes.log_weight, axis=0, keepdims=True)
    nodes = nodes._replace(log_weight=nodes.log_weight - log_total)
    log_mean = nodes.log_sum(nodes.log_time)
    log_ratio = nodes.log_time - log_mean[None]
    # |t / mean − 1|, with any factor that could overflow kept as a logarithm.
    is_late = log_ratio > 0
    square = jnp.expm1(jnp.where(is_late, -log_ratio, log_ratio)) ** 2
    log_size = jnp.where(is_late, log_ratio, 0.0)
    log_size += jnp.log(square + jnp.finfo(square.dtype).eps ** 2) / 2
    log_variance = nodes.log_sum(2 * log_size)
    return _Scores(
        nodes,
        sign=jnp.sign(log_ratio),
        log_size=log_size - log_variance[None] / 2,
        exist=jnp.isfinite(log_mean + log_variance) & (law.mass_at_infinity == 0),
    )


class Skewness(Quantity):
    """E (T − mean)³ / sd³. It is undefined if the variance is infinite."""

    integrates = True

    @property
    def range(self) -> Range:
        return Range.REAL

    def free(self, law: Law) -> Array:
        nodes, sign, log_size, exist = _standard_scores(law)
        log_absolute = _log_expectation(law, nodes, 3 * log_size)
        value = jnp.sum(sign * jnp.exp(nodes.log_weight + 3 * log_size), axis=0)
        # Lifetimes are bounded below, so only the upper tail can diverge.
        value = jnp.where(jnp.isfinite(log_absolute), value, log_absolute)
        return jnp.where(exist, value, jnp.nan)

    def __str__(self) -> str:
        return "skewness"


class Kurtosis(Quantity):
    """E (T − mean)⁴ / sd⁴, which is 3 for a normal law. It is not the excess over 3."""

    integrates = True

    def free(self, law: Law) -> Array:
        nodes, _, log_size, exist = _standard_scores(law)
        return jnp.where(exist, _log_expectation(law, nodes, 4 * log_size), jnp.nan)

    def __str__(self) -> str:
        return "kurtosis"
