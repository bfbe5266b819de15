"""Intervals from an estimate and its standard error, on one scale or another."""

import abc
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from bsjax.families.parameters import Range
from bsjax.methods.intervals.base import IntervalKind
from bsjax.numerics.special import normal
from bsjax.quantities.sets import QuantitySet


def critical_score(level: ArrayLike, dtype: DTypeLike) -> Array:
    """The z with P(|Z| < z) = level."""
    return normal.inverse_log_sf(jnp.log((1 - jnp.asarray(level, dtype)) / 2))


class NormalEstimate(NamedTuple):
    """Each quantity's estimate and standard error on three scales, by the delta method."""

    value: Array
    se: Array
    log: Array
    log_se: Array
    free: Array
    """On the unconstrained scale: the logit of a probability, the log of a positive quantity."""
    free_se: Array

    @classmethod
    def of(cls, quantities: QuantitySet, free: Array, free_se: Array) -> Self:
        real, unit = quantities.links()
        value = quantities.constrain(free)
        log_se = jnp.where(unit, jax.nn.sigmoid(-free), 1.0) * free_se
        se = jnp.where(real, free_se, value * log_se)
        return cls(value, se, quantities.log(jnp.where(real, 1.0, free)), log_se, free, free_se)


class NormalInterval(IntervalKind, abc.ABC):
    @abc.abstractmethod
    def ends(self, estimate: NormalEstimate, scores: Array) -> Array:
        """The ends, of shape (quantities, 2). `scores` are −z and z, of shape (1, 2)."""


class Wald(NormalInterval):
    name = "wald"

    def ends(self, estimate: NormalEstimate, scores: Array) -> Array:
        return estimate.value[:, None] + scores * estimate.se[:, None]


class OnLogScale(NormalInterval):
    name = "log"
    ranges = (Range.POSITIVE, Range.UNIT)

    def ends(self, estimate: NormalEstimate, scores: Array) -> Array:
        return jnp.exp(estimate.log[:, None] + scores * estimate.log_se[:, None])


class OnLogitScale(NormalInterval):
    name = "logit"
    ranges = (Range.UNIT,)

    def ends(self, estimate: NormalEstimate, scores: Array) -> Array:
        return jax.nn.sigmoid(estimate.free[:, None] + scores * estimate.free_se[:, None])
