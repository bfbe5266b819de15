"""Reports of summaries that are written here, with values from 1e-300 to 1e300 side by side."""

import io
import math
import re
from decimal import Decimal

import numpy as np
import pytest

from bsjax.study.report import tables
from bsjax.study.report.paper_layout import sheets
from bsjax.study.report.paper_plots import paper_figures
from bsjax.study.report.paper_tables import paper_table
from bsjax.study.report.plots import figures
from bsjax.study.report.results import Results
from bsjax.text.formats.registry import FORMATS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def results(measure, values, errors=None, sizes=None):
    """`values` and `errors` have a row for each method and a column for each cell."""
    values = np.array(values, float)
    errors = 0.1 * np.abs(values) if errors is None else np.broadcast_to(errors, values.shape)
    rows = []
    for cell, method in np.ndindex(values.T.shape):
        row = {"n": sizes[cell] if sizes else 10 + cell, "method": f"m{method}", "prior": ""}
        row |= {"quantity": "shape", "truth": 2, "interval": "hpd", "cell": cell, "notes": ""}
        row |= {"replicates": 100, "estimated": 100, "failed": 0, "warned": 0}
        row |= {measure: values[method, cell], f"{measure}_mcse": errors[method, cell]}
        rows.append({name: str(x) for name, x in row.items()})
    return Results("", 0.95, True, ["n"], ["method"], {}, rows)


def paper(found, measure):
    (sheet,) = sheets(found, [measure])
    return paper_table(sheet, found.level)


def wild(rng, shape):
    """Ordinary numbers, zeros, numbers just below 1, and numbers of any size."""
    kinds = [rng.normal(size=shape), np.zeros(shape), 1 - 10 ** rng.uniform(-12, -1, shape)]
    kinds += [rng.normal(size=shape) * 10 ** rng.uniform(-w, w, shape) for w in (9, 290)]
    return np.choose(rng.integers(len(kinds), size=shape), kinds)


def assert_reads_back(text, value):
    """It is within half a unit of its last digit, or of its error's if zeros pad both."""
    number, bracket, power = re.fullmatch(
        r"(-?[\d.]+)(?:\((\d+)\))?(e[-+]?\d+)?(?:\+/-.+)?", text
    ).groups("")
    shown = Decimal(number + power)
    unit = Decimal(1).scaleb(shown.as_tuple().exponent)
    if bracket and "." not in number:
        unit *= 10 ** (len(bracket) - len(bracket.rstrip("0")))
    assert abs(shown - Decimal(value)) <= unit * Decimal("0.5001"), (text, value)
    assert (shown == 0) == (value == 0), (text, value)
    assert len(text) <= 24 and not re.fullmatch(r"-[0.]+", number), text


@pytest.mark.parametrize("measure", ["bias", "rmse", "length"])
def test_every_entry_reads_back_and_is_zero_only_if_its_value_is(measure):
    rng = np.random.default_rng(1)
    for _ in range(40):
        values = wild(rng, (3, 8))
        near = np.abs(values) * 10 ** rng.uniform(-4, 1, values.shape)
        errors = np.where(rng.random(values.shape) < 0.5, near, np.abs(wild(rng, values.shape)))
        found = results(measure, values, errors)
        table = paper(found, measure)
        for column, own in zip(table.columns, values, strict=True):
            for text, value in zip(column.entries, own, strict=True):
                assert_reads_back(text, value)
                assert float(text) < 1 or value >= 1
        median, largest = re.search(r"(\S+) \((\S+)\)\.$", table.notes[0]).groups()
        assert_reads_back(median, np.median(errors[errors > 0]))
        assert_reads_back(largest, errors.max())
        (plain,) = tables.tables(found, [measure])
        for row, value in zip(plain.body(), values.T.ravel(), strict=True):
            assert_reads_back(row[-1], value)


def test_a_wild_entry_leaves_the_digits_of_its_row_and_column_alone():
    found = results("rmse", [[0.024, 0.31, 1e59], [1e59, 5, 1e-7]])
    assert [column.entries for column in paper(found, "rmse").columns] == [
        ["0.0240", "0.3100", "1.00e+59"],
        ["1.00e+59", "5.00", "1.00e-07"],
    ]


