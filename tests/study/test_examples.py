"""Each example runs, and a formula's study stays tied to its formula."""

import json
import re
import tomllib

import pytest
from support import ROOT

import bsjax
from bsjax import DataError, cli

EXAMPLES = sorted(path for path in (ROOT / "examples").glob("*.toml") if path.stem != "demo")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_runs_and_gives_its_tables(path, tmp_path, capsys):
    table = bsjax.study.run(path, tmp_path, replicates=8)
    assert (table.estimated >= 5).all() and table.truth.notna().all()
    assert (abs(table.bias) < 5 * table.sd).all()
    assert cli.main(["report", str(tmp_path), "--format", "latex"]) == 0
    assert r"\begin{longtable}" in capsys.readouterr().out


def test_the_readme_shows_the_first_example():
    shown = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    example = tomllib.loads((ROOT / "examples" / "chen-hybrid.toml").read_text())
    assert tomllib.loads(shown) | {"title": example["title"]} == example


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
