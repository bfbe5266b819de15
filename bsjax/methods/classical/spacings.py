"""The method `spacings`: the maximum of the product of spacings.

It has the likelihood's large-sample law, so its curvature gives standard errors in the same way.
"""

from jax import Array

from bsjax.methods.base import FromMaximumLikelihood, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import OtherPeak
from bsjax.methods.intervals import names_of
from bsjax.methods.intervals.normal import NormalInterval
from bsjax.methods.search import Mode
from bsjax.models.base import Model
from bsjax.models.objectives.likelihood import Objective
from bsjax.models.objectives.spacings import ProductOfSpacings


class Spacings(FromMaximumLikelihood, PointEstimator):
    name = "spacings"
    intervals = names_of(NormalInterval)

    @property
    def objective_class(self) -> type[Objective]:
        return ProductOfSpacings

    def solve(self, key: Array, mode: Mode) -> Solution:
        return OtherPeak(mode.target, mode.peak)

    def cost(self, model: Model) -> int:
        return 90
