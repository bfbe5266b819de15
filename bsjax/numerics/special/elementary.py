"""Elementary functions in forms that keep their precision, and that of their derivatives."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.numerics.tracing.opaque import opaque
from bsjax.numerics.tracing.pytree import materialised

_LONGEST_CHAIN = 7


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, highest power first. Unrolled, so that it fuses with its neighbours."""
    if len(coefficients) > _LONGEST_CHAIN:
        # The even and the odd powers are two chains, which a processor can work on at once.
        even, odd = (polynomial(coefficients[::-1][k::2][::-1], x * x) for k in (0, 1))
        return even + x * odd
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


# The Chebyshev fit of degree six to (2 atanh(s) / s - 2) / s², in s² up to (3 - 2√2)².
_ATANH = (
    0.14617807153417325,
    0.15331611722055008,
    0.1818289243253687,
    0.22222211089379496,
    0.28571428626253836,
    0.3999999999989889,
    0.666666666666667,
)
_ROOT_HALF_BITS, _ONE_BITS, _TWO_TO_52_BITS = 0x3FE6A09E667F3BCD, 1023 << 52, (1023 + 52) << 52


def _vectorises(x: Array) -> bool:
    """Whether to use the forms here. XLA's own are good enough for float32 and for scalars."""
    return x.dtype == jnp.float64 and x.size > 1


