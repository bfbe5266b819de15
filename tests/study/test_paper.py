"""`bsjax report --paper`, on summaries that are written here so that their numbers are known."""

import base64
import itertools
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bsjax.errors import DataError
from bsjax.study import replicate, run
from bsjax.study.report.charts import Chart
from bsjax.study.report.document import document
from bsjax.study.report.paper_layout import sheets, with_mse
from bsjax.study.report.paper_plots import paper_figures
from bsjax.study.report.paper_tables import paper_table
from bsjax.study.report.plots import figures
from bsjax.study.report.results import Results, _results
from bsjax.study.report.simulation import simulation_section
from bsjax.study.report.wording import with_sizes
from bsjax.text import notation
from bsjax.text.formats.blocks import Heading, Paragraph
from bsjax.text.formats.registry import FORMATS

AWKWARD = "θ̂ t^2_%&#{}\\ max(x[10], 1.5) <b>|$ --é中\x1b"
LONG_PRIOR = "shape ~ gamma(2, 1); scale ~ inverse-gamma(3, 2)"


def results(sizes, arms, quantity="shape", **changes):
    """The bias in cell c of arm a is c + a/100, and the RMSE is 3."""
    rows = []
    for (c, n), (a, (method, prior, loss)) in itertools.product(enumerate(sizes), enumerate(arms)):
        numbers = {"mean": 1, "sd": 1, "bias": c + a / 100, "rmse": 3, "length": 2, "coverage": 0.9}
        row = {"family": "weibull", "n": n, "loss": loss, "method": method, "prior": prior}
        row |= {"quantity": quantity, "truth": 2, "interval": "hpd", "cell": c, "notes": ""}
        row |= {"replicates": 100, "estimated": 100, "failed": 0, "warned": 0}
        row |= numbers | {f"{name}_mcse": 0.03 for name in numbers} | changes
        rows.append({name: str(x) for name, x in row.items()})
    fixed = {"family": "weibull", "replicates": "100"}
    return with_mse(Results("", 0.95, True, ["n"], ["method"], fixed, rows))


def tables(found, measures=()):
    return [paper_table(sheet, found.level) for sheet in sheets(found, measures)]


def test_a_study_gives_the_bias_and_mse_of_its_replicates(command, spec, tmp_path):
    spec |= {"replicates": 20, "truth": {"family": "exponential", "scale": 2.0}}
    run(spec, tmp_path)
    data = [replicate(spec, cell=0, index=i).to_dict() for i in range(20)]
    errors = np.array([d["lower"] @ d["count"] / 10 for d in data]) - 2
    status, printed, written = command("report", tmp_path, "--paper", "--format", "markdown")
    bias, mse = map(
        float, re.search(r"^\| scale = 2 \| (\S+) \| (\S+) \|$", printed, re.M).groups()
    )
    assert bias == pytest.approx(errors.mean(), abs=0.005)
    assert mse == pytest.approx(np.mean(errors**2), abs=0.0005)
    mcse = float(re.search(r"MSE (\S+) \(", printed)[1])
    assert mcse == pytest.approx(np.std(errors**2, ddof=1) / 20**0.5, rel=0.05)
    assert "exponential and the scheme is Type-II, with scale = 2, n = 20 and m = 10." in printed
    names = {path.name for path in (tmp_path / "plots").iterdir()}
    assert names == {"family-exponential.png", "estimates-scale.png", "intervals-scale.png"}
    assert (status, printed.count("![Figure"), written) == (0, 3, "")
    for flags in (["--across", "method"], ["--measure", "msee"], ["--plot", "m"], ["--log", "x"]):
        assert command("report", tmp_path, "--paper", *flags)[:2] == (2, "")


def test_what_tells_methods_apart_is_a_heading_and_the_rest_a_note():
    arms = [("mle", "", ""), ("lindley", "flat", ""), ("lindley", "flat", "linex(1)")]
    estimates, intervals = tables(results([10, 20], arms))
    assert [column.headings for column in estimates.columns[::2]] == [
        ("MLE", "", "bias"),
        ("Lindley", "SE", "bias"),
        ("Lindley", "LINEX(1)", "bias"),
    ]
    assert estimates.columns[4].entries == ["0.02", "1.02"]
    assert estimates.columns[5].entries == ["9.00", "9.00"]
    assert "prior flat for Lindley" in estimates.notes[1]
    assert "SE, squared-error loss" in estimates.notes[1]
    assert estimates.labels == [("shape = 2", "10"), ("shape = 2", "20")]
    assert len(intervals.columns) == 4


