"""Raw moments, the skewness and the kurtosis, against closed forms and plain quadrature."""

import jax
import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import bsjax
from bsjax import families, models
from bsjax.families.catalogue import catalogue
from bsjax.quantities.higher_moments import Kurtosis, Moment, Skewness

INF, NAN = np.inf, np.nan
SHAPE = ["skewness", "kurtosis"]


def table(laws, quantities):
    return bsjax.tabulate_laws(laws, quantities).to_numpy()


def from_raw(moment):
    """The skewness and the kurtosis, from raw moments in 60 digits."""
    with mpmath.workdps(60):
        m1, m2, m3, m4 = (moment(mpmath.mpf(order)) for order in range(1, 5))
        variance = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
        return [float(third / variance**1.5), float(fourth / variance**2)]


def of_weibull(shape):
    return from_raw(lambda order: mpmath.gamma(1 + order / shape))


@pytest.mark.parametrize("scale", [1e-60, 1.0, 1e60])
def test_spread_and_concentrated_laws_in_any_unit(scale):
    shapes = [0.1, 0.5, 3.6, 50, 500, 5000]
    found = table(bsjax.Weibull(shapes, scale), SHAPE)
    np.testing.assert_allclose(found, list(map(of_weibull, shapes)), rtol=1e-7, atol=1e-9)


def test_a_large_threshold_changes_no_shape():
    law = models.shifted("weibull")(shape=2.0, scale=1.0, location=1e15)
    np.testing.assert_allclose(table(law, SHAPE)[0], of_weibull(2), rtol=1e-9)


def test_a_lognormal_has_every_moment():
    sigma = np.array([0.01, 1, 2, 3, 4])
    square = np.exp(sigma**2)
    expected = [
        (square + 2) * np.sqrt(np.expm1(sigma**2)),
        square**4 + 2 * square**3 + 3 * square**2 - 3,
        np.exp(2.5**2 * sigma**2 / 2),
        np.exp(9 * sigma**2 / 2),
    ]
    found = table(bsjax.LogNormal(0.0, sigma), [*SHAPE, "moment(2.5)", "moment(-3)"])
    np.testing.assert_allclose(found.T, expected, rtol=1e-6)


def test_an_integrand_too_narrow_for_the_rule_gives_no_number():
    assert np.isnan(bsjax.Weibull(0.3, 1e-7).quantity("moment(90)"))


def test_moments_end_where_a_power_tail_says():
    a = np.array([0.8, 2, 2.5, 3, 3.01, 4, 4.01, 9])
    with np.errstate(all="ignore"):
        skewness, excess = stats.lomax(a).stats("sk")
    undefined = np.where(a <= 2, NAN, INF)
    expected = [np.where(a > 3, skewness, undefined), np.where(a > 4, excess + 3, undefined)]
    found = table(families.get("lomax")(shape=a, scale=7.0), SHAPE)
    np.testing.assert_allclose(found.T, expected, rtol=1e-6)


@pytest.mark.parametrize("order", [2.5, -2.5])
def test_a_log_logistic_has_moments_only_between_plus_and_minus_its_shape(order):
    shape = np.array([1, 2.49, 2.5, 2.51, 6])
    expected = np.where(shape > 2.5, 3**order / np.sinc(order / shape), INF)
    found = bsjax.LogLogistic(shape, 3.0).quantity(f"moment({order})")
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_a_formula_whose_reliability_levels_off_at_a_rounding_error():
    family = families.from_formula(
        "alpha-power", parameters={"a": [1, INF]}, cdf="(a^(1 - exp(-t)) - 1) / (a - 1)"
    )

    def exact(a):
        def moment(order):
            return integrate.quad(lambda t: t**order * np.exp(-t) * a ** -np.expm1(-t), 0, 80)[0]

        return [moment(1) / moment(0), *from_raw(lambda order: moment(int(order)) / moment(0))]

    a = [1.5, 2, 3, 4, 6.3, 11]
    np.testing.assert_allclose(table(family(a), ["mean", *SHAPE]), list(map(exact, a)), rtol=1e-6)


