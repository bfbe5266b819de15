"""`score_designs` and `bsjax plan SPEC`, against closed forms, `best_plan` and studies."""

import json

import numpy as np
import pytest

import bsjax
from bsjax.cli import main
from bsjax.planning import best_plan, score_designs

EXPONENTIAL = {"family": "exponential", "scale": 2.0}
WEIBULL = {"family": "weibull", "shape": 2.0, "scale": 2.0}
TYPE1 = {"kind": "type1", "n": 20, "threshold": 3.0}


def cells_of(truth, scheme, replicates=None, **more):
    spec = {"truth": truth, "scheme": scheme} | more
    return score_designs(spec, replicates=replicates).to_dict()["cells"]


def assert_within_error(cell, name, expected, most=0.02):
    value, error = cell["variances"].get(name) or cell[name], cell["mcse"][name]
    assert 0 < error < most * expected
    assert abs(value - expected) < 4 * error


def inspection_information(times, scale):
    """Of one exponential unit about its log scale, as a multinomial draw."""
    hazards = np.array([0, *times]) / scale
    chances = -np.diff(np.exp(-hazards), append=0)
    slopes = -np.diff(hazards * np.exp(-hazards), append=0)
    return np.sum(slopes**2 / chances)


def test_exponential_tests_have_their_closed_forms_and_are_ranked_within_each_truth():
    schemes = [{"kind": "type2", "n": 20, "failures": 10}, TYPE1]
    cells = cells_of(EXPONENTIAL | {"scale": [2.0, 8.0]}, schemes, quantities=["quantile(0.1)"])
    for scale, (type2, type1) in [(2.0, cells[:2]), (8.0, cells[2:])]:
        failed = 1 - np.exp(-3 / scale)
        for cell, failures in [(type2, 10), (type1, 20 * failed)]:
            assert (cell["scale"], cell["information"], cell["mcse"]["D"]) == (scale, "exact", 0)
            scores = cell["D"], cell["A"], cell["variances"]["quantile(0.1)"]
            np.testing.assert_allclose(scores, 1 / failures, rtol=1e-7)
        assert type2["duration"] == pytest.approx(scale * np.sum(1 / np.arange(11, 21)), rel=1e-7)
    # A Type-I test ends early if every unit fails.
    times = np.linspace(0, 3, 3001)
    assert_within_error(
        cells[1], "duration", np.trapezoid(1 - (1 - np.exp(-times / 2)) ** 20, times)
    )
    assert [cell["rank"]["D"] for cell in cells] == [2, 1, 1, 2]
    assert [cell["rank"]["duration"] for cell in cells] == [1, 2, 2, 1]