def test_methods_with_the_same_labels_are_both_shown():
    table, _ = tables(results([10], [("f", "", "")] * 2))
    assert [(c.headings[0], *c.entries) for c in table.columns[::2]] == [
        ("f", "0.00"),
        ("f (2)", "0.01"),
    ]


def test_failed_replicates_are_marked_where_they_are_left_out():
    found = results([10], [("mle", "", "")], failed=7, notes="no-interval 7")
    estimates, intervals = tables(found)
    assert estimates.columns[0].entries == ["0.00"]
    assert intervals.columns[1].entries == ["0.900*"]
    assert re.search("MLE, 7 of 100.*no-interval", intervals.notes[-1])


def test_a_quantity_with_no_truth_shows_its_mean():
    table, _ = tables(results([10], [("mle", "", "")], truth="", bias="", rmse="", coverage=""))
    assert [column.headings[-1] for column in table.columns] == ["mean", "SD"]


@pytest.mark.parametrize("format", ["text", "markdown", "latex"])
def test_a_large_table_is_split_and_loses_no_entry(format):
    found = results(range(100), [(f"method-{a}", LONG_PRIOR + str(a), "") for a in range(30)])
    text = FORMATS[format].paper("", tables(found, ["bias"]))
    body = [line for line in text.splitlines() if re.match(r"[| &]*(shape = 2)?[| &]+\d+ ", line)]
    shown = sorted(map(float, re.findall(r"\d+\.\d\d", "\n".join(body))))
    assert shown == pytest.approx([c + a / 100 for c in range(100) for a in range(30)])
    assert "Part 2 of" in text
    assert re.search(r"\(AD\) shape .*gamma\(3, 2\)29", text)
    assert format != "text" or max(map(len, text.splitlines())) <= 120


def awkward(format):
    found = results([AWKWARD[:20], "[1]"], [("mle", "", ""), ("*", LONG_PRIOR, "")], AWKWARD)
    return FORMATS[format].paper(AWKWARD, tables(found))


@pytest.mark.parametrize(
    ("format", "escaped"),
    [
        ("text", r"t^2_%&#{}\ max(x[10], 1.5) <b>|$"),
        ("markdown", r"t^2\_%\&\#{}\\ max(x\[10\], 1.5) \<b\>\|\$"),
        ("latex", r"\theta}}} t\textasciicircum{}2\_\%\&\#\{\}\textbackslash{} max(x{[}10], 1.5)"),
    ],
)
def test_users_text_stays_text(format, escaped):
    text = awkward(format)
    assert escaped in text
    assert "\x1b" not in text


