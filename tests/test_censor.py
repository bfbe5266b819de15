"""Censored samples drawn from complete data, under every scheme."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_schemes import CASES, SCALES, SHAPE, columns, simulated, statistics

import bsjax
from bsjax import DataError, Lifetimes, censor, schemes
from bsjax.fitting.censoring import sizes_from_data
from bsjax.fitting.stated_scheme import stated_test, under_scheme
from bsjax.schemes.base import run_on
from bsjax.schemes.bench import Bench, Draws

RUNS = 1000
TIMES = np.random.default_rng(0).weibull(SHAPE, 120)
PINNED = [1.0, 2.0, 7.0, 8.0, 10.0]
QUICK = ("first-failure",)


def complete(scheme, times):
    joint = scheme.simulation_traits().groups
    return Lifetimes.from_events(times, group=np.resize(joint, len(times)) if joint else None)


def seen_in_fresh_samples(scheme, units):
    """Each run's rows (lower, upper, group), from a new complete sample of the tests' laws."""
    rng, draws = np.random.default_rng(0), Draws(0)
    samples = np.arange(units) % (2 if scheme.simulation_traits().groups else 1)
    runs = []
    for _ in range(RUNS):
        bench = Bench(np.array(SCALES)[samples] * rng.weibull(SHAPE, units), samples, draws)
        run_on(bench, scheme)
        runs.append([(lower, upper, samples[unit]) for unit, lower, upper in bench.seen])
    return np.moveaxis(np.array(runs), -1, 0)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in CASES]
)
def test_a_censored_sample_has_the_distribution_of_a_simulated_test(name):
    seen = seen_in_fresh_samples(CASES[name].scheme, 400 if name == "random" else 40)
    samples = statistics(*seen, 1), statistics(*columns(simulated(name)))
    error = np.sqrt(sum(sample.var(1) / sample.shape[1] for sample in samples))
    assert np.max(np.abs(samples[0].mean(1) - samples[1].mean(1)) / (error + 1e-9)) < 4


@pytest.mark.parametrize("lower", [False, True])
def test_records_add_a_standard_exponential_to_the_hazard(lower):
    times = seen_in_fresh_samples(schemes.Records(3, lower), 3000)[0]
    survival = np.exp(-(times**SHAPE))
    steps = np.diff(-np.log(1 - survival if lower else survival), axis=1, prepend=0)
    assert_allclose(steps.mean(axis=0), 1, atol=4 / np.sqrt(RUNS))


def test_ranked_sets_measure_each_order_statistic_in_turn():
    times = seen_in_fresh_samples(schemes.RankedSet(3, 2), 18)[0]
    chances = 1 - np.exp(-(times**SHAPE))
    assert_allclose(chances.mean(axis=0), [0.25, 0.5, 0.75] * 2, atol=0.9 / np.sqrt(RUNS))


def simulates_alike(first, second):
    leaves, others = map(jax.tree.leaves, (first, second))
    return len(leaves) == len(others) and all(map(np.array_equal, leaves, others))


@pytest.mark.parametrize("name", CASES)
def test_the_sample_is_a_record_of_the_very_scheme_that_a_bootstrap_replays(name):
    scheme = CASES[name].scheme
    for seed in range(3):
        sample = censor(complete(scheme, TIMES), scheme, seed=seed)
        assert np.isin(sample.exact.time, TIMES).all()
        assert simulates_alike(stated_test(sample), scheme)
        unnamed = sample._replace(source=sample.source._replace(scheme=""))
        if "set_size" not in sample.source.scheme:
            assert under_scheme(unnamed, sample.source.scheme).units == sample.units

        tied = censor(complete(scheme, np.ceil(2 * TIMES) / 2), scheme, seed=seed)
        assert tied.units == sample.units
        assert simulates_alike(stated_test(tied), scheme)


@pytest.mark.parametrize(
    "text",
    [
        "type2(failures=7)",
        "progressive(failures=7, removals=even)",
        "hybrid-type2(failures=7, threshold=0.5)",
        "first-failure(set_size=3, failures=7, removals=first)",
        "generalized-hybrid-type1(k=3, r=7, T=2)",
    ],
)
def test_ties_leave_exactly_the_planned_failures(text):
    sample = censor(Lifetimes.from_events([1.0, 2.0], count=[25, 5]), text)
    assert (sample.units, sample.failures) == (30, 7)


def test_a_seed_gives_the_same_sample_for_ever():
    sample = censor(np.arange(1.0, 13), "progressive(failures=5, removals=first)", seed=7)
    assert sample.exact.time.tolist() == PINNED
    other = censor(np.arange(1.0, 13), "progressive(failures=5, removals=first)", seed=8)
    assert other.exact.time.tolist() != PINNED


def test_a_fit_has_the_likelihood_of_the_scheme_and_replays_it(tmp_path):
    sample = censor(TIMES[:31], "first-failure(set_size=3, removals=[2, 0, 0, 3, 0])")
    assert sample.source.warnings == ("The test takes 30 of the 31 units, at random.",)
    fit = bsjax.fit(sample, "exponential", intervals="bootstrap", resamples=200)
    exposure = 3 * np.sum(np.array([3, 1, 1, 4, 1]) * sample.exact.time)
    assert_allclose(fit.law.cdf(exposure / 5), 1 - np.exp(-1))
    assert fit.to_dict()["replayed"] == {"scheme": "the given first-failure scheme"}
    fit.save(tmp_path / "fit.json")
    assert stated_test(bsjax.load(tmp_path / "fit.json").data).set_size == 3


def test_the_text_that_drew_a_sample_may_be_given_again():
    sample = censor(TIMES, "type2(failures=5)")
    assert under_scheme(sample, "type2(failures=5)") is sample
    with pytest.raises(DataError, match="already those of"):
        under_scheme(sample, "type2(failures=6)")


def test_records_and_ranked_sets_are_marked_as_such():
    records = censor(TIMES, "records(records=4, lower=true)")
    assert repr(records) == "Lifetimes(4 units: 4 lower records)"
    ranked = censor(TIMES[:36], "ranked-set(set_size=3)")
    assert_array_equal(ranked.left.count, [0, 1, 2] * 4)
    assert (stated_test(ranked).cycles, ranked.source.warnings) == (4, ())


def test_groups_and_stresses_are_tests_of_their_own_and_causes_stay_with_their_units():
    times = np.arange(1.0, 31)
    group, load, cause = (
        times % 2 == 0,
        np.where(times > 12, 2.0, 1.0),
        np.where(times % 3, "a", "b"),
    )
    data = Lifetimes.from_events(times, group=group, covariates={"load": load}, cause=cause)
    table = censor(data, "type2(failures=2)").to_dict()
    failed = np.isfinite(table["upper"])
    assert table["lower"][failed].tolist() == [1, 2, 3, 4, 13, 14, 15, 16]
    assert table["count"].sum() == 30
    units = table["lower"][failed].astype(int) - 1
    assert_array_equal(table["cause"][failed], cause[units])
    assert_array_equal(table["load"][failed], load[units])
    assert set(table["cause"][~failed]) == {None}
    assert sizes_from_data(schemes.TypeII, {}, data) == {"n": 6}


def test_units_with_their_own_covariates_share_one_test():
    data = Lifetimes.from_events(TIMES[:20], covariates={"age": TIMES[:20] + 1})
    sample = censor(data, "type2(failures=5)")
    assert_array_equal(np.sort(sample.exact.covariates[:, 0]), np.sort(TIMES[:20])[:5] + 1)
    assert_array_equal(np.sort(sample.right.covariates[:, 0]), np.sort(TIMES[:20])[5:] + 1)
    assert not sample.source.scheme


def test_a_joint_scheme_finds_its_samples_by_name_or_else_in_order():
    data = Lifetimes.from_events(TIMES[:12], group=["a"] * 5 + ["b"] * 7)
    assert sizes_from_data(schemes.JointTypeII, {}, data) == {"groups": ["a", "b"], "sizes": [5, 7]}
    for scheme in (
        "joint-type2(failures=4)",
        schemes.JointTypeII([5, 7], 4),
        schemes.JointTypeII([7, 5], 4, groups=["b", "a"]),
    ):
        sample = censor(data, scheme)
        assert_array_equal(np.sort(sample.exact.time), np.sort(TIMES[:12])[:4])
        assert (sample.select("a").units, stated_test(sample).sizes) == (5, (5, 7))


class Own(schemes.TypeII):
    def simulate(self, key, law):
        return Lifetimes.from_events(law.sample(key, 3))


@pytest.mark.parametrize(
    ("data", "scheme", "message"),
    [
        (Lifetimes.from_events([1, 2], [1, 0]), "complete", "1 right-censored"),
        (Lifetimes.from_events([1, 2], entry=[0, 0.5]), "complete", "entry ages"),
        ([1, 2, 3], schemes.TypeII(5, 2), "needs 5 units, but the data have only 3"),
        ([1, 2, 3], "joint-type2(failures=2)", "needs two groups"),
        ([1, 2, 3], "type2", "the key failures"),
        ([1, 2, 3], "records(records=4)", "has 4 records"),
        ([1, 2, 3], Own(3, 2), "can only simulate from a law"),
    ],
)
def test_refusals(data, scheme, message):
    with pytest.raises(DataError, match=message):
        censor(data, scheme)
