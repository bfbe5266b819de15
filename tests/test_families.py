"""One table of checks over every family, against SciPy and mpmath."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import bsjax
from bsjax.data.padding import pad_lifetimes
from bsjax.families import (
    FAMILIES,
    ExponentiatedExponential,
    InverseGaussian,
    LogLogistic,
    as_family,
    positive,
)
from bsjax.models.base import log_jacobian
from bsjax.models.objectives.likelihood import Likelihood
from bsjax.models.plain import Plain
from bsjax.priors.defaults import Default

LOGS = ("log_pdf", "log_sf", "log_cdf")
PROBABILITIES = np.array([1e-6, 0.01, 0.3, 0.5, 0.9, 0.999])
LOG_SURVIVALS = np.array([-1e-30, -1e-9, -0.05, -0.7, -3.0, -30.0, -900.0])
DRAWS = 4000


class Reference(NamedTuple):
    laws: list[tuple[float, ...]]
    exact: Callable
    """The density, the survival function and the CDF at t, in mpmath."""
    scipy: Callable | None = None


def normal_score(z, slope):
    return mp.npdf(z) * slope, mp.ncdf(-z), mp.ncdf(z)


def owen(t, kappa, alpha, beta):
    scale = alpha * mp.sqrt(beta) * t**kappa
    return normal_score((t - beta) / scale, (1 - kappa + kappa * beta / t) / scale)


def weibull(t, shape, rate):
    hazard = rate * t**shape
    return shape * hazard / t * mp.exp(-hazard), mp.exp(-hazard), -mp.expm1(-hazard)


def gamma(t, shape, rate):
    x = rate * t
    tail = mp.gammainc(shape, *((0, x) if x < shape + 5 else (x, mp.inf)), regularized=True)
    tails = (1 - tail, tail) if x < shape + 5 else (tail, 1 - tail)
    return x**shape * mp.exp(-x) / (t * mp.gamma(shape)), *tails


def log_logistic(t, shape, scale):
    odds = (t / scale) ** shape
    return shape * odds / (t * (1 + odds) ** 2), 1 / (1 + odds), odds / (1 + odds)


def inverse_gaussian(t, mu, shape):
    root = mp.sqrt(shape / t)
    pdf, sf, cdf = normal_score(root * (t / mu - 1), root / t)
    reflected = mp.exp(2 * shape / mu) * mp.ncdf(-root * (t / mu + 1))
    return pdf, sf - reflected, cdf + reflected


def exponentiated_exponential(t, shape, rate):
    x = rate * t
    log_cdf = shape * (mp.log1p(-mp.exp(-x)) if x > 1 else mp.log(-mp.expm1(-x)))
    return shape * rate * mp.exp(log_cdf) / mp.expm1(x), -mp.expm1(log_cdf), mp.exp(log_cdf)


REFERENCES = {
    "birnbaum-saunders": Reference(
        [(0.5, 1.5), (0.03, 200.0), (4.0, 0.01)],
        lambda t, alpha, beta: owen(t, mp.mpf(0.5), alpha, beta),
        lambda alpha, beta: stats.fatiguelife(alpha, scale=beta),
    ),
    "generalized-birnbaum-saunders": Reference(
        [(0.3, 0.5, 1.5), (0.8, 0.1, 20.0), (0.1, 3.0, 0.1)], owen
    ),
    "weibull": Reference(
        [(1.7, 2.0), (0.4, 300.0), (25.0, 0.01)],
        lambda t, shape, scale: weibull(t, shape, scale**-shape),
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
    ),
    "weibull-rate": Reference(
        [(1.7, 0.5), (0.4, 30.0), (8.0, 1e-6)],
        weibull,
        lambda shape, rate: stats.weibull_min(shape, scale=rate ** (-1 / shape)),
    ),
    "exponential": Reference(
        [(2.0,), (1e-3,), (1e4,)],
        lambda t, scale: weibull(t, 1, 1 / scale),
        lambda scale: stats.expon(scale=scale),
    ),
    "lognormal": Reference(
        [(0.3, 0.8), (-4.0, 0.05), (6.0, 2.5)],
        lambda t, mu, sigma: normal_score((mp.log(t) - mu) / sigma, 1 / (sigma * t)),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    ),
    "gamma": Reference(
        [(2.3, 1.5), (0.4, 0.01), (150.5, 30.0)],
        gamma,
        lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    ),
    "log-logistic": Reference(
        [(2.5, 1.5), (5.0, 300.0), (40.0, 0.01)],
        log_logistic,
        lambda shape, scale: stats.fisk(shape, scale=scale),
    ),
    "inverse-gaussian": Reference(
        [(1.5, 2.0), (50.0, 0.01), (0.1, 100.0)],
        inverse_gaussian,
        lambda mu, shape: stats.invgauss(mu / shape, scale=shape),
    ),
    "exponentiated-exponential": Reference(
        [(2.3, 1.5), (0.4, 0.01), (5000.0, 30.0)],
        exponentiated_exponential,
        lambda shape, rate: stats.exponweib(shape, 1, scale=1 / rate),
    ),
}

every_family = pytest.mark.parametrize("name", FAMILIES)


def stacked(name, dtype=np.float64):
    """The family's reference laws as one, with parameters of shape (laws, 1)."""
    return FAMILIES[name](*np.array(REFERENCES[name].laws, dtype).T[:, :, None])


