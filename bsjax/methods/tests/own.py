"""A user's own test, which is a function from lifetimes to a p-value."""

from collections.abc import Callable
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.data.lifetimes import Lifetimes
from bsjax.errors import DataError
from bsjax.methods.own_function import OwnFunction
from bsjax.methods.target import Target
from bsjax.methods.tests.method import MethodOfTesting, Verdict, status_of
from bsjax.numerics.tracing.pytree import float_dtype
from bsjax.numerics.tracing.user_code import UserFunction, faults_named, function_name, takes_key


class OwnTest(OwnFunction, MethodOfTesting):
    """The p-value is also its statistic. One outside [0, 1] marks a failure."""

    name = "test"

    @classmethod
    def of(cls, function: Callable[..., Any], data: Lifetimes, size: float) -> Self:
        """The function, `f(data)` or `f(key, data)`, checked on data of this shape."""
        has_key, name = takes_key(function), getattr(function, "__name__", cls.name)
        examples = (jax.random.key(0), data) if has_key else (data,)
        with faults_named(f"the test {function_name(function)}"):
            traced = UserFunction(function, *examples)
            result = jax.eval_shape(lambda *given: traced(*given), *examples)
        if getattr(result, "shape", None) != () or result.dtype.kind != "f":
            raise DataError(f"the test {name} must return one number, which is its p-value.")
        return cls(traced, name, takes_key=has_key, size=size)

    def solve(self, key: Array, mode: Any) -> Verdict:
        _, data = mode
        p_value = self.result(key, data)
        p_value = jnp.asarray(p_value, float_dtype(data.exact.time))
        p_value = jnp.where((p_value >= 0) & (p_value <= 1), p_value, jnp.nan)
        return Verdict(status_of(p_value), cast(Target, None), p_value, p_value, self.size)
