"""Code for the catalogue's families whose formulas are 0/0 where a real parameter is zero.

The laws themselves pass smoothly through that value, and so do these functions and their
derivatives. Each takes the logarithm of the time as well, where the caller has it.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.formulas import functions, numbers
from bsjax.numerics.special import gamma, normal
from bsjax.numerics.special.elementary import log, log1mexp, polynomial

_SERIES = [1 / math.factorial(k) for k in range(15, 1, -1)]
_LARGEST_POWER = 0.8
"""Exponentials are capped at this power of the largest float."""
_SMALL_Q = 0.1
_DEPTH = 50.0
"""A tail's integral ends about where the log of the density has fallen this far."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def _capped(x: Array) -> Array:
    return jnp.minimum(x, _LARGEST_POWER * math.log(jnp.finfo(x.dtype).max))


def _remainders(x: Array) -> tuple[Array, Array]:
    """(eˣ − 1) / x and (eˣ − 1 − x) / x²."""
    small = jnp.abs(x) < 0.5
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, x)
    series, direct = polynomial(_SERIES, near), jnp.expm1(far) / far
    return jnp.where(small, 1 + near * series, direct), jnp.where(small, series, (direct - 1) / far)


def _gompertz_log_sf(law: Any, t: Array, log_t: Array | None = None) -> Array:
    return jnp.asarray(-law.rate * t * _remainders(law.shape * t)[0])


def _gompertz_log_hazard(law: Any, t: Array, log_t: Array | None = None) -> Array:
    return jnp.asarray(jnp.log(law.rate) + law.shape * t)


def _gompertz_log_pdf(law: Any, t: Array, log_t: Array | None = None) -> Array:
    return _gompertz_log_hazard(law, t) + _gompertz_log_sf(law, t)


def _gompertz_inverse(law: Any, value: Array) -> Array:
    at_zero = -value / law.rate
    x = law.shape * at_zero
    small = jnp.abs(x) < 1e-3
    near, far = jnp.where(small, x, 0.0), jnp.where(small | (x <= -1), 1.0, x)
    series = polynomial([-1 / 6, 1 / 5, -1 / 4, 1 / 3, -1 / 2, 1.0], near)
    return jnp.where(x <= -1, jnp.inf, at_zero * jnp.where(small, series, jnp.log1p(far) / far))


def _gompertz_mass_at_infinity(law: Any) -> Array:
    falls = law.shape < 0
    return jnp.where(falls, jnp.exp(law.rate / jnp.where(falls, law.shape, -1.0)), 0.0)


def _score(law: Any, t: Array, log_t: Array | None) -> Array:
    """w = (log t − mu) / sigma. Q⁻² exp(Q w) has the gamma law with shape Q⁻² (Prentice 1974)."""
    return jnp.asarray(((log(t) if log_t is None else log_t) - law.mu) / law.sigma)


def _log_density_of_score(q: Array, w: Array) -> Array:
    small = jnp.abs(q) < _SMALL_Q
    square, shape = jnp.where(small, q, 0.0) ** 2, jnp.where(small, 1.0, q) ** -2
    stirling = square * polynomial([-1 / 1680, 1 / 1260, -1 / 360, 1 / 12], square**2)
    at_mode = jnp.where(
        small, -normal.LOG_SQRT_2PI - stirling, gamma.log_peak(shape) - jnp.log(shape) / 2
    )
    return at_mode - w**2 * _remainders(_capped(q * w))[1]


def _tails_near_normal(q: Array, w: Array) -> tuple[Array, Array]:
    """log P(W ≤ w) and log P(W > w) for small Q, by integrating the density away from its mode."""
    q, w = jnp.broadcast_arrays(q, w)
    side = jnp.where(w > 0, 1.0, -1.0).astype(w.dtype)
    slope, curvature = side * w * _remainders(_capped(q * w))[0], jnp.exp(_capped(q * w))
    root = jnp.hypot(slope, jnp.sqrt(2 * _DEPTH * curvature))
    end = jax.lax.stop_gradient(2 * _DEPTH / (slope + root))
    shares, weights = (
        column.astype(w.dtype).reshape(*[1] * w.ndim, -1)
        for column in ((_NODES + 1) / 2, _WEIGHTS / 2)
    )
    steps = end[..., None] * shares
    bend = curvature[..., None] * steps**2 * _remainders((q * side)[..., None] * steps)[1]
    integral = end * jnp.sum(weights * jnp.exp(-slope[..., None] * steps - bend), axis=-1)
    outer = _log_density_of_score(q, w) + log(integral)
    inner = log1mexp(outer)
    return jnp.where(w > 0, inner, outer), jnp.where(w > 0, outer, inner)


def _tails_of_gamma(q: Array, w: Array) -> tuple[Array, Array]:
    shape = numbers.given(q**-2, (0, math.inf))
    variate = numbers.Exp(numbers.given(_capped(q * w - jnp.log(q**2))))
    below = functions.apply("gammainc", shape, variate)
    lower, upper = below.log.value, numbers.complement(below).log.value
    return jnp.where(q > 0, lower, upper), jnp.where(q > 0, upper, lower)


@jax.jit
def _prentice_tails(q: Array, w: Array) -> tuple[Array, Array]:
    small = jnp.abs(q) < _SMALL_Q
    near = _tails_near_normal(jnp.where(small, q, 0.0), w)
    far = _tails_of_gamma(jnp.where(small, 1.0, q), jnp.where(small, 0.0, w))
    return jnp.where(small, near[0], far[0]), jnp.where(small, near[1], far[1])


def _prentice_log_sf(law: Any, t: Array, log_t: Array | None = None) -> Array:
    return jnp.asarray(_prentice_tails(law.Q, _score(law, t, log_t))[1])


def _prentice_log_pdf(law: Any, t: Array, log_t: Array | None = None) -> Array:
    log_t = log(t) if log_t is None else log_t
    return _log_density_of_score(law.Q, _score(law, t, log_t)) - jnp.log(law.sigma) - log_t


MEMBERS: dict[str, dict[str, Any]] = {
    "defective-gompertz": {
        "log_sf": _gompertz_log_sf,
        "log_cdf": lambda law, t: log1mexp(_gompertz_log_sf(law, t)),
        "log_pdf": _gompertz_log_pdf,
        "log_hazard": _gompertz_log_hazard,
        "inverse_log_sf": _gompertz_inverse,
        "mass_at_infinity": property(_gompertz_mass_at_infinity),
        "start": classmethod(lambda cls, median, spread: cls(0.01 / median, 0.7 / median)),
    },
    "prentice-gamma": {
        "log_sf": _prentice_log_sf,
        "log_cdf": lambda law, t: _prentice_tails(law.Q, _score(law, t, None))[0],
        "log_pdf": _prentice_log_pdf,
        "log_hazard": lambda law, t: _prentice_log_pdf(law, t) - _prentice_log_sf(law, t),
        "start": classmethod(lambda cls, median, spread: cls(jnp.log(median), spread, 0 * spread)),
    },
}
"""By family, the members of its class that replace those which its formula gives."""
