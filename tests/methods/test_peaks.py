"""The highest peak is found, or its absence reported. Right values are from SciPy, mpmath or R."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats
from support import estimates, trap

import bsjax
from bsjax import Lifetimes, NoEstimateError, Status
from bsjax.families import FAMILIES, positive


@pytest.mark.parametrize(
    ("name", "values", "log_likelihood"),
    [
        ("gbs_two_peaks", (0.73856, 9.0365, 0.26662), -26.41076),
        ("gbs_two_peaks_30", (0.66916, 15.580, 0.040711), -144.39342),
    ],
)
def test_the_higher_of_two_peaks_is_reported(name, values, log_likelihood):
    found = bsjax.fit(trap(name), "gbs")
    assert list(estimates(found).values()) == pytest.approx(values, rel=1e-4)
    assert found.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)


def test_a_peak_below_a_ridge_is_no_maximum():
    with pytest.raises(NoEstimateError, match="ridge") as error:
        bsjax.fit(trap("bs_entry_local_peak"), "bs")
    assert error.value.status == "no-maximum"


def test_nearly_collinear_covariates_have_a_maximum_and_a_warning():
    data = trap("nearly_collinear", covariates=["x", "x2"])
    found = bsjax.fit(data, "weibull", covariates=["x", "x2"])
    assert found.estimates["x"]["se"] == pytest.approx(1800, rel=0.02)
    assert "nearly collinear" in found.warnings[0]


class AlphaPowerWeibull(bsjax.Family):
    alpha: float = positive()
    shape: float = positive()
    rate: float = positive()

    def log_sf(self, t):
        power = jnp.log(self.alpha)
        survival = jnp.exp(-self.rate * t**self.shape)
        return jnp.log(jnp.expm1(-power * survival) / jnp.expm1(-power))


def test_a_family_with_no_declared_units_reaches_one_peak_in_any_unit():
    times = np.random.default_rng(4).weibull(1.8, 30)
    fits = {unit: bsjax.fit(times * unit, AlphaPowerWeibull) for unit in (1e-3, 1.0, 1e6)}
    for unit, found in fits.items():
        assert found.log_likelihood + 30 * np.log(unit) == pytest.approx(fits[1].log_likelihood)
        assert found.law.alpha == pytest.approx(fits[1].law.alpha, rel=1e-3)
    weibull = stats.weibull_min(*stats.weibull_min.fit(times, floc=0))
    assert fits[1].log_likelihood >= weibull.logpdf(times).sum()


def test_a_false_time_power_is_refused():
    class Lindley(bsjax.Family):
        theta: float = positive(time_power=-1)

        def log_sf(self, t):
            return jnp.log1p(self.theta * t / (1 + self.theta)) - self.theta * t

    class Undeclared(Lindley):
        theta: float = positive()

    Undeclared._time_scale = None
    data = bsjax.datasets.load("cancer")
    for call in (
        bsjax.fit,
        lambda data, family: jax.jit(bsjax.mle, static_argnums=0)(family, data),
    ):
        with pytest.raises(bsjax.DataError, match=r"false time_power \(theta -1\)"):
            call(data, Lindley)
    mean = 20.0
    closed_form = (1 - mean + np.sqrt((mean - 1) ** 2 + 8 * mean)) / (2 * mean)
    assert bsjax.fit([5.0, 15.0, 40.0], Undeclared).law.theta == pytest.approx(closed_form)


def _normal_scores(z, log_slope):
    return -z * z / 2 - np.log(2 * np.pi) / 2 + log_slope, special.log_ndtr(-z)


def _gbs(t, kappa, alpha, beta):
    slope = ((1 - kappa) * t + kappa * beta) / (alpha * np.sqrt(beta) * t ** (1 + kappa))
    return _normal_scores((t - beta) / (alpha * np.sqrt(beta) * t**kappa), np.log(slope))


def _weibull(t, shape, log_scale):
    w = shape * (np.log(t) - log_scale)
    return np.log(shape / t) + w - np.exp(w), -np.exp(w)


def _log_logistic(t, shape, log_scale):
    w = shape * (np.log(t) - log_scale)
    return np.log(shape / t) + w - 2 * np.logaddexp(0, w), -np.logaddexp(0, w)


def _gamma(t, shape, rate):
    density = shape * np.log(rate * t) - rate * t - special.gammaln(shape) - np.log(t)
    tail = special.gammaincc(shape, rate * t)
    return density, np.log(np.where(tail > 1e-290, tail, np.nan))


def _exponentiated(t, shape, rate):
    x = np.where(rate * t < 600, rate * t, np.nan)
    log_cdf = np.where(x < 1, np.log(-np.expm1(-x)), np.log1p(-np.exp(-x)))
    return np.log(shape * rate) - x + (shape - 1) * log_cdf, np.log(-np.expm1(shape * log_cdf))


def _inverse_gaussian(t, mu, shape):
    a, b = np.sqrt(shape / t) * (t / mu - 1), np.sqrt(shape / t) * (t / mu + 1)
    density, first = _normal_scores(a, np.log(shape / t**3) / 2)
    gap = 2 * shape / mu + special.log_ndtr(-b) - first
    return density, first + np.log(-np.expm1(np.where((gap < -1e-6) & (b < 1e3), gap, np.nan)))


LOG_DENSITY_AND_SF = {
    "birnbaum-saunders": lambda t, x: _gbs(t, 0.5, *np.exp(x)),
    "generalized-birnbaum-saunders": lambda t, x: _gbs(t, special.expit(x[0]), *np.exp(x[1:])),
    "weibull": lambda t, x: _weibull(t, np.exp(x[0]), x[1]),
    "weibull-rate": lambda t, x: _weibull(t, np.exp(x[0]), x[1]),
    "exponential": lambda t, x: _weibull(t, 1.0, x[0]),
    "lognormal": lambda t, x: _normal_scores((np.log(t) - x[0]) / np.exp(x[1]), -np.log(t) - x[1]),
    "gamma": lambda t, x: _gamma(t, *np.exp(x)),
    "log-logistic": lambda t, x: _log_logistic(t, np.exp(x[0]), x[1]),
    "inverse-gaussian": lambda t, x: _inverse_gaussian(t, *np.exp(x)),
    "exponentiated-exponential": lambda t, x: _exponentiated(t, *np.exp(x)),
}
ROWS, SAMPLES = 30, 120


def awkward(rng, late):
    """Clusters, outliers at either end, light to heavy censoring, and perhaps late entry."""
    centres = rng.normal(0, rng.choice([0.5, 2.0]), rng.integers(1, 4))
    time = np.exp(rng.choice(centres, ROWS) + rng.choice([0.05, 0.3, 1.0]) * rng.normal(size=ROWS))
    outliers = rng.integers(0, 3)
    time[:outliers] *= np.exp(rng.choice([-1, 1], outliers) * rng.uniform(2, 7, outliers))
    count = np.arange(ROWS) < rng.choice([5, 8, 15, 30])
    failed = rng.random(ROWS) > rng.choice([0, 0.3, 0.7])
    failed[2:4] = True
    entry = time * rng.random(ROWS) ** 3 * (rng.random(ROWS) < rng.choice([0.5, 1.0])) * late
    return time, 1.0 * (count & failed), 1.0 * (count & ~failed), entry


def global_maximum(name, time, failed, censored, entry):
    terms, real = LOG_DENSITY_AND_SF[name], failed + censored > 0
    time, failed, entry = time[real], failed[real] > 0, entry[real & (entry > 0)]

    @np.errstate(all="ignore")
    def loss(x):
        x = x.reshape(len(x), -1, 1)
        density, sf = terms(time[None], x)
        at_entry = terms(entry[None], x)[1]
        total = np.where(failed, density, sf).sum(axis=1) - at_entry.sum(axis=1)
        # Beyond this, the difference is rounding error.
        sound = np.isfinite(total) & (at_entry.min(axis=1, initial=0) > -1e7)
        return np.where(sound, -total, 1e300)

    box = [(-14, 14)] * len(FAMILIES[name].parameter_names)
    settings = {"strategy": "rand1bin", "updating": "deferred", "vectorized": True, "tol": 1e-7}
    found = optimize.differential_evolution(
        loss, box, maxiter=90, popsize=30, polish=False, seed=0, **settings
    )
    return -found.fun


@pytest.mark.parametrize(
    ("name", "late"),
    [
        pytest.param(
            name, late, marks=() if (name, late) == ("weibull", True) else pytest.mark.slow
        )
        for name in FAMILIES
        for late in (False, True)
    ],
)
def test_no_lower_peak_is_reported_as_the_maximum(name, late):
    """Ten families, with and without late entry, make 2,400 samples."""
    rng = np.random.default_rng([list(FAMILIES).index(name), late])
    samples = [awkward(rng, late) for _ in range(SAMPLES)]

    def estimate(time, failed, censored, entry):
        data = Lifetimes.from_events(time, failed, count=failed + censored)
        if late:
            blocks = {k: getattr(data, k)._replace(entry=entry) for k in ("exact", "right")}
            blocks |= {k: getattr(data, k)._replace(entry=entry[:0]) for k in ("left", "interval")}
            data = data._replace(**blocks)
        found = bsjax.mle(name, data)
        return found.status, found.log_likelihood

    status, value = map(np.asarray, jax.vmap(estimate)(*np.stack(samples, axis=1)))
    ok = np.flatnonzero(status == Status.OK)
    assert len(ok) > SAMPLES / 4
    shortfall = np.array([global_maximum(name, *samples[i]) - value[i] for i in ok])
    assert not ok[shortfall > 1e-3].tolist(), shortfall[shortfall > 1e-3]
    assert np.mean(shortfall > -0.01) > 0.8, "the global search is too weak to be a check"
