"""Logarithms of the incomplete gamma functions, differentiable to any order in both arguments.

`jax.scipy.special.gammaincc` loops until it converges and has one derivative in its shape. Here one
tail, roughly the smaller, is a sum of fixed length, and the other is its complement. That tail is
computed as a multiple of the kernel x^a exp(-x) / Γ(a), so nothing underflows. The multiple is a
power series for small x, and otherwise a Gauss-Legendre integral.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bsjax.numerics.special.elementary import exp_of_negative, expm1, log, log1mexp, polynomial
from bsjax.numerics.special.normal import LOG_SQRT_2PI
from bsjax.numerics.tracing.aliases import Tree
from bsjax.numerics.tracing.pytree import materialised

_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 10
_SERIES_TERMS = 32
_DEPTH = 40.0
"""The integral ends where the log of its integrand has fallen this far."""
_NODES, _WEIGHTS = (both[:14] for both in np.polynomial.legendre.leggauss(28))


def _stirling_remainder(a: Array) -> Array:
    """log Γ(a) - ((a - 1/2) log a - a + log √(2π))."""
    small = a < _SHIFT
    low = jnp.where(small, a, 1.0)
    large = jnp.where(small, a + _SHIFT, a)
    remainder = polynomial(_STIRLING, 1 / (large * large)) / large
    # a (a + 1) ... (a + 9), from the products (a + j) (a + 9 − j).
    pair = low * (low + 9)
    rising = pair * (pair + 8) * (pair + 14) * (pair + 18) * (pair + 20)
    shifted = (low + _SHIFT - 0.5) * jnp.log(low + _SHIFT) - (low - 0.5) * jnp.log(low) - _SHIFT
    return remainder + jnp.where(small, shifted - jnp.log(rising), 0.0)


def log_peak(a: Array) -> Array:
    """`log_kernel` at x = a."""
    return 0.5 * jnp.log(a) - LOG_SQRT_2PI - _stirling_remainder(a)


def log_kernel(a: Array, x: Array) -> Array:
    """log(x^a exp(-x) / Γ(a)), without the cancellation that a large shape brings."""
    ratio = x / a
    return log_peak(a) + a * (log(ratio) - (ratio - 1))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _lower_series(order: int, a: Array, x: Array) -> Array:
    """P(a, x) divided by the kernel, for small x, or the derivative of this order in a."""

    def divided(totals: list[Array], by: Array) -> list[Array]:
        """The derivatives in a of total / by, from those of the total.

        `by` has the derivative 1.
        """
        inverse = 1 / by
        quotients = [totals[0] * inverse]
        for j in range(1, order + 1):
            quotients.append((totals[j] - j * quotients[-1]) * inverse)
        return quotients

    def step(totals: list[Array], k: Array) -> tuple[list[Array], None]:
        return [(j == 0) + x * quotient for j, quotient in enumerate(divided(totals, a + k))], None

    first = [jnp.full_like(x, j == 0) for j in range(order + 1)]
    steps: Tree = np.arange(_SERIES_TERMS, 0, -1, dtype=x.dtype)
    return materialised(divided(jax.lax.scan(step, first, steps, unroll=4)[0], a)[order])


@_lower_series.defjvp
def _lower_series_jvp(
    order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    a, x = primals
    value = _lower_series(order, a, x)
    # The series solves x S′ = 1 + (x − a) S, so no tangent need be carried through its terms.
    source = -order * _lower_series(order - 1, a, x) if order else 1
    slope = (source + (x - a) * value) / x
    return value, _lower_series(order + 1, a, x) * tangents[0] + slope * tangents[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _moment(j: int, k: int, a: Array, x: Array, end: Array) -> Array:
    """The integral of u^j (1 - e^u)^k exp(a u - x (e^u - 1)) between 0 and `end`."""
    shape, span = (*[1] * x.ndim, -1), end[..., None]
    near = span * ((_NODES + 1) / 2).astype(x.dtype).reshape(shape)
    rise = expm1(near)
    # The nodes lie in pairs about the middle, and one expm1 serves both.
    pairs = (near, -rise), (span - near, (rise - expm1(end)[..., None]) / (1 + rise))
    terms = sum(
        exp_of_negative(a[..., None] * u + x[..., None] * fall) * u**j * fall**k
        for u, fall in pairs
    )
    weights = (_WEIGHTS / 2).astype(x.dtype).reshape(shape)
    return materialised(jnp.abs(end) * jnp.sum(weights * terms, axis=-1))


@_moment.defjvp
def _moment_jvp(
    j: int, k: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    # Each derivative is another moment, so tangents never have to be carried through the nodes.
    change = _moment(j + 1, k, *primals) * tangents[0] + _moment(j, k + 1, *primals) * tangents[1]
    return _moment(j, k, *primals), change


def _tail_integral(a: Array, x: Array, sign: Array) -> Array:
    """A tail divided by the kernel: the integral of exp(a u - x (e^u - 1)) over sign * u > 0."""

    def shorten(_: int, s: Array) -> Array:
        growth = x * expm1(sign * s)
        return s - (growth - a * sign * s - _DEPTH) / (sign * (growth + (x - a)))

    # Three Newton steps find where the log integrand has fallen by `_DEPTH`. The fall is convex, so
    # each lands beyond that point and no mass is lost.
    slope = jnp.abs(x - a)
    parabola = 2 * _DEPTH / (slope + jnp.sqrt(slope**2 + 2 * _DEPTH * x))
    end = jax.lax.stop_gradient(jax.lax.fori_loop(0, 3, shorten, jnp.minimum(parabola, 3.5)))
    return _moment(0, 0, *materialised((a, x, sign * end)))


@jax.jit
def log_tails(a: Array, x: Array) -> tuple[Array, Array, Array]:
    """log P(a, x), log Q(a, x), and log(kernel / Q), for 0 < x < ∞."""
    a, x = jnp.broadcast_arrays(a, x)
    lower = (x < a) | (x < 0.5)
    by_series = lower & (x < jnp.maximum(5.0, a / 3))
    series = _lower_series(0, a, jnp.where(by_series, x, 1.0))
    integral = _tail_integral(
        jnp.where(by_series, 1.0, a),
        jnp.where(by_series, 2.0, x),
        jnp.where(lower & ~by_series, -1.0, 1.0).astype(x.dtype),
    )
    log_ratio = log(jnp.where(by_series, series, integral))
    kernel = log_kernel(a, x)
    direct = jnp.minimum(kernel + log_ratio, 0.0)
    other = log1mexp(direct)
    return (
        jnp.where(lower, direct, other),
        jnp.where(lower, other, direct),
        jnp.where(lower, kernel - other, -log_ratio),
    )
