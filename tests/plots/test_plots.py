"""What each plot draws, against SciPy and hand calculation. Fits share programs where they can."""

import base64
import io
import json
import re
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import bsjax
from bsjax.cli import main
from bsjax.plots import files, prediction

INF = np.inf
NAMES = ["=1+1", "<b>", "$x^$", "_a"]


def labelled(axes, label):
    return [artist for artist in axes.get_children() if artist.get_label() == label]


def line(axes, label, index=0):
    return labelled(axes, label)[index].get_xydata().T


def outline(axes, label="95% band"):
    return np.concatenate([path.vertices for path in labelled(axes, label)[0].get_paths()]).T


def band(axes, at):
    x, y = outline(axes)
    return y[x == at].min(), y[x == at].max()


def panel(fit, kind):
    (axes,) = fit.plot(kind).axes
    return axes


def texts(svg):
    return {element.text for element in ElementTree.fromstring(svg).iter() if element.text}


def weibull(fit, group=""):
    shape, scale = (fit.estimates[name + group]["estimate"] for name in ("shape", "scale"))
    return stats.weibull_min(shape, scale=scale)


def deviance(fit, shape, scale):
    table, law = fit.data.to_dict(), stats.weibull_min(shape, scale=scale)
    time = table["lower"]
    terms = np.where(time == table["upper"], law.logpdf(time), law.logsf(time))
    return 2 * (fit.log_likelihood - table["count"] @ terms)


@pytest.fixture(scope="module")
def small():
    """Kaplan-Meier falls to 4/5, 8/15 and 4/15, at times 2, 5 and 7."""
    return bsjax.fit({"time": [2, 3, 5, 7, 10], "event": [1, 0, 1, 1, 0]}, "weibull")


@pytest.fixture(scope="module")
def cancer():
    return bsjax.fit(bsjax.datasets.load("cancer"), "weibull")


@pytest.fixture(scope="module")
def grouped():
    time = np.outer([1, 2, 3, 4], [2, 3, 5, 7, 10]).ravel()
    return bsjax.fit(bsjax.Lifetimes.from_events(time, group=np.repeat(NAMES, 5)), "weibull")


@pytest.fixture(scope="module")
def sampled():
    """Under the prior 1/scale, the posterior is inverse gamma with shape 3 and scale 27."""
    data = {"time": [2, 3, 5, 7, 10], "event": [1, 0, 1, 1, 0]}
    return bsjax.fit(data, "exponential", "metropolis", draws=10_000)


@pytest.fixture(scope="module")
def accelerated():
    data = bsjax.Lifetimes.from_events(
        [900, 1500, 2000, 300, 500, 800, 60, 110, 200],
        [1, 1, 0, 1, 1, 1, 1, 1, 1],
        covariates={"$c^$": np.repeat([150.0, 180.0, 220.0], 3)},
    )
    return bsjax.fit(data, "weibull", covariates=["$c^$:arrhenius"], use={"$c^$": 130})


def test_reliability_lies_over_kaplan_meier(small):
    axes = panel(small, "reliability")
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, weibull(small).sf(x))
    x, y = line(axes, "Kaplan-Meier")
    np.testing.assert_allclose(x, [0, 2, 2, 5, 5, 7, 7, 10])
    np.testing.assert_allclose(15 * y, [15, 15, 12, 12, 8, 8, 4, 4])
    np.testing.assert_allclose(line(axes, "Censored"), [[3, 10], [4 / 5, 4 / 15]])


@pytest.mark.parametrize(("kind", "interval"), [("reliability", "logit"), ("hazard", "log")])
def test_bands_are_the_tables_intervals(cancer, kind, interval):
    axes = panel(cancer, kind)
    time = line(axes, "Fit")[0][80]
    entry = cancer.estimate(at=time).estimates[f"{kind}({time:g})"]
    np.testing.assert_allclose(band(axes, time), entry["intervals"][interval], rtol=1e-4)


