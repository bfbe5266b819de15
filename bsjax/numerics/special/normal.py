"""The standard normal's log-survival, hazard and inverse, right to three derivatives in the tails.

All come from one rational function for the excess e(z) = h(z) - z of the hazard h over z >= 0.
That is several times cheaper than `log_ndtr`, which evaluates every branch, and it avoids the
cancellation in h' = h (h - z) that makes the derivatives of `log_ndtr` drift.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from bsjax.numerics.special.elementary import exp_of_negative, log, polynomial
from bsjax.numerics.special.row_sums import derivative
from bsjax.numerics.tracing.opaque import opaque

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# From tools/fit_normal_hazard.py.
_NUMERATOR = (
    0.026546424991491215,
    0.18767687461019197,
    0.8077915009091172,
    1.7445342638152295,
    3.496974514380892,
    3.9751680272619243,
    4.867867058236692,
    3.176908272952725,
    2.5932825355187057,
    0.8309028455325819,
    0.4512142889789421,
)
_DENOMINATOR = (
    0.11226850698151138,
    0.050503326886519664,
    1.4073700849922288,
    0.5179824763818486,
    4.768073452837317,
    1.3813696590560587,
    6.61093999333059,
    1.4165482064164294,
    4.160286962434228,
    0.5314561188112843,
    1.0,
)


def hazard_excess(z: Array) -> Array:
    """h(z) - z, for z >= 0."""
    t = 4 / (4 + z)
    return t * polynomial(_NUMERATOR, t - 0.5) / polynomial(_DENOMINATOR, t - 0.5)


@jax.jit
def _parts(z: Array) -> tuple[Array, Array, Array]:
    """log S(z), h(z) and h'(z). Each function below calls this, and XLA merges the calls."""
    upper = z >= 0
    excess = hazard_excess(jnp.abs(z))
    far_hazard = jnp.abs(z) + excess
    log_density = -0.5 * z * z - LOG_SQRT_2PI
    density = exp_of_negative(log_density)
    tail = density / far_hazard
    survival = 1 - tail
    logarithm = log(jnp.where(upper, far_hazard, survival))
    # One logarithm serves both signs: adding back what 1 - tail rounded away makes it log1p.
    rounding = (1 - jnp.minimum(survival, 1.0)) - tail
    lower_hazard = density / survival
    return (
        jnp.where(upper, log_density - logarithm, logarithm + rounding),
        jnp.where(upper, far_hazard, lower_hazard),
        jnp.where(upper, far_hazard * excess, lower_hazard * (lower_hazard - z)),
    )


@opaque(lambda z, _: -hazard(z))
def log_sf(z: Array) -> Array:
    """log P(Z > z)."""
    return _parts(z)[0]


@opaque(lambda z, _: -hazard(z))
def log_sf_term(z: Array) -> Array:
    """`log_sf` as a term of a log-likelihood, which needs only absolute accuracy near zero.

    bsjax's compiler reads it from a table of polynomials.
    """
    return _parts(z)[0]


@opaque(lambda z, _: _hazard_slope(z))
def hazard(z: Array) -> Array:
    """The density over the survival function."""
    return _parts(z)[1]


def _hazard_curvature(z: Array, slope: Array) -> Array:
    """h''(z).

    The formula from h and h' cancels in the upper tail, so there it comes from the excess.
    """
    far = z > 1
    h = hazard(z)
    from_excess = _excess_curvature(jnp.where(far, z, 1.0))
    return jnp.where(far, from_excess, slope * (2 * h - z) - h)


@opaque(_hazard_curvature)
def _hazard_slope(z: Array) -> Array:
    return _parts(z)[2]


@opaque(lambda z, _: derivative(hazard_excess, 3)(z))
def _excess_curvature(z: Array) -> Array:
    return derivative(hazard_excess, 2)(z)


def log_pdf(z: Array) -> Array:
    return -0.5 * z * z - LOG_SQRT_2PI


def log_hazard(z: Array) -> Array:
    upper = z >= 0
    return jnp.where(upper, log(hazard(jnp.where(upper, z, 0.0))), log_pdf(z) - log_sf(z))


@opaque(lambda _, z: -1 / hazard(z))
def inverse_log_sf(value: Array) -> Array:
    """The z with log P(Z > z) = value, for any value < 0."""
    upper = value < -math.log(2)
    log_tail = jnp.where(upper, value, log(-jnp.expm1(value)))
    # Abramowitz and Stegun 26.2.23 is within 5e-4; one fourth-order step finishes it.
    r = jnp.sqrt(-2 * log_tail)
    z = r - polynomial((0.010328, 0.802853, 2.515517), r) / polynomial(
        (0.001308, 0.189269, 1.432788, 1.0), r
    )
    z = jnp.maximum(z, 0.0)
    excess = hazard_excess(z)
    h = z + excess
    step = (log_pdf(z) - log(h) - log_tail) / h
    z = z + step * (1 + step * (-excess / 2 + step * (2 * excess**2 - h * excess + 1) / 6))
    z = jnp.where(jnp.isinf(r), r, z)
    return jnp.where(upper, z, -z)
