"""Special functions and root finding, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from bsjax.numerics.light_keys import light_keys
from bsjax.numerics.quantile_table import smooth_sign
from bsjax.numerics.solvers import linalg
from bsjax.numerics.solvers.roots import increasing_root
from bsjax.numerics.special import chi_squared, gamma, normal
from bsjax.numerics.special.elementary import exp_of_negative, log1mexp, log_cdf_from_log_hazard
from bsjax.numerics.tracing.pytree import materialised


@jax.jit
@jax.vmap
def normal_derivatives(z):
    first = jax.grad(normal.log_sf)
    return jnp.stack([normal.log_sf(z), first(z), jax.grad(first)(z), jax.hessian(first)(z)])


def exact_normal_derivatives(z):
    z = mp.mpf(float(z))
    h = mp.npdf(z) / mp.ncdf(-z)
    slope = h * (h - z)
    value = mp.log(mp.ncdf(-z)) if z > 0 else mp.log1p(-mp.ncdf(z))
    return [value, -h, -slope, h - slope * (2 * h - z)]


def test_normal_log_survival_table():
    expected = [
        [-53.23128515051247, -10.09809323396251, -0.9905546221743437],
        [-804.6084420137538, -40.02496884720726, -0.9993773316214086],
        [-500007.8266948122, -1000.000999998, -0.999999000006],
    ]
    assert_allclose(normal_derivatives(np.array([10.0, 40.0, 1000.0]))[:, :3], expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("dtype", "lowest", "tolerances"),
    [(np.float64, -35, [1e-13, 1e-13, 1e-13, 1e-11]), (np.float32, -10, [1e-5, 1e-5, 1e-5, 1e-4])],
)
def test_normal_log_survival_to_three_derivatives(dtype, lowest, tolerances):
    z = np.concatenate([np.linspace(lowest, 10, 181), [0, 40, 1e3, 1e5]]).astype(dtype)
    with mp.workdps(80):
        expected = np.array([exact_normal_derivatives(x) for x in z], float)
    found = normal_derivatives(z)
    assert found.dtype == dtype
    np.testing.assert_array_less(np.abs(found / expected - 1).max(0), tolerances)


def test_normal_inverse():
    z = np.concatenate([np.linspace(-35, 10, 91), [40, 1e3, 1e6]])
    with mp.workdps(40):
        log_sf = np.array([exact_normal_derivatives(x)[0] for x in z], float)
    assert_allclose(jax.jit(normal.inverse_log_sf)(log_sf), z, rtol=1e-14, atol=1e-14)


def exact_gamma_tails(a, x):
    a, x = mp.mpf(a), mp.mpf(x)
    kernel = a * mp.log(x) - x - mp.loggamma(a)
    if x < a + 5:
        lower = kernel + mp.log(mp.hyp1f1(1, a + 1, x, maxterms=10**6) / a)
        upper = mp.log1p(-mp.exp(lower))
    else:
        # Legendre's continued fraction, which converges for every shape.
        fraction = 0
        for k in range(400, 0, -1):
            fraction = k * (a - k) / (x - a + 2 * k + 1 + fraction)
        upper = kernel - mp.log(x - a + 1 + fraction)
        lower = mp.log1p(-mp.exp(upper))
    return lower, upper, kernel - upper


@pytest.mark.parametrize("shape", [1e-3, 0.03, 0.5, 1.0, 2.5, 5.5, 9.99, 15.5, 100.0, 3e3, 1e5])
def test_incomplete_gamma(shape):
    near = shape * np.exp(np.array([-8, -3, -1, -1e-3, 0, 0.3, 1, 3, 8]) / max(shape, 4) ** 0.5)
    seams = [1e-30, 1e-3, 0.499, 0.5, 1.0, 1.999, 4.999, 5.0, 30.0, 1e7]
    x = np.concatenate([near, seams, shape * np.array([0.333, 0.334, 0.6, 2])])
    with mp.workdps(40):
        expected = np.array([exact_gamma_tails(shape, float(one)) for one in x], float).T
    lower, upper, ratio = gamma.log_tails(np.float64(shape), x)
    assert_allclose([lower, upper], expected[:2], rtol=1e-11, atol=1e-300)
    assert_allclose(ratio, expected[2], rtol=1e-11, atol=1e-11)


def test_exponential_is_within_two_units_in_the_last_place():
    x = -np.concatenate([np.random.default_rng(0).uniform(0, 708, 2000), np.logspace(-20, 1, 200)])
    with mp.workdps(30):
        expected = np.array([mp.exp(v) for v in x.tolist()], float)
    np.testing.assert_array_max_ulp(np.asarray(jax.jit(exp_of_negative)(x)), expected, 2)
    edges = np.array([0.0, -709.0, -1e300, -np.inf, np.nan])
    np.testing.assert_array_equal(jax.jit(exp_of_negative)(edges), [1, 0, 0, 0, np.nan])


def test_elementary_functions_keep_their_precision():
    x, w = -np.geomspace(1e-200, 600, 60), np.array([-900, -40, -3.01, -2.99, 0, 2, 6])
    with mp.workdps(300):
        expected = [mp.log(1 - mp.exp(v)) for v in x.tolist()]
        from_hazard = [mp.log(-mp.expm1(-mp.exp(v))) for v in w.tolist()]
    assert_allclose(jax.jit(log1mexp)(x), np.array(expected, float), rtol=1e-14)
    assert_allclose(jax.jit(log_cdf_from_log_hazard)(w), np.array(from_hazard, float), rtol=1e-13)


@pytest.mark.parametrize(
    "function",
    [
        jnp.arctan,
        jnp.sinh,
        jnp.expm1,
        jnp.cbrt,
        lambda x: x**3,
        lambda x: jnp.sign(x) * abs(x) ** 0.5,
    ],
    ids=["flat", "steep", "one-sided", "vertical", "level", "cycling"],
)
def test_roots_of_functions_that_defeat_newtons_method(function):
    roots = np.array([-600.1, -3.3, 0.25, 0.4, 50.7, 650.2])
    found = jax.jit(lambda r: increasing_root(lambda x: function(x - r), jnp.zeros_like(r)))(roots)
    assert_allclose(found, roots, rtol=1e-10)


def test_a_missing_root_is_nan_and_spares_the_others():
    solve = jax.jit(lambda y: increasing_root(lambda x: jnp.tanh(x) - y, jnp.zeros_like(y)))
    assert_allclose(solve(np.array([0.5, 2.0, np.nan])), [np.arctanh(0.5), np.nan, np.nan])


def test_a_root_beyond_overflow_is_infinite():
    solve = jax.jit(lambda y: increasing_root(lambda x: jnp.arcsinh(jnp.sinh(x)) - y, 0 * y))
    assert_allclose(solve(np.array([-800.0, 700.0, 800.0])), [-np.inf, 700, np.inf])


def test_roots_have_implicit_derivatives():
    def log(y):
        return increasing_root(lambda x: jnp.exp(x) - y, jnp.zeros_like(y))

    assert_allclose(jax.jit(jax.grad(jax.hessian(log)))(4.0), 2 / 4.0**3, rtol=1e-12)


def test_the_smoothed_sign_acts_as_the_sign_on_polynomials_to_the_sixth_degree():
    u, weights = np.polynomial.legendre.leggauss(40)
    for power in (1, 3, 5):
        assert_allclose(weights @ (smooth_sign(u) * u**power), 2 / (power + 1), rtol=1e-10)
    assert smooth_sign(np.array([-3.0, -1.0, 1.0])).tolist() == [-1, -1, 1]


def test_the_inverse_of_a_triangle():
    factor = np.tril(np.random.default_rng(0).uniform(0.5, 2, (4, 4)))
    assert_allclose(jax.jit(linalg.invert_lower)(factor), np.linalg.inv(factor), atol=1e-13)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_materialising_changes_no_value_or_derivative(dtype):
    limits = np.finfo(dtype)
    values = np.array([0.1, -3, 0, limits.max, limits.tiny, np.inf, -np.inf, np.nan], dtype)
    kept, counts = jax.jit(materialised)((values, np.arange(3)))
    assert_array_equal(kept, values, strict=True)
    assert_array_equal(counts, np.arange(3), strict=True)
    assert_array_equal(jax.vmap(jax.grad(materialised))(values[:-1]), 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_light_keys_give_independent_uniforms_down_a_tree(dtype):
    def draws(key):
        found = []
        for _ in range(3):
            key, *leaves = jax.random.split(key, 3)
            found += [jax.random.uniform(leaf, dtype=dtype) for leaf in leaves]
        return jnp.stack(found)

    uniforms = np.asarray(jax.jit(jax.vmap(draws))(light_keys(jax.random.key(0), (100_000,))))
    assert stats.kstest(uniforms.ravel(), "uniform").pvalue > 1e-3
    counts, _ = np.histogramdd(uniforms, bins=4, range=[(0, 1)] * 6)
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("shape", [0.5, 1, 1.5, 4.5, 5])
def test_the_closed_forms_of_the_incomplete_gamma_match_mpmath(shape):
    x = np.array([1e-200, 1e-5, 0.3, 1.49, 1.51, 6.0, 40.0, 600.0, 1e6])
    with mp.workdps(400):
        lower = [mp.gammainc(shape, 0, at, regularized=True) for at in x[:-1]]
        upper = [mp.gammainc(shape, at, regularized=True) for at in x]
        expected = [[float(mp.log(value)) for value in tail] for tail in (lower, upper)]
    found = chi_squared.log_tails(shape, jnp.log(x))
    np.testing.assert_allclose(found[0][:-1], expected[0], rtol=1e-11)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-11)
