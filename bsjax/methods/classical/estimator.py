"""A user's own estimator, behind the seam."""

from typing import Any, cast

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families.law import Law
from bsjax.methods.base import Method, Solution
from bsjax.methods.search import Search
from bsjax.methods.summary import Request, Summary
from bsjax.methods.target import Target
from bsjax.models.base import Model, law_type, unconstrained
from bsjax.numerics.tracing.user_code import UserFunction


class _PlugIn(Solution):
    law: Law

    def summarise(self, request: Request) -> Summary:
        estimate = request.quantities(self.law)
        cautions = jnp.zeros(estimate.shape, jnp.int32)
        return Summary(self.status, estimate, estimate * jnp.nan, {}, cautions, {}, {})


class _NoSearch(Search):
    """It passes on the data as they are."""

    def __call__(self, model: Model, data: Lifetimes) -> Any:
        return model, data

    def without_rows(self, mode: Any) -> Any:
        return mode[0]

    def with_rows(self, mode: Any, data: Lifetimes) -> Any:
        return mode, data


class Estimator(Method):
    """A pure function from lifetimes to a law. A parameter out of range marks a failure."""

    function: UserFunction

    name = "estimator"
    gives_draws = False

    @property
    def search(self) -> Search:
        return _NoSearch()

    def solve(self, key: Array, mode: Any) -> Solution:
        model, data = mode
        law = self.function(data)
        expected = type(law_type(model, float))
        if not isinstance(law, expected):
            raise DataError(
                f"an estimator must return a {expected.__name__}, not {type(law).__name__}."
            )
        found = jnp.isfinite(unconstrained(model, law)).all()
        status = jnp.where(found, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)
        return _PlugIn(status, cast(Target, None), law)

    def cost(self, model: Model) -> int:
        return 30
