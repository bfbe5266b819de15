"""Rules for the elementwise primitives."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bsjax.compiler import functions
from bsjax.compiler.graph import BOOL, UnsupportedError
from bsjax.compiler.instructions import FROM_C_LIBRARY
from bsjax.compiler.routines import call
from bsjax.compiler.rules import RULES, Site, rule
from bsjax.compiler.tensor import Tensor, apply, where

_FLOAT64 = np.dtype(float)
_INSTRUCTIONS = (
    *("add", "sub", "mul", "neg", "abs", "max", "min", "sqrt", "floor", "ceil"),
    *("and", "or", "xor", "not"),
)


def _plain(op: str, site: Site, *operands: Tensor, **_: Any) -> Tensor:
    return apply(op, *(x.astype(site.dtype) for x in operands))


def _in_float64(function: Callable[..., Tensor], site: Site, *operands: Tensor, **_: Any) -> Tensor:
    return function(*(x.astype(_FLOAT64) for x in operands)).astype(site.dtype)


RULES.update({op: functools.partial(_plain, op) for op in _INSTRUCTIONS})
RULES.update(
    {op: functools.partial(_in_float64, functools.partial(apply, op)) for op in FROM_C_LIBRARY}
)
RULES.update(
    {
        name: functools.partial(_in_float64, functools.partial(call, function))
        for name, function in functions.OF_ONE_NUMBER.items()
    }
)
RULES.update(
    add_any=lambda _, x, y: x + y,
    square=lambda _, x: x * x,
    rsqrt=lambda site, x, **_: apply("div", 1, apply("sqrt", x)),
    logistic=lambda site, x, **_: apply("div", 1, RULES["exp"](site, apply("neg", x)) + 1),
    is_finite=lambda _, x: apply("abs", x) < np.inf,
    clamp=lambda _, low, x, high: apply("min", apply("max", x, low), high),
    eq=lambda _, x, y: x.equals(y),
    ne=lambda _, x, y: apply("ne", x, y, dtype=BOOL),
    lt=lambda _, x, y: x < y,
    le=lambda _, x, y: x <= y,
    gt=lambda _, x, y: x > y,
    ge=lambda _, x, y: x >= y,
    lt_to=lambda _, x, y: precedes(x, y),
    le_to=lambda _, x, y: ~precedes(y, x),
    convert_element_type=lambda site, x, **_: x.astype(site.dtype),
)


@rule("stop_gradient", "copy", "name", "bsjax_materialised")
def _unchanged(site: Site, x: Tensor, **_: Any) -> Tensor:
    return x


@rule("optimization_barrier", "device_put")
def _all_unchanged(site: Site, *operands: Tensor, **_: Any) -> list[Tensor]:
    return list(operands)


def is_nan(x: Tensor) -> Tensor:
    return apply("ne", x, x, dtype=BOOL)


def precedes(x: Tensor, y: Tensor) -> Tensor:
    """In the order of sorting, where NaN is last."""
    return (x < y) | (is_nan(y) & ~is_nan(x))


@rule("select_n")
def select_n(site: Site, which: Tensor, *cases: Tensor) -> Tensor:
    result = cases[0]
    for i, case in enumerate(cases[1:], 1):
        result = where(which if which.dtype == BOOL else which >= i, case, result)
    return result


@rule("sign")
def _sign(site: Site, x: Tensor) -> Tensor:
    return where(x > 0, 1, where(x < 0, -1, x))


@rule("round")
def _round(site: Site, x: Tensor, rounding_method: Any) -> Tensor:
    to_even = rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN
    return apply("round_even" if to_even else "round_away", x)


@rule("integer_pow")
def _integer_pow(site: Site, x: Tensor, y: int) -> Tensor:
    power = x.like(1)
    for bit in f"{abs(y):b}":
        power = power * power * x if bit == "1" else power * power
    return apply("div", 1, power) if y < 0 else power


def _divide(op: str, site: Site, x: Tensor, y: Tensor) -> Tensor:
    if x.dtype.kind == "f":
        return apply(op, x, y)
    # The machine would trap on these. The results are XLA's.
    zero = y.equals(0)
    overflow = x.equals(np.iinfo(x.dtype).min) & y.equals(-1) if x.dtype.kind == "i" else zero
    return where(zero, -1 if op == "div" else x, apply(op, x, where(zero | overflow, 1, y)))


def _shift(op: str, site: Site, x: Tensor, by: Tensor) -> Tensor:
    last = 8 * x.dtype.itemsize - 1
    within = (by >= 0) & (by <= last)
    shifted = apply(op, x, where(within, by, last))
    return shifted if op == "shift_right_arithmetic" else where(within, shifted, 0)


RULES.update({op: functools.partial(_divide, op) for op in ("div", "rem")})
RULES.update(
    {
        op: functools.partial(_shift, op)
        for op in ("shift_left", "shift_right_logical", "shift_right_arithmetic")
    }
)


@rule("bitcast_convert_type")
def _bitcast(site: Site, x: Tensor, **_: Any) -> Tensor:
    if site.dtype.itemsize != x.dtype.itemsize:
        raise UnsupportedError("a bitcast to another width")
    return apply("bitcast", x, dtype=site.dtype)


@rule("polygamma")
def _polygamma(site: Site, order: Tensor, x: Tensor) -> Tensor:
    orders = {ref.node for ref in order.cells.values()}
    if len(orders) != 1 or (node := orders.pop()).op != "constant":
        raise UnsupportedError("polygamma of an unknown order")
    function = functions.polygamma(int(node.detail))
    return call(function, x.astype(_FLOAT64).broadcast(site.shape)).astype(site.dtype)
