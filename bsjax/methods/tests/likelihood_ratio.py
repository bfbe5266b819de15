"""The likelihood-ratio test of one model within another."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.methods.base import RUN_COST
from bsjax.methods.search import Mode, Search
from bsjax.methods.tests.base import HypothesisTest
from bsjax.models.base import Model


class Height(NamedTuple):
    """How high a search of the likelihood rose."""

    status: Array
    log_likelihood: Any
    """The highest value reached, even if it is not a maximum."""
    degenerate: Array
    """Whether one time fits every row, so that a law can gain without limit by collapsing."""

    @classmethod
    def of(cls, mode: Mode) -> "Height":
        target, peak = mode.target, mode.peak
        return cls(peak.status, peak.value + target.log_offset, target.degenerate)

    @property
    def is_bound(self) -> bool:
        """Whether the value is the maximum, or approaches a finite supremum on the boundary."""
        if self.status == Status.OK:
            return True
        rises = self.status == Status.NO_MAXIMUM and np.isfinite(self.log_likelihood)
        return bool(rises and not self.degenerate)


class LikelihoodRatioTest(HypothesisTest):
    """Twice the rise in maximum log-likelihood from the null model to the alternative."""

    null: Model
    alternative: Model

    def __call__(self, key: Array, law: Law, data: Lifetimes) -> tuple[Height, Height]:
        return Height.of(Search()(self.null, data)), Height.of(Search()(self.alternative, data))

    def cost(self, data: Lifetimes) -> int:
        return RUN_COST * sum(Search().run_count(m, data) for m in (self.null, self.alternative))

    def statistics(self, fitted: tuple[Height, Height]) -> np.ndarray:
        null, alternative = fitted
        if null.status != Status.OK or not alternative.is_bound:
            return np.array(np.nan)
        return np.array(2 * max(alternative.log_likelihood - null.log_likelihood, 0.0))
