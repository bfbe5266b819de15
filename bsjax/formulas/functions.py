"""A formula's operations on `Number`s. Each has derivatives of every order in every argument."""

import functools
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.formulas import numbers, plain
from bsjax.formulas.numbers import INF, Computed, Constant, Number, Probability, Value
from bsjax.formulas.syntax import Node
from bsjax.numerics.special import chi_squared, gamma, integrals, normal

_ONE = Constant(1.0)


def _arrays(*values: Value) -> list[Array]:
    dtype = jnp.result_type(float, *values)
    return list(jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values)))


def _from_both_tails(tails: Callable[[], tuple[Array, ...]]) -> Number:
    """A probability p, from a function that returns log p and log(1 − p)."""
    once = functools.cache(tails)
    return Probability(Computed(lambda: once()[0]), Computed(lambda: once()[1]))


def _phi(z: Number) -> Number:
    return Probability(
        Computed(lambda: normal.log_sf(-z.value)), Computed(lambda: normal.log_sf(z.value))
    )


def _erfc(x: Number) -> Number:
    tail = numbers.multiply(Constant(2.0), _phi(numbers.multiply(Constant(-math.sqrt(2)), x)))
    if x.known_sign <= 0:
        return tail
    return Probability(tail.log, Computed(lambda: jnp.log(jax.lax.erf(x.value))))


def _gammainc(shape: Number, x: Number) -> Number:
    if isinstance(shape, Constant) and chi_squared.has_closed_form(shape.number):
        return _from_both_tails(
            lambda: chi_squared.log_tails(shape.number, *_arrays(numbers.logarithm(x).value))
        )

    def tails() -> tuple[Array, Array]:
        a, at, log_at = _arrays(shape.value, x.value, numbers.logarithm(x).value)
        # For tiny x, which may have underflowed, use the series' first term, xᵃ / Γ(a + 1).
        tiny = log_at < math.log(jnp.finfo(at.dtype).tiny) / 4
        lower, upper, _ = gamma.log_tails(a, jnp.where(tiny, 1.0, at))
        first_term = a * jnp.where(tiny, log_at, -1.0) - jax.lax.lgamma(a + 1)
        rest = jnp.log1p(-jnp.exp(first_term))
        return jnp.where(tiny, first_term, lower), jnp.where(tiny, rest, upper)

    return _from_both_tails(tails)


def _betainc(first: Number, second: Number, x: Number) -> Number:
    def tails() -> tuple[Array, Array]:
        logit = x.within(0, 1).log.value - numbers.complement(x).log.value
        a, b, y = _arrays(first.value, second.value, logit)
        log_beta = jax.lax.lgamma(a) + jax.lax.lgamma(b) - jax.lax.lgamma(a + b)
        return integrals.log_tails(
            lambda y: a * jax.nn.log_sigmoid(y) + b * jax.nn.log_sigmoid(-y) - log_beta, y
        )

    return _from_both_tails(tails)


def _gamma(x: Number) -> Number:
    if x.known_sign > 0:
        return numbers.Exp(Computed(lambda: jax.lax.lgamma(x.value)))
    return Computed(lambda: jax.scipy.special.gamma(x.value))


def _chosen(takes_a: Callable[[], Value], a: Number, b: Number, depth: int = 2) -> Number:
    """a where `takes_a()` holds and b elsewhere, with the same choice for `depth` logarithms."""
    logarithm = (lambda: _chosen(takes_a, a.log, b.log, depth - 1)) if depth else None
    chosen = Computed(lambda: jnp.where(takes_a(), a.value, b.value), logarithm)
    chosen.extreme, chosen.has_log = a.extreme or b.extreme, a.has_log and b.has_log
    return chosen


def _least(a: Number, b: Number) -> Number:
    return _chosen(lambda: a.value < b.value, a, b).within(min(a.low, b.low), min(a.high, b.high))


def _greatest(a: Number, b: Number) -> Number:
    return _chosen(lambda: a.value > b.value, a, b).within(max(a.low, b.low), max(a.high, b.high))


def _absolute(x: Number) -> Number:
    if x.known_sign:
        return numbers.multiply(Constant(x.known_sign), x)
    return Computed(lambda: jnp.abs(x.value)).within(0, INF)


def _tanh(x: Number) -> Number:
    if x.known_sign <= 0:
        return Computed(lambda: jnp.tanh(x.value)).within(-1, 1)
    fall = numbers.Exp(numbers.multiply(Constant(-2.0), x))
    return numbers.divide(numbers.complement(fall), numbers.add(_ONE, fall))


