"""Defective, discrete and zero-inflated laws, against closed forms, SciPy and mpmath."""

from pathlib import Path

import jax
import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import DataError, schemes
from bsjax.families import from_formula, get
from bsjax.families.formula.family import definition_of, from_table
from bsjax.quantities.moments import MeanResidualLife, StandardDeviation
from bsjax.quantities.restricted_mean import RestrictedMean

DATA = Path(__file__).parents[1] / "data" / "designs"
slow = pytest.mark.slow
CHANCE = {"chance": "unit-interval"}
GEOMETRIC = from_formula("geometric", parameters=CHANCE, discrete=True, sf="(1 - chance)^t")
FROM_ZERO = from_formula("from-zero", parameters=CHANCE, discrete=True, sf="(1 - chance)^(t + 1)")

CASES = {
    "discrete_cycles": (
        str(DATA / "discrete.toml"),
        -118.178587,
        {"q": (0.9238564, 0.02971), "beta": (1.312422, 0.1876)},
    ),
    "gompertz_negative": (
        "defective-gompertz",
        -131.036409,
        {"shape": (-0.08671588, 0.02516), "quantile(0.25)": (3.161195, 0.7906)},
    ),
    "gengamma_negative_q": (
        "prentice-gamma",
        -216.84047,
        {"Q": (-0.9502614, 0.4001), "quantile(0.9)": (41.36321, 11.05)},
    ),
    "nonmixture_cure": (
        str(DATA / "nonmixture.toml"),
        -150.38829,
        {"scale": (12.92833, 2.169), "cured": (0.39846, 0.06636)},
    ),
    "dead_on_arrival": (
        "zero-inflated(weibull)",
        -292.323661,
        {"scale": (748.8689, 83.11), "zero": (0.08163266, 0.03911)},
    ),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_a_fit_has_the_known_answer_and_can_be_saved(name, tmp_path):
    family, log_likelihood, known = CASES[name]
    fit = bsjax.fit(DATA / f"{name}.csv", family, quantities=[n for n in known if "(" in n])
    fit.save(tmp_path / "fit.json")
    for record in (fit.to_dict(), bsjax.load(tmp_path / "fit.json").to_dict()):
        assert record["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-5)
        for quantity, (estimate, se) in known.items():
            assert record["estimates"][quantity]["estimate"] == pytest.approx(estimate, rel=2e-5)
            assert record["estimates"][quantity]["se"] == pytest.approx(se, rel=1e-3)


def test_a_geometric_law_from_zero_has_its_true_estimate():
    # Each count of k is k + 1 trials, whether the last of them failed or not.
    table = {"time": [0, 0, 1, 3, 2, 0, 5], "event": [1, 1, 1, 1, 0, 0, 1]}
    assert float(bsjax.fit(table, FROM_ZERO).law.chance) == pytest.approx(5 / 18)
    data = bsjax.read(table, failures_at_zero=True)
    assert float(bsjax.fit(data, FROM_ZERO).law.chance) == pytest.approx(5 / 18)
    with pytest.raises(DataError, match="zero-inflated"):
        bsjax.fit(data, "weibull")
    with pytest.raises(DataError, match="censored at time zero were left out"):
        bsjax.fit(bsjax.read({"time": [0, 1, 2], "event": [0, 1, 1]}), FROM_ZERO)


@slow
@pytest.mark.parametrize("chance", [0.3, 1e-6])
def test_a_discrete_law_matches_scipy(chance):
    times, shares = np.array([0, 1, 2, 2.5, 40]), np.array([0.01, 0.5, 0.999])

    @jax.jit
    def values(law):
        sums = law.mean(), StandardDeviation()(law), MeanResidualLife(3.0)(law)
        return law.pdf(times), law.sf(times), law.hazard(7.0), law.quantile(shares), *sums

    pdf, sf, hazard, quantiles, mean, sd, left = values(GEOMETRIC(chance))
    known = stats.geom(chance)
    assert pdf == pytest.approx(known.pmf(times), rel=1e-8)
    assert sf == pytest.approx(known.sf(np.floor(times)), rel=1e-10)
    assert hazard == pytest.approx(chance, rel=1e-8)
    assert list(quantiles) == list(known.ppf(shares))
    assert (mean, sd, left) == pytest.approx((known.mean(), known.std(), 1 / chance), rel=1e-5)


@slow
def test_a_type2_test_sees_every_tie_with_its_last_failure():
    scheme, keys = schemes.TypeII(12, 5), jax.random.split(jax.random.key(1), 20_000)
    data = jax.jit(jax.vmap(lambda key: scheme.simulate(key, GEOMETRIC(0.3))))(keys)
    lives = np.sort(np.random.default_rng(0).geometric(0.3, (20_000, 12)), axis=1)
    failures = (lives <= lives[:, 4:5]).sum(axis=1)
    assert (data.units == 12).all()
    assert abs(data.failures.mean() - failures.mean()) < 4 * failures.std() / 100


@slow
def test_a_zero_inflated_exponential_has_its_closed_forms():
    @jax.jit
    def values(law):
        return StandardDeviation()(law), RestrictedMean(3.0)(law), *law.quantile(np.r_[0.2, 0.6])

    law = bsjax.models.zero_inflated("exponential")(scale=2.0, zero=0.25)
    expected = np.sqrt(0.75 * 8 - 1.5**2), -1.5 * np.expm1(-1.5), 0, 2 * np.log(0.75 / 0.4)
    assert values(law) == pytest.approx(expected, rel=1e-7)


@slow
def test_the_kolmogorov_smirnov_distance_of_a_discrete_law_is_over_whole_times():
    times = np.array([0, 0, 0, 1, 1, 2, 4, 4, 4, 9])
    fitted, grid = stats.geom(1 / (times.mean() + 1), loc=-1), np.arange(10)
    expected = np.abs((times[:, None] <= grid).mean(axis=0) - fitted.cdf(grid)).max()
    assert bsjax.compare(times, [FROM_ZERO]).to_frame().ks_distance.item() == pytest.approx(
        expected
    )


@slow
def test_prentices_gamma_is_accurate_through_zero():
    family, scores = get("prentice-gamma"), np.array([-7, -1, 0, 0.4, 6.0])

    def log_sf(q):
        return family(0.0, 1.0, q).log_sf(np.exp(scores))

    def exact(q, w):
        ends = (mp.exp(q * w) / q**2, mp.inf) if q > 0 else (0, mp.exp(q * w) / q**2)
        return float(mp.log(mp.gammainc(q**-2, *ends, regularized=True)))

    both = jax.jit(lambda q: jax.jvp(log_sf, (q,), (1.0,)))
    for q in (-2.0, -0.101, -0.099, -0.02, 0.02, 0.099, 0.101, 3.0):
        with mp.workdps(60):
            expected = [exact(mp.mpf(q), w) for w in scores]
        assert both(q)[0] == pytest.approx(expected, rel=1e-9, abs=1e-300)
    # The first term of the Edgeworth series gives the slope at zero.
    slope = -(scores**2 + 2) / 6 * stats.norm.pdf(scores) / stats.norm.sf(scores)
    for q in (0.0, -1e-13):
        assert both(q)[0] == pytest.approx(stats.norm.logsf(scores), rel=1e-9)
        assert both(q)[1] == pytest.approx(slope, rel=1e-8)


@slow
def test_a_defective_formula_finds_its_level():
    family = from_formula(
        "fading", parameters={"a": "positive"}, defective=True, cumulative_hazard="a*t/(1 + t)"
    )
    values = jax.jit(lambda law: (law.mass_at_infinity, *law.quantile(np.r_[0.5, 0.9])))
    hazard = np.log(2)
    assert values(family(2.0)) == pytest.approx((np.exp(-2), hazard / (2 - hazard), np.inf))
    assert from_table("fading", definition_of(family).table()) is family


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: bsjax.fit([1, 2.5], GEOMETRIC), "2.5 is not a whole number"),
        (lambda: bsjax.fit([0, 2], GEOMETRIC), "failure time is zero"),
        (lambda: bsjax.fit([0, 2], "weibull"), "zero-inflated"),
        (lambda: bsjax.mle("weibull", bsjax.Lifetimes.from_events([0, 2])), "zero-inflated"),
        (lambda: bsjax.fit([1, 2], GEOMETRIC, "spacings"), "discrete family. Use the likelihood"),
        (lambda: bsjax.fit([0, 2], "zero-inflated(weibull)", "least-squares"), "at time zero"),
        (lambda: bsjax.models.shifted(GEOMETRIC), "needs a family with a density"),
        (lambda: bsjax.models.cure("zero-inflated(weibull)"), "outermost"),
        (lambda: bsjax.compare([1, 2], [GEOMETRIC, "weibull"]), "cannot be ranked"),
        (lambda: bsjax.compare([1, 2], ["zero-inflated(gamma)", "gamma"]), "cannot be ranked"),
        (
            lambda: bsjax.fit({"time": [1, 2, 4], "x": [1, 5, 3]}, GEOMETRIC, covariates="x"),
            "chance ~ x",
        ),
        (
            lambda: bsjax.fit([1, 2], GEOMETRIC, scheme="first-failure(set_size=3)"),
            "no two units fail at once",
        ),
        (
            lambda: schemes.Progressive([1, 1]).simulate(jax.random.key(0), GEOMETRIC(0.5)),
            "no two units fail at once",
        ),
        (
            lambda: from_formula("f", parameters=CHANCE, discrete=True, sf="chance^-t"),
            "probability",
        ),
        (lambda: from_formula("f", parameters=CHANCE, discrete=True, pdf="chance^t"), "Give sf"),
        (lambda: from_formula("f", parameters=CHANCE, sf="chance^(t/(1 + t))"), "defective = true"),
    ],
)
def test_what_cannot_be_served_is_refused(call, words):
    with pytest.raises(DataError, match=words):
        call()


