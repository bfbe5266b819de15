"""The method `spacings`: the maximum of the product of spacings.

It has the likelihood's large-sample law, so its curvature gives standard errors in the same way.
"""

from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.methods.base import FromMaximumLikelihood, PointEstimator, Solution
from bsjax.methods.classical.maximum_likelihood import OtherPeak
from bsjax.methods.search import Mode
from bsjax.models.base import Model
from bsjax.models.objectives.likelihood import Objective
from bsjax.models.objectives.populations import check_rankable
from bsjax.models.objectives.spacings import ProductOfSpacings, spacing_warnings


class Spacings(FromMaximumLikelihood, PointEstimator):
    name = "spacings"
    intervals = ("wald", "log", "logit")

    @property
    def objective_class(self) -> type[Objective]:
        return ProductOfSpacings

    def check_data(self, model: Model, data: Lifetimes) -> None:
        super().check_data(model, data)
        check_rankable(self.name, data)

    def warnings(self, model: Model, data: Lifetimes) -> list[str]:
        return spacing_warnings(data)

    def solve(self, key: Array, mode: Mode) -> Solution:
        return OtherPeak(mode.target, mode.peak)

    def cost(self, model: Model) -> int:
        return 90
