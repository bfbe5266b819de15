"""One resample: a test simulated again from a fitted law, and a statistic of its data."""

import abc
from typing import Any

import jax
from jax import Array

from bsjax.data.lifetimes import Lifetimes, unnumbered
from bsjax.families.law import Law
from bsjax.methods.base import RUN_COST, Method
from bsjax.methods.summary import PointEstimate
from bsjax.models.base import Model, constrained, unconstrained
from bsjax.models.initial import starting_at
from bsjax.models.objectives.likelihood import unchecked_log_likelihood
from bsjax.models.parts import map_parts, part_model, part_suffixes
from bsjax.numerics.tracing.pytree import Pytree
from bsjax.quantities.sets import QuantitySet
from bsjax.schemes.base import Scheme


class Statistic(Pytree):
    """What is computed from each resample."""

    @abc.abstractmethod
    def __call__(self, key: Array, law: Law, data: Lifetimes) -> Any:
        """Any pytree of arrays, from `data` that were simulated from `law`. It must be pure."""

    @abc.abstractmethod
    def cost(self, data: Lifetimes) -> int:
        """Roughly how many evaluations of the likelihood it takes. `data` have shapes alone."""


class Refit(Statistic):
    """An estimator's estimates. If its search is local, that starts from the fitted law."""

    method: Method
    model: Model
    quantities: QuantitySet

    def __call__(self, key: Array, law: Law, data: Lifetimes) -> PointEstimate:
        scores = None
        if any(kind.needs_scores for kind in self.method.bootstrap_intervals):
            scores = self._scores(law, data)

        def estimate(model: Model, data: Lifetimes) -> PointEstimate:
            solution = self.method.solve(key, self.method.search(model, data))
            return solution.point_estimate(self.quantities)._replace(law=None, scores=scores)

        return map_parts(estimate, starting_at(self.model, law), data)

    def _scores(self, law: Law, data: Lifetimes) -> Array:
        """The gradient of the log-likelihood at `law`, over the unconstrained parameters."""

        def log_likelihood(free: Array) -> Array:
            return unchecked_log_likelihood(constrained(self.model, free), data)

        scores: Array = jax.jacfwd(log_likelihood)(unconstrained(self.model, law))
        return scores

    def cost(self, data: Lifetimes) -> int:
        runs = self.method.search.run_count(part_model(self.model), data)
        return RUN_COST * runs * len(part_suffixes(self.model))


class Resampling(Pytree):
    """Everything that determines the resamples of one data set."""

    scheme: Scheme
    law: Law
    statistic: Statistic
    key_words: Any
    part: Any = None
    """If the groups of a data set are resampled one at a time, the group's number."""

    def data(self, index: Array) -> tuple[Lifetimes, Array]:
        """One resample, and a key for whatever is done with it."""
        key = jax.random.wrap_key_data(self.key_words, impl="threefry2x32")
        if self.part is not None:
            key = jax.random.fold_in(key, self.part)
        key = jax.random.fold_in(key, index)
        return unnumbered(self.scheme.simulate(key, self.law)), jax.random.fold_in(key, 2**31)

    def __call__(self, index: Array) -> Any:
        data, key = self.data(index)
        return self.statistic(key, self.law, data)
