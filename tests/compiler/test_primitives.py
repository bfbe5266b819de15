"""Each rule gives what XLA does, on unrolled and on looped axes."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from compiling import assert_as_xla, compiled, needs_support
from jax import lax

from bsjax.compiler.graph import UnsupportedError
from bsjax.compiler.instructions import FROM_C_LIBRARY
from bsjax.compiler.rules import RULES
from bsjax.numerics import random
from bsjax.numerics.special import normal
from bsjax.numerics.special.row_sums import LogOf, row_sum, weighted_sum
from bsjax.numerics.tracing.running_total import running_total

pytestmark = needs_support
SPECIAL = [0.0, -0.0, 0.5, -0.5, 1.0, -1.0, 2.5, -3.5, 0.3, 7.1, 800.0, np.inf, -np.inf, np.nan]


def pairs(values, dtype):
    return np.array(list(itertools.product(values, repeat=2))).astype(dtype).T


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_operations_on_floats(dtype):
    def everything(x, y):
        binary = lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.max, lax.min, lax.pow, lax.atan2
        unary = "neg abs sign floor ceil round sqrt rsqrt square exp log log1p expm1 logistic"
        from_c = set(FROM_C_LIBRARY) - {"pow", "atan2"}
        return (
            [f(x, y) for f in (*binary, lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge)],
            [getattr(lax, name)(x) for name in (*unary.split(), *sorted(from_c))],
            [x**power for power in (0, 1, 2, 5, -1, -4)],
            [x.astype(kind) for kind in (bool, np.int32, np.uint32, np.int64, np.float32)],
            [jnp.round(x), jnp.isfinite(x), lax.clamp(y, x, y + 1), jnp.maximum(x, 1), 0 * x],
        )

    assert_as_xla(everything, *pairs(SPECIAL, dtype), tolerance=200 * np.finfo(dtype).eps)


def test_zero_keeps_its_sign():
    """A division turns that sign into the sign of an infinity."""
    names = "neg abs sign floor ceil round sqrt square log1p expm1 sin tanh asinh erf cbrt"

    def signs(x):
        return [1 / getattr(lax, name)(x) for name in names.split()], 1 / x**3, 1 / (0 * x)

    assert_as_xla(signs, np.array([0.0, -0.0, 0.25, -0.25]))


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.int64, np.uint32, np.uint64, bool])
def test_operations_on_whole_numbers(dtype):
    def everything(x, y):
        binary = [lax.max, lax.min, lax.bitwise_and, lax.bitwise_or, lax.bitwise_xor]
        if dtype is not bool:
            binary += [lax.add, lax.sub, lax.mul, lax.div, lax.rem, lax.shift_left]
            binary += [lax.shift_right_logical, lax.shift_right_arithmetic]
            binary += [lambda x, y: lax.select_n(jnp.int32(x & 1) + jnp.int32(y & 1), x, y, ~x)]
        return (
            [f(x, y) for f in (*binary, lax.eq, lax.ne, lax.lt, lax.le, lax.gt, lax.ge)],
            [x.astype(kind) for kind in (bool, np.int16, np.uint32, np.int64, float)],
            [~x, jnp.sign(x + 0), jnp.abs(x)],
        )

    assert_as_xla(everything, *pairs([0, 1, -1, 3, -7, 31, 64, -128, -(2**31), -(2**63)], dtype))


@pytest.mark.parametrize(
    ("function", "exact", "points"),
    [
        (jnp.exp, mpmath.exp, np.r_[np.linspace(-708, 709.78, 300), np.linspace(-1, 1, 50)]),
        (
            jnp.expm1,
            mpmath.expm1,
            np.r_[np.geomspace(1e-300, 709.78, 300), -np.geomspace(1e-9, 50)],
        ),
        (jnp.log, mpmath.log, np.r_[np.geomspace(3e-308, 1e308, 300), np.linspace(0.6, 1.5, 90)]),
        (jnp.log1p, mpmath.log1p, np.r_[np.geomspace(1e-300, 1e308), np.linspace(-0.999, 2, 300)]),
    ],
)
def test_elementary_functions_are_right_to_the_last_places(function, exact, points):
    expected = np.array([float(exact(mpmath.mpf(x))) for x in points])
    np.testing.assert_array_max_ulp(compiled(function, points)[0], expected, 3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_whole_part_of_a_logarithm_is_xlas(dtype):
    def whole_parts(x):
        logs = jnp.log10(x), jnp.log2(x), jnp.log(x) / jnp.log(3.0), jnp.log(x) / jnp.log(10.0)
        return [(jnp.floor(y), jnp.ceil(y)) for y in logs]

    reach = 300 if dtype is np.float64 else 37
    powers = np.concatenate([base ** np.arange(-reach, reach + 1.0) for base in (2, 3, 10)])
    # Under later versions of JAX, XLA's own floor(log10(10)) is zero.
    if dtype is np.float64 and jax.__version_info__ < (0, 11):
        assert_as_xla(whole_parts, powers, tolerance=0)
    tens = (10.0 ** np.arange(3)).astype(dtype)
    assert compiled(lambda x: jnp.floor(jnp.log10(x)), tens)[0].tolist() == [0, 1, 2]


def test_a_logarithm_is_nearly_always_the_nearest_float():
    points = np.exp(np.random.default_rng(0).normal(0, 5, 2000))
    with mpmath.workdps(30):
        expected = np.array([float(mpmath.log(mpmath.mpf(x))) for x in points])
    found = compiled(jnp.log, points)[0]
    np.testing.assert_array_max_ulp(found, expected, 1)
    assert np.mean(found == expected) > 0.98


def test_the_table_of_the_normal_log_survival():
    z = np.r_[np.random.default_rng(0).uniform(-9, 9, 1500), np.geomspace(9, 1e12, 300), -40, 0]
    with mpmath.workdps(30):
        expected = [float(mpmath.log(mpmath.ncdf(-mpmath.mpf(each)))) for each in z]
    np.testing.assert_allclose(compiled(normal.log_sf_term, z)[0], expected, 1e-15, 1e-15)
    special = compiled(normal.log_sf_term, np.array([-np.inf, np.inf, np.nan, -np.nan]))[0]
    np.testing.assert_array_equal(special, [0, -np.inf, np.nan, np.nan])


def test_the_derivatives_of_log_gamma():
    points = np.r_[np.geomspace(1e-8, 1e12, 40), np.linspace(-30.3, 14.1, 40)]
    function = lax.lgamma
    for order in range(4):
        function = jax.grad(function)
        expected = [float(mpmath.psi(order, x)) for x in points]
        np.testing.assert_allclose(compiled(function, points)[0], expected, rtol=1e-12)


def rearranged(x, _):
    rows, columns = x.shape
    return (
        [x.T, x[::-1], x[1:, ::2], x[-1], x[:0], x.ravel(), x.reshape(columns, rows), x.T.ravel()],
        [jnp.concatenate([x, x[:1], 2 * x]), jnp.stack([x, -x], 1), jnp.stack([x[0]] * 5)],
        [jnp.tile(x, (2, 3)), *jnp.split(x, [1], 1), *jnp.unstack(x), jnp.eye(columns) * x[:1]],
        [jnp.arange(9.0)[np.array([[8, 1], [0, 2]])].ravel() * x[0, 0], jnp.ones((2, 2)).ravel()],
        [lax.pad(x, 9.0, [(1, 2, 0), (-1, 0, 2)]), jnp.diagonal(x), jnp.roll(x, 1, 1)],
    )


def reduced(x, _):
    gappy = jnp.where(x > 1.5, jnp.nan, jnp.round(x))
    reductions = jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.any, jnp.all
    along = jnp.cumsum, jnp.cumprod, lax.cummax, lax.cummin, jnp.sort, jnp.argsort
    return (
        [f(y, axis) for f in reductions for y in (x, gappy) for axis in (0, 1, None)],
        [f(y, axis) for f in along for y in (x, gappy) for axis in (0, 1)],
        [lax.cumsum(x, 1, reverse=True), running_total(x), x[:0].sum(0), jnp.ones_like(x).sum(1)],
        [x @ x.T, x.T @ x[:, 0], jnp.einsum("ij,ij->j", x, x), jnp.searchsorted(x[0].sort(), x[1])],
    )


def indexed(x, index):
    i, j, several = index[0], index[1], index[2:]
    return (
        [x[i], x[:, j], x[i, j], x[several], x[several, several[::-1]], x[np.array([1, 0, 0, 1])]],
        [x.at[:, several].get(mode="fill", fill_value=-1.0), lax.dynamic_slice(x, (i, j), (1, 2))],
        [jnp.take_along_axis(x, jnp.argsort(x), 1), jnp.arange(50.0)[several], (x > 0)[i]],
        [x.at[i].set(1.0), x.at[:, j].set(x[:, 0]), x.at[several].add(x[:1]), x.at[1, 1].mul(3.0)],
        [x.at[several, j].max(0.5), x.at[i].subtract(x[0]), x.at[i, several].min(0.0, mode="clip")],
        [lax.dynamic_update_slice(x, -x[:1, :2], (i, j)), jnp.flatnonzero(x[0] > 0, size=4)],
        [jax.vmap(lambda row: row[jnp.argmax(row)] * row.at[jnp.argmin(row)].add(1.0))(x)],
        [
            x.at[several].set(x.sum() * jnp.cos(jnp.arange(5.0))[:, None]),
            x[0].at[index].set(-index),
        ],
        [
            x.at[several % 2, several].set(several - x[0, 0]),
            x.at[:, several[::-1]].set(several[None]),
        ],
    )


def looped(x, index):
    def halved(row):
        return lax.while_loop(lambda s: s[1].max() > 0.1, lambda s: (s[0] + 1, s[1] / 2), (0, row))

    def step(carry, row):
        first, second = carry
        return (second, first + halved(row)[1]), (first.sum(), second * row)

    def swapped(_, pair):
        return pair[1][::-1], pair[0]

    branches = [lambda: halved(x[0])[1], lambda: x[1], lambda: lax.map(jnp.sum, x.T)]
    return (
        [jax.vmap(halved)(x), lax.fori_loop(0, index[0], swapped, (x, -x))],
        [lax.scan(step, (x[0], x[1]), x, reverse=backwards) for backwards in (False, True)],
        [
            lax.scan(step, (x[0], x[1]), x[:0]),
            lax.scan(lambda a, b: (a / 2 + b, None), x[0], x, reverse=True, unroll=2),
            lax.switch(index[1], branches),
        ],
    )


def differentiated(x, _):
    def function(p):
        return jnp.sum(jnp.logaddexp(p[0] * x[1:], running_total(p[1] * x[:-1])) ** 2)

    return jax.hessian(function)(x[0, :2]), jax.jacfwd(jax.jacfwd(function))(x[0, :2])


@pytest.mark.parametrize("shape", [(2, 3), (3, 36), (5, 8)])
@pytest.mark.parametrize("function", [rearranged, reduced, indexed, looped, differentiated])
def test_operations_on_arrays(function, shape):
    """Eleven replicates leave lanes blank, and some indices are out of range."""
    rng = np.random.default_rng(0)
    assert_as_xla(function, rng.normal(size=(11, *shape)), rng.integers(-4, 9, (11, 7)))


def test_random_numbers_are_jaxs():
    def draw(key, index):
        keys = jax.random.split(jax.random.fold_in(key, index), 5)
        bits = [jax.random.bits(keys[0], (2, 36), kind) for kind in ("uint8", "uint32", "uint64")]
        again = jax.random.wrap_key_data(jax.random.key_data(keys)[index % 5])
        return bits, jax.vmap(jax.random.uniform)(keys), jax.random.randint(again, (3,), 0, 99)

    assert_as_xla(draw, jax.random.split(jax.random.key(1), 9), np.arange(9), tolerance=0)


def test_binomial_draws_are_jaxs():
    count, chance = np.array(list(itertools.product([0, 1, 7, 500], [0, 1e-9, 0.3, 0.9, 1.0]))).T
    keys = jax.random.split(jax.random.key(2), len(count))
    assert_as_xla(random.binomial, keys, count, chance, tolerance=0)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.fft.fft(x).real,
        lambda x: x.at[1].apply(lambda value: value),
        lambda x: x.at[1].apply(jnp.sin),
        lambda x: jnp.sort(jnp.tile(x, 20000)),
        lambda x: jax.debug.print("{}", x),
        lambda x: jax.random.bits(jax.random.wrap_key_data(x.astype("uint32"), impl="rbg")),
        lambda x: jnp.cumsum(jnp.broadcast_to(x[:, None], (4, 2**23)), 1),
    ],
)
def test_what_it_lacks_is_refused(function):
    with pytest.raises(UnsupportedError):
        compiled(function, np.ones((1, 4)))


@pytest.mark.parametrize("rows", [3, 6, 36])
def test_a_sum_that_stops_before_the_padding(rows):
    def total(p, count, x):
        shared = jnp.exp(p[0] * x)
        return weighted_sum(count, shared * p[1]) + weighted_sum(count[::-1], jnp.sin(shared))

    def everything(count, x):
        grid, counts = jnp.outer(jnp.arange(8.0) / 8, x[:2]), jnp.stack([count, 0 * count] * 2)
        return (
            [jax.hessian(total)(x[:2], count, x), jax.vmap(total, (0, None, None))(grid, count, x)],
            lax.map(lambda p: weighted_sum(count, jnp.cumsum(jnp.cos(p[0] * x))), grid),
            jax.vmap(weighted_sum, (0, None))(counts, x),
        )

    rng = np.random.default_rng(0)
    count = rng.integers(0, 3, (11, rows)) * (np.arange(rows) < np.arange(11)[:, None] % 7)
    assert_as_xla(everything, count.astype(float), rng.normal(size=(11, rows)))


def test_a_parameter_that_only_another_rule_knows_is_refused():
    """`reverse` turns a cumulative sum around, and a plain sum's rule must not pass over it."""
    with pytest.raises(UnsupportedError, match="reverse"):
        RULES["reduce_sum"](None, [None], {"axes": (0,), "reverse": True})


