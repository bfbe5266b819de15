"""Special functions in float64 as plain arithmetic, which a vector register can do."""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from bsjax.numerics.special import elementary, normal
from bsjax.numerics.special.row_sums import derivative

# The Bernoulli numbers B(2), B(4), ..., B(16).
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
_SHIFT = 12
"""The recurrence moves the argument up by this much, to where the asymptotic series is accurate."""


def _cotangent(x: Array) -> Array:
    return jnp.cos(math.pi * x) / jnp.sin(math.pi * x)


@functools.cache
def polygamma(order: int) -> Callable[[Array], Array]:
    """The derivative of log Γ of order `order` + 1 (Abramowitz and Stegun 6.4.6, 6.4.7, 6.4.11)."""
    sign, factorial = (-1) ** (order + 1), math.factorial
    series = [
        b * factorial(2 * k + order - 1) / factorial(2 * k) for k, b in enumerate(_BERNOULLI, 1)
    ]

    def of_positive(x: Array) -> Array:
        inverse = 1 / (x + _SHIFT)
        first = factorial(order - 1) * inverse**order if order else jnp.log(inverse)
        rest = factorial(order) / 2 + inverse * elementary.polynomial(series[::-1], inverse**2)
        steps = sum((1 / (x + k)) ** (order + 1) for k in reversed(range(_SHIFT)))
        return sign * (first + inverse ** (order + 1) * rest + factorial(order) * steps)

    def of_any(x: Array) -> Array:
        cotangent = derivative(_cotangent, order)(x - jnp.round(x))
        value = of_positive(jnp.where(x > 0, x, 1 - x))
        value = jnp.where(x > 0, value, -sign * value - math.pi * cotangent)
        # At a pole, a derivative of even order tends to both infinities.
        return jnp.where((x <= 0) & (x == jnp.round(x)) & (order % 2 == 0), jnp.nan, value)

    return of_any


def _inverse_erf_series(terms: int) -> list[float]:
    """The Maclaurin coefficients of y in the odd powers of (√π/2) erf(y), highest first."""
    c = [1.0]
    for k in range(1, terms):
        c.append(sum(c[m] * c[k - 1 - m] / ((m + 1) * (2 * m + 1)) for m in range(k)))
    return [each / (2 * k + 1) for k, each in enumerate(c)][::-1]


def inverse_erf(x: Array) -> Array:
    """From the normal quantile, except near zero, where that loses digits and a series serves."""
    quantile = normal.inverse_log_sf(elementary.vector_log((1 - jnp.abs(x)) / 2))
    scaled = x * (math.sqrt(math.pi) / 2)
    series = scaled * elementary.polynomial(_inverse_erf_series(13), scaled * scaled)
    return jnp.where(jnp.abs(x) < 0.25, series, jnp.sign(x) * quantile * math.sqrt(0.5))


def _keeping_zero(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The same function, keeping the sign of a zero, which JAX's binomial sampler divides by."""
    return lambda x: jnp.where(x == 0, x, function(x))


OF_ONE_NUMBER: dict[str, Callable[[Array], Array]] = {
    "exp": elementary.vector_exp,
    "expm1": _keeping_zero(elementary.vector_expm1),
    # In a likelihood, a logarithm may be wrong in its last bit, so these take the quicker form.
    "bsjax_log": elementary.vector_log,
    "bsjax_stored_log": elementary.vector_log,
    "log1p": _keeping_zero(elementary.vector_log1p),
    "log2": elementary.vector_log2,
    "digamma": polygamma(0),
    "erf_inv": inverse_erf,
}
