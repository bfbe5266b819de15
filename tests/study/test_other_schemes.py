"""Progressive Type-I, middle, one-shot and balanced joint tests, in studies and bootstraps."""

import jax
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import schemes
from bsjax.study import run

WEIBULL = {"family": "weibull", "shape": 1.5, "scale": 1.0}
TIMES = [0.4, 0.8, 1.6]
SETTINGS = {
    "progressive-type1": {"n": 200, "times": TIMES, "removals": [20, 20]},
    "middle": {"n": 200, "mean_start": 0.5, "mean_length": 1.0},
    "one-shot": {"n": 100, "times": TIMES},
    "balanced-joint-progressive": {"n": 300, "failures": 200, "removals": "even"},
}
every_kind = pytest.mark.parametrize("kind", SETTINGS)


def study(kind, truth, replicates, **more):
    scheme = {"kind": kind, **SETTINGS[kind], **more}
    spec = {"seed": 1, "truth": truth, "scheme": scheme, "method": {"kind": "mle"}}
    return run(spec, replicates=replicates)


def test_without_early_removals_a_progressive_type1_test_has_exact_information():
    scheme = schemes.ProgressiveTypeI(20, [0.5, 1.0]).with_padded_shapes()
    information = bsjax.expected_information(bsjax.Exponential(2.0), scheme)
    assert information.matrix[0, 0] == pytest.approx(20 * (1 - np.exp(-0.5)) / 4, rel=1e-8)
    assert not information.error.any()


@pytest.mark.slow
def test_one_shot_information_is_that_of_its_binomials():
    times = np.array(TIMES)
    information = bsjax.expected_information(bsjax.Exponential(1.0), schemes.OneShot(11, TIMES))
    expected = 11 * np.sum(times**2 / np.expm1(times))
    assert abs(information.matrix[0, 0] - expected) < 4 * information.error[0, 0] < 0.02 * expected


@pytest.mark.slow
@every_kind
def test_intervals_hold_their_level_and_failures_match_theory(kind):
    table = study(kind, WEIBULL, 10_000)
    print(kind, table.coverage.round(4).tolist())
    assert (abs(table.coverage - 0.95) < 0.01).all()

    sf = stats.weibull_min(1.5).sf(TIMES)
    # Those withdrawn at a time would have survived to the end with the chance sf[-1] / sf.
    spared = 20 * np.sum(1 - sf[-1] / sf[:-1])
    failures, duration = {
        "progressive-type1": (200 * (1 - sf[-1]) - spared, 1.6),
        "middle": (200, None),
        "one-shot": (100 * np.sum(1 - sf), 1.6),
        "balanced-joint-progressive": (200, None),
    }[kind]
    row = table.iloc[0]
    assert abs(row.mean_failures - failures) <= 4 * row.mean_failures_mcse + 1e-9
    assert duration is None or row.mean_duration == pytest.approx(duration)


@pytest.mark.slow
@every_kind
def test_a_bootstrap_under_the_scheme_agrees_with_the_wald_interval(kind):
    scheme = schemes.SCHEMES[kind](**SETTINGS[kind])
    data = scheme.simulate(jax.random.key(1), bsjax.Weibull(1.5, 1.0))
    fit = bsjax.fit(data, "weibull", scheme=scheme, intervals=["wald", "bootstrap"])
    for estimate in fit.estimates.values():
        wald, resampled = estimate["intervals"].values()
        np.testing.assert_allclose(resampled, wald, atol=0.6 * estimate["se"])
