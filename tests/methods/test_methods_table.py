"""The table of several methods' estimates from one data set."""

import numpy as np
import pytest
from scipy import stats

import bsjax
from bsjax.methods.bayes.quadrature import Quadrature

TIMES = np.arange(1.0, 11.0)


def test_the_table_has_each_methods_estimate_and_interval():
    found = bsjax.compare_methods(TIMES, "exponential", "mle", level=0.9)
    lines = [line.split("|")[2:-1] for line in found.to_markdown().splitlines() if "|" in line]
    rows = {name.strip(): [entry.strip() for entry in entries] for name, *entries in lines}
    exact, spread = stats.invgamma(10, scale=55), np.exp(stats.norm.ppf(0.95) / 10**0.5)
    assert rows[""] == ["quadrature", "mle"]
    for name, expected in {
        "estimate": [exact.mean(), 5.5],
        "90% lower": [exact.ppf(0.05), 5.5 / spread],
        "90% upper": [exact.ppf(0.95), 5.5 * spread],
    }.items():
        assert list(map(float, rows[name])) == pytest.approx(expected, abs=0.006)
    assert r"90\% lower" in found.to_latex()


def test_other_methods_run_when_quadrature_cannot(monkeypatch):
    def refuse(self, model):
        raise bsjax.DataError("too many parameters.")

    monkeypatch.setattr(Quadrature, "check", refuse)
    found = bsjax.compare_methods(TIMES, "exponential", "mle")
    assert found.to_dict()["methods"]["quadrature"]["status"] == "not-applicable"
    assert found.to_frame().set_index("method").estimate["mle"] == pytest.approx(5.5)
    for text in (str(found), found.to_markdown(), found.to_latex()):
        assert "too many parameters" in text
        assert "error in sds" not in text


@pytest.mark.parametrize("mistake", [{"prior": "jefreys"}, {"loss": "lnex"}, {"quantities": "men"}])
def test_a_mistake_is_still_refused(mistake):
    with pytest.raises(bsjax.DataError):
        bsjax.compare_methods(TIMES, "exponential", "mle", **mistake)


def test_an_open_end_is_told_from_a_missing_one():
    data = bsjax.Lifetimes.from_events(np.r_[TIMES, [40] * 10], np.arange(20) < 10)
    # The quantile is infinite wherever over 60% are cured, and the mean is infinite everywhere.
    wanted = ["quantile(0.4)", "mean"]
    found = bsjax.compare_methods(data, "cure(exponential)", (), quantities=wanted)
    upper = [line for line in found.to_markdown().splitlines() if "95% upper" in line]
    assert [line.split()[-2] for line in upper[-2:]] == ["open", "-"]
