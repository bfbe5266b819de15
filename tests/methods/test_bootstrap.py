"""Bootstrap intervals and tests, against the exponential law's exact distributions."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import bsjax
from bsjax.methods.intervals import INTERVALS
from bsjax.methods.intervals.bootstrap import Resamples

N = 12
TIMES = stats.expon(scale=5).ppf((np.arange(N) + 0.5) / N)
DATA = bsjax.Lifetimes.from_events(TIMES)
KINDS = ["bootstrap", "bootstrap-normal", "bca"]
SHARES = np.array([0.025, 0.975])


def average(data):
    return bsjax.Exponential(jnp.sum(data.exact.count * data.exact.time) / data.failures)


def expected_ends():
    """The estimate over the truth is gamma(N) / N, and BCa all but recovers the exact interval."""
    mean, ratio = TIMES.mean(), stats.gamma(N, scale=1 / N)
    bias, sd = special.digamma(N) - np.log(N), np.sqrt(special.polygamma(1, N))
    return {
        "bootstrap": mean * ratio.ppf(SHARES),
        "bootstrap-normal": mean * np.exp(-bias + sd * stats.norm.ppf(SHARES)),
        "bca": mean / ratio.ppf(SHARES[::-1]),
    }


@pytest.mark.parametrize("method", ["mle", average])
def test_each_kind_has_its_closed_form(method):
    fit = bsjax.fit(DATA, "exponential", method, intervals=KINDS, resamples=100_000)
    entry = fit.estimates["scale"]
    assert entry["status"] == "ok"
    for kind, ends in expected_ends().items():
        assert entry["intervals"][kind] == pytest.approx(ends, rel=0.015), kind


def test_bca_passes_over_lost_resamples_and_is_the_percentile_interval_without_bias_or_skew():
    scores = np.r_[stats.norm.ppf((np.arange(4000) + 0.5) / 4000), [np.nan] * 50][None]
    resamples = Resamples(np.ones((1, 1)), None, 1 + 2 * scores, None, np.r_[scores, 0 * scores])
    with np.errstate(all="ignore"):
        bca, percentile = (INTERVALS[k].ends(resamples, SHARES) for k in ("bca", "bootstrap"))
    np.testing.assert_allclose(bca, percentile, rtol=1e-9)


def test_an_own_estimator_says_what_it_lacks(tmp_path):
    with pytest.raises(bsjax.DataError, match=r"bootstrap-t.*bootstrap-normal"):
        bsjax.fit(DATA, "exponential", average, intervals="bootstrap-t")
    fit = bsjax.fit(DATA, "exponential", average)
    assert "exponential by average" in str(fit)
    with pytest.raises(bsjax.DataError, match="cannot be saved"):
        fit.save(tmp_path / "fit.json")

    def hopeless(data):
        return bsjax.Exponential(-average(data).scale)

    with pytest.raises(bsjax.NoEstimateError, match="hopeless gave a parameter"):
        bsjax.fit(DATA, "exponential", hopeless)


def test_they_cover_in_a_study_of_any_point_estimator(tmp_path):
    bootstrap = {"intervals": ["bca", "bootstrap-normal"], "resamples": 999}
    spec = {
        "replicates": 600,
        "truth": [{"family": "exponential", "scale": 5.0}],
        "scheme": [{"kind": "complete", "n": N}],
        "method": [{"kind": kind, **bootstrap} for kind in ("spacings", average)],
    }
    summary = bsjax.study.run(spec, tmp_path)
    rows = summary[summary.interval.isin(bootstrap["intervals"])]
    assert len(rows) == 4 and (rows.failed == 0).all()
    assert (abs(rows.coverage - 0.95) < 0.03).all()


def test_the_bootstrap_likelihood_ratio_matches_a_plain_simulation():
    """The statistic is a pivot, so its null law needs no fitted scale."""

    def statistic(times):
        shapes = np.exp(np.linspace(-1.5, 2.5, 400))[:, None, None]
        logs = np.log(times)
        profile = np.log(shapes[..., 0] / np.mean(times**shapes, -1))
        profile += (shapes[..., 0] - 1) * logs.mean(-1)
        return 2 * N * (profile.max(0) + np.log(times.mean(-1)))

    times = TIMES**0.65
    null = statistic(np.random.default_rng(0).exponential(size=(4000, N)))
    data = bsjax.Lifetimes.from_events(times)
    result = bsjax.likelihood_ratio(data, "exponential", "weibull", resamples=4000)
    assert result.statistic == pytest.approx(statistic(times[None])[0], abs=1e-3)
    assert result.p_value == pytest.approx(np.mean(null > result.statistic), abs=0.02)
    assert "4,000 resamples" in str(result) and not result.warnings
