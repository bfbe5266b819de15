"""A user's estimator that takes a random key, or gives its own intervals."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax import DataError
from bsjax.methods.classical.estimator import Estimator
from bsjax.models.plain import Plain
from bsjax.numerics.tracing.user_code import takes_key

TIMES = [1.0, 2.0, 3.0, 5.0, 9.0]


def total_time(data):
    return sum((rows.time * rows.count).sum() for rows in (data.exact, data.right))


def exact(data, *, level):
    """The chi-squared interval for an exponential mean, from five failures."""
    ends = total_time(data) / stats.gamma.ppf([(1 + level) / 2, (1 - level) / 2], 5)
    return bsjax.Exponential(total_time(data) / 5), {
        "scale": ends,
        "reliability(2)": jnp.exp(-2 / ends),
    }


def pivotal(key, data, level):
    draws = total_time(data) / jax.random.exponential(key, (399, 5)).sum(axis=1)
    ends = jnp.quantile(draws, jnp.array([1 - level, 1 + level]) / 2)
    return bsjax.Exponential(jnp.median(draws)), {"scale": (ends[0], ends[1])}


def jittered(key, data):
    return bsjax.Exponential(1 + jax.random.uniform(key))


def test_only_required_positional_parameters_make_a_key():
    assert takes_key(jittered)
    assert not any(map(takes_key, (exact, total_time, lambda data, trim=0.1: 0, lambda *x: 0)))


def test_a_fit_shows_the_intervals_that_were_given():
    fit = bsjax.fit(TIMES, "exponential", exact, level=0.9, at=[1, 2])
    entries, ends = fit.to_dict()["estimates"], 40 / stats.chi2.ppf([0.95, 0.05], 10)
    np.testing.assert_allclose(entries["scale"]["intervals"]["own"], ends)
    np.testing.assert_allclose(entries["reliability(2)"]["intervals"]["own"], np.exp(-2 / ends))
    assert entries["reliability(1)"]["intervals"] == entries["hazard(2)"]["intervals"] == {}
    assert not fit.warnings
    assert "own" in str(fit)


@pytest.mark.slow
def test_a_bound_and_ends_out_of_order():
    entry = bsjax.fit(TIMES, "exponential", exact, bound="lower").to_dict()["estimates"]["scale"]
    assert entry["intervals"]["own"] == [pytest.approx(40 / stats.chi2.ppf(0.95, 10)), None]
    fit = bsjax.fit(
        TIMES, "exponential", lambda data, level: (bsjax.Exponential(1.0), {"scale": (3, 2)})
    )
    assert fit.to_dict()["estimates"]["scale"]["status"] == "undefined"


def test_the_key_follows_the_seed():
    scales = [bsjax.fit(TIMES, "exponential", jittered, seed=s).law.scale for s in (1, 1, 2)]
    assert scales[0] == scales[1] != scales[2]


def test_an_estimator_with_a_key_and_a_level_can_be_sent_to_a_worker():
    data = bsjax.read(TIMES)
    method = Estimator.of(pivotal, Plain(bsjax.Exponential), data, 0.9)
    assert pickle.loads(pickle.dumps(method)).function.trace == method.function.trace


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data: (bsjax.Exponential(1.0), {"scale": (1, 2)}), "must take their level"),
        (lambda data, level: bsjax.Exponential(1.0), "must return a law and its intervals"),
        (lambda data, level: (bsjax.Exponential(1.0), {"scale": 1.0}), "must be two numbers"),
        (lambda data, level: (bsjax.Exponential(1.0), {"scal": (1, 2)}), "scal"),
    ],
)
def test_malformed_intervals_are_refused(function, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit(TIMES, "exponential", function)


@pytest.mark.slow
def test_a_study_scores_them():
    table = bsjax.study.run(
        {
            "replicates": 4000,
            "at": [2],
            "truth": {"family": "exponential", "scale": 2.0},
            "scheme": {"kind": "type2", "n": 12, "failures": 5},
            "method": {"kind": [exact, pivotal, jittered]},
        }
    )
    print(table[["method", "quantity", "interval", "coverage", "length", "sd", "failed"]])
    own = table[table.interval == "own"]
    assert list(own.quantity) == ["scale", "reliability(2)", "scale"]
    assert not table.failed.any()
    np.testing.assert_allclose(own.coverage, 0.95, atol=0.012)
    length = 10 * np.diff(1 / stats.gamma.ppf([0.975, 0.025], 5))[0]
    assert own.length.iloc[0] == pytest.approx(length, rel=0.03)
    assert table[table.method == "jittered"].sd.iloc[0] == pytest.approx(12**-0.5, rel=0.03)