def test_a_band_for_reliability_falls_and_stays_a_probability(grouped):
    # The first group's curve runs far beyond its data.
    axes = panel(grouped, "reliability")
    limits = np.array([band(axes, time) for time in line(axes, "Fit")[0]])
    assert (np.diff(limits, axis=0) <= 0).all()
    assert limits.min() >= 0 and limits.max() <= 1


def test_observed_rates_are_failures_over_time_at_risk(small):
    axes = panel(small, "hazard")
    rates, edges, _ = labelled(axes, "Observed rate")[0].get_data()
    np.testing.assert_allclose(edges, [0, 5, 10])
    np.testing.assert_allclose(rates, [2 / 20, 1 / 7])
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, weibull(small).pdf(x) / weibull(small).sf(x))


def test_the_histograms_area_is_the_share_that_failed(small):
    axes = panel(small, "density")
    heights, edges, _ = labelled(axes, "Kaplan-Meier histogram")[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(11 / 15)
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, weibull(small).pdf(x))


def test_on_a_logarithmic_axis_the_density_is_that_of_log_time():
    fit = bsjax.fit({"time": [0.01, 0.1, 1, 10, 1000]}, "weibull")
    axes = panel(fit, "density")
    heights, edges, _ = labelled(axes, "Kaplan-Meier histogram")[0].get_data()
    assert axes.get_xscale() == "log"
    assert heights @ np.diff(np.log10(edges)) == pytest.approx(1)
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, weibull(fit).pdf(x) * x * np.log(10))


@pytest.mark.parametrize("kind", ["hazard", "density"])
def test_a_curve_that_is_cut_off_says_how_far_it_goes(kind):
    axes = panel(bsjax.fit({"time": [0.1, 0.5, 3, 12, 40]}, "weibull"), kind)
    heights = [*line(axes, "Fit")[1], *(outline(axes)[1] if kind == "hazard" else ())]
    assert max(heights) > axes.get_ylim()[1]
    (arrowhead,) = labelled(axes, f"Off the scale, up to {max(heights):.3g}")
    assert arrowhead.get_ydata() == axes.get_ylim()[1]


def test_a_curve_that_fits_its_panel_has_no_arrowhead(small):
    assert not any("Off" in text for text in panel(small, "density").get_legend_handles_labels()[1])


def test_a_narrow_peak_does_not_flatten_another_groups():
    time = [5.0, 5.01, 5.02, 5.03, 5.04, 2, 3, 5, 7, 10]
    data = bsjax.Lifetimes.from_events(time, group=np.repeat(["narrow", "wide"], 5))
    axes = panel(bsjax.fit(data, "weibull"), "density")
    assert axes.get_yscale() == "log"
    assert axes.get_ylim()[0] < line(axes, "Fit", 1)[1].max() / 10


def test_a_posterior_says_what_share_of_its_draws_is_out_of_view(sampled):
    share = re.search(r"(\S+)% of the draws are off", panel(sampled, "posterior").get_xlabel())
    assert 0.1 <= float(share[1].lstrip("(")) <= 0.4


def test_a_prediction_that_starts_off_the_axis_is_marked():
    entry = {"median": 1.0, "intervals": {"hpd": [1e-9, 500.0]}}
    record = {"family": "weibull", "method": "mle", "level": 0.95, "new_unit": [entry]}
    (axes,) = prediction.plot(record | {"ordered": [], "censored": [], "future": []}).axes
    assert labelled(axes, "Off the scale, down to 1e-09")


def test_probability_plots_take_the_middle_of_each_jump(small):
    middles = np.array([3, 10, 18]) / 30
    axes = panel(small, "probability")
    np.testing.assert_allclose(line(axes, "Kaplan-Meier"), [[2, 5, 7], middles])
    x, y = axes.transScale.transform(line(axes, "Fit").T).T
    np.testing.assert_allclose(np.diff(y) / np.diff(x) / np.log(10), float(small.law.shape))
    points = line(panel(small, "pp"), "Kaplan-Meier")
    np.testing.assert_allclose(points, [weibull(small).cdf([2, 5, 7]), middles])


