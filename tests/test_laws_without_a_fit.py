"""Quantities and plots of given laws, in Python, on the command line and in a paper."""

import jax
import numpy as np
import pytest
from scipy import special, stats

import bsjax
from bsjax import cli, families
from bsjax.api.laws import single_laws
from bsjax.plots.law_profile import profile_of
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.report.family_section import family_section
from bsjax.text.formats.table import Table

STUDY = {
    "truth": {"family": "weibull", "shape": 1.5, "scale": 2.0},
    "scheme": {"kind": "complete", "n": 10},
    "method": {"kind": "mle"},
}


def test_a_quantity_is_in_float64_whatever_the_settings():
    with jax.enable_x64(False):
        found = bsjax.Weibull(2.1, 0.1).quantity("v = (moment(2) - mean^2) / scale^2")
    assert found == pytest.approx(stats.weibull_min(2.1).var(), rel=1e-11)


def test_parameters_may_have_the_names_of_methods_and_quantities():
    parameters = dict.fromkeys(["plot", "quantity", "moment"], "positive")
    family = families.from_formula("odd", parameters=parameters, sf="exp(-plot*quantity*moment*t)")
    law = family(plot=2.0, quantity=3.0, moment=5.0)
    assert (law.plot, law.quantity) == (2, 3)
    assert bsjax.tabulate_laws(law, "x = moment * mean")["x"].item() == pytest.approx(1 / 6)


def test_a_table_has_a_labelled_row_for_each_law():
    laws = {"a": bsjax.Weibull(1.0, 2.0), "b": bsjax.Weibull([2.0, 3.0], 1.0)}
    frame = bsjax.tabulate_laws(laws, "mean", at=1)
    assert list(frame.index[:2]) == ["a", "b: weibull(shape=2, scale=1)"]
    np.testing.assert_allclose(frame["hazard(1)"], [0.5, 2, 3])


@pytest.mark.parametrize(
    ("laws", "quantity", "message"),
    [
        (bsjax.Weibull, "mean", "weibull is a family"),
        ("weibull", "mean", "weibull is a family"),
        ([1.0], "mean", "not a float"),
        ([], "mean", "no laws"),
        (bsjax.Weibull(1, 1), "skew", "skewness"),
        (bsjax.Weibull(1, 1), "remaining-life", "needs a fit"),
        (bsjax.Weibull([1, 2], [1, 2, 3]), "mean", "do not broadcast"),
    ],
)
def test_bad_input(laws, quantity, message):
    with pytest.raises(bsjax.DataError, match=message):
        bsjax.tabulate_laws(laws, quantity)


def test_the_curves_are_right_and_a_pole_does_not_flatten_them():
    density, hazard, reliability = bsjax.Weibull([0.3, 3.0], 1.0).plot().axes
    for axes, function in [(density, "pdf"), (reliability, "sf")]:
        for line, shape in zip(axes.lines, [0.3, 3.0], strict=True):
            expected = getattr(stats.weibull_min(shape), function)(line.get_xdata())
            np.testing.assert_allclose(line.get_ydata(), expected, rtol=1e-9, atol=1e-300)
    peak = density.lines[1].get_ydata().max()
    assert peak < density.get_ylim()[1] < 2 * peak
    assert hazard.get_ylim()[1] < hazard.lines[0].get_ydata()[0] / 10


def test_hazard_shapes_are_those_known_for_the_exponentiated_weibull():
    laws = families.get("exponentiated-weibull")([1, 2, 0.5, 0.2, 4], [1, 2, 0.5, 2, 0.5], 1.0)
    shapes = [profile_of(law).hazard_shape() for law in single_laws(laws)]
    assert shapes == ["constant", "increasing", "decreasing", "bathtub", "unimodal"]


def test_a_turn_far_into_the_tail_counts():
    (law,) = single_laws(bsjax.BirnbaumSaunders(0.25, 1.0))
    assert profile_of(law).hazard_shape() == "unimodal"


def test_the_command_prints_moments_and_plots(tmp_path, capsys):
    flags = ["families", "weibull", "--law", "shape=1,2"]
    assert cli.main(flags) == 2
    assert "--law scale=VALUE" in capsys.readouterr().err
    assert cli.main([*flags, "--law", "scale=3", "--plot", str(tmp_path / "laws.svg")]) == 0
    first = capsys.readouterr().out.splitlines()[2].split()
    assert first == ["1", "3", "3.0000", "3.0000", "2.0000", "9.0000", "2.0794", "constant"]
    assert "shape = 2, scale = 3" in (tmp_path / "laws.svg").read_text()


def columns_of(spec):
    (table,) = (part for part in family_section(read_spec(spec)) if isinstance(part, Table))
    return {column.headings[-1]: column.entries for column in table.columns}


def test_a_paper_adds_laws_of_other_shapes_to_a_lone_truth():
    columns = columns_of(STUDY)
    assert set(columns["Hazard"]) == {"increasing", "decreasing", "constant"}
    assert columns["Simulated"] == ["yes", "", "", ""]
    shape, scale, mean = (np.array(columns[name], float) for name in ("shape", "scale", "Mean"))
    np.testing.assert_allclose(mean, scale * special.gamma(1 + 1 / shape), rtol=1e-3)


def test_law_tables_choose_the_laws_and_change_no_result():
    spec = STUDY | {"law": {"family": "weibull", "shape": [1, 2], "scale": 1}}
    assert columns_of(spec)["SD"] == ["1.000", "0.4633"]
    assert columns_of(spec)["Kurtosis"] == ["9.000", "3.245"]
    designs = [expand(read_spec(each)) for each in (STUDY, spec)]
    assert len({d.key(cell, cell.arms[0]) for d in designs for cell in d.cells}) == 1
    with pytest.raises(bsjax.DataError, match=r"\[\[law\]\] 1: the key scale is missing"):
        expand(read_spec(STUDY | {"law": {"family": "weibull", "shape": 1}}))


@pytest.mark.parametrize(
    "change", [{"family": {"<python>": "Mine"}}, {"load": 0.5, "covariates": ["load"]}]
)
def test_truths_that_are_no_known_laws_give_no_section(change):
    assert family_section(read_spec(STUDY | {"truth": STUDY["truth"] | change})) == []
