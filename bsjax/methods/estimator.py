"""A user's own estimator, behind the seam."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.errors.status import Status
from bsjax.families import Family
from bsjax.methods.base import Method, Request, Solution, Summary
from bsjax.numerics.pytree import static


class _PlugIn(Solution):
    law: Family

    def __init__(self, law: Family) -> None:
        status = jnp.where(jnp.isfinite(law._free()).all(), Status.OK, Status.NOT_CONVERGED)
        self._assign(status=status.astype(jnp.int32), _target=None, law=law)

    def _summarise(self, request: Request) -> Summary:
        estimate = request.quantities(self.law)
        cautions = jnp.zeros(estimate.shape, jnp.int32)
        return Summary(self.status, estimate, estimate * jnp.nan, {}, cautions, {}, {})._blanked()


class Estimator(Method):
    """A pure function from lifetimes to a law. A parameter out of range marks a failure."""

    function: Callable[[Lifetimes], Any] = static()

    name = "estimator"
    gives_draws = False

    def solve(self, key: Array, family: type[Family], data: Lifetimes) -> Solution:
        law = self.function(data)
        if not isinstance(law, family):
            raise DataError(
                f"an estimator must return a {family.__name__}, not {type(law).__name__}."
            )
        return _PlugIn(law)

    def cost(self, family: type[Family]) -> int:
        return 30
