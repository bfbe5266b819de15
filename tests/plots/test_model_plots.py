"""The plots of compound models, steps, factors and truncation, against SciPy and hand sums."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import estimates

import bsjax
from bsjax import DataError, Lifetimes
from bsjax.empirical.incidence import aalen_johansen
from bsjax.empirical.nonparametric import Sample, estimate
from bsjax.families.parameters import Interval
from bsjax.models.parameters import Parameter
from bsjax.plots.parameters import ParameterAxis

slow = pytest.mark.slow
INF = np.inf
TIMES = stats.weibull_min(2, scale=3).rvs(24, random_state=0)


def labelled(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def line(axes, label):
    return labelled(axes, label)[0].get_xydata().T


def panel(fit, kind):
    (axes,) = fit.plot(kind).axes
    return axes


def incidences(data):
    sample = Sample.of(data)
    return aalen_johansen(sample, estimate(sample), len(data.causes))


def test_aalen_johansen_by_hand():
    data = Lifetimes.from_events(
        [1, 2, 3, 3, 5], [1, 0, 1, 1, 0], cause=["a", None, "a", "b", None]
    )
    # At time 3, each cause takes one of the three units at risk, of the 4/5 that are left.
    np.testing.assert_allclose(15 * incidences(data), [[3, 7], [0, 4]])
    unknown = Lifetimes.from_events([1, 2, 3], cause=["a", None, "b"])
    np.testing.assert_allclose(incidences(unknown)[:, -1], [0.5, 0.5])
    inspected = Lifetimes.from_intervals([0, 1, 1, 2], [1, 2, 2, INF], cause=["a", "a", "b", None])
    np.testing.assert_allclose(4 * incidences(inspected)[:, :2], [[1, 2], [0, 1]], atol=1e-6)
    overlapping = Lifetimes.from_intervals([0, 0, 1], [1, 2, 2], cause=["a", "b", "b"])
    assert incidences(overlapping) is None


@pytest.mark.parametrize("ends", [(1, INF), (-INF, 2), (2, 5)])
def test_an_axis_has_the_coordinates_of_its_range(ends):
    axis, x = ParameterAxis(0, Parameter("a", Interval(*ends))), np.array([-1.0, 0.5])
    values = axis.constrain(x)
    assert ((ends[0] < values) & (values < ends[1])).all()
    np.testing.assert_allclose(axis.free(values), x)
    slopes = (axis.constrain(x + 1e-6) - values) / 1e-6
    np.testing.assert_allclose(axis.slope(values), slopes, rtol=1e-5)


def test_incidences_of_constant_hazards_and_of_a_cause_never_seen():
    cause = np.tile(["a", "a", "b"], 8)
    data = Lifetimes.from_events(TIMES, cause=cause, causes=["a", "b", "c"])
    fit = bsjax.fit(data, "competing(exponential)")
    figure = fit.plot()
    for name, share in (("a", 2 / 3), ("b", 1 / 3), ("c", 0)):
        x, y = line(figure.axes[1], f"Cause {name}")
        np.testing.assert_allclose(y, share * stats.expon(scale=TIMES.mean()).cdf(x), rtol=1e-5)
    assert "A cause with no failure" in figure.get_suptitle()
    with pytest.raises(DataError, match=r"inside its range.*reliability, incidence"):
        fit.plot("profiles")


def test_a_step_test_is_drawn_under_its_own_steps():
    fit = bsjax.fit(TIMES, "exponential", steps="0:0, 2:1")
    early, late = np.minimum(TIMES, 2), np.maximum(TIMES - 2, 0)
    before, after = np.sum(late == 0) / early.sum(), np.sum(late > 0) / late.sum()
    figure = fit.plot()
    reliability, _, hazard, _ = figure.axes
    x, y = line(reliability, "Fit")
    used = before * np.minimum(x, 2) + after * np.maximum(x - 2, 0)
    np.testing.assert_allclose(y, np.exp(-used), rtol=1e-5)
    assert labelled(reliability, "Kaplan-Meier") and line(reliability, "Stress changes")[0][0] == 2
    assert 2 in labelled(hazard, "Observed rate")[0].get_data().edges
    assert "0:0, 2:1" in figure.get_suptitle()


def test_a_factor_is_drawn_by_level():
    data = Lifetimes.from_events(TIMES, covariates={"site": np.repeat(["x", "y"], 12)})
    fit = bsjax.fit(data, "exponential", covariates="site", use={"site": "y"})
    _, life, residuals, reliability, _ = fit.plot().axes
    means = TIMES.reshape(2, 12).mean(axis=1)
    assert [label.get_text() for label in life.get_xticklabels()] == ["x", "y"]
    np.testing.assert_allclose(line(life, "Median life")[1][::3], means * np.log(2), rtol=1e-5)
    scaled = np.sort(TIMES / np.repeat(means, 12))
    np.testing.assert_allclose(line(residuals, "Kaplan-Meier")[0], scaled, rtol=1e-5)
    x, y = line(reliability, "Fit")
    np.testing.assert_allclose(y, np.exp(-x / means[1]), rtol=1e-5)


def test_under_right_truncation_both_curves_assume_failure_by_the_limit():
    fit = bsjax.fit(Lifetimes.from_events(TIMES, truncated_at=np.full(24, 9.0)), "exponential")
    law = stats.expon(scale=estimates(fit)["scale"])
    reliability, _, hazard, density = fit.plot().axes
    x, y = line(reliability, "Fit")
    np.testing.assert_allclose(y, 1 - law.cdf(x) / law.cdf(9))
    assert reliability.get_ylabel().endswith("given failure by 9")
    x, y = line(density, "Fit")
    np.testing.assert_allclose(y, law.pdf(x) / law.cdf(9))
    np.testing.assert_allclose(line(hazard, "Fit")[1], 1 / law.mean())
    assert not labelled(hazard, "Observed rate")


@slow
def test_censored_and_truncated_data_meet_the_fit_as_residuals():
    data = Lifetimes.from_events(TIMES, np.arange(24) > 2, truncated_at=np.full(24, 20.0))
    fit = bsjax.fit(data, "exponential")
    law = stats.expon(scale=estimates(fit)["scale"])
    drawn = fit.plot().axes[0].lines[-1].get_xdata()
    expected = np.sort(-np.log1p(-law.cdf(TIMES[3:]) / law.cdf(20)))
    np.testing.assert_allclose(drawn[:15], expected[:15])


@slow
def test_a_cure_with_covariates_has_cox_snell_residuals_and_adjusted_times():
    volts, site = np.tile([1.0, 2.0], 12), np.repeat([0.0, 1.0], 12)
    failed = np.arange(24) % 3 > 0
    times = np.where(failed, TIMES / volts, 40.0)
    data = Lifetimes.from_events(times, failed, covariates={"volts": volts, "site": site})
    use = {"volts": 1, "site": 0}
    fit = bsjax.fit(data, "cure(exponential)", covariates=list(use), use=use)
    found, (_, _, life, _, residuals, reliability) = estimates(fit), fit.plot().axes
    scale = np.exp(found["intercept"] + found["volts"] * volts + found["site"] * site)
    hazards = -np.log(found["cured"] + (1 - found["cured"]) * np.exp(-times / scale))
    np.testing.assert_allclose(line(residuals, "Kaplan-Meier")[0], np.sort(hazards[failed]))
    x, y = line(life, "Median life")
    np.testing.assert_allclose(y, np.log(2) * np.exp(found["intercept"] + found["volts"] * x))
    adjusted = labelled(life, "Failed")[0].get_offsets()[:, 1]
    expected = (times * np.exp(-found["site"] * site))[failed]
    np.testing.assert_allclose(np.sort(adjusted), np.sort(expected))
    assert np.isfinite(labelled(life, "Still running")[0].get_offsets()).all()
    assert line(reliability, "Fit")[1][-1] == pytest.approx(found["cured"], abs=0.01)


@slow
def test_a_threshold_has_no_hazard_before_it_and_a_profile_that_respects_it():
    times = 5 + stats.weibull_min(2.5, scale=3).rvs(60, random_state=1)
    fit = bsjax.fit(times, "shifted(weibull)")
    axes = panel(fit, "hazard")
    x, y = line(axes, "Fit")
    assert ((y > 0) == (x > estimates(fit)["location"])).all()
    assert labelled(axes, "Observed rate")[0].get_data().edges[0] == times.min()
    x, y = line(fit.plot("profiles").axes[2], "Profile")
    assert x.max() < times.min()
    for location, height in zip(x[25:60:10], y[25:60:10], strict=True):
        best = optimize.minimize(
            lambda p, at=location: -stats.weibull_min(p[0], at, p[1]).logpdf(times).sum(),
            [2.5, 3],
            method="nelder-mead",
        )
        assert height == pytest.approx(-best.fun - fit.log_likelihood, abs=1e-4)


@slow
def test_incidence_after_late_entry_matches_quadrature():
    cause = np.tile(["a", "b"], 12)
    data = Lifetimes.from_events(TIMES + 1, entry=np.ones(24), cause=cause)
    fit = bsjax.fit(data, "competing(weibull)")
    found = estimates(fit)
    a, b = (stats.weibull_min(found[f"shape[{c}]"], scale=found[f"scale[{c}]"]) for c in "ab")
    x, y = line(panel(fit, "incidence"), "Cause a")
    chance = integrate.quad(lambda t: a.pdf(t) * b.sf(t), 1, x[50])[0] / (a.sf(1) * b.sf(1))
    assert y[50] == pytest.approx(chance, rel=1e-6)


@slow
def test_a_bounded_support():
    fit = bsjax.fit(stats.beta(3, 1.3).rvs(40, random_state=0), "kumaraswamy")
    a, b = estimates(fit).values()
    reliability, _, _, density = fit.plot().axes
    x, y = line(reliability, "Fit")
    np.testing.assert_allclose(y, (1 - np.minimum(x, 1) ** a) ** b, atol=1e-12)
    assert np.isfinite(line(density, "Fit")[1]).all()


@slow
def test_weights_leave_no_likelihood_regions():
    fit = bsjax.fit(Lifetimes.from_events(TIMES, weight=np.tile([0.5, 2], 12)), "weibull")
    with pytest.raises(DataError, match="needs data without case weights"):
        fit.plot("contours")