def test_a_coverage_is_0_or_1_only_if_it_is():
    (column,) = paper(results("coverage", [[0.9996, 1, 0.95, 0.0002, 0]]), "coverage").columns
    assert column.entries == ["0.9996", "1.000", "0.950", "0.0002", "0.000"]


def test_an_error_that_overflowed_is_owned_up_to():
    found = results("length", [[1.5e200, 2.0, 3.0]], [[math.inf, 0.1, 0.1]])
    assert "length 0.10 (inf)" in paper(found, "length").notes[0]
    latex = FORMATS["latex"].report("", list(tables.tables(found, ["length"])), [])
    assert r"$1.5{\times}10^{200}\pm\infty$" in latex


def test_a_measure_that_is_infinite_throughout_is_still_shown():
    table = paper(results("length", [[math.inf]], math.nan), "length")
    assert r"$\infty$" in FORMATS["latex"].paper("", [table])


def panels(found, measure):
    """Of each kind of figure: the panel, the index of the measure's axis, and that axis."""
    for (chart,) in paper_figures(sheets(found, [measure]), 0.95), figures(found, [measure], "n"):
        yield chart.drawing.axes[0], 1, chart.drawing.axes[0].yaxis


def arrowheads(axes):
    return sum(len(line.get_xdata()) for line in axes.lines if line.get_mfc() == "white")


@pytest.mark.parametrize("measure", ["bias", "rmse"])
@pytest.mark.parametrize(("extreme", "text"), [(1e59, "1e+59"), (math.inf, "inf")])
def test_a_wild_value_is_marked_and_does_not_flatten_the_rest(measure, extreme, text):
    for axes, _, axis in panels(results(measure, [[0.024, 0.048], [extreme, 0.03]]), measure):
        low, high = axis.get_view_interval()
        assert low < 0.024 and 0.048 < high < 0.1
        assert f"1 off the scale, up to {text}" in axis.get_label_text()
        assert arrowheads(axes) == 1


def test_a_wild_bar_does_not_flatten_the_values():
    for _, _, axis in panels(results("rmse", [[0.024, 0.048]], [[1e59, 0.001]]), "rmse"):
        assert axis.get_view_interval()[1] < 1
        assert "bars are cut at the edge" in axis.get_label_text()


def test_a_value_too_small_for_the_axis_is_not_passed_off_as_zero():
    for _, _, axis in panels(results("bias", [[1e-17, 1, 2, 3, 4, 5]], 0), "bias"):
        assert "1 near 0, of size up to 1e-17" in axis.get_label_text()


@pytest.mark.parametrize("measure", ["bias", "rmse"])
def test_every_value_is_drawn_in_its_place_or_counted(measure):
    rng = np.random.default_rng(2)
    for _ in range(4):
        values = wild(rng, (2, 5)) if measure == "bias" else np.abs(wild(rng, (2, 5)))
        for axes, index, axis in panels(results(measure, values), measure):
            drawn = np.array([bars.lines[0].get_xydata()[:, index] for bars in axes.containers])
            (low, high), label = axis.get_view_interval(), axis.get_label_text()
            is_inside = (low <= values) & (values <= high)
            np.testing.assert_array_equal(drawn, np.where(is_inside, values, np.nan))
            counted = sum(map(int, re.findall(r"(\d+) off the scale", label)))
            assert counted == arrowheads(axes) == np.sum(~is_inside)
            assert ("log scale" in label) == (axis.get_scale() != "linear")
    axes.figure.savefig(io.BytesIO(), dpi=20)


@pytest.mark.parametrize("last", [100_000, math.inf])
def test_a_wild_level_does_not_crowd_the_others(last):
    ((*_, figure),) = figures(results("rmse", [[3, 2, 1]], sizes=[10, 20, last]), ["rmse"], "n")
    (axes,) = figure.axes
    assert axes.get_xticks().tolist() == [0, 1, 2]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["10", "20", str(last)]
    assert axes.get_xlabel() == "n (not to scale)"
