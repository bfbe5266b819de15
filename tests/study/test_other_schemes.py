"""Progressive Type-I, middle, one-shot and balanced joint tests, in studies and bootstraps."""

import jax
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import schemes
from bsjax.fitting.stated_scheme import stated_test, under_scheme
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
    shared = {"share": ["shape"]} if data.groups else {}
    fit = bsjax.fit(data, "weibull", scheme=scheme, intervals=["wald", "bootstrap"], **shared)
    for estimate in fit.estimates.values():
        wald, resampled = (estimate["intervals"][name] for name in ("wald", "bootstrap"))
        np.testing.assert_allclose(resampled, wald, atol=0.6 * estimate["se"])


RECORDS = {
    "progressive-type1": (schemes.ProgressiveTypeI(10, TIMES, [2, 1]), [[0.1, 0.4, 0.9, 1.2]]),
    "middle(mean_start=1, mean_length=2)": (schemes.Middle(3, 1, 2), [[1, 2, 3], [1, 2.5, 3]]),
    "one-shot": (schemes.OneShot(10, TIMES), [[0, 4, 10]]),
    "balanced-joint-progressive": (
        schemes.BalancedJointProgressive(7, [2, 0, 0, 1]),
        [[1, 2, 3, 4], [1, 2, 2, 1]],
    ),
}


@pytest.mark.parametrize("text", RECORDS)
def test_a_scheme_named_in_text_takes_its_keys_from_the_data(text):
    scheme, record = RECORDS[text]
    stated = stated_test(under_scheme(scheme.observe(*record), text))
    assert type(stated) is type(scheme)
    np.testing.assert_equal(jax.tree.leaves(stated), jax.tree.leaves(scheme))


@pytest.mark.parametrize("text", RECORDS)
def test_a_scheme_named_in_text_refuses_the_record_of_another(text):
    other = schemes.JointProgressive([4, 4], [2, 0, 3]).observe([1, 2, 3], [1, 2, 1], [1, 0, 1])
    if text == "progressive-type1":
        other = schemes.Inspection(10, TIMES).observe([1, 2, 3])
    with pytest.raises(bsjax.DataError, match="does not fit these data"):
        under_scheme(other, text)


MODELS = {
    "cure": ({"family": "cure(exponential)", "scale": 0.4, "cured": 0.2}, {}),
    "competing": ({"family": "competing(exponential)", "scale": {"a": 1.0, "b": 2.0}}, {}),
    "steps": (
        {"family": "exponential", "intercept": 0.5, "stress": -1.0},
        {"steps": "0:0, 0.4:1"},
    ),
    "samples": (
        {"family": "weibull", "shape": 1.5, "intercept": 0.3, "load": -0.5},
        {"samples": [{"load": 0}, {"load": 1}]},
    ),
}
UNSUITED = {("middle", "cure"), ("balanced-joint-progressive", "samples")}
"""A cured unit would keep a middle test going for ever, and a joint test has its own groups."""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "model"), [(k, m) for k in SETTINGS for m in MODELS if (k, m) not in UNSUITED]
)
def test_any_model_is_simulated_and_recovered(kind, model):
    truth, more = MODELS[model]
    if (kind, model) == ("balanced-joint-progressive", "cure"):
        # Even removals would often leave only cured units before the last failure.
        more = {"n": 1000, "failures": 950, "removals": "last"}
        truth = truth | {"cured": 0.1}
    table = study(kind, truth, 8000, **more)
    assert (abs(table.coverage - 0.95) < 0.03).all()