@pytest.mark.slow
@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs TeX")
@pytest.mark.parametrize("name", ["plain", "a  b%#~{&_^\\é$x"])
def test_the_document_compiles_with_its_figures_from_any_folder(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for folder in (name, "elsewhere"):
        Path(folder).mkdir()
    found = results([AWKWARD[:20], "[1]"], [("mle", "", ""), ("*", LONG_PRIOR, "")], AWKWARD)
    contents = simulation_section(found, found._replace(rows=[]), ["bias"], None, ())
    text = document(AWKWARD, contents, "latex", Path(name, "plots"))
    for folder in (".", name, "elsewhere"):
        Path(folder, "paper.tex").write_text(text, encoding="utf-8")
        command = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
        assert b"Overfull" not in done.stdout
        assert b"/PTEX.FileName" in Path(folder, "paper.pdf").read_bytes()


def test_a_page_holds_its_pictures_and_no_users_markup(tmp_path):
    stored = Chart("<script>", "<script>", {".png": b"picture", ".pdf": b""})
    contents = [Heading("<script>"), Paragraph(notation.quantity("reliability(1)[2]")), stored]
    page = document("<script>", contents, "html", tmp_path / "plots")
    assert "<script" not in page and "<i>R</i><sub>2</sub>(1)" in page
    assert base64.b64decode(re.search('base64,(.*?)"', page)[1]) == b"picture"


def summary(*rows):
    """Results as they are read from a summary that has these rows."""
    (usual,) = results([10], [("mle", "", "")]).rows
    start = {"scheme": "type2", "n": "10", "failure_share": "", "failures": "", "label": ""}
    manifest = {"spec": {"quantities": ["beta2 = mean"]}, "runs": []}
    return with_sizes(_results(manifest, [start | usual | row for row in rows]))


def test_quantities_share_a_table_that_gives_the_sizes():
    found = summary(
        *(
            {"quantity": name, "cell": m, "failure_share": f"0.{m}", "failures": m, "bias": bias}
            for m in "58"
            for name, bias in (("beta1", m), ("beta2", f"-{m}"))
        )
    )
    table, _ = tables(found)
    assert table.stub == ("", "𝑚")
    assert table.labels == [
        ("β₁ = 2", "5"),
        ("β₁ = 2", "8"),
        ("beta2 = 2", "5"),
        ("beta2 = 2", "8"),
    ]
    assert list(map(float, table.columns[0].entries)) == [5, 8, -5, -8]


def test_the_quantities_of_a_narrow_and_long_table_stand_side_by_side():
    found = summary(
        *(
            {"quantity": name, "cell": str(n), "n": str(n), "bias": f"{sign}{n}"}
            for n in range(1, 21)
            for name, sign in (("alpha", ""), ("beta", "-"))
        )
    )
    (table,) = tables(found, ["bias"])
    assert [column.headings[0] for column in table.columns] == ["α = 2", "β = 2"]
    assert table.body()[6] == ["7", "7.00", "-7.00"]


def test_a_label_heads_its_method_as_typed_and_its_settings_move_to_a_note():
    bayes = {"method": "lindley", "prior": "flat"}
    found = summary(
        {},
        bayes | {"label": "spacings", "loss": "linex(1)"},
        bayes | {"label": "mle", "loss": "linex(2)"},
        bayes | {"label": "mle", "loss": "linex(3)"},
    )
    table, _ = tables(found)
    assert [column.headings[:-1] for column in table.columns[::2]] == [
        ("MLE", ""),
        ("spacings", ""),
        ("mle (lindley)", "LINEX(2)"),
        ("mle (lindley)", "LINEX(3)"),
    ]
    assert "spacings: Lindley, prior flat, loss LINEX(1)." in table.notes[1]


def test_a_probability_shows_its_logit_interval_beside_the_others_log_intervals():
    reliability = {"quantity": "reliability(1)"}
    found = summary(
        {"interval": "log", "length": "1"},
        reliability | {"interval": "log", "length": "2"},
        reliability | {"interval": "logit", "length": "3"},
    )
    (table,) = tables(found, ["length"])
    assert [column.entries for column in table.columns] == [["1.00", "3.00"]]
    assert "For 𝑅(1), log-Wald is on the logit scale." in table.notes[1]


def test_axes_are_logarithmic_by_request():
    found = results([10, 100, 1000], [("mle", "", "")])
    (chart,) = figures(found, ["rmse"], "n", log="xy")
    (axes,) = chart.drawing.axes
    assert (axes.get_yscale(), axes.get_xticks().tolist()) == ("log", [1, 2, 3])
    with pytest.raises(DataError, match="needs positive numbers"):
        next(figures(results([0, 1], [("mle", "", "")]), ["rmse"], "n", log="x"))


def test_a_figure_shows_its_tables_numbers():
    found = results([10, 20], [("mle", "", ""), ("lindley", "flat", "")], AWKWARD)
    figure = next(paper_figures(sheets(found, ()), found.level)).drawing
    bias, mse = figure.axes
    points = [bars.lines[0].get_ydata().tolist() for bars in (*bias.containers, *mse.containers)]
    assert points == [[0, 1], [0.01, 1.01], [9, 9], [9, 9]]
    assert not bias.yaxis.label.get_parse_math()
