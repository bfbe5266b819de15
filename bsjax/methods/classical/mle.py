"""The method `mle`."""

from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Caution
from bsjax.families.law import Law
from bsjax.methods.base import RUN_COST, FromMaximumLikelihood, Method, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import LikelihoodPeak
from bsjax.methods.classical.zero_failures import ZeroFailures
from bsjax.methods.intervals import INTERVALS, names_of
from bsjax.methods.intervals.normal import NormalInterval
from bsjax.methods.intervals.profile import LikelihoodInterval
from bsjax.methods.search import Mode
from bsjax.methods.summary import PointEstimate, Request, Summary, flag
from bsjax.models.base import Model
from bsjax.numerics.tracing.pytree import static
from bsjax.quantities.sets import QuantitySet


class _WithLikelihoodIntervals(Solution):
    """The maximum, with the intervals that need further searches of the likelihood."""

    peak: LikelihoodPeak
    kinds: tuple[str, ...] = static()

    @property
    def likelihood_peak(self) -> LikelihoodPeak:
        return self.peak

    def draw(self, key: Array, size: int) -> Law:
        return self.peak.draw(key, size)

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        return self.peak.point_estimate(quantities)

    def summarise(self, request: Request) -> Summary:
        summary = self.peak.summarise(request)
        optimum = self.peak.optimum._replace(status=self.status)
        for kind in _of_likelihood(self.kinds):
            ends = kind.ends(self.target, optimum, request)
            summary = summary._replace(
                intervals=summary.intervals | {kind.name: ends},
                cautions=summary.cautions | flag(jnp.isnan(ends).any(axis=1), Caution.NO_INTERVAL),
            )
        return summary


def _of_likelihood(names: Iterable[str]) -> list[LikelihoodInterval]:
    return [kind for kind in map(INTERVALS.get, names) if isinstance(kind, LikelihoodInterval)]


class Mle(FromMaximumLikelihood, PointEstimator):
    name = "mle"
    intervals = names_of(NormalInterval)
    optional_intervals = (*names_of(LikelihoodInterval), *PointEstimator.optional_intervals)

    def solve(self, key: Array, mode: Mode) -> Solution:
        peak = LikelihoodPeak(mode.target, mode.peak)
        if kinds := tuple(kind.name for kind in _of_likelihood(self.extra_intervals)):
            return _WithLikelihoodIntervals(peak.status, peak.target, peak, kinds)
        return peak

    def for_data(self, model: Model, data: Lifetimes, *, wants_bounds: bool) -> Method:
        return ZeroFailures() if wants_bounds and ZeroFailures.applies(model, data) else self

    def cost(self, model: Model) -> int:
        return RUN_COST * (1 + sum(kind.runs for kind in _of_likelihood(self.extra_intervals)))

    def width(self, model: Model, rows: int) -> int:
        return 8 * rows * self.cost(model) // RUN_COST