def test_compound_laws():
    def weibull(order, shape=2.0):
        return special.gamma(1 + order / shape)

    names = ["moment(0.01)", "moment(-1)", *SHAPE]
    cured = models.cure("weibull")(shape=2.0, scale=1.0, cured=0.25)
    np.testing.assert_allclose(table(cured, names)[0], [INF, 0.75 * weibull(-1), NAN, NAN])
    inflated = models.zero_inflated("weibull")(shape=2.0, scale=1.0, zero=0.25)
    shape = from_raw(lambda order: 0.75 * mpmath.gamma(1 + order / 2))
    np.testing.assert_allclose(table(inflated, names)[0], [0.75 * weibull(0.01), INF, *shape])
    mixed = models.mixture("weibull", "weibull")(shape=2.0, scale={1: 1, 2: 50}, share={1: 0.25})
    raw = [(0.25 + 0.75 * 50.0**order) * weibull(order) for order in (0.01, -1)]
    shape = from_raw(lambda order: (0.25 + 0.75 * 50**order) * mpmath.gamma(1 + order / 2))
    np.testing.assert_allclose(table(mixed, names)[0], [*raw, *shape])


def test_discrete_laws():
    geometric = families.from_formula(
        "geometric", parameters={"q": "unit-interval"}, sf="q^(t + 1)", discrete=True
    )
    q = np.array([0.2, 0.9])
    skewness, excess = stats.geom(1 - q).stats("sk")
    root = [float((1 - x) * mpmath.polylog(-0.01, x).real) for x in q]
    found = table(geometric(q=q), [*SHAPE, "moment(0.01)", "moment(-1)"])
    np.testing.assert_allclose(found.T, [skewness, excess + 3, root, [INF, INF]], rtol=1e-7)


def test_a_discrete_law_with_a_heavy_tail():
    pareto = families.from_formula(
        "pareto", parameters={"a": "positive"}, sf="(t + 2)^-a", discrete=True
    )
    found = table(pareto(a=[1.5, 2.5, 3, 4, 8]), ["sd", *SHAPE])
    finite = [[0, 0, 0], [1, 0, 0], [1, 0, 0], [1, 1, 0], [1, 1, 1]]
    np.testing.assert_array_equal(np.isfinite(found), finite)


@pytest.mark.slow
def test_derivatives_in_reverse_mode():
    def total(sigma):
        law = bsjax.LogNormal(0.0, sigma)
        return Skewness()(law) + Kurtosis()(law) + Moment(-1.0)(law)

    def exact(sigma):
        skewness, excess = stats.lognorm(sigma).stats("sk")
        return skewness + excess + np.exp(sigma**2 / 2)

    slope = (exact(0.5 + 1e-6) - exact(0.5 - 1e-6)) / 2e-6
    assert jax.jit(jax.grad(total))(0.5) == pytest.approx(slope, rel=1e-7)


@pytest.mark.slow
def test_a_fit_estimates_them_and_withholds_those_that_diverge():
    times = np.random.default_rng(0).gamma(3, size=40)
    fit = bsjax.fit(times, "gamma", quantities=[*SHAPE, "v = moment(2) - mean^2"])
    shape, skewness = fit.estimates["shape"], fit.estimates["skewness"]
    assert skewness["estimate"] == pytest.approx(2 / np.sqrt(shape["estimate"]))
    assert skewness["se"] == pytest.approx(shape["se"] * shape["estimate"] ** -1.5)
    assert fit.estimates["v"]["estimate"] == pytest.approx(fit.law.shape / fit.law.rate**2)
    heavy = bsjax.fit(times, "log-logistic", quantities=["moment(9)"])
    assert heavy.to_dict()["estimates"]["moment(9)"]["estimate"] is None


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({f.name for f in families.FAMILIES.values()} | {*catalogue()})
)
def test_every_family_against_quadrature_of_its_density(name):
    family = families.get(name)
    values = {"kappa": 0.4, "shape": 5.5, "k": 4.0, "mu": 0.7, "sigma": 0.6, "Q": 0.5}
    law = family(*(values.get(parameter, 1.7) for parameter in family.parameter_names))
    log_time = np.linspace(-30, min(30, np.log(law.support[1])), 300_001)
    time = np.exp(log_time)
    density = np.nan_to_num(jax.jit(law.pdf)(time)) * time

    def expectation(values):
        return integrate.simpson(values * density, x=log_time)

    deviation = time - expectation(time)
    score = deviation / np.sqrt(expectation(deviation**2))
    expected = list(map(expectation, [score**3, score**4, time**1.5, time**-0.3]))
    found = table(law, [*SHAPE, "moment(1.5)", "moment(-0.3)"])[0]
    np.testing.assert_allclose(found, expected, rtol=1e-5)
