"""A user's own estimator, behind the seam."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError, unknown
from bsjax.errors.status import Caution, Status
from bsjax.families.law import Law
from bsjax.methods.base import PointEstimator, Solution
from bsjax.methods.intervals import INTERVALS
from bsjax.methods.intervals.base import Own
from bsjax.methods.intervals.bootstrap import BootstrapInterval
from bsjax.methods.own_function import OwnFunction
from bsjax.methods.summary import PointEstimate, Request, Summary, flag
from bsjax.methods.target import Target
from bsjax.models.base import Model, law_type, unconstrained
from bsjax.numerics.tracing.pytree import nan_unless
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name, takes_key
from bsjax.quantities import standard_quantities
from bsjax.quantities.base import Predicted, Quantity
from bsjax.quantities.sets import QuantitySet

_Intervals = tuple[tuple[Quantity, Array], ...]
"""Each quantity that an estimator gave an interval for, with its two ends."""


class _PlugIn(Solution):
    law: Law
    own_intervals: _Intervals

    def summarise(self, request: Request) -> Summary:
        estimate = request.quantities(self.law)
        cautions = jnp.zeros(estimate.shape, jnp.int32)
        ends = jnp.full((len(estimate), 2), jnp.nan, estimate.dtype)
        for quantity, given in self.own_intervals:
            is_it, is_ordered = request.quantities.matches(quantity), given[0] <= given[1]
            ends = jnp.where((is_it & is_ordered)[:, None], given[None].astype(ends.dtype), ends)
            cautions |= flag(is_it & ~is_ordered, Caution.UNDEFINED)
        intervals = {Own.name: ends} if self.own_intervals else {}
        return Summary(self.status, estimate, estimate * jnp.nan, intervals, cautions, {}, {})

    def point_estimate(self, quantities: QuantitySet) -> PointEstimate:
        free = nan_unless(self.status == Status.OK, quantities.free(self.law))
        return PointEstimate(self.law, free, free * jnp.nan)


def _at_level(function: Callable[..., Any], level: float) -> Callable[..., Any] | None:
    """The function with its required parameter `level` filled in, or `None` if it has none."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Some compiled functions have no signature.
        return None
    parameter = signature.parameters.get("level")
    if parameter is None or parameter.default is not parameter.empty:
        return None
    return functools.partial(function, level=level)


def _named_quantity(name: object, model: Model) -> Quantity:
    """The quantity that results call by this name."""
    known = {str(quantity): quantity for quantity in standard_quantities(model, (), (), {})}
    if name in known:
        return known[str(name)]
    if not isinstance(name, str) or model.outline.conditions or model.outline.groups:
        raise unknown("parameter for an estimator's interval", name, known)
    others = [q for q in standard_quantities(model, (), [name], {}) if str(q) not in known]
    if len(others) != 1 or isinstance(others[0], Predicted):
        raise DataError(f"an estimator cannot give an interval for {name}.")
    return others[0]


class Estimator(OwnFunction, PointEstimator):
    """A pure function from lifetimes, and perhaps a random key, to a law.

    A parameter out of range marks a failure.
    """

    name = "estimator"
    optional_intervals = tuple(
        name
        for name, kind in INTERVALS.items()
        if isinstance(kind, BootstrapInterval) and not kind.needs_errors
    )
    gives_draws = False
    has_errors = False

    @staticmethod
    def of(
        function: Callable[..., Any], model: Model, data: Lifetimes, level: float
    ) -> "Estimator":
        """The function as a method, checked on data of this shape. `level` is two-sided."""
        name, at_level = getattr(function, "__name__", Estimator.name), _at_level(function, level)
        with faults_named(f"the estimator {function_name(function)}"):
            cls = Estimator if at_level is None else EstimatorWithIntervals
            function = at_level or function
            has_key = takes_key(function)
            arguments = (jax.random.key(0), data) if has_key else (data,)
            method = cls(UserFunction(function, *arguments), name, takes_key=has_key)
            jax.eval_shape(lambda data: method.solve(jax.random.key(0), (model, data)).status, data)
        return method

    def solve(self, key: Array, mode: Any) -> Solution:
        model, data = mode
        result = self.result(key, data)
        law, intervals = self._law_and_intervals(result, model)
        expected = type(law_type(model, float))
        if not isinstance(law, expected):
            raise DataError(
                f"an estimator must return a {expected.__name__}, not {type(law).__name__}."
            )
        is_in_range = jnp.isfinite(unconstrained(model, law)).all()
        status = jnp.where(is_in_range, Status.OK, Status.NOT_CONVERGED).astype(jnp.int32)
        return _PlugIn(status, cast(Target, None), law, intervals)

    def _law_and_intervals(self, result: Any, model: Model) -> tuple[Any, _Intervals]:
        if isinstance(result, tuple) and len(result) == 2 and isinstance(result[1], Mapping):
            raise DataError(
                "an estimator that gives intervals must take their level, with no default, as in "
                f"{self.function_name}(data, *, level)."
            )
        return result, ()


class EstimatorWithIntervals(Estimator):
    """A function that takes a `level`, and returns a law and intervals by quantities' names."""

    intervals = (Own.name,)

    def _law_and_intervals(self, result: Any, model: Model) -> tuple[Any, _Intervals]:
        is_pair = isinstance(result, tuple) and len(result) == 2
        if not is_pair or not isinstance(result[1], Mapping) or not result[1]:
            raise DataError(
                "an estimator that takes a level must return a law and its intervals, as in "
                "law, {'scale': (lower, upper)}."
            )
        law, given = result
        intervals = []
        for name, pair in given.items():
            ends = jnp.asarray(pair, float)
            if ends.shape != (2,):
                raise DataError(f"the interval for {name} must be two numbers, (lower, upper).")
            intervals.append((_named_quantity(name, model), ends))
        return law, tuple(intervals)
