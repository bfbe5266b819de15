"""The plots of regressions by formula, against closed forms of the exponential law."""

import itertools

import numpy as np
import pytest
from support import estimates

import bsjax
from bsjax import DataError, Lifetimes
from bsjax.data.histories import beginning, in_period
from bsjax.plots import kinds

slow = pytest.mark.slow
RANDOM = np.random.default_rng(3)
TIMES = RANDOM.exponential(10, 48)
ARM = np.tile(["new", "old"], 24)
SITE = np.repeat(["x", "y", "z"], [12, 12, 24])
AGE = RANDOM.permutation(np.arange(20.0, 68.0))
LOT = np.tile(["p", "p", "q", "r", "r", "r"], 8)
DOSE = RANDOM.uniform(0.01, 3, 48)
COLUMNS = {"arm": ARM, "site": SITE, "age": AGE, "lot": LOT, "dose": DOSE}


def labelled(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def curves(axes, label):
    return [line.get_xydata().T for line in labelled(axes, label)]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def note(axes):
    return axes.texts[0].get_text().replace("\n", " ")


def fitted(regress, family="exponential", **settings):
    data = Lifetimes.from_events(TIMES, covariates=COLUMNS)
    return bsjax.fit(data, family, regress=regress, **settings)


@pytest.fixture(scope="module")
def trial():
    return fitted("time ~ arm * site + age + lot + dose")


def mean_life(fit, arm=ARM, site=SITE, age=AGE, lot=LOT, dose=DOSE):
    b = estimates(fit)
    log_mean = b["intercept"] + b["arm[old]"] * (arm == "old") + b["age"] * age + b["dose"] * dose
    for level in "yz":
        slope = b[f"site[{level}]"] + b[f"arm[old]:site[{level}]"] * (arm == "old")
        log_mean = log_mean + slope * (site == level)
    return np.exp(log_mean + b["lot[q]"] * (lot == "q") + b["lot[r]"] * (lot == "r"))


def test_an_interaction_has_a_line_for_each_level_at_values_that_units_have(trial):
    axes = trial.plot("life-stress").axes[0]
    held = {"age": 43.0, "lot": "r", "dose": np.sort(DOSE)[23]}
    assert note(axes) == f"Adjusted to age = 43, lot = r, dose = {held['dose']:g}."
    assert legend(axes)[:3] == ["site = x", "site = y", "site = z"]
    adjusted = TIMES * mean_life(trial, **held) / mean_life(trial)
    drawn = zip("xyz", curves(axes, "Median life"), labelled(axes, "Failed"), strict=True)
    for site, (_, medians), units in drawn:
        means = mean_life(trial, np.array(["new", "old"]), site, **held)
        np.testing.assert_allclose(medians[::3], np.log(2) * means)
        times = np.sort(units.get_offsets()[:, 1])
        np.testing.assert_allclose(times, np.sort(adjusted[site == SITE]))


def test_an_arm_has_the_average_of_its_own_units_curves(trial):
    by_arm, by_site, _ = trial.plot("arms").axes
    assert legend(by_arm)[:2] == ["arm = new", "arm = old"]
    drawn = zip("xyz", curves(by_site, "Fit"), curves(by_site, "Kaplan-Meier"), strict=True)
    for site, (x, y), (steps, _) in drawn:
        means = mean_life(trial)[site == SITE]
        np.testing.assert_allclose(y, np.exp(-x / means[:, None]).mean(axis=0))
        assert set(steps[1:]) == set(TIMES[site == SITE])


def test_nothing_overlaps_in_the_overview_of_five_covariates(trial):
    figure = trial.plot()
    assert [axes.get_title("left") for axes in figure.axes[:3]] == [
        "Reliability by arm",
        "Reliability by site",
        "Life against arm",
    ]
    assert len(figure.axes) == 6 and "3 of the 5 panels of life-stress" in figure.get_suptitle()
    figure.draw_without_rendering()
    boxes = []
    for axes in figure.axes:
        texts = [axes.xaxis.label, axes.yaxis.label, axes.get_legend(), *axes.texts]
        boxes += [axes.bbox, *(each.get_window_extent() for each in texts)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_report_explains_the_slopes(trial, tmp_path, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", {})
    trial.to_html(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    for words in (">p-value</th>", ">ratio</th>", "baselines arm = new", "\narm:site "):
        assert words in page


@slow
def test_levels_that_no_unit_has_together_are_not_drawn():
    # Site x has only lot p, and site z, the commonest, has only lot q.
    lot = np.repeat(["p", "q"], [18, 30])
    site = np.repeat(["x", "y", "z"], [12, 12, 24])
    data = Lifetimes.from_events(TIMES, covariates={"site": site, "lot": lot})
    fit = bsjax.fit(data, "exponential", regress="time ~ site + lot")
    by_site, by_lot = fit.plot("life-stress").axes
    assert note(by_lot) == "Adjusted to site = y."
    assert note(by_site).startswith("Adjusted to lot = q. Levels that no unit has")
    assert np.isnan(curves(by_site, "Median life")[0][1][::3]).tolist() == [True, False, False]


@slow
def test_a_continuous_interaction_is_drawn_at_quantiles_and_short_of_a_pole():
    fit = fitted("time ~ I(1/dose) * age")
    axes, (intercept, *slopes) = fit.plot("life-stress").axes[0], estimates(fit).values()
    assert legend(axes)[:3] == ["age = 24", "age = 43", "age = 63"]
    for age, (x, y) in zip((24, 43, 63), curves(axes, "Median life"), strict=True):
        assert x.min() > 0
        log_mean = intercept + slopes[0] / x + slopes[1] * age + slopes[2] * age / x
        np.testing.assert_allclose(y, np.log(2) * np.exp(log_mean))
    with pytest.raises(DataError, match="arms needs a factor"):
        fit.plot("arms")


@slow
def test_late_units_join_their_arm_at_entry():
    late = np.arange(48) >= 24
    entry = np.where(late, 5.0, 0.0)
    data = Lifetimes.from_events(TIMES + entry, entry=entry, covariates=COLUMNS)
    fit = bsjax.fit(data, "exponential", regress="hazard ~ arm + dose")
    found, new = estimates(fit), ARM == "new"
    rates = np.exp(found["log-hazard-ratio(dose)"] * DOSE[new, None]) / found["scale"]
    x, y = curves(fit.plot("arms").axes[0], "Fit")[0]
    alive = np.exp(-rates * (x - entry[new, None]))
    np.testing.assert_allclose(y[x < 5], alive[~late[new]].mean(axis=0)[x < 5])
    later = alive.sum(axis=0)[x > 5]
    np.testing.assert_allclose(y[x > 5] / y[x > 5][0], later / later[0])


@slow
def test_a_covariate_of_the_cured_share_does_not_move_times():
    failed = np.arange(48) % 5 > np.where(ARM == "new", 2, 0)
    data = Lifetimes.from_events(np.where(failed, TIMES, 80.0), failed, covariates=COLUMNS)
    fit = bsjax.fit(data, "cure(exponential)", regress="cured ~ arm + age")
    units = labelled(fit.plot("life-stress").axes[1], "Failed")[0].get_offsets()
    np.testing.assert_allclose(np.sort(units[:, 1]), np.sort(TIMES[failed]))


@slow
def test_a_history_is_drawn_at_its_last_value_and_equivalent_time():
    columns = {in_period("load", 1): DOSE, in_period("load", 2): DOSE + 1, "arm": ARM}
    data = Lifetimes.from_events(TIMES, covariates=columns | {beginning(2): np.full(48, 6.0)})
    fit = bsjax.fit(data, "exponential", regress="time ~ load + arm", use={"load": 1, "arm": "new"})
    found, (_, life, _, _, reliability, _) = estimates(fit), fit.plot().axes
    times = np.where(TIMES > 6, 6 * np.exp(found["load"]) + TIMES - 6, TIMES)
    times *= np.exp(-found["arm[old]"] * (ARM == "old"))
    expected = np.column_stack([DOSE + (TIMES > 6), times])[np.argsort(TIMES)]
    np.testing.assert_allclose(labelled(life, "Failed")[0].get_offsets(), expected)
    x, y = curves(reliability, "Fit")[0]
    np.testing.assert_allclose(y, np.exp(-x / np.exp(found["intercept"] + found["load"])))


@slow
def test_each_group_is_drawn_under_its_own_steps():
    steps = {"new": "0:0, 4:1", "old": "0:0, 9:2"}
    data = Lifetimes.from_events(TIMES, group=ARM)
    fit = bsjax.fit(data, "exponential", steps=steps, share=["intercept", "stress"])
    found, (axes,) = estimates(fit), fit.plot("reliability").axes
    for (x, y), change, stress in zip(curves(axes, "Fit"), (4, 9), (1, 2), strict=True):
        used = np.minimum(x, change) + np.maximum(x - change, 0) / np.exp(stress * found["stress"])
        np.testing.assert_allclose(y, np.exp(-used / np.exp(found["intercept"])))
    assert [x[0] for x, _ in curves(axes, "Stress changes")] == [4, 9]


@slow
def test_a_level_with_no_failure_is_named_and_not_drawn():
    data = Lifetimes.from_events(TIMES, SITE != "x", covariates=COLUMNS)
    figure = bsjax.fit(data, "exponential", regress="time ~ site").plot()
    assert "No unit has failed at site[x]" in figure.get_suptitle()
    assert legend(figure.axes[0])[:3] == ["site = y", "site = z", "Fit"]