def exact_logs(name, t, parameters):
    pdf, sf, cdf = REFERENCES[name].exact(t, *parameters)
    if sf < cdf:
        return [mp.log(pdf), mp.log(sf), mp.log1p(-sf)]
    return [mp.log(pdf), mp.log1p(-cdf), mp.log(cdf)]


def exact_table(name, times):
    """Of shape (logarithms, laws, times)."""
    with mp.workdps(60):
        table = [
            [exact_logs(name, mp.mpf(float(t)), map(mp.mpf, law)) for t in row]
            for law, row in zip(REFERENCES[name].laws, times, strict=True)
        ]
    return np.moveaxis(np.array(table, float), -1, 0)


@jax.jit
def evaluate(law, probabilities):
    t = law.quantile(probabilities)
    anywhere = jnp.concatenate([t, jnp.broadcast_to(jnp.array([-1, 0, jnp.inf]), (len(t), 3))], 1)
    return {
        "quantile": t,
        "far": law.inverse_log_sf(LOG_SURVIVALS),
        "mean": law.mean(),
        "sample": law.sample(jax.random.key(0), DRAWS),
        "rescaled": law.rescaled(1e3).cdf(1e3 * t),
        **{method: getattr(law, method)(anywhere) for method in ("pdf", "sf", "cdf", "hazard")},
    }


@functools.cache
def values(name):
    return jax.device_get(evaluate(stacked(name), PROBABILITIES))


def test_every_family_has_a_reference():
    assert REFERENCES.keys() == FAMILIES.keys()


@every_family
def test_functions_match_mpmath(name):
    found = values(name)
    pdf, sf, cdf = np.exp(exact_table(name, found["quantile"]))
    assert_allclose(cdf, np.broadcast_to(PROBABILITIES, cdf.shape), rtol=1e-11)
    for method, expected in {"pdf": pdf, "sf": sf, "cdf": cdf, "hazard": pdf / sf}.items():
        assert_allclose(found[method][:, :-3], expected, rtol=1e-12, err_msg=method)


@pytest.mark.parametrize("name", [name for name in REFERENCES if REFERENCES[name].scipy])
def test_parameters_mean_what_they_do_in_scipy(name):
    found, peer = values(name), REFERENCES[name].scipy(*jax.tree.leaves(stacked(name)))
    assert_allclose(found["pdf"][:, :-3], peer.pdf(found["quantile"]), rtol=1e-10)
    assert_allclose(found["cdf"][:, :-3], peer.cdf(found["quantile"]), rtol=1e-10)
    # SciPy finds the exponentiated exponential's mean by quadrature.
    rtol = 1e-8 if name == "exponentiated-exponential" else 1e-12
    assert_allclose(found["mean"], peer.mean(), rtol=rtol)


