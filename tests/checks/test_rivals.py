"""The estimates, statistics, tables and figure of `compare`, against SciPy and hand formulas."""

import json

import numpy as np
import pytest
from scipy import integrate, special, stats
from support import HARD

import bsjax
from bsjax import DataError, Lifetimes, compare
from bsjax.cli import main
from bsjax.empirical.distances import LogTails
from bsjax.empirical.nonparametric import Sample
from bsjax.empirical.normal_scores import chen_balakrishnan
from bsjax.text.ranking_tables import ranking_tables

N = 30
TIMES = np.sort(np.random.default_rng(0).weibull(1.4, N))
FAMILIES = ["exponential", "weibull"]
CENSORED = Lifetimes.from_events(np.minimum(TIMES, 1.2), TIMES < 1.2)


def rows(ranking):
    return {row["family"]: row for row in ranking.to_dict()["families"]}


def starred(scores):
    """A* and W* from normal scores in order, by the sums over single units."""
    n, z = len(scores), stats.zscore(scores, ddof=1)
    weights = 2 * np.arange(1, n + 1) - 1
    a = -n - np.mean(weights * (stats.norm.logcdf(z) + stats.norm.logsf(z[::-1])))
    w = stats.cramervonmises(z, "norm").statistic
    return a * (1 + 0.75 / n + 2.25 / n**2), w * (1 + 0.5 / n)


def line(figure, title, label):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left") == title)
    return next(each for each in axes.lines if each.get_label() == label).get_data()


@pytest.fixture(scope="module")
def ranking():
    return compare(TIMES, FAMILIES)


def test_estimates_criteria_and_statistics(ranking):
    exponential, weibull = map(rows(ranking).get, FAMILIES)
    mean = TIMES.mean()
    expected = {"estimate": mean, "se": mean / np.sqrt(N)}
    assert exponential["estimates"] == {"scale": pytest.approx(expected)}
    shape, scale = (weibull["estimates"][name]["estimate"] for name in ("shape", "scale"))
    assert (shape, 0, scale) == pytest.approx(stats.weibull_min.fit(TIMES, floc=0), rel=1e-4)
    law = stats.weibull_min(shape, scale=scale)
    deviance = -2 * law.logpdf(TIMES).sum()
    assert weibull["aicc"] == pytest.approx(deviance + 4 + 12 / 27)
    assert weibull["hqic"] == pytest.approx(deviance + 4 * np.log(np.log(N)))
    expected = starred(stats.norm.ppf(law.cdf(TIMES)))
    assert (weibull["a_star"], weibull["w_star"]) == pytest.approx(expected)
    assert weibull["ks_p_value"] is None
    assert "--resamples" in str(ranking)


@pytest.mark.parametrize("last", [3.0, 60.0, 5000.0])
def test_a_star_allows_ties_and_far_tails(last):
    times, count = np.array([1e-9, 0.2, 0.7, 1.5, last]), np.array([1, 4, 2, 3, 1])
    sample = Sample.of(Lifetimes.from_events(times, count=count))
    found = chen_balakrishnan(sample, LogTails(times, -times, stats.expon.logcdf(times)))
    assert found == pytest.approx(starred(np.repeat(-special.ndtri_exp(-times), count)))


def test_too_few_units_have_no_aicc():
    found = rows(compare([1.0, 2.0, 4.0], FAMILIES))
    assert found["weibull"]["aicc"] is None
    assert found["exponential"]["aicc"] == pytest.approx(found["exponential"]["aic"] + 4)


def test_censored_data_have_the_distances_and_the_p_value_of_check():
    found = compare(CENSORED, "exponential", resamples=99, seed=5)
    row = rows(found)["exponential"]
    tests = bsjax.goodness_of_fit(CENSORED, "exponential", resamples=99, seed=5).tests
    assert (row["a_star"], row["w_star"]) == (None, None)
    assert row["ks_p_value"] == tests["kolmogorov-smirnov"]["p_value"]
    assert row["ad_distance"] == tests["anderson-darling"]["statistic"]
    assert row["cvm_distance"] == tests["cramer-von-mises"]["statistic"]
    table = ranking_tables(json.loads(json.dumps(found.to_dict())))[1]
    assert table.header[-4:] == ["A-D", "C-vM", "K-S", "p-value"]
    assert "since the data are censored" in table.notes[0]


def test_the_frame_keeps_its_first_columns(ranking):
    first = "status parameters log_likelihood aic delta_aic weight bic ks_distance reason search"
    assert list(ranking.to_frame())[:10] == first.split()