def test_the_command_scores_inspections_and_marks_ranks_that_are_too_close(tmp_path, capsys):
    spec = tmp_path / "designs.toml"
    spec.write_text(
        '[[truth]]\nfamily = "weibull"\nshape = 1.0\nscale = 2.0\n'
        '[[scheme]]\nkind = "inspection"\nn = 20\n'
        "times = [[3.0], [1.0, 2.0, 3.0], [1.0, 2.0, 3.0001], [0.3, 3.0]]\n"
    )
    assert main(["plan", str(spec), "--json", "--criterion", "quantile(0.1)"]) == 0
    singular, *cells = json.loads(capsys.readouterr().out)["cells"]
    assert (singular["times"], singular["D"], singular["rank"]["D"]) == ([3.0], None, None)
    assert "cannot tell apart shape and scale" in singular["reason"]
    assert singular["duration"] == 3
    for cell in cells:
        hazards = np.array(cell["times"]) / 2
        survival = np.exp(-hazards)
        gradients = survival * hazards * np.array([-np.log(hazards), np.ones(len(hazards))])
        slopes = np.diff(gradients, prepend=0, append=0)
        covariance = np.linalg.inv(-20 * slopes / np.diff(survival, prepend=1, append=0) @ slopes.T)
        of_quantile = np.array([-np.log(-np.log(0.9)), 1])
        assert_within_error(cell, "D", np.linalg.det(covariance) ** 0.5)
        assert_within_error(cell, "A", np.trace(covariance))
        assert_within_error(cell, "quantile(0.1)", of_quantile @ covariance @ of_quantile)
    assert [cell["close_to"]["D"] for cell in cells] == [[2], [1], []]
    assert main(["plan", str(spec)]) == 0
    text = capsys.readouterr().out
    assert "Not scored: in cell 0, the information is singular" in text
    assert "~ marks a rank" in text
    # The last two columns are the duration and its rank.
    rows = [line.split()[:-2] for line in text.splitlines()[4:8]]
    assert ["".join(row).count("~") for row in rows] == [0, 2, 2, 0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("spec.toml --n 3", "--n cannot be combined with a spec"),
        ("spec.toml --law shape=2", "--law cannot be combined with a spec"),
        ("--replicates 500", "--replicates needs a spec"),
    ],
)
def test_flags_that_do_not_go_with_a_spec_are_refused(capsys, line, message):
    assert main(["plan", *line.split()]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.slow
def test_exponential_inspections_and_the_size_of_their_errors():
    scheme = {"kind": "inspection", "n": 20, "times": [1.0, 2.0, 4.0]}
    expected = 1 / (20 * inspection_information(scheme["times"], 2.0))
    cells = [cells_of(EXPONENTIAL, scheme, 1000, seed=seed)[0] for seed in range(200)]
    for name in ("D", "A"):
        z = np.array([(cell[name] - expected) / cell["mcse"][name] for cell in cells])
        assert abs(z.mean()) < 0.3
        assert 0.85 < z.std() < 1.15


@pytest.mark.slow
def test_two_stresses_and_their_extrapolation():
    truth = {"family": "exponential", "intercept": 2.0, "load": -1.0}
    samples = [[{"load": 1, "n": 30}, {"load": load, "n": 10}] for load in (2, 1)]
    scheme = {"kind": "type1", "threshold": 3.0, "samples": samples}
    cell, same = cells_of(truth, scheme, use={"load": 0.5}, quantities=["quantile(0.1)"])
    design = np.array([[1, 1], [1, 2]])
    failures = np.array([30, 10]) * -np.expm1(-3 / np.exp(design @ [2, -1]))
    covariance = np.linalg.inv(design.T * failures @ design)
    scores = cell["D"], cell["A"], cell["variances"]["quantile(0.1)"]
    expected = (
        np.linalg.det(covariance) ** 0.5,
        np.trace(covariance),
        covariance @ [1, 0.5] @ [1, 0.5],
    )
    np.testing.assert_allclose(scores, expected, rtol=1e-7)
    assert "cannot tell apart intercept and load" in same["reason"]


@pytest.mark.slow
def test_competing_exponentials():
    truth = {"family": "competing(exponential)", "scale": {"a": 2.0, "b": 6.0}}
    (cell,) = cells_of(truth, TYPE1)
    failures = 20 * -np.expm1(-3 * (1 / 2 + 1 / 6)) * np.array([0.75, 0.25])
    assert_within_error(cell, "D", np.prod(failures) ** -0.5)
    assert_within_error(cell, "A", np.sum(1 / failures))


@pytest.mark.slow
def test_a_step_of_stress():
    truth = {"family": "exponential", "intercept": 1.0, "stress": -1.0}
    reached, never = cells_of(truth, TYPE1 | {"steps": ["0:0, 1.5:1", "0:0, 5:1"]})
    early = 20 * -np.expm1(-1.5 / np.e)
    late = (20 - early) * -np.expm1(-1.5)
    assert_within_error(reached, "A", 2 / early + 1 / late)
    assert "says nothing of stress" in never["reason"]


@pytest.mark.slow
@pytest.mark.parametrize("criterion", ["D", "A", "hazard(1)"])
def test_the_criteria_are_those_of_best_plan(criterion):
    law = bsjax.families.as_family("weibull-rate")(shape=2.0, rate=0.01)
    plan = best_plan(law, 12, 6, criterion).to_dict()["plans"]["first"]
    truth = {"family": "weibull-rate", "shape": 2.0, "rate": 0.01}
    (cell,) = cells_of(truth, {"kind": "progressive", "removals": plan["removals"]}, at=1)
    assert (cell | cell["variances"])[criterion] == pytest.approx(plan["value"], rel=1e-6)
    assert cell["duration"] == pytest.approx(plan["duration"], rel=1e-9)


@pytest.mark.slow
def test_groups_share_what_every_method_shares():
    scheme = {"kind": "complete", "samples": [{"group": "a", "n": 10}, {"group": "b", "n": 30}]}
    (apart,) = cells_of(EXPONENTIAL, scheme, quantities="scale")
    assert apart["variances"] == pytest.approx({"scale[a]": 1 / 10, "scale[b]": 1 / 30})
    method = {"kind": "mle", "share": ["scale"]}
    (shared,) = cells_of(EXPONENTIAL, scheme, method=method)
    assert (apart["A"], shared["A"]) == pytest.approx((1 / 10 + 1 / 30, 1 / 40))
    with pytest.raises(bsjax.DataError, match="differ from its truth"):
        cells_of(EXPONENTIAL | {"scale": {"a": 1.0, "b": 2.0}}, scheme, method=method)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "scheme", "reason"),
    [
        (EXPONENTIAL | {"family": "shifted(exponential)", "location": 1.0}, TYPE1, "average zero"),
        (WEIBULL, {"kind": "mislabelled", "n": 20, "censored_share": 0.3}, "average zero"),
        (WEIBULL, {"kind": "inspection", "n": 9, "times": [1e-6, 2e-6]}, "only 0 failures"),
        (
            WEIBULL | {"family": "cure(weibull)", "cured": 0.3},
            {"kind": "complete", "n": 9},
            "never",
        ),
    ],
)
def test_a_cell_without_regular_information_has_a_reason_and_no_number(truth, scheme, reason):
    (cell,) = cells_of(truth, scheme)
    assert cell["D"] is None
    assert reason in cell["reason"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("truth", "scheme", "name"),
    [
        (WEIBULL | {"family": "cure(weibull)", "cured": 0.3}, TYPE1 | {"threshold": 4.0}, "shape"),
        (WEIBULL, {"kind": "inspection", "times": [1, 2, 3], "removals": [50, 50]}, "shape"),
        (
            {"family": "weibull", "shape": 2.0, "intercept": 1.0, "age": 0.5},
            TYPE1 | {"covariates": {"age": "normal(0, 1)"}},
            "age",
        ),
    ],
)
def test_a_variance_is_that_of_the_mle_in_a_study(tmp_path, truth, scheme, name):
    spec = {"truth": truth, "scheme": scheme | {"n": 400}, "replicates": 20_000}
    (cell,) = score_designs(spec, name, replicates=2000).to_dict()["cells"]
    summary = bsjax.study.run(spec | {"method": {"kind": "mle"}}, out=tmp_path / "study")
    mse = summary.loc[summary["quantity"] == name, "rmse"].iloc[0] ** 2
    variance = mse if name == "age" else mse / truth[name] ** 2
    print(name, variance, cell["variances"][name])
    assert variance == pytest.approx(cell["variances"][name], rel=0.06)