def test_inspections_are_plotted_where_the_estimate_is_known():
    data = bsjax.Lifetimes.from_intervals([0, 1, 2, 4], [1, 2, 4, INF], count=[1, 3, 4, 2])
    _, paper, hazard, density = bsjax.fit(data, "exponential").plot().axes
    np.testing.assert_allclose(line(paper, "Turnbull"), [[1, 2, 4], [0.1, 0.4, 0.8]], rtol=1e-6)
    heights, edges, _ = labelled(density, "Turnbull histogram")[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.8)
    rates, edges, _ = labelled(hazard, "Observed rate")[0].get_data()
    assert rates @ np.diff(edges) == pytest.approx(-np.log(0.2))


def test_with_late_entry_both_curves_assume_survival_to_the_first():
    data = bsjax.Lifetimes.from_events([6, 8, 9, 12], entry=[4, 5, 7, 7])
    fit = bsjax.fit(data, "exponential")
    axes = panel(fit, "reliability")
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, np.exp(-(x - 4) / 3), rtol=1e-6)
    assert line(axes, "Kaplan-Meier")[1][2] == pytest.approx(1 / 2)
    assert axes.get_ylabel().endswith("given survival to 4")


def test_many_rows_draw_few_points_and_keep_the_tails():
    time = np.sort(np.random.default_rng(0).exponential(size=30_000))
    figure = bsjax.fit({"time": time}, "exponential").plot()
    assert max(len(each.get_xdata()) for axes in figure.axes for each in axes.lines) < 2100
    x, y = line(figure.axes[1], "Kaplan-Meier")
    assert (x[0], x[-1]) == (time[0], time[-1])
    np.testing.assert_allclose(y, (np.searchsorted(time, x) + 0.5) / len(time))


def test_contours_lie_at_chi_squared_quantiles(cancer):
    drawn = [each for each in panel(cancer, "contours").collections if not each.filled]
    for contour, share in zip(drawn, (0.5, 0.95), strict=True):
        vertices = contour.get_paths()[0].vertices
        values = [deviance(cancer, *vertex) for vertex in vertices[::10]]
        np.testing.assert_allclose(values, stats.chi2(2).ppf(share), rtol=0.01)
        np.testing.assert_allclose(vertices[0], vertices[-1])


def test_a_profile_maximises_over_the_other_parameter(cancer):
    scales, heights = line(cancer.plot("profiles").axes[1], "Profile")
    assert max(heights[0], heights[-1]) < -stats.chi2(1).ppf(0.95) / 2
    for scale, height in zip(scales[::20], heights[::20], strict=True):
        best = optimize.minimize_scalar(
            lambda shape, scale=scale: deviance(cancer, shape, scale), bounds=(0.1, 5)
        )
        assert height == pytest.approx(-best.fun / 2, abs=1e-6)


def test_the_posterior_and_its_band_match_the_closed_form(sampled):
    exact = stats.invgamma(3, scale=27)
    axes = panel(sampled, "posterior")
    x, y = axes.lines[0].get_xydata().T
    assert axes.get_xscale() == "log"
    np.testing.assert_allclose(y, exact.pdf(x) * x * np.log(10), atol=0.1)
    shaded = outline(axes, "Central 95%")[0]
    np.testing.assert_allclose([shaded.min(), shaded.max()], exact.interval(0.95), rtol=0.08)

    axes = panel(sampled, "hazard")
    x, y = line(axes, "Posterior median")
    np.testing.assert_allclose(y, 1 / exact.median(), rtol=0.05)
    np.testing.assert_allclose(band(axes, x[50]), 1 / exact.ppf([0.975, 0.025]), rtol=0.1)


