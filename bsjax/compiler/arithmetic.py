"""Rules for the elementwise primitives."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.compiler import functions
from bsjax.compiler.graph import BOOL, UnsupportedError
from bsjax.compiler.instructions import FROM_C_LIBRARY
from bsjax.compiler.interpreter import in_jax
from bsjax.compiler.routines import call
from bsjax.compiler.rules import Site, add_rules, rule
from bsjax.compiler.tensor import Tensor, apply, where
from bsjax.numerics.special.elementary import rounded_log

_FLOAT64 = np.dtype(float)
_INSTRUCTIONS = (
    *("add", "sub", "neg", "abs", "max", "min", "floor", "ceil"),
    *("and", "or", "xor", "not"),
)


def _plain(op: str, site: Site, *operands: Tensor) -> Tensor:
    return apply(op, *(x.astype(site.dtype) for x in operands))


def _in_float64(function: Callable[..., Tensor], site: Site, *operands: Tensor) -> Tensor:
    return function(*(x.astype(_FLOAT64) for x in operands)).astype(site.dtype)


def _logistic(site: Site, x: Tensor) -> Tensor:
    exp = functools.partial(call, functions.OF_ONE_NUMBER["exp"])
    return apply("div", 1, _in_float64(exp, site, apply("neg", x)) + 1)


# These functions are always computed to full accuracy, whatever a caller would settle for.
_ACCURACY = ("accuracy",)

add_rules({op: functools.partial(_plain, op) for op in _INSTRUCTIONS})
add_rules({"mul": functools.partial(_plain, "mul")}, ignoring=("out_dtype",))
add_rules(
    {op: functools.partial(_in_float64, functools.partial(apply, op)) for op in FROM_C_LIBRARY},
    ignoring=_ACCURACY,
)
add_rules(
    {
        name: functools.partial(_in_float64, functools.partial(call, function))
        for name, function in functions.OF_ONE_NUMBER.items()
    },
    ignoring=_ACCURACY,
)


@rule("log", ignoring=_ACCURACY)
def _log(site: Site, x: Tensor) -> Tensor:
    if (known := _constant_of(x)) is not None:
        with np.errstate(all="ignore"):
            return x.like(np.log(known))
    return _in_float64(functools.partial(call, rounded_log), site, x)


add_rules(
    {
        "sqrt": functools.partial(_plain, "sqrt"),
        "rsqrt": lambda _, x: apply("div", 1, apply("sqrt", x)),
        "logistic": _logistic,
    },
    ignoring=_ACCURACY,
)
add_rules(
    {
        "add_any": lambda _, x, y: x + y,
        "square": lambda _, x: x * x,
        "is_finite": lambda _, x: apply("abs", x) < np.inf,
        "clamp": lambda _, low, x, high: apply("min", apply("max", x, low), high),
        "eq": lambda _, x, y: x.equals(y),
        "ne": lambda _, x, y: apply("ne", x, y, dtype=BOOL),
        "lt": lambda _, x, y: x < y,
        "le": lambda _, x, y: x <= y,
        "gt": lambda _, x, y: x > y,
        "ge": lambda _, x, y: x >= y,
        "lt_to": lambda _, x, y: precedes(x, y),
        "le_to": lambda _, x, y: ~precedes(y, x),
    }
)


@rule("convert_element_type", ignoring=("new_dtype", "weak_type", "sharding"))
def _convert(site: Site, x: Tensor) -> Tensor:
    return x.astype(site.dtype)


@rule("stop_gradient", "copy", "bsjax_materialised")
@rule("name", ignoring=("name",))
def _unchanged(site: Site, x: Tensor) -> Tensor:
    return x


@rule("optimization_barrier")
@rule("device_put", ignoring=("devices", "srcs", "copy_semantics"))
def _all_unchanged(site: Site, *operands: Tensor) -> list[Tensor]:
    return list(operands)


def is_nan(x: Tensor) -> Tensor:
    return apply("ne", x, x, dtype=BOOL)


def precedes(x: Tensor, y: Tensor) -> Tensor:
    """Whether x sorts before y. NaN sorts last."""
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
def _round(site: Site, x: Tensor, *, rounding_method: jax.lax.RoundingMethod) -> Tensor:
    to_even = rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN
    return apply("round_even" if to_even else "round_away", x)


@rule("integer_pow")
def _integer_pow(site: Site, x: Tensor, *, y: int) -> Tensor:
    """By repeated squaring, from the highest bit of the exponent."""
    power = x.like(1)
    for bit in f"{abs(y):b}":
        power = power * power * x if bit == "1" else power * power
    return apply("div", 1, power) if y < 0 else power


def _constant_of(x: Tensor) -> np.number | None:
    """The common value of a tensor's elements, if it is known before the program runs."""
    nodes = {ref.node for ref in x.cells.values()}
    if len(nodes) != 1:
        return None
    (node,) = nodes
    return node.detail if node.op == "constant" else None