def test_kaplan_meier_counts_failures_at_time_zero():
    steps = bsjax.nonparametric(
        bsjax.read({"time": [0, 0, 1, 2, 3], "event": [1, 1, 0, 1, 0]}, failures_at_zero=True)
    )
    assert steps.reliability == pytest.approx([0.6, 0.3])
    assert list(steps.time) == [0, 2]


def test_turnbull_counts_failures_at_time_zero():
    # The left-censored unit is shared equally between the failures at 0 and at 1.
    table = {"lower": [0, 1, 0, 3], "upper": [0, 1, 2, 3]}
    steps = bsjax.nonparametric(bsjax.read(table, failures_at_zero=True))
    assert steps.reliability == pytest.approx([5 / 8, 1 / 4, 0], abs=1e-6)


TIED_SCHEMES = [
    {"kind": "type2", "n": 200, "failures": 140},
    {"kind": "random", "n": 200, "censored_share": 0.3},
    {"kind": "inspection", "n": 200, "times": [1, 2, 4, 7]},
]
STOPPED = [{"kind": "type1", "n": 300, "threshold": 20}]
STUDIES = {
    "discrete": ({"family": "counts", "q": 0.8, "beta": 1.2}, TIED_SCHEMES),
    "zero": (
        {"family": "zero-inflated(weibull)", "shape": 1.5, "scale": 4, "zero": 0.3},
        TIED_SCHEMES[:2],
    ),
    "gompertz": ({"family": "defective-gompertz", "shape": [-0.1, 0.0], "rate": 0.1}, STOPPED),
    "prentice": ({"family": "prentice-gamma", "mu": 2, "sigma": 0.7, "Q": [-0.5, 0.0]}, STOPPED),
}


@slow
@pytest.mark.parametrize("name", STUDIES)
def test_intervals_hold_their_level(name):
    truth, tests = STUDIES[name]
    counts = {
        "parameters": {"q": "unit-interval", "beta": "positive"},
        "discrete": True,
        "sf": "q^((t + 1)^beta)",
    }
    spec = {"seed": 1, "replicates": 1000, "family": {"counts": counts}, "truth": [truth]}
    table = bsjax.study.run(spec | {"scheme": tests, "method": [{"kind": "mle"}]}, progress=False)
    coverage = table[table.interval == "wald"].coverage
    print(name, coverage.round(3).tolist())
    assert len(coverage) >= 4
    assert (abs(coverage - 0.95) < 0.025).all()
