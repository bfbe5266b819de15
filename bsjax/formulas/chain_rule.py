"""The logarithm of a formula's derivative, by the chain rule.

This applies if the variable occurs once in the formula. It also applies to a fraction whose
numerator and denominator are both linear in one subformula that holds the variable, as in families
of the Marshall-Olkin kind. The derivative is then a product with one factor for each operation, so
its logarithm is a plain sum. That is exact in the tails, and takes far fewer operations than
automatic differentiation.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.formulas import numbers
from bsjax.formulas.functions import evaluator
from bsjax.formulas.numbers import Computed, Constant, Exp, Number, Value, WholePower
from bsjax.formulas.syntax import Node
from bsjax.numerics.special import normal

_ZERO, _ONE, _MINUS_ONE = Constant(0.0), Constant(1.0), Constant(-1.0)
Evaluator = Callable[[Node], Number]


def _of_power(x: Number, exponent: Number) -> list[Number]:
    """The factors of the derivative of x^exponent with respect to x."""
    if isinstance(exponent, Constant):
        return [exponent, numbers.power(x, Constant(exponent.number - 1))]
    return [exponent, Exp(Computed(lambda: (exponent.value - 1) * numbers.logarithm(x).value))]


def _gamma_density(shape: Number, x: Number) -> Number:
    def logarithm() -> Array:
        power = (shape.value - 1) * numbers.logarithm(x).value
        return power - x.value - jax.lax.lgamma(jnp.asarray(shape.value, power.dtype))

    return Exp(Computed(logarithm))


_FACTORS: dict[tuple[str, int], Callable[..., list[Number]]] = {
    ("+", 0): lambda x, c: [],
    ("+", 1): lambda c, x: [],
    ("*", 0): lambda x, c: [c],
    ("*", 1): lambda c, x: [c],
    ("/", 0): lambda x, c: [WholePower(c, -1)],
    ("/", 1): lambda c, x: [_MINUS_ONE, c, WholePower(x, -2)],
    ("^", 0): _of_power,
    ("^", 1): lambda c, x: [numbers.power(c, x), numbers.logarithm(c)],
    ("neg", 0): lambda x: [_MINUS_ONE],
    ("exp", 0): lambda x: [Exp(x)],
    ("expm1", 0): lambda x: [Exp(x)],
    ("log", 0): lambda x: [WholePower(x, -1)],
    ("log1p", 0): lambda x: [WholePower(numbers.add(_ONE, x), -1)],
    ("sqrt", 0): lambda x: _of_power(x, Constant(0.5)),
    ("gammainc", 1): lambda shape, x: [_gamma_density(shape, x)],
    ("gammaincc", 1): lambda shape, x: [_MINUS_ONE, _gamma_density(shape, x)],
    ("Phi", 0): lambda x: [Exp(Computed(lambda: normal.log_pdf(x.value)))],
}
"""The factors of each operation's derivative, keyed by the index of the argument that varies."""


class _Step(NamedTuple):
    node: Node
    inner: Node
    """The subformula through which `node` depends on the variable: an argument, or deeper."""


def _is_linear(tree: Node, inner: Node, name: str) -> bool:
    """Whether `tree` depends on the variable `name` only as a + b · inner."""
    varying = [argument for argument in tree.arguments if name in argument.names()]
    if tree == inner or name not in tree.names():
        return True
    if tree.kind == "*" and len(varying) > 1:
        return False
    return tree.kind in ("+", "neg", "*") and all(_is_linear(x, inner, name) for x in varying)


def _inner(node: Node, name: str) -> Node | None:
    """The next subformula in the chain from `node` to the variable, or `None` if there is none."""
    varying = [place for place, argument in enumerate(node.arguments) if name in argument.names()]
    if len(varying) == 1:
        return node.arguments[varying[0]] if (node.kind, varying[0]) in _FACTORS else None
    if node.kind != "/":
        return None
    inner = node.arguments[0]
    while not all(_is_linear(argument, inner, name) for argument in node.arguments):
        if inner.kind not in ("+", "neg", "*"):
            return None
        inner = next(argument for argument in inner.arguments if name in argument.names())
    return inner


def _chain(tree: Node, name: str) -> list[_Step] | None:
    steps = []
    while tree.kind != "name":
        if (inner := _inner(tree, name)) is None:
            return None
        steps.append(_Step(tree, inner))
        tree = inner
    return steps


def applies(tree: Node, name: str) -> bool:
    """Whether `log_slope` can differentiate the formula with respect to `name`."""
    return name in tree.names() and _chain(tree, name) is not None


def _product(a: Number, b: Number) -> Number:
    """a · b, simplified to zero if either is the constant zero."""
    is_zero = any(isinstance(x, Constant) and x.number == 0 for x in (a, b))
    return _ZERO if is_zero else numbers.multiply(a, b)


def _linear_coefficients(
    tree: Node, inner: Node, name: str, number: Evaluator
) -> tuple[Number, Number]:
    """The coefficients a and b for which `tree` is a + b · inner."""
    if tree == inner:
        return _ZERO, _ONE
    if name not in tree.names():
        return number(tree), _ZERO
    (a, b), *others = (
        _linear_coefficients(argument, inner, name, number) for argument in tree.arguments
    )
    if tree.kind == "neg":
        return _product(_MINUS_ONE, a), _product(_MINUS_ONE, b)
    ((c, d),) = others
    if tree.kind == "+":
        return numbers.add(a, c), numbers.add(b, d)
    return _product(a, c), numbers.add(_product(a, d), _product(b, c))


def _factors(step: _Step, name: str, number: Evaluator) -> list[Number]:
    node, inner = step
    varying = [place for place, argument in enumerate(node.arguments) if name in argument.names()]
    if len(varying) == 1:
        return _FACTORS[node.kind, varying[0]](*map(number, node.arguments))
    # The slope of (a + b u) / (c + d u) is (b c − a d) / (c + d u)².
    (a, b), (c, d) = (
        _linear_coefficients(argument, inner, name, number) for argument in node.arguments
    )
    determinant = numbers.add(_product(b, c), _product(_MINUS_ONE, _product(a, d)))
    return [determinant, WholePower(number(node.arguments[1]), -2)]


def log_slope(tree: Node, name: str, values: Mapping[str, Number], sign: int) -> Value:
    """The logarithm of `sign` times the derivative. It is NaN if that is negative."""
    number, steps = evaluator(values), _chain(tree, name)
    assert steps is not None
    factors = [factor for step in steps for factor in _factors(step, name, number)]
    size = sum(factor.log.value for factor in factors)
    direction = sign * math.prod(factor.sign for factor in factors)
    if isinstance(direction, int) and direction > 0:
        return size
    return size + jnp.where(direction < 0, jnp.nan, 0.0)