def _divide(op: str, site: Site, x: Tensor, y: Tensor) -> Tensor:
    if op == "div" and x.dtype.kind == "f" and (divisor := _constant_of(y)) is not None:
        # XLA also multiplies by the reciprocal. Agreeing with it in the last bit matters to results
        # such as floor(log2(8.0)).
        with np.errstate(all="ignore"):
            return x * y.like(1 / divisor)
    if x.dtype.kind == "f":
        return apply(op, x, y)
    # An integer division by zero, or of the least integer by −1, would stop the process. Those
    # cases get XLA's results instead.
    zero = y.equals(0)
    overflow = x.equals(np.iinfo(x.dtype).min) & y.equals(-1) if x.dtype.kind == "i" else zero
    return where(zero, -1 if op == "div" else x, apply(op, x, where(zero | overflow, 1, y)))


def _shift(op: str, site: Site, x: Tensor, by: Tensor) -> Tensor:
    """LLVM leaves a shift by the whole width or more undefined. As in XLA, it drops every bit."""
    last = 8 * x.dtype.itemsize - 1
    within = (by >= 0) & (by <= last)
    shifted = apply(op, x, where(within, by, last))
    return shifted if op == "shift_right_arithmetic" else where(within, shifted, 0)


add_rules({op: functools.partial(_divide, op) for op in ("div", "rem")})
add_rules(
    {
        op: functools.partial(_shift, op)
        for op in ("shift_left", "shift_right_logical", "shift_right_arithmetic")
    }
)


@rule("bitcast_convert_type", ignoring=("new_dtype",))
def _bitcast(site: Site, x: Tensor) -> Tensor:
    if site.dtype.itemsize != x.dtype.itemsize:
        raise UnsupportedError("a bitcast to another width")
    return apply("bitcast", x, dtype=site.dtype)


def _next_float(x: Array, towards: Array) -> Array:
    """`nextafter`. Neighbouring floats of one sign have bit patterns that differ by one."""
    integers = np.dtype(f"i{x.dtype.itemsize}")
    step = jnp.where((towards > x) == (x > 0), 1, -1).astype(integers)
    start = jnp.where(x == 0, jnp.copysign(x, towards), x)
    bits = jax.lax.bitcast_convert_type(start, integers) + jnp.where(x == 0, 1, step)
    moved = jnp.where(x == towards, towards, jax.lax.bitcast_convert_type(bits, x.dtype))
    return jnp.where(jnp.isnan(x) | jnp.isnan(towards), jnp.nan, moved)


@rule("nextafter")
def _nextafter(site: Site, x: Tensor, towards: Tensor) -> list[Tensor]:
    return in_jax(_next_float, [x.broadcast(site.shape), towards.broadcast(site.shape)])


@rule("polygamma")
def _polygamma(site: Site, order: Tensor, x: Tensor) -> Tensor:
    if (known_order := _constant_of(order)) is None:
        raise UnsupportedError("polygamma of an unknown order")
    function = functions.polygamma(int(known_order))
    shape = np.broadcast_shapes(order.shape, x.shape)
    return call(function, x.astype(_FLOAT64).broadcast(shape)).astype(site.dtype)