def test_the_figure_has_each_fit_and_the_total_time_on_test(ranking):
    figure, title = ranking.plot(), "Scaled total time on test"
    shape, scale = (e["estimate"] for e in rows(ranking)["weibull"]["estimates"].values())
    law = stats.weibull_min(shape, scale=scale)
    for panel, function in {"Density": law.pdf, "Reliability": law.sf}.items():
        x, y = line(figure, panel, "Weibull")
        np.testing.assert_allclose(y, function(x))
    on_test = np.append(0, np.minimum.outer(TIMES, TIMES).sum(axis=1)) / TIMES.sum()
    observed = line(figure, title, "Kaplan-Meier")
    np.testing.assert_allclose(observed, [np.arange(N + 1) / N, on_test], atol=1e-12)
    np.testing.assert_allclose(*line(figure, title, "exponential"), atol=1e-4)
    x, y = line(figure, title, "Weibull")
    areas = [integrate.quad(law.sf, 0, t)[0] for t in law.ppf(x * law.cdf(TIMES[-1]))]
    np.testing.assert_allclose(y, np.divide(areas, areas[-1]), atol=1e-3)
    assert all(axes.get_legend() is None for axes in figure.axes)


def test_a_fits_total_time_on_test_under_censoring():
    figure = bsjax.fit({"time": [1, 2, 3, 4], "event": [1, 0, 1, 0]}, "exponential").plot("ttt")
    # The reliability is 1, 3/4 and 3/8, and the area under it is 1 and then 2.5.
    found = line(figure, "Scaled total time on test", "Kaplan-Meier")
    np.testing.assert_allclose(found, [[0, 0.4, 1], [0, 0.4, 1]])


def test_the_command_prints_a_document_and_draws(tmp_path, capsys):
    command = ["compare", str(HARD / "few_failures.csv"), "--family", "bs", "--family", "weibull"]
    picture = tmp_path / "fits.svg"
    assert main([*command, "--format", "markdown", "--resamples", "0", "--plot", str(picture)]) == 0
    assert "Saunders has no estimate: the" in capsys.readouterr().out
    assert "No estimate, and so no curve" in picture.read_text(encoding="utf-8")
    for flags in (["--json", "--format", "latex"], ["--plot", "fits.doc"], ["--resamples", "3"]):
        assert main([*command, *flags]) == 2


@pytest.mark.slow
def test_a_threshold_on_the_first_failure_has_no_error_and_no_a_star():
    (row,) = rows(compare(TIMES + 3, "shifted(exponential)")).values()
    assert row["estimates"]["location"] == {"estimate": pytest.approx(TIMES[0] + 3), "se": None}
    assert (row["a_star"], row["w_star"], row["ad_distance"]) == (None, None, None)


@pytest.mark.slow
def test_groups_and_covariates_have_the_errors_of_fit():
    data = {"time": TIMES, "group": ["a", "b"] * 15, "x": np.cos(np.arange(N))}
    ties = {"covariates": "x", "share": "shape"}
    found, fitted = compare(data, "weibull", **ties), bsjax.fit(data, "weibull", **ties).estimates
    for name, entry in rows(found)["weibull"]["estimates"].items():
        assert entry == pytest.approx({key: fitted[name][key] for key in ("estimate", "se")})
    titles = [axes.get_title("left") for axes in found.plot().axes]
    assert titles == ["P-P plot of the Cox-Snell residuals"] * 2


@pytest.mark.slow
def test_a_discrete_law_is_drawn_at_whole_times(tmp_path):
    (path := tmp_path / "law.toml").write_text(
        '[family.geometric]\nparameters = { q = "unit-interval" }\n'
        'discrete = true\nsupport = [1, inf]\nsf = "q^t"\n'
    )
    counts = np.ceil(4 * TIMES)
    found = compare(counts, str(path))
    x, y = line(found.plot(), "Probabilities", "geometric")
    np.testing.assert_allclose(y, stats.geom.pmf(x, 1 / counts.mean()), rtol=1e-5)
    assert rows(found)["geometric"]["a_star"] is None
    with pytest.raises(DataError, match="without ties"):
        bsjax.fit(counts, str(path)).plot("ttt")


@pytest.mark.slow
@pytest.mark.parametrize("groups", [1, 2])
def test_the_p_value_has_its_size(groups):
    rng, trials, p_values = np.random.default_rng(groups), 300, []
    labels = np.repeat(["a", "b"][:groups], N)
    for seed in range(trials):
        data = Lifetimes.from_events(rng.weibull(1.4, groups * N), group=labels)
        p_values.append(rows(compare(data, "weibull", resamples=19, seed=seed))["weibull"])
    p_values = np.array([row["ks_p_value"] for row in p_values])
    for size in (0.05, 0.2, 0.5):
        assert stats.binomtest(int(np.sum(p_values <= size)), trials, size).pvalue > 0.01
