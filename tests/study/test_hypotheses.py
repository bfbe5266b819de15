"""The size and power of tests, in studies."""

import jax
import jax.numpy as jnp
import pandas as pd
import pytest
from scipy import stats

import bsjax
from bsjax.cli import main

RESTRICTION_TESTS = ["likelihood-ratio", "wald", "score"]
FIT_TESTS = ["kolmogorov-smirnov", "cramer-von-mises", "anderson-darling"]
TYPE2 = {"kind": "type2", "n": 20, "failures": 16}
WEIBULL = {"family": "weibull", "shape": 1.0, "scale": 2.0}
slow = pytest.mark.slow


def test_a_users_exact_test_has_its_exact_power(tmp_path, capsys):
    def total_time(data):
        exposure = sum(jnp.sum(rows.time * rows.count) for rows in (data.exact, data.right))
        terms = jnp.cumprod(jnp.concatenate([jnp.ones(1), exposure / 2 / jnp.arange(1, 16)]))
        return jnp.exp(-exposure / 2) * jnp.sum(terms)

    def coin(key, data):
        return jax.random.uniform(key)

    spec = {
        "replicates": 4000,
        "truth": {"family": "exponential", "scale": [2.0, 3.0]},
        "scheme": TYPE2,
        "test": {"kind": [total_time, coin], "null": "scale = 2", "size": 0.1},
    }
    table = bsjax.study.run(spec, tmp_path)
    power = stats.gamma.sf(stats.gamma.isf(0.1, 16) * 2 / 3, 16)
    assert (
        abs(table.rejection_rate - [0.1, 0.1, power, 0.1]) < 4 * table.rejection_rate_mcse
    ).all()
    main(["report", str(tmp_path)])
    assert "total_time" in capsys.readouterr().out


def test_a_study_rejects_the_replicates_that_check_does(tmp_path, capsys):
    spec = {
        "replicates": 64,
        "truth": WEIBULL,
        "scheme": TYPE2,
        "method": {"kind": "mle"},
        "test": {"kind": "likelihood-ratio", "null": "shape = 1"},
    }
    table = bsjax.study.run(spec, tmp_path, keep_replicates=True)
    kept = pd.read_parquet(tmp_path / "replicates.parquet").query("method == 'likelihood-ratio'")
    data = bsjax.study.replicate(tmp_path, cell=0, index=5)
    expected = bsjax.likelihood_ratio(data, "exponential", "weibull").p_value
    assert kept.p_value.iloc[5] == pytest.approx(expected, rel=1e-5)
    assert list(table.rejection_rate.dropna()) == [(kept.p_value <= 0.05).mean()]
    for flags in ([], ["--paper", "--format", "markdown"]):
        main(["report", str(tmp_path), *flags])
        printed = capsys.readouterr().out
        assert "Rejection rates" in printed and ("MLE" if flags else "mle") in printed


CASES = {
    "a shape": (
        WEIBULL,
        {"kind": "type1", "n": 400, "threshold": 3},
        RESTRICTION_TESTS,
        "shape = 1",
    ),
    "a quantile": (
        WEIBULL,
        {"kind": "complete", "n": 400},
        RESTRICTION_TESTS,
        "quantile(0.5) = 1.3862943611",
    ),
    "two groups": (
        WEIBULL,
        {"kind": "joint-type2", "sizes": [200, 200], "failures": 300},
        RESTRICTION_TESTS,
        "shape[1] = shape[2]",
    ),
    "the boundary": (
        {"family": "cure(exponential)", "scale": 1.0, "cured": 0},
        {"kind": "type1", "n": 60, "threshold": 2},
        ["likelihood-ratio"],
        "cured = 0",
    ),
    "the fit": (WEIBULL, {"kind": "progressive", "removals": [1] * 20}, FIT_TESTS, None),
}


@pytest.mark.parametrize("case", [pytest.param(c, marks=[slow] * (c != "the fit")) for c in CASES])
def test_each_test_holds_its_size(case):
    truth, scheme, kinds, null = CASES[case]
    test = {"kind": kinds} | ({"null": null} if null else {"resamples": 19})
    table = bsjax.study.run({"replicates": 3000, "truth": truth, "scheme": scheme, "test": test})
    print(table[["method", "rejection_rate", "failed", "notes"]])
    assert list(table.method) == kinds and not table.failed.any()
    assert (abs(table.rejection_rate - 0.05) < 3.5 * table.rejection_rate_mcse).all()


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ({"kind": "wald"}, "needs a null"),
        ({"kind": "wold", "null": "shape = 1"}, "wald"),
        ({"kind": "wald", "null": "shape = 1", "size": 5}, "size"),
        ({"kind": "wald", "null": "shape = 1", "prior": "flat"}, "prior"),
        ({"kind": "anderson-darling", "null": "shape = 1"}, "Remove the key null"),
        ({"kind": "anderson-darling", "resamples": 19, "size": 0.01}, "more resamples"),
        ({"kind": "score", "null": "cured = 0", "family": "cure(weibull)"}, "likelihood-ratio"),
    ],
)
def test_a_bad_test_is_refused(test, message):
    with pytest.raises(bsjax.DataError, match=rf"\[\[test\]\] 1.*{message}"):
        bsjax.study.run({"truth": WEIBULL, "scheme": TYPE2, "test": test})