def test_a_heavy_log_logistic_tail_has_no_mean():
    mean = jax.jit(LogLogistic.mean)(LogLogistic([0.4, 1, 2], 1.0))
    assert_allclose(mean, [np.inf, np.inf, np.pi / 2])


def test_owens_mean_is_the_integral_of_survival():
    name = "generalized-birnbaum-saunders"

    def integrand(x, kappa, alpha, beta):
        return math.exp(x) * special.ndtr(
            (beta - math.exp(x)) / math.exp(kappa * x) / alpha / beta**0.5
        )

    expected = [
        integrate.quad(integrand, -40, 40, law, points=[math.log(law[2])], epsrel=1e-12)[0]
        for law in REFERENCES[name].laws
    ]
    assert_allclose(values(name)["mean"][:, 0], expected, rtol=1e-8)


@every_family
def test_times_outside_the_support(name):
    found = values(name)
    for method, expected in {"pdf": [0, 0, 0], "sf": [1, 1, 0], "cdf": [0, 0, 1]}.items():
        assert (found[method][:, -3:] == expected).all()


@every_family
def test_quantiles_far_into_both_tails(name):
    log_sf = exact_table(name, values(name)["far"])[1]
    assert_allclose(log_sf, np.broadcast_to(LOG_SURVIVALS, log_sf.shape), rtol=1e-11)


@every_family
def test_samples_follow_the_law(name):
    found = values(name)
    assert found["sample"].shape == (DRAWS, 3, 1)
    below = (found["sample"] <= found["quantile"]).sum(0)
    tails = stats.binom(DRAWS, PROBABILITIES)
    assert np.minimum(tails.cdf(below), tails.sf(below - 1)).min() > 1e-4


@every_family
def test_rescaling_changes_only_the_time_unit(name):
    assert_allclose(values(name)["rescaled"], values(name)["cdf"][:, :-3], rtol=1e-11)


def along(law, t, direction, step, exp):
    """The time and the parameters, each moved in proportion to its size."""
    moved = [x * exp(step * d) for x, d in zip((t, *law), direction, strict=True)]
    return moved[0], moved[1:]


@every_family
def test_three_derivatives_far_into_both_tails(name):
    laws, times = np.array(REFERENCES[name].laws), values(name)["far"]
    # Third derivatives hold cubes of times, which must not overflow.
    times = np.hstack([times[:, :1] / 1e3, times, times[:, -1:] * 10]).clip(max=1e90)
    size = laws.shape[1] + 1
    directions = np.vstack([np.eye(size), [0.7, -0.4, 1.1, 0.3][:size]])

    def derivatives(law, t, direction):
        def logs(step):
            time, parameters = along(law, t, direction, step, jnp.exp)
            return jnp.stack([getattr(FAMILIES[name](*parameters), log)(time) for log in LOGS])[
                None
            ]

        def with_one_more(function):
            def extended(step):
                value, slope = jax.jvp(function, (step,), (1.0,))
                return jnp.concatenate([value[:1], slope])

            return extended

        return with_one_more(with_one_more(with_one_more(logs)))(0.0)

    def exact(law, t, direction):
        h = mp.mpf(10) ** -12
        a, b, c, d, e = (
            np.array(exact_logs(name, *along(law, t, direction, k * h, mp.exp)))
            for k in range(-2, 3)
        )
        return [c, (d - b) / (2 * h), (b - 2 * c + d) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3)]

    points = [
        (law, t, d) for law, row in zip(laws, times, strict=True) for t in row for d in directions
    ]
    found = jax.jit(jax.vmap(derivatives))(*map(np.array, zip(*points, strict=True)))
    with mp.workdps(70):
        expected = np.array(
            [exact(list(map(float, p)), float(t), d.tolist()) for p, t, d in points], float
        )
    # Axes: point, direction, order, logarithm.
    found, expected = (np.reshape(x, (-1, len(directions), 4, 3)) for x in (found, expected))
    assert_allclose(found[:, :, 0], expected[:, :, 0], rtol=1e-11, atol=1e-300)
    # A derivative may be zero, so its error is measured against the largest up to its order.
    scale = np.maximum.accumulate(np.abs(expected[:, :, 1:]).max(1, keepdims=True), axis=2)
    assert (np.abs(found - expected)[:, :, 1:] / (scale + 1e-290)).max() < 1e-9


