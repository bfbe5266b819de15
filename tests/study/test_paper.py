"""`bsjax report --paper`, on summaries that are written here so that their numbers are known."""

import itertools
import re
import shutil
import subprocess

import numpy as np
import pytest

from bsjax.study import replicate, run
from bsjax.study.report.paper_layout import sheets, with_mse
from bsjax.study.report.paper_plots import paper_figures
from bsjax.study.report.paper_tables import paper_table
from bsjax.study.report.results import Results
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
    bias, mse = map(float, re.search(r"^\| 0 \| (\S+) \| (\S+) \|$", printed, re.M).groups())
    assert bias == pytest.approx(errors.mean(), abs=0.005)
    assert mse == pytest.approx(np.mean(errors**2), abs=0.0005)
    mcse = float(re.search(r"MSE (\S+) \(", printed)[1])
    assert mcse == pytest.approx(np.std(errors**2, ddof=1) / 20**0.5, rel=0.05)
    assert "family exponential; scale 2; scheme type2; n 20; failures 10" in printed
    names = {path.name for path in (tmp_path / "plots").iterdir()}
    assert names == {"family-exponential.png", "estimates-scale.png", "intervals-scale.png"}
    assert (status, printed.count("![Figure"), written) == (0, 3, "")
    for flags in (["--across", "method"], ["--measure", "msee"], ["--plot", "m"]):
        assert command("report", tmp_path, "--paper", *flags)[:2] == (2, "")


def test_what_tells_methods_apart_is_a_heading_and_the_rest_a_note():
    arms = [("mle", "", ""), ("lindley", "flat", ""), ("lindley", "flat", "linex(1)")]
    estimates, intervals = tables(results([10, 20], arms))
    assert [column.headings for column in estimates.columns[::2]] == [
        ("mle", "", "bias"),
        ("lindley", "squared-error", "bias"),
        ("lindley", "linex(1)", "bias"),
    ]
    assert estimates.columns[4].entries == ["0.02", "1.02"]
    assert estimates.columns[5].entries == ["9.00", "9.00"]
    assert "prior flat for lindley" in estimates.notes[0]
    assert "true value 2" in estimates.caption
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
    assert re.search("mle, 7 of 100.*no-interval", intervals.notes[-1])


def test_a_quantity_with_no_truth_shows_its_mean():
    table, _ = tables(results([10], [("mle", "", "")], truth="", bias="", rmse="", coverage=""))
    assert [column.headings[-1] for column in table.columns] == ["mean", "SD"]


@pytest.mark.parametrize("format", ["text", "markdown", "latex"])
def test_a_large_table_is_split_and_loses_no_entry(format):
    found = results(range(100), [(f"method-{a}", LONG_PRIOR + str(a), "") for a in range(30)])
    text = FORMATS[format].paper("", tables(found, ["bias"]))
    body = [line for line in text.splitlines() if re.match(r"(\| )?\d+ ", line)]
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
def test_the_document_compiles(tmp_path):
    (tmp_path / "tables.tex").write_text(awkward("latex"), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "tables.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"Overfull" not in done.stdout


def test_a_figure_shows_its_tables_numbers():
    found = results([10, 20], [("mle", "", ""), ("lindley", "flat", "")], AWKWARD)
    _, figure = next(paper_figures(sheets(found, ()), found.level))
    bias, mse = figure.axes
    points = [bars.lines[0].get_xdata().tolist() for bars in (*bias.containers, *mse.containers)]
    assert points == [[0, 1], [0.01, 1.01], [9, 9], [9, 9]]
    assert not figure.texts[0].get_parse_math()