def test_calls_with_their_own_derivatives_are_taken():
    @jax.custom_vjp
    def doubled(x):
        return 2 * x

    doubled.defvjp(lambda x: (2 * x, None), lambda _, change: (2 * change,))

    def wrapped(x):
        kept = lax.optimization_barrier(jax.device_put(jnp.copy(x)))
        root = lax.custom_linear_solve(lambda y: 3 * y, kept, lambda _, y: y / 3)
        chosen = lax.platform_dependent(root, cpu=jnp.sin, default=jnp.cos)
        return doubled(jax.checkpoint(jax.nn.relu)(chosen)) + 0 * jnp.empty(2)

    assert_as_xla(wrapped, np.linspace(-1, 1, 6).reshape(3, 2))


def test_the_inverse_error_function_matches_mpmath():
    x = np.r_[
        np.geomspace(1e-300, 0.9, 60), np.linspace(0.2, 0.99, 60), 1 - np.geomspace(1e-16, 0.1)
    ]
    (found,) = compiled(lax.erf_inv, np.r_[x, -x])
    with mpmath.workdps(40):
        exact = np.array([float(mpmath.erfinv(each)) for each in x])
    np.testing.assert_allclose(found, np.r_[exact, -exact], rtol=2e-14)
    assert_as_xla(lax.erf_inv, np.array([0.0, 1.0, -1.0, 1.5, np.nan, np.inf]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_next_float(dtype):
    x, y = pairs([each for each in SPECIAL if each != 0], dtype)
    assert_as_xla(jnp.nextafter, x, y, tolerance=0)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-10), (np.float32, 2e-4)])
