"""Evaluating a function written with `jax.numpy` on `Number`s, as if it were a formula.

The function is traced to a jaxpr, whose primitives are mapped to a formula's operations. It thereby
gains their precision in the tails, and the derivatives that JAX's incomplete gamma and beta
functions lack.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from bsjax.formulas import functions, numbers
from bsjax.formulas.numbers import Computed, Constant, Number

_SPECIAL = {"igamma": "gammainc", "igammac": "gammaincc", "regularized_incomplete_beta": "betainc"}
_SAME = ("neg", "exp", "log", "sqrt", "expm1", "log1p", "lgamma", "erf", "erfc", "tanh")
_OPERATIONS = {"add": "+", "mul": "*", "div": "/", "pow": "^"} | {n: n for n in _SAME} | _SPECIAL


def _steps(program: ClosedJaxpr) -> Iterator[JaxprEqn]:
    """The program's equations, with those of any inner `jit` in its place."""
    for step in program.eqns:
        yield from _steps(step.params["jaxpr"]) if step.primitive.name == "jit" else [step]


def is_scalar(program: ClosedJaxpr) -> bool:
    """Whether every step works on single numbers, as `evaluate` needs."""
    return not any(
        getattr(v.aval, "shape", ()) for s in _steps(program) for v in (*s.invars, *s.outvars)
    )


def lacks_derivatives(program: ClosedJaxpr) -> bool:
    """Whether the program uses an incomplete gamma or beta function."""
    return any(step.primitive.name in _SPECIAL for step in _steps(program))


def _plain_outputs(step: JaxprEqn, inputs: Sequence[Number]) -> list[Number]:
    """The outputs of a primitive that formulas lack, computed by JAX from the plain values."""

    def bind(*values: Array) -> tuple[Array, ...]:
        settings: Any = step.primitive.get_bind_params(step.params)
        results = step.primitive.bind(*values, **settings)
        return tuple(results) if step.primitive.multiple_results else (results,)

    def output(index: int) -> Callable[[], Array]:
        def value() -> Array:
            types = (getattr(variable.aval, "dtype", None) for variable in step.invars)
            values = (jnp.asarray(x.value, dtype) for x, dtype in zip(inputs, types, strict=True))
            return jnp.vectorize(lambda *each: bind(*each)[index])(*values)

        return value

    return [Computed(output(index)) for index in range(len(step.outvars))]


def _outputs(step: JaxprEqn, inputs: list[Number]) -> list[Number]:
    name = step.primitive.name
    if name == "jit":
        return evaluate(step.params["jaxpr"], inputs)
    variables: list[Any] = [*step.invars, *step.outvars]
    # The rules below hold only if the output and every input that varies are floats.
    if not all(
        isinstance(x, Constant) or v.aval.dtype.kind == "f"
        for x, v in zip([*inputs, None], variables, strict=False)
    ):
        return _plain_outputs(step, inputs)
    if name == "convert_element_type":
        return inputs
    if name == "sub":
        return [numbers.add(inputs[0], numbers.negate(inputs[1]))]
    if name in ("integer_pow", "square"):
        return [functions.apply("^", inputs[0], Constant(step.params.get("y", 2)))]
    if name in _OPERATIONS:
        return [functions.apply(_OPERATIONS[name], *inputs)]
    return _plain_outputs(step, inputs)


def evaluate(program: ClosedJaxpr, arguments: Sequence[Number]) -> list[Number]:
    known: dict[Var, Number] = dict(zip(program.jaxpr.invars, arguments, strict=True))
    known |= zip(program.jaxpr.constvars, map(numbers.given, program.consts), strict=True)

    def read(atom: Var | Literal) -> Number:
        return Constant(float(np.asarray(atom.val))) if isinstance(atom, Literal) else known[atom]

    for step in program.eqns:
        known |= zip(step.outvars, _outputs(step, list(map(read, step.invars))), strict=True)
    return list(map(read, program.jaxpr.outvars))


def trace(function: Callable[..., object], *examples: object) -> ClosedJaxpr:
    """The function's program for single numbers, with the dtypes of `examples`."""
    types = jax.tree.map(lambda x: jax.ShapeDtypeStruct((), jnp.result_type(x)), examples)
    # A fresh lambda keeps JAX from reusing an earlier trace, whose globals may have changed.
    return jax.make_jaxpr(lambda *arguments: function(*arguments))(*types)
