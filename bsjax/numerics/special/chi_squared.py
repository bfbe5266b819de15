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
    """log P(shape, x) and log Q(shape, x)."""
    x = jnp.exp(log_x)
    early = x < _SERIES_BELOW
    late = jnp.where(early, _SERIES_BELOW, x)
    # Q over x^(shape − 1) exp(−x) is a polynomial in 1/x, and for half a whole shape erfc too.
    whole, inverse = int(shape), 1 / late
    upper = sum((inverse**k / math.gamma(shape - k) for k in range(whole)), jnp.zeros_like(x))
    if shape > whole:
        scaled_erfc = math.sqrt(2 / math.pi) / normal.hazard(jnp.sqrt(2 * late))
        upper += scaled_erfc * jnp.sqrt(late) * inverse**whole
    factor = jnp.where(early, _series(shape, 0)(jnp.where(early, x, 0.0)), upper)
    own = jnp.where(early, shape, shape - 1) * log_x - x + stored_log(factor)
    other = log1mexp(own)
    return jnp.where(early, own, other), jnp.where(early, other, own)