def test_the_distributions_that_users_draw_from(dtype, tolerance):
    def draws(seed):
        key, random = jax.random.key(seed), jax.random
        covariance = np.array([[2, 1], [1, 2]], dtype)
        return (
            random.normal(key, (7,), dtype),
            random.truncated_normal(key, -1, 2, (2,), dtype),
            random.multivariate_normal(key, np.zeros(2, dtype), covariance, (4,), dtype),
            random.permutation(key, 6),
        )

    assert_as_xla(
        draws, np.arange(-4, 9, dtype=f"i{np.dtype(dtype).itemsize}"), tolerance=tolerance
    )


@pytest.mark.skipif(jax.__version_info__ >= (0, 11), reason="they are left to XLA")
def test_gamma_and_poisson_draws_are_jaxs():
    def draws(seed):
        key, shapes = jax.random.key(seed), np.array([0.3, 1, 2.5, 40])
        random = jax.random
        return random.gamma(key, shapes), random.beta(key, 2, 3), random.poisson(key, shapes)

    assert_as_xla(draws, np.arange(13), tolerance=1e-10)


@pytest.mark.parametrize("size", [2, 40, 2500])
def test_a_sum_of_logarithms_at_any_scale_and_with_any_counts(size):
    random = np.random.default_rng(size)
    values = np.exp(random.normal(size=(9, size)) + np.linspace(-650, 650, 9)[:, None])
    counts = random.choice([0, 1, 1, 1, 2.5], values.shape)
    counts[:3], counts[3:7, 0], values[3:7, 0] = 1, [1, 1, 1, 0], [0, np.inf, -1, np.nan]
    with np.errstate(all="ignore"):
        expected = np.where(counts == 0, 0, counts * np.log(values)).sum(axis=1)

    def total(count, values):
        return row_sum(lambda _, __, rows: LogOf(rows), (), count, values)

    np.testing.assert_allclose(compiled(total, counts, values)[0], expected, rtol=1e-13)
    assert_as_xla(total, counts, values)
