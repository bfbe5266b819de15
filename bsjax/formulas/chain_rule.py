"""The derivative of a formula in a name that occurs once in it.

It is then a product with one factor for each step, whose logarithm is a plain sum. That is exact in
the tails, and takes far fewer operations than automatic differentiation.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from bsjax.formulas import numbers
from bsjax.formulas.functions import evaluator
from bsjax.formulas.numbers import Computed, Constant, Exp, Number, WholePower
from bsjax.formulas.syntax import Node
from bsjax.numerics import normal

_ONE, _MINUS_ONE = Constant(1.0), Constant(-1.0)


def _of_power(x: Number, exponent: Number) -> list[Number]:
    if isinstance(exponent, Constant):
        return [exponent, numbers.power(x, Constant(exponent.number - 1))]
    return [exponent, Exp(Computed(lambda: (exponent.value - 1) * numbers.logarithm(x).value))]


def _gamma_density(shape: Number, x: Number) -> Number:
    def logarithm() -> Any:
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
"""Those of each operation's derivative, by the place of the argument that varies."""


def applies(tree: Node, name: str) -> bool:
    return list(tree.names()).count(name) == 1 and all(
        (node.kind, place) in _FACTORS for node, place in tree.steps_to(name)
    )


def log_slope(tree: Node, name: str, values: Mapping[str, Number], sign: int) -> Any:
    """The logarithm of `sign` times the derivative. It is NaN if that is negative."""
    number = evaluator(values)
    factors = [
        factor
        for node, place in tree.steps_to(name)
        for factor in _FACTORS[node.kind, place](*map(number, node.arguments))
    ]
    size = sum(factor.log.value for factor in factors)
    direction = sign * math.prod(factor.sign for factor in factors)
    if isinstance(direction, int) and direction > 0:
        return size
    return size + jnp.where(direction < 0, jnp.nan, 0.0)
