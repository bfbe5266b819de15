"""Several kinds of interval in one table, and output in encodings other than UTF-8."""

import io
import json
import sys
import tomllib

import numpy as np
import pytest
from support import ROOT

import bsjax
from bsjax.cli import main
from bsjax.plots import page

CANCER = bsjax.datasets.path("cancer")
CYRILLIC = str(ROOT / "tests" / "data" / "silent" / "cause_names_output.csv")
BY_MODE = ["--family", "exponential", "--cause", "mode"]


@pytest.fixture(scope="module")
def fit():
    return bsjax.fit(CANCER, "bs", at=[10], intervals=["wald", "logit", "log"])


def test_the_table_has_a_row_for_each_kind_that_suits_a_quantity(fit):
    rows = [line.split() for line in str(fit).splitlines()]
    first = next(i for i, row in enumerate(rows) if row[:1] == ["alpha"])
    assert [row[-1] for row in rows[first : first + 7]] == [
        *("wald", "log", "wald", "log"),
        *("wald", "logit", "log"),
    ]
    ends = [float(cell) for cell in rows[first + 1][:2]]
    assert ends == pytest.approx(fit.estimates["alpha"]["intervals"]["log"], rel=1e-4)


def test_the_page_has_them_too(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_figures", lambda scene: [])
    fit.to_html(tmp_path / "fit.html")
    text = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert [text.count(f">{kind}</td>") for kind in ("wald", "logit", "log")] == [4, 1, 4]


def test_the_frame_keeps_its_rows_and_gains_columns(fit):
    frame, alone = fit.to_frame(), bsjax.fit(CANCER, "bs", at=[10], intervals="wald").to_frame()
    assert frame.iloc[:, :-4].equals(alone)
    logit = frame[["logit_lower", "logit_upper"]]
    assert (
        list(logit.loc["reliability(10)"]) == fit.estimates["reliability(10)"]["intervals"]["logit"]
    )
    assert np.isnan(logit.loc["alpha"]).all()


@pytest.fixture(params=["cp1252", "ascii"])
def run(request, monkeypatch):
    """Run a command whose output is not UTF-8. Returns its status, its output and its errors."""

    def run(*arguments):
        streams = [io.TextIOWrapper(io.BytesIO(), request.param) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            status = main(arguments)
        for stream in streams:
            assert (stream.encoding, stream.errors) == (request.param, "strict")
            stream.flush()
        return status, *(stream.buffer.getvalue() for stream in streams)

    return run


def test_a_table_prints_and_stays_aligned(run, tmp_path):
    (tmp_path / "data.csv").write_text("time,group\n1,λ\n3,λ\n2,b\n7,b\n", encoding="utf-8")
    status, out, _ = run("fit", str(tmp_path / "data.csv"), "--family", "exponential")
    rows = [line for line in out.splitlines() if line.startswith(b"scale[")]
    assert status == 0 and rows[0].startswith(rb"scale[\u03bb]") and len(rows[0]) == len(rows[1])


def test_json_loses_nothing(run):
    status, out, _ = run("fit", CYRILLIC, *BY_MODE, "--json")
    assert status == 0 and "утечка" in json.loads(out)["read"]["description"]


def test_an_error_prints(run):
    status, _, err = run("fit", CYRILLIC, *BY_MODE, "--time", "λ")
    assert status == 2 and rb"no column '\u03bb'" in err


def test_output_that_is_a_file_is_utf8(run, tmp_path):
    table = '[family.mine]\nparameters = {"λ" = "positive"}\nsf = "exp(-λ * t)"\n'
    (tmp_path / "my.toml").write_text(table, encoding="utf-8")
    status, out, _ = run("families", str(tmp_path / "my.toml"))
    assert status == 0 and "λ" in tomllib.loads(out.decode())["family"]["mine"]["parameters"]
