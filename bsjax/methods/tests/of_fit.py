"""Tests of fit by the distance of the Kaplan-Meier estimate from the fitted law, in pure JAX.

They are the statistics of `bsjax.empirical.distances`, for right-censored data. Each unit's time is
first put on the scale of its own fitted law, so groups and covariates make one sample.
"""

import abc
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.families.law import Law, for_rows
from bsjax.methods.base import RUN_COST, FromMaximumLikelihood
from bsjax.methods.search import Mode
from bsjax.methods.tests.method import MethodOfTesting, Verdict, status_of
from bsjax.models.base import Model
from bsjax.models.features import Feature
from bsjax.numerics.special.elementary import log, log1mexp
from bsjax.numerics.tracing.running_total import running_total


class Stretches(NamedTuple):
    """The stretches of time between rows, on each of which the Kaplan-Meier estimate is level."""

    level: Array
    log_sf: Array
    """The fitted law at their ends, so it has one more entry."""
    units: Array

    @classmethod
    def of(cls, law: Law, data: Lifetimes) -> Self:
        blocks = [rows for rows in (data.exact, data.right) if rows.size]
        count = jnp.concatenate([rows.count for rows in blocks])
        hazard = jnp.concatenate([-for_rows(law, rows).log_sf(rows.time) for rows in blocks])
        failed = count * (jnp.arange(len(count)) < data.exact.size)
        # Padding goes first. A stable sort keeps a failure before a censoring at the same time.
        hazard, count, failed = jax.lax.sort(
            (jnp.where(count > 0, hazard, 0.0), count, failed), num_keys=1, is_stable=True
        )
        units = jnp.sum(count)
        share = failed / (units - running_total(count) + count)
        is_over = share[-1] >= 1
        level = jnp.exp(running_total(log(jnp.where(share < 1, 1 - share, 1.0))))
        level = jnp.where(share < 1, level, 0.0)
        # The estimate is known beyond the last row only if it has reached zero.
        end = jnp.where(is_over, jnp.inf, hazard[-1])
        ends = jnp.concatenate([jnp.zeros_like(end)[None], hazard, end[None]])
        return cls(jnp.concatenate([jnp.ones_like(level[:1]), level]), -ends, units)

    @property
    def gaps(self) -> tuple[Array, Array]:
        """The estimate less the fitted reliability, at the start and at the end of each stretch."""
        sf = jnp.exp(self.log_sf)
        return self.level - sf[:-1], self.level - sf[1:]


class FitTest(FromMaximumLikelihood, MethodOfTesting):
    """Its p-value is from resamples of the fitted law, each of which is fitted afresh."""

    alternatives = "the likelihood-ratio test within a larger family"

    @abc.abstractmethod
    def distance(self, stretches: Stretches) -> Array:
        """The statistic."""

    @property
    def accepts(self) -> frozenset[Feature]:
        return frozenset({Feature.COVARIATES, Feature.COMPETING_RISKS, Feature.CURE_FRACTION})

    def solve(self, key: Array, mode: Mode) -> Verdict:
        target, peak = mode.target, mode.peak
        law = target.coordinates.standard_law(peak.x)
        statistic = self.distance(Stretches.of(law, target.data))
        status, p_value = status_of(statistic, peak.status), statistic * jnp.nan
        return Verdict(status, target, statistic, p_value, self.size, target.law(peak.x))

    def cost(self, model: Model) -> int:
        return 2 * RUN_COST


class KolmogorovSmirnov(FitTest):
    name = "kolmogorov-smirnov"

    def distance(self, stretches: Stretches) -> Array:
        return jnp.max(jnp.abs(jnp.concatenate(stretches.gaps)))


class CramerVonMises(FitTest):
    name = "cramer-von-mises"

    def distance(self, stretches: Stretches) -> Array:
        at_start, at_end = stretches.gaps
        return stretches.units * jnp.sum(at_end**3 - at_start**3) / 3


class AndersonDarling(FitTest):
    name = "anderson-darling"

    def distance(self, stretches: Stretches) -> Array:
        level, log_sf, units = stretches

        def weighted_rise(weight: Array, values: Array) -> Array:
            adds = (weight > 0) & (values[1:] != values[:-1])
            return jnp.sum(jnp.where(adds, weight * (values[1:] - values[:-1]), 0.0))

        of_logs = weighted_rise((1 - level) ** 2, log1mexp(log_sf)) - weighted_rise(
            level**2, log_sf
        )
        return units * (of_logs + jnp.expm1(log_sf[-1]))