def _exponent_and_mantissa(x: Array) -> tuple[Array, Array]:
    """k and m, where x = m 2^k and m lies between √½ and √2."""
    # The addition carries into the exponent just when the mantissa is above √2.
    bits = jax.lax.bitcast_convert_type(x, jnp.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    mantissa = jax.lax.bitcast_convert_type((bits & (2**52 - 1)) + _ROOT_HALF_BITS, x.dtype)
    # Putting the exponent in the lowest bits of 2^52 makes it a float without a conversion, at
    # which AVX2 is slow.
    shifted = jax.lax.bitcast_convert_type((bits >> 52) | _TWO_TO_52_BITS, x.dtype)
    return shifted - (2.0**52 + 1023), mantissa


def _with_special_logs(x: Array, value: Array) -> Array:
    """`value`, except where x is zero, negative, infinite or NaN, where it is log x."""
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


def vector_log(x: Array) -> Array:
    """log x = k log 2 + 2 atanh((m - 1) / (m + 1)), within two units in the last place."""
    k, mantissa = _exponent_and_mantissa(x)
    s = (mantissa - 1) / (mantissa + 1)
    return _with_special_logs(x, k * math.log(2) + s * polynomial((*_ATANH, 2.0), s * s))


def vector_log2(x: Array) -> Array:
    """log₂ x, which is exact at the powers of two."""
    k, mantissa = _exponent_and_mantissa(x)
    return _with_special_logs(x, k + rounded_log(mantissa) * (1 / math.log(2)))


def log_of_product(x: Array, included: Array) -> Array:
    """The log of the product of the `included` numbers along the last axis.

    Exponents are summed and mantissas multiplied, so up to 2,000 numbers cannot overflow.
    """
    k, mantissa = _exponent_and_mantissa(x)
    exponents = jnp.sum(jnp.where(included, _with_special_logs(x, k), 0.0), axis=-1)
    return exponents * math.log(2) + log(jnp.prod(jnp.where(included, mantissa, 1.0), axis=-1))


def rounded_log(x: Array) -> Array:
    """`vector_log`, with its terms summed so that the result is nearly always the nearest float.

    Users' code can depend on that: floor(log10(100)) is 1 if the last place is too low. With
    f = m - 1, the two leading terms k log 2 and f are exact, and so is the error of their sum.
    """
    k, mantissa = _exponent_and_mantissa(x)
    f = mantissa - 1
    s, half_square = f / (2 + f), f * f / 2
    rest = s * (half_square + s * s * polynomial(_ATANH, s * s)) + k * _LOG_2_PARTS[1]
    leading = k * _LOG_2_PARTS[0] + f
    rounding = (k * _LOG_2_PARTS[0] - leading) + f
    return _with_special_logs(x, leading + (rounding + (rest - half_square)))


@opaque(lambda x, _: 1 / x)
def log(x: Array) -> Array:
    """`jnp.log` within two units in the last place, for arrays over rows.

    In float64, XLA's CPU backend calls the C library for each element, which also stops the whole
    surrounding loop from being vectorised. This form is plain arithmetic.
    """
    return vector_log(x) if _vectorises(x) else jnp.log(x)


@opaque(lambda x, _: 1 / x)
def stored_log(x: Array) -> Array:
    """`log`, with its result `materialised`.

    XLA would otherwise repeat it in each step that reads it.
    """
    return materialised(log(x)) if _vectorises(x) else log(x)


# The Chebyshev fit of degree nine to (exp(r) - 1 - r) / r², for |r| up to half of log 2.
_EXP = (
    2.510038549551032e-08,
    2.7620088445409746e-07,
    2.7557268459997064e-06,
    2.4801521295954376e-05,
    0.00019841269863053618,
    0.0013888888917213717,
    0.008333333333330062,
    0.04166666666662413,
    0.16666666666666669,
    0.5000000000000001,
)
# log 2 as a sum of two floats. The first ends in enough zero bits for its whole multiples to be
# exact.
_LOG_2_PARTS = (0.6931471803691238, 1.9082149292705877e-10)


def _reduced(x: Array) -> tuple[Array, Array]:
    """k and r, where x = k log 2 + r.

    Below −709, k is −1023, for which `_power_of_two` gives zero.
    """
    x = jnp.maximum(x, -709.0)
    k = jnp.round(x * (1 / math.log(2)))
    return k, x - k * _LOG_2_PARTS[0] - k * _LOG_2_PARTS[1]


def _power_of_two(k: Array) -> Array:
    # Adding 2^52 leaves the biased exponent in the lowest bits.
    exponent = jax.lax.bitcast_convert_type(k + (2.0**52 + 1023), jnp.int64)
    return jax.lax.bitcast_convert_type(exponent << 52, k.dtype)


def exp_of_negative(x: Array) -> Array:
    """`jnp.exp` for x <= 0, within two units in the last place. It is not to be differentiated.

    XLA's float64 form also divides and guards against overflow, and is slower.
    """
    if x.dtype != jnp.float64:
        return jnp.exp(x)
    k, r = _reduced(x)
    return polynomial((*_EXP, 1.0, 1.0), r) * _power_of_two(k)


def _below_overflow(x: Array) -> tuple[Array, Array, Array]:
    """2^k, r and 1, as for `_reduced`.

    Where 2^k alone would overflow, they are 2^(k − 1), r and 2.
    """
    k, r = _reduced(jnp.minimum(x, 710.0))
    fits = jnp.minimum(k, 1023.0)
    return _power_of_two(fits), r, 1 + (k - fits)


def vector_exp(x: Array) -> Array:
    """exp(x), which is zero below 3.2e-308.

    It is for bsjax's compiler alone, since XLA would cancel the addition and subtraction that round
    k. The result is 2 exp(r) times 2^(k − 1), since 2^k would overflow before the result does.
    """
    x, rounder = jnp.clip(x, -708.4, 710.0), 1.5 * 2.0**52 + 1022
    # The sum is rounded to a whole number, whose lowest bits are the exponent of 2^(k − 1).
    shifted = x * (1 / math.log(2)) + rounder
    k = shifted - rounder
    r = x - k * _LOG_2_PARTS[0] - k * _LOG_2_PARTS[1]
    bits = jax.lax.bitcast_convert_type(shifted, jnp.int64) << 52
    doubled = [2 * coefficient for coefficient in (*_EXP, 1.0, 1.0)]
    return polynomial(doubled, r) * jax.lax.bitcast_convert_type(bits, x.dtype)


def vector_expm1(x: Array) -> Array:
    power, r, rest = _below_overflow(x)
    return (power * (r * polynomial((*_EXP, 1.0), r)) + (power - 1)) * rest


@opaque(lambda x, _: jnp.exp(x))
def expm1(x: Array) -> Array:
    """`jnp.expm1`, in a form that vectorises as `log` does."""
    return materialised(vector_expm1(x)) if _vectorises(x) else jnp.expm1(x)


def vector_log1p(x: Array) -> Array:
    # The second term adds back what 1 + x rounded away. The minimum keeps XLA from cancelling the
    # ones.
    whole = 1 + x
    rounding = x - (jnp.minimum(whole, 1e300) - 1)
    return vector_log(whole) + jnp.where(jnp.abs(x) < 0.5, rounding / whole, 0.0)


@opaque(lambda x, _: 1 / (1 + x))
def log1p(x: Array) -> Array:
    """`jnp.log1p`, in a form that vectorises as `log` does."""
    return materialised(vector_log1p(x)) if _vectorises(x) else jnp.log1p(x)


@opaque(lambda x, _: jax.nn.sigmoid(x))
def softplus(x: Array) -> Array:
    """log(1 + exp(x))."""
    if not _vectorises(x):
        return jnp.logaddexp(x, 0.0)
    return materialised(jnp.maximum(x, 0) + vector_log1p(exp_of_negative(-jnp.abs(x))))


def _power_and_rest(x: Array) -> tuple[Array, Array]:
    """exp(x) and 1 - exp(x) for x <= 0, both to full precision, from one polynomial."""
    if x.dtype != jnp.float64:
        return jnp.exp(x), -jnp.expm1(x)
    k, r = _reduced(x)
    scale, excess = _power_of_two(k), r * polynomial((*_EXP, 1.0), r)
    return materialised((scale * excess + scale, (1 - scale) - scale * excess))


@opaque(lambda x, value: value)
def share_from_log(x: Array) -> Array:
    """exp(x) for x <= 0. It shares nearly all its work with `rest_from_log` of the same x."""
    return _power_and_rest(x)[0]


@opaque(lambda x, _: -share_from_log(x))
def rest_from_log(x: Array) -> Array:
    """1 - exp(x) for x <= 0."""
    return _power_and_rest(x)[1]


@opaque(lambda x, value: -jnp.exp(x - value))
def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0 (Mächler 2012)."""
    power, rest = _power_and_rest(x)
    # One logarithm serves both ranges: adding back what 1 - power rounded away makes it log1p.
    rounding = jnp.where(power < 0.5, ((1 - rest) - power) / rest, 0.0)
    return materialised(log(rest) + rounding)


def _slope_of_log_cdf(w: Array, value: Array) -> Array:
    # Beyond the limit the slope is zero to rounding, and exp(w) could overflow.
    limited = jnp.where(w < _LARGEST_LOG_HAZARD, w, _LARGEST_LOG_HAZARD)
    return jnp.exp(limited - jnp.exp(limited) - value)


_LARGEST_LOG_HAZARD = 7.0


@opaque(_slope_of_log_cdf)
def log_cdf_from_log_hazard(w: Array) -> Array:
    """log(1 - exp(-exp(w))), where w is the log of the cumulative hazard."""
    hazard = jnp.exp(jnp.where(w < _LARGEST_LOG_HAZARD, w, _LARGEST_LOG_HAZARD))
    return jnp.where(
        w < math.log(jnp.finfo(w.dtype).eps), w, log1mexp(-hazard) + 0 * jnp.minimum(w, 0)
    )