def _plain(function: Callable[[Value], Array], *bounds: float) -> Callable[[Number], Number]:
    """An operation that acts on the value alone, with a result between `bounds` if given."""
    return lambda x: Computed(lambda: function(x.value)).within(*bounds or (-INF, INF))


_OPERATIONS: dict[str, Callable[..., Number]] = {
    "+": numbers.add,
    "*": numbers.multiply,
    "/": numbers.divide,
    "^": numbers.power,
    "neg": numbers.negate,
    "exp": numbers.exponential,
    "log": numbers.logarithm,
    "sqrt": lambda x: numbers.power(x, Constant(0.5)),
    "expm1": lambda x: numbers.negate(numbers.complement(numbers.Exp(x))),
    "log1p": lambda x: numbers.logarithm(numbers.add(_ONE, x)),
    "abs": _absolute,
    "min": _least,
    "max": _greatest,
    "sin": _plain(jnp.sin, -1, 1),
    "cos": _plain(jnp.cos, -1, 1),
    "tan": _plain(jnp.tan),
    "asin": _plain(jnp.arcsin),
    "acos": _plain(jnp.arccos, 0, math.pi),
    "atan": _plain(jnp.arctan),
    "sinh": _plain(jnp.sinh),
    "cosh": _plain(jnp.cosh, 1, INF),
    "tanh": _tanh,
    "gamma": _gamma,
    "lgamma": _plain(jax.lax.lgamma),
    "Phi": _phi,
    "erfc": _erfc,
    "erf": lambda x: numbers.complement(_erfc(x)),
    "gammainc": _gammainc,
    "gammaincc": lambda a, x: numbers.complement(_gammainc(a, x)),
    "betainc": _betainc,
}


def apply(kind: str, *arguments: Number) -> Number:
    """One operation of a formula, folded to a constant if all its arguments are constants."""
    if all(isinstance(argument, Constant) for argument in arguments):
        with np.errstate(all="ignore"):
            return Constant(float(plain.operation(kind)(*(np.float64(x.value) for x in arguments))))
    return _OPERATIONS[kind](*arguments)


def evaluator(values: Mapping[str, Number]) -> Callable[[Node], Number]:
    # The cache makes a repeated subformula one object, which `divide` and `add` test for.
    @functools.cache
    def number(node: Node) -> Number:
        if node.kind == "number":
            return Constant(float(node.leaf or 0))
        if node.kind == "name":
            return values[str(node.leaf)]
        return apply(node.kind, *map(number, node.arguments))

    return number


def evaluate(tree: Node, values: Mapping[str, Number]) -> Number:
    return evaluator(values)(tree)


def _normal_quantile(p: Number) -> Number:
    def score() -> Array:
        log_p, log_q = p.log.value, numbers.complement(p).log.value
        tail = normal.inverse_log_sf(jnp.minimum(log_p, log_q))
        return jnp.where(log_p < log_q, -tail, tail)

    return Computed(score)


_INVERSES: dict[str, Callable[[Number], Number]] = {
    "neg": numbers.negate,
    "exp": numbers.logarithm,
    "log": numbers.exponential,
    "sqrt": lambda y: numbers.power(y, Constant(2.0)),
    "expm1": _OPERATIONS["log1p"],
    "log1p": _OPERATIONS["expm1"],
    "Phi": _normal_quantile,
}


def solve(tree: Node, name: str, result: Number, values: Mapping[str, Number]) -> Number | None:
    """The value of `name` at which the formula is `result`, or `None` if it has no closed form.

    `values` must give the bounds of `name`, but its value is never asked for.
    """
    if list(tree.names()).count(name) != 1:
        return None
    for node, place in tree.steps_to(name):
        operation, other = node.kind, evaluate(node.arguments[place - 1], values)
        if operation in _INVERSES:
            result = _INVERSES[operation](result)
        elif operation == "+":
            result = numbers.add(result, numbers.negate(other))
        elif operation == "*":
            result = numbers.divide(result, other)
        elif operation == "/":
            result = numbers.divide(other, result) if place else numbers.multiply(result, other)
        elif operation == "^" and place:
            result = numbers.divide(numbers.logarithm(result), numbers.logarithm(other))
        elif operation == "^" and evaluate(node.arguments[place], values).known_sign > 0:
            result = numbers.power(result, numbers.divide(_ONE, other))
        else:
            return None
    return result
