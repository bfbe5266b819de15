"""Each integral quantity against its closed form, on both sides of the limit of its existence."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import bsjax
from bsjax import families, models
from bsjax.models.plain import Plain
from bsjax.quantities import as_quantity

INF = np.inf
LOMAX, KUMARASWAMY = families.get("lomax"), families.get("kumaraswamy")
PARETO = families.from_formula(
    "pareto", parameters={"a": "positive"}, support=[2, INF], sf="(2 / t)^a"
)
LATE_WEIBULL = families.from_formula(
    "late-weibull", parameters={"k": "positive"}, support=[2, INF], sf="exp(-(t - 2)^k)"
)


def values(name, make, *columns):
    """The quantity under the law that `make` gives for each row of parameters."""
    quantity = as_quantity(name, Plain(bsjax.Weibull))
    columns = [np.asarray(column, float) for column in columns]
    return np.asarray(jax.jit(jax.vmap(lambda *row: quantity(make(*row))))(*columns))


def where_finite(exists, value, otherwise=INF):
    return np.where(exists, value, otherwise)


@pytest.fixture(autouse=True)
def quiet_beyond_the_limits():
    with np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("scale", [1e-6, 3.0, 1e9])
def test_a_heavy_upper_tail(scale):
    a = np.array([0.05, 0.5, 0.99, 1, 1.002, 1.02, 1.3, 1.99, 2, 2.004, 2.05, 3, 40])
    b = np.full_like(a, scale)
    mean = where_finite(a > 1, b / (a - 1))
    sd = where_finite(a > 2, mean * np.sqrt(a / (a - 2)))
    root = where_finite(a > 1, 2 * np.sqrt(a * b) / (a - 1))
    expected = {
        "mean": mean,
        "sd": sd,
        "cv": where_finite(a > 1, sd / mean, np.nan),
        "performance-index(0)": where_finite(a > 2, mean / sd, np.nan),
        "mean-residual-life(5)": where_finite(a > 1, (b + 5) / (a - 1)),
        "entropy": np.log(b / a) + 1 / a + 1,
        "renyi-entropy(0.5)": 2 * np.log(root),
        "tsallis-entropy(0.5)": 2 * (root - 1),
        "renyi-entropy(3)": -np.log(a**3 / b**2 / (3 * a + 2)) / 2,
    }
    for name, wanted in expected.items():
        np.testing.assert_allclose(values(name, LOMAX, a, b), wanted, rtol=1e-6, err_msg=name)


def test_a_heavy_tail_from_a_later_start():
    a = np.array([0.9, 1, 1.01, 2, 2.01, 5])
    np.testing.assert_allclose(
        values("mean", PARETO, a), where_finite(a > 1, 2 * a / (a - 1)), 1e-6
    )
    variance = where_finite(a > 2, 4 * a / (a - 1) ** 2 / (a - 2))
    np.testing.assert_allclose(values("sd", PARETO, a) ** 2, variance, 1e-6)


def weibull_entropies(k, order):
    power = (order * (k - 1) + 1) / k
    log_integral = (order - 1) * np.log(k) + special.gammaln(power) - power * np.log(order)
    renyi = where_finite(power > 0, log_integral / (1 - order), -INF)
    return np.euler_gamma * (1 - 1 / k) + 1 - np.log(k), renyi


@pytest.mark.parametrize(
    "make",
    [
        lambda k: bsjax.Weibull(k, 1.0),
        lambda k: LATE_WEIBULL(k=k),
        lambda k: models.compound.threshold.ShiftedLaw((bsjax.Weibull(k, 1.0),), 50.0),
    ],
    ids=["at zero", "at a support's start", "shifted"],
)
def test_a_pole_at_the_start(make):
    k = np.array([0.4, 0.499, 0.5, 0.501, 0.52, 0.6, 0.8, 1, 3])
    shannon, renyi = weibull_entropies(k, 2)
    # A support that starts at 2 is resolved to 1e-8, where the power law holds to 1e-4.
    tolerance = 2e-3 if make(1.0).support[0] else 1e-6
    np.testing.assert_allclose(values("entropy", make, k), shannon, atol=tolerance)
    np.testing.assert_allclose(
        values("renyi-entropy(2)", make, k)[k != 0.501], renyi[k != 0.501], 5 * tolerance, tolerance
    )
    assert np.isfinite(values("renyi-entropy(2)", make, [0.501]))


def test_a_pole_at_the_end():
    a, b = np.meshgrid([0.7, 1, 2.5], [0.02, 0.1, 0.3, 0.499, 0.5, 0.502, 0.55, 0.7, 1, 4])
    a, b = a.ravel(), b.ravel()
    harmonic = special.digamma(b + 1) + np.euler_gamma
    shannon = 1 - 1 / b + (1 - 1 / a) * harmonic - np.log(a * b)
    square = where_finite(b > 0.5, a * b**2 * special.beta(2 - 1 / a, 2 * b - 1))
    expected = {
        "mean": b * special.beta(1 + 1 / a, b),
        "entropy": shannon,
        "renyi-entropy(2)": -np.log(square),
        "tsallis-entropy(2)": 1 - square,
    }
    for name, wanted in expected.items():
        np.testing.assert_allclose(
            values(name, KUMARASWAMY, a, b), wanted, 2e-4, 2e-5, err_msg=name
        )


def test_a_mixture_diverges_with_its_heaviest_component():
    def make(a):
        components = LOMAX(shape=a, scale=1.0), LOMAX(shape=6.0, scale=20.0)
        return models.compound.subpopulations.MixtureLaw(components, ("1", "2"), (0.3,))

    def root_of_density(y):
        t = np.exp(y)
        return t * np.sqrt(0.3 * stats.lomax(1.2).pdf(t) + 0.7 * stats.lomax(6, scale=20).pdf(t))

    integral = integrate.quad(root_of_density, -40, 300, points=[0, 5, 20], limit=200)[0]
    found = values("renyi-entropy(0.5)", make, [0.9, 1.2])
    np.testing.assert_allclose(found, [INF, 2 * np.log(integral)], rtol=1e-6)
    np.testing.assert_allclose(
        values("mean-residual-life(1e-9)", make, [1, 1.01]), [INF, 32.8], 1e-6
    )


def test_a_threshold_leaves_an_entropy_and_its_derivatives_as_they_are():
    entropy = as_quantity("entropy", Plain(bsjax.Weibull))

    def shifted(p):
        return entropy(models.compound.threshold.ShiftedLaw((bsjax.Weibull(p[0], p[1]),), p[2]))

    k, scale = 0.7, 3.0
    expected = [np.euler_gamma / k**2 - 1 / k, 1 / scale, 0]
    for differentiate in (jax.jacfwd, jax.grad):
        found = jax.jit(differentiate(shifted))(np.array([k, scale, 10.0]))
        np.testing.assert_allclose(found, expected, atol=1e-8)


def test_a_formula_that_rounds_to_one_has_its_moments():
    family = families.from_formula(
        "transmuted",
        parameters={"a": [-1, 1], "b": "positive"},
        cdf="(1 + a) * (1 - exp(-b*t)) - a * (1 - exp(-b*t))^2",
    )
    a, b = np.array([-0.7, 0.4]), np.array([0.01, 3.0])
    mean, square = (1 - a / 2) / b, (2 - 1.5 * a) / b**2
    np.testing.assert_allclose(values("mean", family, a, b), mean, 1e-8)
    np.testing.assert_allclose(values("sd", family, a, b), np.sqrt(square - mean**2), 1e-8)