@every_family
def test_float32(name):
    @jax.jit
    def program(law, probabilities):
        t = law.quantile(probabilities)
        return t, jnp.stack([getattr(law, log)(t) for log in LOGS])

    law = stacked(name, np.float32)
    t, logs = program(law, PROBABILITIES.astype(np.float32))
    others = jax.eval_shape(lambda law: (law.mean(), law.sample(jax.random.key(0))), law)
    assert {x.dtype for x in (t, logs, *others)} == {np.dtype(np.float32)}
    assert_allclose(t, values(name)["quantile"], rtol=1e-4)
    assert_allclose(logs, exact_table(name, np.asarray(t)), rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("name", [n for n in FAMILIES if "_fast_path" in vars(FAMILIES[n])])
def test_fast_path_equals_the_plain_likelihood(name):
    family = FAMILIES[name]

    @jax.jit
    def both(law, data):
        fast = Likelihood(Plain(family), data)
        assert fast.fast is not None
        return jax.value_and_grad(fast)(law), jax.value_and_grad(bsjax.log_likelihood)(law, data)

    data = bsjax.Lifetimes.from_events(
        [0.2, 0.9, 1.4, 3.0, 0.7, 2.5, 9.0],
        [1, 1, 1, 1, 0, 0, 0],
        count=[1, 3, 1, 2, 4, 1, 2],
        entry=[0, 0.5, 0, 1.0, 0, 2.0, 0],
    )
    data = pad_lifetimes(data)
    no_failures = data._replace(exact=data.exact._replace(count=0 * data.exact.count))
    for lifetimes in (data, no_failures):
        fast, plain = both(family(*REFERENCES[name].laws[0]), lifetimes)
        assert_allclose(jax.tree.leaves(fast), jax.tree.leaves(plain), rtol=1e-12, equal_nan=False)


@every_family
def test_start_has_about_the_median_and_spread_asked_for(name):
    @jax.jit
    def quantiles(median, spread):
        return FAMILIES[name].start(median, spread).quantile(np.array([[0.16], [0.5], [0.84]]))

    spread = np.array([1.2] if name == "exponential" else [0.1, 0.5, 1.2])
    low, median, high = np.log(quantiles(np.ones_like(spread), spread))
    assert (np.abs(median) < 0.3 * spread).all()
    assert_allclose((high - low) / 2, spread, rtol=0.25)


@pytest.mark.parametrize(
    ("law", "same"),
    [
        (bsjax.GeneralizedBirnbaumSaunders(0.5, 0.7, 2.0), bsjax.BirnbaumSaunders(0.7, 2.0)),
        (bsjax.WeibullRate(1.5, 4.0**-1.5), bsjax.Weibull(1.5, 4.0)),
        (bsjax.Weibull(1.0, 4.0), bsjax.Exponential(4.0)),
        (bsjax.Gamma(1.0, 0.25), bsjax.Exponential(4.0)),
        (ExponentiatedExponential(1.0, 0.25), bsjax.Exponential(4.0)),
    ],
    ids=lambda law: law.name,
)
def test_identities(law, same):
    @jax.jit
    def logs(law, t):
        return jnp.stack([getattr(law, log)(t) for log in LOGS])

    t = np.geomspace(1e-2, 1e2, 9)
    assert_allclose(logs(law, t), logs(same, t), rtol=1e-12)


@pytest.mark.parametrize("name", ["log-logistic", "inverse-gaussian", "exponentiated-exponential"])
def test_maximum_likelihood_matches_scipy(name):
    peer, truth = REFERENCES[name].scipy, REFERENCES[name].laws[0]
    life = peer(*truth).rvs(30, random_state=0)
    end = np.quantile(life, 0.7)
    failed = life[life <= end]

    def loss(x):
        law = peer(*np.exp(x))
        return -law.logpdf(failed).sum() - np.sum(life > end) * law.logsf(end)

    best = optimize.minimize(loss, np.log(truth), method="Nelder-Mead", tol=1e-7)
    fit = bsjax.fit(bsjax.schemes.TypeI(30, end).observe(failed), name).to_dict()
    found = [fit["estimates"][p]["estimate"] for p in FAMILIES[name].parameter_names]
    assert_allclose(found, np.exp(best.x), rtol=1e-5)
    assert_allclose(fit["log_likelihood"], -best.fun, rtol=1e-10)


def test_inverse_gaussian_prior_ends_the_plateau_in_any_time_unit():
    model = Plain(InverseGaussian)

    @jax.jit
    @jax.vmap
    def prior(law):
        return law.default_log_prior() + log_jacobian(model, law), Default().near_limits(model, law)

    ratio = np.array([1.0, 24.0, 26.0, 1e4])
    for unit in (1.0, 1e6):
        density, strained = prior(InverseGaussian(ratio * unit, np.full(4, unit)))
        assert_allclose(density, -ratio / 50, rtol=1e-12)
        assert strained.tolist() == [False, False, True, True]


class Lomax(bsjax.Family):
    shape: float = positive()
    scale: float = positive(time_power=1)

    def log_sf(self, t):
        return -self.shape * jnp.log1p(t / self.scale)


def test_a_family_needs_only_its_log_survival():
    shape, scale = np.array([[8.0, 2.5, 1.2, 1.0, 0.6, 0.05], [1e-4, 3, 1e5, 1, 2, 1]])[:, :, None]
    found, peer = evaluate(Lomax(shape, scale), PROBABILITIES), stats.lomax(shape, scale=scale)
    t = peer.ppf(PROBABILITIES)
    assert_allclose(found["quantile"], t, rtol=1e-12)
    for method in ("pdf", "sf", "cdf"):
        assert_allclose(found[method][:, :-3], getattr(peer, method)(t), rtol=1e-11)
    assert np.isinf(peer.mean()[3:]).all()
    assert_allclose(found["mean"], peer.mean(), rtol=1e-8)


def test_a_quantile_found_by_search_has_derivatives_and_ends():
    @jax.jit
    def program(law, p):
        return law.quantile(p), jax.grad(lambda law: law.quantile(0.75))(law)

    ends, slopes = program(Lomax(2.0, 3.0), np.array([0.0, 1.0, -0.1, 1.1, np.nan]))
    np.testing.assert_array_equal(ends, [0, np.inf, np.nan, np.nan, np.nan])
    assert_allclose([slopes.shape, slopes.scale], [-1.5 * math.log(4), 1.0], rtol=1e-12)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: bsjax.Weibull(-1.0, 2.0), "shape must be a positive"),
        (lambda: bsjax.Weibull([1.0, -1.0], 2.0), "shape must be a positive"),
        (lambda: bsjax.Weibull(["a"], 2.0), "shape must be a positive"),
        (lambda: bsjax.LogNormal(math.nan, 1.0), "mu must be a finite"),
        (lambda: bsjax.GeneralizedBirnbaumSaunders(1.0, 1.0, 1.0), "kappa must be .* between"),
        (lambda: as_family("weibul"), "Did you mean 'weibull'"),
        (lambda: as_family(bsjax.Exponential(1.0)), "not the law"),
    ],
)
def test_mistakes_are_named(mistake, cause):
    with pytest.raises(bsjax.DataError, match=cause):
        mistake()
