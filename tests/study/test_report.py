import math

import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.study import replicate, run
from bsjax.study.report import results
from bsjax.study.report.plots import figures
from bsjax.study.storage.folder import Folder
from bsjax.text.digits import with_error

AWKWARD = '=a|b_$\\x{"<i>,\r\x1b[2J'


@pytest.fixture
def folder(spec_file, tmp_path):
    run(spec_file, tmp_path / "out")
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("number", "error", "text"),
    [
        (0.12345, 0.0096, "0.12(1)"),
        (-0.0004, 0.02, "-0.0004(200)"),
        (0.0, 0.02, "0.00(2)"),
        (0.999996, 0.0, "0.999996"),
        (-12.34, 2.1, "-12(2)"),
        (9.996, 0.03, "10.00(3)"),
        (-4.567e12, 2e10, "-4.57(2)e12"),
        (1.0, 0.0, "1"),
        (0.123456, math.nan, "0.1235"),
        (math.inf, math.nan, "inf"),
        (math.nan, math.nan, "-"),
    ],
)
def test_digits_are_those_that_the_error_supports(number, error, text):
    assert with_error(number, error) == text


def test_a_run_prints_a_bounded_table_and_where_the_rest_is(command, spec_file, tmp_path):
    spec_file.write_text(spec_file.read_text().replace("[1.0, 2.0]", str(list(range(1, 41)))))
    status, printed, _ = command("study", spec_file, "--out", tmp_path / "out")
    row = pd.read_csv(tmp_path / "out/summary.csv").query("interval == 'log'").iloc[0]
    first = printed.splitlines()[4].split()
    assert status == 0
    assert first[:5] == ["1", "10", "mle", "scale", "1"]
    assert first[6:8] == [with_error(row.rmse, row.rmse_mcse), "log"]
    assert len(printed.splitlines()) < 50
    for text in ("first 40 of 80", "None of the 16,000 fits", str(tmp_path / "out/summary.csv")):
        assert text in printed


def test_failures_are_shown(command, spec, tmp_path):
    spec["scheme"] = {"kind": "type1", "n": 3, "threshold": 0.5}
    failed = run(spec, tmp_path).query("interval == 'log'").failed
    printed = command("report", tmp_path)[1]
    assert f"Of 400 fits, at least {failed.sum()} lack an estimate" in printed
    assert "(no-maximum)" in printed
    assert printed.splitlines()[4].split()[-1] == str(failed.iloc[0])


def test_a_factor_can_run_across_the_table(command, folder):
    flags = "--format", "markdown", "--across", "n", "--measure", "rmse"
    lines = command("report", folder, *flags)[1].splitlines()
    table = pd.read_csv(folder / "summary.csv").query("scale == 2 and interval == 'log'")
    entries = " | ".join(map(with_error, table.rmse, table.rmse_mcse))
    assert lines[2] == "| scale | method | measure | 10 | 20 |"
    assert lines[5] == f"| 2 | mle | rmse | {entries} |"


def test_users_text_stays_text(command, spec, tmp_path):
    spec["quantities"] = [bsjax.quantities.custom(lambda law: -law.scale, AWKWARD)]
    run(spec | {"title": AWKWARD}, tmp_path)
    table = pd.read_csv(tmp_path / "summary.csv")
    assert set(table.quantity) == {"scale", f"'{AWKWARD}"}
    assert table.truth.min() == -2
    for markup, escaped in {
        "text": r'=a|b_$\x{"<i>,\r\x1b[2J',
        "markdown": r'=a\|b\_\$\\x{"\<i\>,\\r\\x1b\[2J',
        "latex": r'=a\textbar{}b\_\$\textbackslash{}x\{"\textless{}i\textgreater{},',
    }.items():
        printed = command("report", tmp_path, "--format", markup)[1]
        assert printed.count(escaped) == 2
        assert not {"\x1b", "\r", "'"} & set(printed)
    flags = "--plot", "scale", "--measure", "bias", "--quantity", AWKWARD
    assert command("report", tmp_path, *flags)[0] == 0
    (plot,) = (tmp_path / "plots").iterdir()
    assert plot.name == "bias-a-b-x-i-2j-by-scale.png"


def test_plots_show_each_measure_with_two_errors_either_side(folder):
    ((*_, figure),) = figures(results.load(Folder(folder))[0], ["coverage"], "n")
    assert [axes.get_title("left") for axes in figure.axes] == ["scale = 1", "scale = 2"]
    drawn = {bars.get_label(): bars for bars in figure.axes[1].containers}
    points, _, (bars,) = drawn["MLE, log-Wald"]
    table = pd.read_csv(folder / "summary.csv").query("scale == 2 and interval == 'log'")
    np.testing.assert_allclose(points.get_xydata()[:, 1], table.coverage)
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 4 * table.coverage_mcse)


def test_a_replicates_data_print_as_a_file_that_reads_back(command, folder, tmp_path):
    (tmp_path / "data.csv").write_text(command("report", folder, "--data", 3, 11)[1])
    expected = replicate(folder, cell=3, index=11).to_dict()
    np.testing.assert_equal(bsjax.read(tmp_path / "data.csv").to_dict(), expected)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--measure", "risk"], "unknown measure 'risk'"),
        (["--quantity", "shape"], "unknown quantity 'shape'"),
        (["--across", "size"], "unknown factor 'size'"),
        (["--plot", "size"], "Choose from: scale, n."),
        (["--data", 4, 0], "cell must be a whole number from 0 to 3"),
    ],
)
def test_bad_flags_are_bad_input(command, folder, flags, message):
    status, _, errors = command("report", folder, *flags)
    assert status == 2
    assert message in errors


def test_a_damaged_or_missing_study_is_bad_input(command, folder):
    summary = folder / "summary.csv"
    summary.write_bytes(summary.read_bytes()[:-40])
    for path, message in ((folder, "is damaged"), (folder.parent, "no readable manifest")):
        status, _, errors = command("report", path)
        assert status == 2
        assert message in errors
