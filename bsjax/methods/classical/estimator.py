"""A user's own estimator, behind the seam."""

from collections.abc import Callable
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.methods.base import PointEstimator, Solution
from bsjax.methods.intervals import INTERVALS
from bsjax.methods.intervals.bootstrap import BootstrapInterval
from bsjax.methods.search import NoSearch, Search
from bsjax.methods.summary import PointEstimate, Request, Summary
from bsjax.methods.target import Target
from bsjax.models.base import Model, law_type, unconstrained
from bsjax.models.features import Feature
from bsjax.numerics.tracing.pytree import nan_unless, static
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name
from bsjax.quantities.sets import QuantitySet


class _PlugIn(Solution):
    law: Law

    def summarise(self, request: Request) -> Summary:
        estimate = request.quantities(self.law)
        cautions = jnp.zeros(estimate.shape, jnp.int32)
        return Summary(self.status, estimate, estimate * jnp.nan, {}, cautions, {}, {})

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        free = nan_unless(self.status == Status.OK, quantities.free(self.law))
        return PointEstimate(self.law, free, free * jnp.nan)


class Estimator(PointEstimator):
    """A pure function from lifetimes to a law. A parameter out of range marks a failure."""

    function: UserFunction
    function_name: str = static()

    name = "estimator"
    optional_intervals = tuple(
        name
        for name, kind in INTERVALS.items()
        if isinstance(kind, BootstrapInterval) and not kind.needs_errors
    )
    gives_draws = False
    has_errors = False

    @classmethod
    def of(cls, function: Callable[[Lifetimes], Law], model: Model, data: Lifetimes) -> Self:
        """The function as a method, checked on data of this shape."""
        with faults_named(f"the estimator {function_name(function)}"):
            method = cls(UserFunction(function, data), getattr(function, "__name__", cls.name))
            jax.eval_shape(lambda data: method.solve(jax.random.key(0), (model, data)).status, data)
        return method

    @property
    def label(self) -> str:
        return self.function_name

    @property
    def accepts(self) -> frozenset[Feature]:
        """Every feature, since only the function's author knows which it allows for."""
        return frozenset(Feature)

    @property
    def search(self) -> Search:
        return NoSearch()

    def solve(self, key: Array, mode: Any) -> Solution:
        model, data = mode
        law = self.function(data)
        expected = type(law_type(model, float))
        if not isinstance(law, expected):
            raise DataError(
                f"an estimator must return a {expected.__name__}, not {type(law).__name__}."
            )
        is_in_range = jnp.isfinite(unconstrained(model, law)).all()
        status = jnp.where(is_in_range, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)
        return _PlugIn(status, cast(Target, None), law)

    def cost(self, model: Model) -> int:
        return 30
