"""The incomplete gamma functions in closed form, where twice the shape is a small whole number.

Maxwell's and Erlang's laws have such shapes. Unlike the general form, these need no integral.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special import normal
from bsjax.numerics.special.elementary import log1mexp, polynomial, stored_log
from bsjax.numerics.tracing.opaque import opaque

_SERIES_BELOW, _SERIES_TERMS = 1.5, 22


def has_closed_form(shape: float) -> bool:
    return 2 * shape in range(1, 11)


@functools.cache
def _series(shape: float, order: int) -> Callable[[Array], Array]:
    """Σ xᵏ / Γ(shape + k + 1), or its derivative of this order."""
    terms = [1 / math.gamma(shape + k + 1) for k in reversed(range(_SERIES_TERMS + order))]
    coefficients = np.polyder(terms, order).tolist()

    @opaque(lambda x, _: _series(shape, order + 1)(x))
    def gamma_series(x: Array) -> Array:
        return polynomial(coefficients, x)

    return gamma_series


def log_tails(shape: float, log_x: Array) -> tuple[Array, Array]:
    """log P(shape, x) and log Q(shape, x).

    P comes from its series for small x, and Q from its closed form elsewhere. The other is the
    complement.
    """
    x = jnp.exp(log_x)
    by_series = x < _SERIES_BELOW
    large_x = jnp.where(by_series, _SERIES_BELOW, x)
    # Q / (x^(shape − 1) exp(−x)) is a polynomial in 1/x, plus a term in erfc if the shape is not
    # whole.
    whole, inverse = int(shape), 1 / large_x
    upper = sum((inverse**k / math.gamma(shape - k) for k in range(whole)), jnp.zeros_like(x))
    if shape > whole:
        scaled_erfc = math.sqrt(2 / math.pi) / normal.hazard(jnp.sqrt(2 * large_x))
        upper += scaled_erfc * jnp.sqrt(large_x) * inverse**whole
    factor = jnp.where(by_series, _series(shape, 0)(jnp.where(by_series, x, 0.0)), upper)
    direct = jnp.where(by_series, shape, shape - 1) * log_x - x + stored_log(factor)
    other = log1mexp(direct)
    return jnp.where(by_series, direct, other), jnp.where(by_series, other, direct)
