"""The statistics against independent formulas, and their p-values against the uniform law."""

import json

import numpy as np
import pytest
from scipy import integrate, stats

import bsjax
from bsjax import DataError, Lifetimes, NoEstimateError, schemes
from bsjax.checks.goodness import goodness_of_fit
from bsjax.cli import main
from bsjax.empirical.distances import LogTails, distances
from bsjax.empirical.nonparametric import nonparametric

INF = np.inf
N = 30


def measured(data, law):
    times = np.unique([column for name, column in data.to_dict().items() if name != "count"])
    tails = LogTails(times, law.logsf(times), law.logcdf(times))
    return distances(nonparametric(data), tails, int(data.units))


def test_complete_data_give_the_usual_statistics():
    times, law = np.sort(np.random.default_rng(0).gamma(3, size=50).round(1)), stats.gamma(2.5)
    weights = 2 * np.arange(1, 51) - 1
    usual = -50 - np.mean(weights * (law.logcdf(times) + law.logsf(times[::-1])))
    expected = stats.kstest(times, law.cdf).statistic, usual
    expected += (stats.cramervonmises(times, law.cdf).statistic,)
    assert measured(Lifetimes.from_events(times), law) == pytest.approx(expected, rel=1e-10)


def test_censored_statistics_are_the_supremum_and_the_integral():
    times, law = [1.5, 2, 3, 4, 9], stats.expon(scale=3)
    data = Lifetimes.from_events(
        times, [1, 0, 1, 1, 0], entry=[1, 1, 2.5, 1, 1], count=[1, 1, 1, 1, 6]
    )
    steps = nonparametric(data)

    def sf(t):
        return law.sf(t) / law.sf(1)

    def term(t):
        return (steps(t) - sf(t)) ** 2 / (sf(t) * (1 - sf(t))) * law.pdf(t) / law.sf(1)

    # The largest gap is at the last censoring time, where there is no step.
    expected = steps(9) - sf(9), 10 * integrate.quad(term, 1, 9, points=times[:-1])[0]
    squares = integrate.quad(lambda t: term(t) * sf(t) * (1 - sf(t)), 1, 9, points=times[:-1])
    expected += (10 * squares[0],)
    assert measured(data, law) == pytest.approx(expected, rel=1e-8)


def test_inspections_are_compared_where_they_were_made():
    data = Lifetimes.from_intervals([0, 1, 2], [1, 2, INF], count=[5, 2, 3])
    # F is 0.25 and 0.5, against 0.5 and 0.7 in the data.
    heights = 0.25**2 / (0.25 * 0.75), 0.2**2 / 0.25
    area = 0.25 * heights[0] / 2 + 0.25 * sum(heights) / 2
    squares = 0.25 * 0.25**2 / 2 + 0.25 * (0.25**2 + 0.2**2) / 2
    expected = 0.25, 10 * area, 10 * squares
    assert measured(data, stats.uniform(0, 4)) == pytest.approx(expected, rel=1e-6)


def complete(rng, life):
    return Lifetimes.from_events(life)


def type2(rng, life):
    return schemes.TypeII(N, 18).observe(np.sort(life)[:18])


def random_censoring(rng, life):
    limit = rng.uniform(0, 2.5, N)
    return Lifetimes.from_events(np.minimum(life, limit), life <= limit)


def inspections(rng, life):
    edges = np.array([0, 0.4, 0.7, 1.0, 1.4, INF])
    cell = np.searchsorted(edges, life)
    return Lifetimes.from_intervals(edges[cell - 1], edges[cell])


def p_values(observe, draw, family, repeats, resamples):
    rng = np.random.default_rng(1)
    results = (
        goodness_of_fit(observe(rng, draw(rng)), family, resamples=resamples, seed=seed)
        for seed in range(repeats)
    )
    return np.array([[test["p_value"] for test in result.tests.values()] for result in results])


@pytest.mark.parametrize(
    "observe",
    [complete, type2, random_censoring, pytest.param(inspections, marks=pytest.mark.slow)],
)
def test_p_values_are_uniform_under_the_true_model(observe):
    found = p_values(observe, lambda rng: rng.weibull(1.5, N), "weibull", 200, 19)
    for column in found.T:
        fifths = np.bincount((np.round(20 * column).astype(int) - 1) // 4, minlength=5)
        assert stats.chisquare(fifths).pvalue > 0.005


@pytest.mark.parametrize("observe", [complete, random_censoring])
def test_a_wrong_family_is_rejected(observe):
    def two_modes(rng):
        return np.where(np.arange(N) % 2, 0.3, 1.0) * rng.lognormal(0, 0.1, N)

    assert ((p_values(observe, two_modes, "weibull", 20, 39) <= 0.05).mean(axis=0) >= 0.8).all()


@pytest.fixture
def sample():
    return np.random.default_rng(2).weibull(1.5, N)


def test_the_seed_fixes_the_result_and_the_time_unit_does_not_matter(sample):
    def frame(times, seed):
        return goodness_of_fit(times, "weibull", resamples=250, seed=seed).to_frame()

    np.testing.assert_allclose(frame(sample * 1e6, 0), frame(sample, 0), rtol=1e-6)
    assert not frame(sample, 0)["p_value"].equals(frame(sample, 1)["p_value"])


def test_failed_resamples_are_counted():
    # The fitted law gives about one failure on average, and often none.
    data = schemes.TypeI(N, 1.0).observe([0.3])
    record = goodness_of_fit(data, "exponential", resamples=1000).to_dict()
    none = np.exp(-N / record["parameters"]["scale"])
    assert record["failed_resamples"] == pytest.approx(1000 * none, abs=4 * 16)
    assert f"{record['failed_resamples']} of 1,000 resamples" in record["warnings"][0]


def test_a_given_scheme_is_used_and_checked(sample):
    given = goodness_of_fit(sample, "weibull", resamples=19, scheme=schemes.TypeII(N, 18))
    assert given.to_dict()["scheme"] == "the given type2 scheme"
    with pytest.raises(DataError, match="scheme has 31 units, but the data have 30"):
        goodness_of_fit(sample, "weibull", scheme=schemes.Complete(31))
    with pytest.raises(DataError, match="joint"):
        goodness_of_fit(sample, "weibull", scheme=schemes.JointTypeII([15, 15], 5))


def test_data_that_cannot_test_a_family_say_so(sample):
    rounded = goodness_of_fit(np.ceil(2 * sample), "weibull", resamples=19)
    assert "share one time" in rounded.warnings[0]
    counts = Lifetimes.from_intervals([0, 1, 2], [1, 2, INF], count=[9, 12, 9])
    saturated = goodness_of_fit(counts, "weibull", resamples=19)
    assert "say nothing" in saturated.warnings[0]
    assert saturated.to_frame()["p_value"].tolist() == [1, 1, 1]
    with pytest.raises(NoEstimateError, match="no maximum"):
        goodness_of_fit([2.0, 2.0, 2.0], bsjax.Weibull)


def test_the_command_checks_each_group(sample, tmp_path, capsys):
    path = tmp_path / "groups.csv"
    rows = [f"{t},=1+1\n{t**3},<b>\n" for t in sample]
    path.write_text("time,group\n" + "".join(rows))
    command = ["check", str(path), "--family", "weibull", "--resamples", "19"]
    assert main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    shapes = [record["groups"][name]["parameters"]["shape"] for name in ("=1+1", "<b>")]
    assert shapes[0] == pytest.approx(3 * shapes[1])
    assert main(command) == 0
    text = capsys.readouterr().out
    assert "60 units: 60 failures, in 2 groups" in text
    assert "anderson-darling[=1+1]" in text
