"""One table of checks over all methods. A method is tested by being listed in `METHODS`."""

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax.fitting.problem import Settings, build_problem
from bsjax.methods import METHODS
from bsjax.methods.intervals import INTERVALS
from bsjax.models.features import Feature

TIMES = stats.fatiguelife(0.4, scale=3.0).ppf((np.arange(40) + 0.5) / 40)
DATA = bsjax.Lifetimes.from_events(TIMES)
PRIORS = {"e-bayes": "alpha ~ gamma(1, 1)"}
# Other tests fit these with the same family, and compiling them again is the whole cost.
SLOW = ("nuts", "e-bayes", "importance", "gibbs", "gibbs-joint", "gibbs-laplace", "cox-snell")
SLOW += ("cramer-von-mises", "anderson-darling", "approximate-mle")
WITH_FEATURE = {
    Feature.INSPECTION: (bsjax.Lifetimes.from_intervals(TIMES, TIMES + np.arange(40) % 2), {}),
    Feature.LATE_ENTRY: (bsjax.Lifetimes.from_events(TIMES, entry=TIMES / 3), {}),
    Feature.RIGHT_TRUNCATION: (bsjax.Lifetimes.from_events(TIMES, truncated_at=2 * TIMES), {}),
    Feature.CASE_WEIGHTS: (bsjax.Lifetimes.from_events(TIMES, weight=TIMES), {}),
    Feature.COVARIATES: (
        bsjax.Lifetimes.from_events(TIMES, covariates={"x": np.arange(40) % 2}),
        {"covariates": "x"},
    ),
    Feature.COMPETING_RISKS: (
        bsjax.Lifetimes.from_events(TIMES, cause=np.arange(40) % 2),
        {"family": "competing(bs)", "fix": {"beta[0]": 3, "beta[1]": 3}},
    ),
    Feature.CURE_FRACTION: (DATA, {"family": "cure(bs)"}),
    Feature.RECORDS: (bsjax.schemes.Records(40).observe(np.sort(TIMES)), {}),
    Feature.RANKED_SETS: (bsjax.schemes.RankedSet(2, 20).observe(TIMES), {}),
    Feature.DISCRETE: (
        bsjax.Lifetimes.from_events(np.ceil(TIMES)),
        {
            "family": bsjax.families.from_formula(
                "steps",
                parameters={"alpha": "positive", "beta": "positive"},
                sf="exp(-(t / beta)^alpha)",
                support=(1, np.inf),
                discrete=True,
            )
        },
    ),
    Feature.ZERO_INFLATION: (DATA, {"family": "zero-inflated(bs)"}),
}


def settings(name, **others):
    return {"family": "bs", "method": name, "prior": PRIORS.get(name, "default"), **others}


@pytest.mark.parametrize("name", METHODS)
def test_its_declarations_are_known(name):
    kind = METHODS[name]
    assert kind.name == name and not kind.__abstractmethods__
    assert {*kind.intervals, *kind.optional_intervals} <= INTERVALS.keys()
    method = build_problem(DATA, Settings(**settings(name))).method
    assert all(hasattr(method, option) for option in kind.options)
    with pytest.raises(bsjax.DataError, match="no option 'colour'"):
        bsjax.fit(DATA, **settings(name), colour=1)


@pytest.mark.parametrize("name", METHODS)
def test_it_takes_the_features_that_it_lists_and_names_any_other(name):
    accepted = build_problem(DATA, Settings(**settings(name))).method.accepts
    for feature in Feature:
        data, others = WITH_FEATURE[feature]
        if name == "e-bayes" and feature is Feature.COMPETING_RISKS:
            others = others | {"prior": "alpha[0] ~ gamma(1, 1)"}
        if feature in accepted:
            build_problem(data, Settings(**settings(name, **others)))
        else:
            with pytest.raises(bsjax.DataError, match=rf"(?s)^{name}.*\. Use "):
                build_problem(data, Settings(**settings(name, **others)))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in METHODS]
)
def test_it_recovers_a_law_from_its_quantiles_in_any_time_unit(name):
    fit = bsjax.fit(DATA, **settings(name))
    in_minutes = bsjax.fit(bsjax.Lifetimes.from_events(60 * TIMES), **settings(name))
    # The large-sample errors are α / √(2n) and about αβ / √n.
    for parameter, truth, error, factor in (("alpha", 0.4, 0.045, 1), ("beta", 3.0, 0.186, 60)):
        entry = fit.estimates[parameter]
        assert entry["estimate"] == pytest.approx(truth, abs=0.7 * error)
        assert entry["se"] == pytest.approx(error, rel=0.35)
        assert set(entry["intervals"]) == set(METHODS[name].intervals) - {"logit"}
        assert all(low < truth < high for low, high in entry["intervals"].values())
        rescaled = in_minutes.estimates[parameter]["estimate"] / factor
        assert rescaled == pytest.approx(entry["estimate"], abs=1e-6 + 6 * entry.get("mcse", 0))
