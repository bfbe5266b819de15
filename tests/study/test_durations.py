"""Each cell's mean duration and failures, and stopping rules as a study's factors."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from bsjax import DataError, schemes
from bsjax.study import run
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine.durations import duration_and_failures
from bsjax.study.engine.stages import Stream

FORMAT_1 = Path(__file__).parent / "format-1"
RULE = {"kind": "stopping-rule", "n": 30, "stop": "max(x[k], min(x[r], T))"}


def test_a_rules_duration_and_failures_match_theory(spec):
    spec["truth"]["scale"] = 1.0
    spec |= {"replicates": 2000, "scheme": RULE | {"k": [10, 15], "r": 20, "T": [0.5, 1.0]}}
    table = run(spec).drop_duplicates("cell")
    assert len(table) == 4
    for row in table.itertuples():
        chances = stats.binom.pmf(np.arange(31), 30, stats.expon.cdf(row.T))
        failures = chances @ np.clip(np.arange(31), row.k, row.r)

        def running(t, row=row):
            return stats.binom.cdf((row.r if t < row.T else row.k) - 1, 30, stats.expon.cdf(t))

        duration = integrate.quad(running, 0, 10, points=[row.T])[0]
        assert abs(row.mean_failures - failures) < 4 * row.mean_failures_mcse < 0.3
        assert abs(row.mean_duration - duration) < 4 * row.mean_duration_mcse < 0.03


@pytest.mark.parametrize(
    "scheme",
    [
        RULE | {"k": [2, 15], "r": [15, 20, 29], "T": [1, 1.5]},
        RULE | {"k": 2, "r": [15, 29], "T": 1, "removals": ["first", "even"], "adapt_at": [1, 2]},
        RULE | {"k": 2, "r": [15, 29], "T": 1, "removals": ["binomial(0.1)", "binomial(0.5)"]},
        RULE | {"stop": ["min(x[5], 1)", "min(x[25], 2.5)"]},
        {"kind": "generalised-hybrid-type2", "n": 30, "r": [5, 25], "T1": [1, 2], "T2": 3},
    ],
)
def test_cells_that_differ_in_numbers_share_a_program(spec, scheme):
    def signature(cell):
        leaves, structure = jax.tree.flatten(Stream.of(cell, 0))
        return structure, *map(jax.typeof, leaves)

    assert len(set(map(signature, expand(read_spec(spec | {"scheme": scheme})).cells))) == 1


def test_a_misspelt_key_is_not_taken_for_a_constant(spec):
    with pytest.raises(DataError, match=r"\[\[scheme\]\] 1: set_sise is neither .* set_size"):
        run(spec | {"scheme": RULE | {"k": 2, "r": 5, "T": 1, "set_sise": 3}})


def test_failures_between_inspections_count_and_an_empty_row_does_not():
    scheme = schemes.Inspection(10, [1, 2, 1e6])
    data = scheme.observe([3, 7, 0])
    found = duration_and_failures(data)
    assert (found["duration"], found["failures"]) == (2, 10)


def test_the_command_prints_them(command, spec_file, tmp_path):
    printed = command("study", spec_file, "--out", tmp_path / "out")[1]
    header, _, *rows = printed.split("The tests\n")[1].strip().split("\n\n")[0].splitlines()
    assert header.split() == ["scale", "n", "mean_duration", "mean_failures"]
    assert [row.split()[-1] for row in rows] == ["5", "10", "5", "10"]

    spec_file.write_text(spec_file.read_text().replace("[1.0, 2.0]", str(list(range(1, 11)))))
    printed = command("study", spec_file, "--out", tmp_path / "large")[1]
    assert "mean_failures is 5 to 10." in printed


def test_an_earlier_releases_folder_has_them_for_new_replicates_only(tmp_path):
    out = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    assert run(FORMAT_1 / "spec.toml", out).mean_duration.isna().all()
    grown = run(FORMAT_1 / "spec.toml", out, replicates=60, methods="mle")
    assert (grown.mean_duration.notna() == (grown.method == "mle")).all()