def test_traces_are_the_chains(sampled):
    drawn = [each.get_ydata() for each in panel(sampled, "traces").lines]
    np.testing.assert_array_equal(drawn, sampled._fitted.chains()["scale"][:, ::10])


def test_predictions_start_where_each_unit_was_last_seen(sampled):
    (axes,) = sampled.predict().plot().axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == ["after 3", "after 10", "new unit"]
    # The remaining life is Lomax, and its density falls from the start.
    seen, remaining = np.array([3, 10, 0]), stats.lomax(3, scale=27)
    np.testing.assert_allclose(line(axes, "Median")[0], seen + remaining.median(), rtol=0.05)
    ends = np.array(labelled(axes, "95% HPD")[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends[:, 0], seen, atol=0.05)
    np.testing.assert_allclose(ends[:, 1], seen + remaining.ppf(0.95), rtol=0.08)


def test_a_method_without_draws_has_no_band():
    fit = bsjax.fit({"time": [2, 3, 5, 7, 10]}, "exponential", "lindley")
    axes = panel(fit, "reliability")
    x, y = line(axes, "Fit")
    np.testing.assert_allclose(y, np.exp(-x / fit.estimates["scale"]["estimate"]))
    assert not axes.collections


def test_life_against_stress_and_residuals(accelerated):
    shape, intercept, slope = (entry["estimate"] for entry in accelerated.estimates.values())

    def scale(celsius):
        return np.exp(intercept + slope * 11604.518 / (celsius + 273.15))

    _, life, residuals, reliability, _ = accelerated.plot().axes
    lines = [line(life, "Median life"), *(line(life, "10% and 90% failed", i) for i in (0, 1))]
    for (x, y), share in zip(lines, (0.5, 0.1, 0.9), strict=True):
        np.testing.assert_allclose(y, stats.weibull_min(shape, scale=scale(x)).ppf(share))
    x, y = life.transScale.transform(lines[0].T).T
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(-1)
    assert life.get_xlim()[0] < line(life, "Use, 130")[0][0] == 130
    np.testing.assert_allclose(labelled(life, "Still running")[0].get_offsets(), [[150, 2000]])

    stress, time = labelled(life, "Failed")[0].get_offsets().T
    assert len(time) == 8
    np.testing.assert_allclose(line(residuals, "Kaplan-Meier")[0], np.sort(time / scale(stress)))
    x, y = line(reliability, "Fit")
    np.testing.assert_allclose(y, stats.weibull_min(shape, scale=scale(130)).sf(x))


def test_each_group_has_its_own_curve_and_colour(grouped):
    figure = grouped.plot("reliability")
    (axes,), (key,) = figure.axes, figure.legends
    curves = zip(key.get_texts(), key.legend_handles, labelled(axes, "Fit"), strict=True)
    for text, handle, curve in curves:
        x, y = curve.get_xydata().T
        np.testing.assert_allclose(y, weibull(grouped, f"[{text.get_text()}]").sf(x), atol=1e-12)
        assert handle.get_color() == curve.get_color()


def test_groups_beyond_the_colours_are_owned_up_to():
    data = bsjax.Lifetimes.from_events(np.tile([2, 3, 7], 9), group=np.repeat(range(9), 3))
    figure = bsjax.fit(data, "weibull").plot("pp")
    assert len(labelled(figure.axes[0], "Kaplan-Meier")) == 8
    assert "The first 8 of 9 groups." in figure.get_suptitle()


def test_names_stay_text_in_pictures(grouped, accelerated):
    for figure, names in (
        (grouped.plot("pp"), NAMES),
        (accelerated.plot("life-stress"), ["Life against $c^$", "$c^$ (arrhenius scale)"]),
    ):
        figure.savefig(io.BytesIO(), dpi=20)
        files.save(figure, svg := io.BytesIO())
        assert set(names) <= texts(svg.getvalue())


def test_a_loaded_fit_draws_the_same_whatever_the_callers_precision(small, tmp_path):
    small.save(tmp_path / "fit.json")
    with jax.enable_x64(False):
        again = panel(bsjax.load(tmp_path / "fit.json"), "reliability")
    np.testing.assert_allclose(outline(again), outline(panel(small, "reliability")), rtol=1e-9)


def test_a_notebook_can_show_a_figure(small):
    assert small.plot("pp")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", ["posterior", "traces", "life-stress", "residuals"])
def test_a_kind_that_does_not_suit_lists_those_that_do(small, kind):
    suited = (
        "overview, reliability, probability, hazard, density, pp, ttt, contours, profiles, pred"
    )
    with pytest.raises(bsjax.DataError, match=f"the plot {kind} needs .*: {suited}"):
        small.plot(kind)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.words = [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.words.append(data)


def test_the_page_is_escaped_and_self_contained(tmp_path, capsys):
    rows = [f"{time * (i + 1)},{name}" for i, name in enumerate(NAMES) for time in (2, 3, 7)]
    source, report, picture = tmp_path / "<i>&.csv", tmp_path / "fit.html", tmp_path / "fit.SVG"
    source.write_text("\n".join(["time,group", *rows]))
    flags = ["--report", report, "--plot", picture, "--plot-kind", "pp", "--prior", "flat"]
    assert main(["fit", *map(str, [source, "--family", "weibull", "--json", *flags])]) == 0
    record, page = json.loads(capsys.readouterr().out), Page(report)
    assert "P-P plot" in texts(picture.read_bytes())

    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert {"<i>&.csv: weibull by mle", *record["warnings"], *record["estimates"]} <= {*page.words}
    assert f"{record['estimates']['scale[<b>]']['estimate']:#.5g}" in page.words
    links = [value for _, given in page.tags for k, value in given.items() if k in ("src", "href")]
    assert all(link.startswith("data:") for link in links)
    images = {given["alt"]: given["src"] for tag, given in page.tags if tag == "img"}
    assert len(images) == 9
    svg = base64.b64decode(images["Reliability"].partition(",")[2])
    assert set(NAMES) <= texts(svg)
    assert not re.search(rb'href="(?!#)', svg)


def test_predict_writes_its_picture(tmp_path):
    source, picture = bsjax.datasets.path("cancer"), tmp_path / "units.svg"
    flags = ["--family", "weibull", "--method", "mle", "--plot", str(picture)]
    assert main(["predict", str(source), *flags]) == 0
    assert {"after 10", "after 15", "after 45", "new unit"} <= texts(picture.read_bytes())


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit data.svg --plot out.bmp", "must end in one of .png, .svg, .pdf"),
        ("fit data.svg --report out.png", "must end in one of .html"),
        ("fit data.svg --plot absent/out.png", "there is no folder absent"),
        ("fit data.svg --report folder.html", "it is a folder"),
        ("fit data.svg --plot out.png --plot-kind hazzard", "Did you mean 'hazard'"),
        ("fit data.svg --plot-kind hazard", "needs --plot"),
        ("fit data.svg --plot ./data.svg", "is the input file"),
        ("fit data.svg --report link.html", "is the input file"),
        ("predict data.svg --plot data.svg", "is the input file"),
        ("predict data.svg --plot out", "must end in one of"),
    ],
)
def test_bad_outputs_are_refused_before_the_fit(command, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.svg").write_text("time\n1\n2\n")
    (tmp_path / "link.html").hardlink_to(tmp_path / "data.svg")
    (tmp_path / "folder.html").mkdir()
    assert main([*command.split(), "--family", "weibull"]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out


def test_matplotlib_loads_on_first_use_and_pyplot_never():
    script = """
import sys, bsjax.exports, bsjax.plots.files
assert "matplotlib" not in sys.modules
import bsjax.plots.page
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
