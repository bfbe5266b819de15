"""The likelihood of every kind of row, against SciPy and mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bsjax
from bsjax import Lifetimes
from bsjax.data.padding import pad_lifetimes
from bsjax.families.builtin.weibull_intervals import WeibullIntervals
from bsjax.models.objectives.likelihood import Likelihood, log_interval
from bsjax.models.plain import Plain
from bsjax.runtime.programs import program

LAW = bsjax.Weibull(shape=1.7, scale=2.0)
ROWS = {
    "lower": np.array([0.4, 1.5, 2.2, 0.9, 3.0, 0.0, 0.0, 0.2, 2.5, 1.0]),
    "upper": np.array([0.4, 1.5, 2.2, np.inf, np.inf, 0.6, 2.8, 0.7, 4.0, 3.0]),
    "count": np.array([1, 3, 1, 2, 1, 3, 1, 1, 2, 1]),
}
ENTRY = np.array([0.0, 1.0, 0.0, 0.5, 0.0, 0.0, 0.3, 0.1, 0.0, 1.0])
GROUP = np.array(list("abbabababa"))

log_likelihood = jax.jit(bsjax.log_likelihood)
value_and_grad = jax.jit(jax.value_and_grad(bsjax.log_likelihood))


def by_scipy(shape, scale, lower, upper, count, entry=0.0):
    peer = stats.weibull_min(shape, scale=scale)
    between = peer.sf(np.maximum(lower, entry)) - peer.sf(upper)
    return np.sum(
        count * np.log(np.where(lower == upper, peer.pdf(lower), between) / peer.sf(entry))
    )


@pytest.mark.parametrize(
    "chosen",
    [slice(0, 3), slice(3, 5), slice(5, 7), slice(7, 10), slice(None)],
    ids=["failures", "right", "left", "interval", "all"],
)
def test_each_kind_of_row(chosen):
    rows = {name: column[chosen] for name, column in ROWS.items()}
    data, expected = Lifetimes.from_intervals(**rows), by_scipy(1.7, 2.0, **rows)
    assert_allclose(log_likelihood(LAW, data), expected, rtol=1e-13)
    assert_allclose(log_likelihood(LAW, pad_lifetimes(data)), expected, rtol=1e-13)


def test_a_count_of_three_is_three_rows():
    apart = Lifetimes.from_intervals(
        *(ROWS[end].repeat(ROWS["count"]) for end in ("lower", "upper"))
    )
    found = [
        log_likelihood(LAW, pad_lifetimes(d)) for d in (apart, Lifetimes.from_intervals(**ROWS))
    ]
    assert_allclose(*found, rtol=1e-14)


def test_late_entry_with_its_gradient():
    def exact(shape, scale):
        return by_scipy(shape, scale, **ROWS, entry=ENTRY)

    h = 1e-6
    slopes = [exact(1.7 + h, 2) - exact(1.7 - h, 2), exact(1.7, 2 + h) - exact(1.7, 2 - h)]
    data = pad_lifetimes(Lifetimes.from_intervals(**ROWS, entry=ENTRY))
    value, gradient = value_and_grad(LAW, data)
    assert_allclose(value, exact(1.7, 2), rtol=1e-13)
    assert_allclose(jax.tree.leaves(gradient), np.array(slopes) / (2 * h), rtol=1e-7)
    prepared = jax.jit(lambda law, data: Likelihood(Plain(bsjax.Weibull), data)(law))
    assert_allclose(prepared(LAW, data), value, rtol=1e-13)


def test_groups_share_a_number_and_split_an_array():
    data = Lifetimes.from_intervals(**ROWS, entry=ENTRY, group=GROUP)
    expected = by_scipy(1.7, np.where(GROUP == "a", 2.0, 5.0), **ROWS, entry=ENTRY)
    for lifetimes in (data, pad_lifetimes(data)):
        assert_allclose(log_likelihood(bsjax.Weibull(1.7, [2, 5]), lifetimes), expected, rtol=1e-13)


def test_narrow_and_far_intervals():
    lower = np.repeat([1e-30, 1e-4, 0.5, 1.0, 4.0, 1e4, 1e20], 7)
    upper = lower * (1 + np.tile([1e-14, 1e-9, 1e-6, 1e-5, 1e-3, 1, 100], 7))

    def exact(mu, a, b):
        a, b = mp.log(a) - mu, mp.log(b) - mu
        return mp.log(mp.ncdf(-a) - mp.ncdf(-b) if a > 0 else mp.ncdf(b) - mp.ncdf(a))

    program = jax.vmap(jax.value_and_grad(log_interval), (None, 0, 0))
    value, gradient = jax.jit(program)(bsjax.LogNormal(0.0, 1.0), lower, upper)
    with mp.workdps(60):
        ends = list(zip(lower.tolist(), upper.tolist(), strict=True))
        expected = np.array([exact(0, *pair) for pair in ends], float)
        slopes = np.array([mp.diff(exact, (0, *pair), (1, 0, 0)) for pair in ends], float)
    assert_allclose(value, expected, rtol=1e-10)
    assert_allclose(gradient.mu, slopes, rtol=1e-7, atol=1e-9)


def test_many_rows_are_summed_in_turns():
    time = np.random.default_rng(0).weibull(1.7, 40_000)
    data = pad_lifetimes(Lifetimes.from_events(time))
    assert_allclose(log_likelihood(LAW, data), by_scipy(1.7, 2.0, time, time, 1), rtol=1e-12)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-13), (np.float32, 1e-5)])
def test_batches_of_laws_and_of_traced_data(dtype, rtol):
    time = np.random.default_rng(1).exponential(size=(3, 5)).astype(dtype)
    event, shape = np.array([1, 0, 1, 1, 0]), np.array([0.5, 1.0, 3.0], dtype)

    def one(shape, time):
        return bsjax.log_likelihood(bsjax.Weibull(shape, 2.0), Lifetimes.from_events(time, event))

    found = jax.jit(jax.vmap(one))(shape, time)
    expected = [
        by_scipy(k, 2.0, t, np.where(event, t, np.inf), 1)
        for k, t in zip(shape.astype(float), time.astype(float), strict=True)
    ]
    assert found.dtype == dtype
    assert_allclose(found, expected, rtol=rtol)


def test_batches_without_vmap_are_refused():
    data = Lifetimes.from_intervals(**ROWS)
    with pytest.raises(bsjax.DataError, match="batch of laws"):
        bsjax.log_likelihood(bsjax.Weibull([1.0, 2.0], 1.0), data)
    with pytest.raises(bsjax.DataError, match="batch of data sets"):
        bsjax.log_likelihood(LAW, jax.tree.map(lambda x: x[None], data))


@pytest.mark.parametrize("survivors", [0, 3, 8, 19])
def test_skipping_padded_survivors_changes_nothing(survivors):
    rng = np.random.default_rng(survivors)
    extra = {"lower": rng.uniform(1, 4, 19), "upper": np.full(19, np.inf), "count": np.ones(19)}
    rows = {key: np.append(ROWS[key], extra[key]) for key in ROWS}
    entry = np.append(ENTRY, rng.uniform(0, 1, 19) * (np.arange(19) % 2))
    data = Lifetimes.from_intervals(**rows, entry=entry)
    padding = rng.permutation(data.right.size)[survivors:]
    data.right.count[padding] = 0
    rows["count"][np.isin(rows["lower"], data.right.time[padding]) & np.isinf(rows["upper"])] = 0
    found = program()(lambda data: Likelihood(Plain(bsjax.Weibull), data)(LAW))(data)
    assert_allclose(found, by_scipy(1.7, 2.0, **rows, entry=entry), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lower", "upper"),
    [(0.2, 0.7), (1.0, 1.0 + 1e-11), (1e-30, 2e-30), (1e-200, 1.0), (2.5, 1e200), (40.0, 41.0)],
)
def test_the_weibull_sums_over_intervals_have_three_right_derivatives(lower, upper):
    def exact(shape, scale):
        first, last = ((mp.mpf(t) / scale) ** shape for t in (lower, upper))
        return 2 * (mp.log(-mp.expm1(-min(last - first, 10**4))) - first)

    found = _interval_derivatives(np.array([1.7, 2.0]), np.array([lower]), np.array([upper]))
    with mp.workdps(60):
        for order, values in enumerate(found):
            for in_scale in range(order + 1):
                expected = mp.diff(exact, (mp.mpf(1.7), mp.mpf(2)), (order - in_scale, in_scale))
                index = (0,) * (order - in_scale) + (1,) * in_scale
                assert_allclose(np.asarray(values)[index], float(expected), rtol=1e-8, atol=1e-8)


@jax.jit
def _interval_derivatives(x, lower, upper):
    sums = WeibullIntervals(lower, upper, np.array([2.0]))
    functions = [lambda x: sums(bsjax.Weibull(*x))]
    for _ in range(3):
        functions.append(jax.jacfwd(functions[-1]))
    return [function(x) for function in functions]