@pytest.mark.slow
def test_an_infinite_quantile_has_no_variance_and_a_test_that_may_not_end_has_a_warning():
    truth = WEIBULL | {"family": "cure(weibull)", "cured": 0.6}
    spec = {"truth": truth, "scheme": {"kind": "type2", "n": 100, "failures": 15}}
    designs = score_designs(spec, "quantile(0.5)", replicates=1000)
    assert designs.to_frame()["var(quantile(0.5))"].isna().all()
    assert "quantile(0.5) is not finite" in str(designs)
    assert any("expected duration is infinite" in warning for warning in designs.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "information"),
    [
        ({"kind": "records", "records": 8}, 8),
        # The smaller of two has the information 1, and the larger has 4 ζ(3) − 3.
        ({"kind": "ranked-set", "set_size": 2, "cycles": 5}, 5 * (4 * 1.2020569 - 2)),
        (
            {"kind": "one-shot", "n": 10, "times": [1.0, 3.0]},
            10 * (inspection_information([1.0], 2.0) + inspection_information([3.0], 2.0)),
        ),
    ],
)
def test_other_schemes_under_the_exponential(scheme, information):
    (cell,) = cells_of(EXPONENTIAL, scheme)
    assert_within_error(cell, "D", 1 / information)


@pytest.mark.slow
def test_lower_records_of_a_law_mirror_the_upper_records_of_its_reciprocal():
    truth = {"family": "lognormal", "mu": 0.0, "sigma": 1.0}
    upper, lower = cells_of(truth, {"kind": "records", "records": 6, "lower": [False, True]})
    assert abs(upper["D"] - lower["D"]) < 4 * np.hypot(upper["mcse"]["D"], lower["mcse"]["D"])
    assert lower["duration"] < upper["duration"]


@pytest.mark.slow
def test_masking_costs_information_about_the_causes_shares_alone():
    truth = {"family": "competing(exponential)", "scale": {"a": 2.0, "b": 6.0}}
    (cell,) = cells_of(truth, TYPE1 | {"masked_share": 0.4})
    shares = np.array([0.75, 0.25])
    of_one_failure = 0.4 * np.outer(shares, shares) + 0.6 * np.diag(shares)
    covariance = np.linalg.inv(20 * -np.expm1(-2) * of_one_failure)
    assert_within_error(cell, "D", np.linalg.det(covariance) ** 0.5)
    assert_within_error(cell, "A", np.trace(covariance))
