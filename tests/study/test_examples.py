"""Each example runs, and a formula's study stays tied to its formula."""

import json
import re
import shutil
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import bsjax
from bsjax import DataError, cli

WHOLE_PAPER = ROOT / "examples" / "whole-paper.toml"
EXAMPLES = sorted(
    set((ROOT / "examples").glob("*.toml")) - {WHOLE_PAPER.with_stem("demo"), WHOLE_PAPER}
)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_gives_its_tables(path, tmp_path, capsys):
    table = bsjax.study.run(path, tmp_path, replicates=8)
    assert (table.estimated >= 5).all() and table.truth.notna().all()
    assert (abs(table.bias) < 5 * table.sd).all()
    assert cli.main(["report", str(tmp_path), "--format", "latex"]) == 0
    assert r"\begin{longtable}" in capsys.readouterr().out


def test_the_whole_paper_has_every_part(tmp_path, capsys):
    assert cli.main(["study", str(WHOLE_PAPER), "--out", str(tmp_path), "--replicates", "8"]) == 0
    analysis = pd.read_csv(tmp_path / "analysis.csv")
    assert set(analysis.status) == {"ok"} and analysis["sample"].nunique() == 3
    times = bsjax.datasets.load("aluminium_21k").exact.time
    power, shape, _, scale = stats.exponweib.fit(times, 2, 3, floc=0, scale=1400)
    ours = analysis.query("sample == 'complete' and method == 'mle' and interval == 'wald'")
    np.testing.assert_allclose(ours.estimate[:3], [power, shape, scale], 1e-3)
    assert len(pd.read_csv(tmp_path / "rivals.csv").dropna(subset="ks_p_value")) == 6
    capsys.readouterr()

    assert cli.main(["report", str(tmp_path), "--paper", "--format", "latex"]) == 0
    document = capsys.readouterr().out
    for part in ("kurtosis", "MSE", "boot-p", "HQIC", "total time on test", "traces of MH"):
        assert part.lower() in document.lower()
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
        assert b"Overfull" not in log


def test_the_readme_shows_the_first_example():
    shown = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    example = tomllib.loads(WHOLE_PAPER.read_text())
    assert tomllib.loads(shown) == example


def test_a_folder_holds_its_formula_and_refuses_an_edited_one(tmp_path):
    def spec(formula):
        family = bsjax.families.from_formula("mine", parameters={"a": "positive"}, sf=formula)
        truth, scheme = {"family": family, "a": 2.0}, {"kind": "complete", "n": 20}
        return {"truth": truth, "scheme": scheme, "method": {"kind": "mle"}, "replicates": 64}

    bsjax.study.run(spec("exp(-a*t)"), tmp_path)
    stored = json.loads((tmp_path / "manifest.json").read_text())["spec"]
    assert stored["family"]["mine"]["sf"] == "exp(-a*t)"
    assert bsjax.study.replicate(tmp_path, cell=0, index=3).units == 20
    with pytest.raises(DataError, match="its family mine has other formulas"):
        bsjax.study.run(spec("exp(-t/a)"), tmp_path)
