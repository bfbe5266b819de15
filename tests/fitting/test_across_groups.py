"""Quantities of several groups, against the closed forms of exponential samples."""

import numpy as np
import pytest
from scipy import stats

import bsjax

N = 20
UNIT = stats.expon.ppf((np.arange(N) + 0.5) / N)
MEANS = {"a": 6.0, "b": 2.0, "c": 3.0}
RATIO = "ratio = scale[a] / scale[b]"


def samples(groups):
    times = np.concatenate([MEANS[name] * UNIT / UNIT.mean() for name in groups])
    return bsjax.Lifetimes.from_events(times, group=np.repeat(list(groups), N))


def test_a_formula_across_groups_has_the_delta_methods_error():
    formulas = ["twice = 2 * scale", RATIO, "further = ratio * scale[c]"]
    estimates = bsjax.fit(samples("abc"), "exponential", quantities=formulas).estimates
    assert estimates["twice[c]"]["estimate"] == pytest.approx(6)
    assert estimates["ratio"]["estimate"] == pytest.approx(3)
    assert estimates["ratio"]["se"] == pytest.approx(3 * np.sqrt(2 / N))
    assert estimates["further"]["se"] == pytest.approx(9 * np.sqrt(3 / N))


def test_its_posterior_is_a_scaled_f_law():
    entry = bsjax.fit(samples("abc"), "exponential", "quadrature", quantities=RATIO).estimates[
        "ratio"
    ]
    exact = stats.f(2 * N, 2 * N, scale=3)
    assert entry["estimate"] == pytest.approx(exact.mean(), rel=0.01)
    assert entry["intervals"]["equal-tailed"] == pytest.approx(exact.interval(0.95), rel=0.02)


def test_lindley_gives_a_contrast():
    # Under the prior 1/scale, the expansion adds 1/N to E scale and nothing to E 1/scale.
    estimates = bsjax.fit(samples("ab"), "exponential", "lindley", contrast=True).estimates
    assert estimates["scale[a]/scale[b]"]["estimate"] == pytest.approx(3 * (1 + 1 / N), rel=3e-3)
    assert estimates["scale[a]-scale[b]"]["estimate"] == pytest.approx(4 * (1 + 1 / N), rel=3e-3)


def test_it_has_a_profile_interval():
    fit = bsjax.fit(samples("ab"), "exponential", quantities=RATIO, intervals="profile")
    ends = np.array(fit.estimates["ratio"]["intervals"]["profile"]) / 3
    deviance = 4 * N * np.log((1 + ends) / (2 * np.sqrt(ends)))
    assert deviance == pytest.approx(stats.chi2(1).ppf(0.95), rel=1e-5)


def test_a_study_takes_it_without_contrasts(tmp_path):
    spec = {
        "replicates": 2000,
        "quantities": [RATIO],
        "truth": [{"family": "exponential", "scale": {"a": 6.0, "b": 2.0}}],
        "scheme": [{"kind": "complete", "n": N, "samples": [{"group": "a"}, {"group": "b"}]}],
        "method": [{"kind": "mle"}],
    }
    row = bsjax.study.run(spec, tmp_path).query("quantity == 'ratio'").iloc[0]
    assert row.truth == pytest.approx(3)
    assert row["mean"] == pytest.approx(3 * N / (N - 1), abs=4 * row.mean_mcse)


@pytest.mark.parametrize(("formula", "message"), [("r = scale[z]", "scale"), ("r = scal", "scale")])
def test_a_wrong_name_is_refused(formula, message):
    with pytest.raises(bsjax.DataError, match=message):
        bsjax.fit(samples("ab"), "exponential", quantities=formula)
