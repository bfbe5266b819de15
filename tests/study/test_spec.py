import datetime
import math

import numpy as np
import pytest

import bsjax
from bsjax import DataError
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import papers, read_spec

TABLES = {
    "truth": '{family = "exponential", scale = 1}',
    "scheme": '{kind = "type2", n = 20, failures = 10}',
    "method": '{kind = "mle"}',
}
MANY = list(range(1, 401))
MISTAKES = [
    ("replicate", "5", "unknown key 'replicate'. Did you mean 'replicates'?"),
    ("replicates", "0", "replicates:"),
    ("replicates", "2_000_000_000", "replicates:"),
    ("seed", '"one"', "seed:"),
    ("level", "95", "level:"),
    ("at", "[1, -1]", "at:"),
    ("version", "2", "version:"),
    ("quantities", '["median"]', "quantities: unknown quantity 'median'"),
    ("method", "[]", "there is no [[method]] table"),
    ("method", '"mle"', "method:"),
    ("truth", "{scale = 1}", "[[truth]] 1: the key family is missing"),
    ("truth", '{family = "weibull", scale = 1}', "[[truth]] 1: the key shape is missing"),
    ("truth", '{family = "exponential", scale = 1, rate = 1}', "parameter 'rate'"),
    ("truth", '{family = "exponential", scale = []}', "scale is an empty list"),
    ("truth", '{family = "exponential", scale = [1, 1.0]}', "scale = 1.0 comes twice"),
    ("truth", '{family = "exponential", scale = {a = 1, b = 2}}', "scale names the groups"),
    ("scheme", '{kind = "type3", n = 5}', "[[scheme]] 1: unknown kind 'type3'"),
    ("scheme", '{kind = "type2", n = 5, failures = 6}', "failures must be"),
    ("scheme", '{kind = "type2", n = 5, failure_share = 0.01}', "failure_share 0.01 of 5"),
    ("scheme", '{kind = "type2", n = 5, failures = 2, failure_share = 1}', "give only one of"),
    ("scheme", '{kind = "progressive", n = 5, removals = [1, 1]}', "removals do not add up"),
    ("scheme", '[{kind = "complete", n = 5}, {kind = "complete", n = 5}]', "and in [[scheme]] 1"),
    ("scheme", f'{{kind = "type1", n = {MANY}, threshold = {MANY}}}', "160,000 cells"),
    ("method", '[{kind = "mle"}, {kind = "MLE"}]', "[[method]] 2: method = mle comes twice"),
    ("method", '{kind = "mle", prior = "flat"}', "Remove the key prior"),
    ("method", '{kind = "mle", nodes = 5}', "no option 'nodes'"),
    ("method", '{kind = "quadrature", prior = "achcar"}', "the prior achcar does not suit"),
    ("method", '{kind = "quadrature", prior = "gamma(shape,1)"}', "cannot read the prior"),
    ("skip", "{size = 20}", "[[skip]] 1: unknown factor 'size'"),
    ("skip", "{n = 30}", "[[skip]] 1: no cell has these settings"),
    ("skip", "{n = 20}", "[[skip]] leaves no cell"),
    ("method", '{kind = "metropolis", leaps = 1}', "leaps must be true or false"),
    ("method", '{kind = "metropolis", leaps = true, scale = 0.1}', "cannot go with leaps"),
    ("title", "= 1", "is not valid TOML"),
]


@pytest.mark.parametrize(("key", "value", "message"), MISTAKES, ids=[m[2] for m in MISTAKES])
def test_a_mistake_is_named_before_any_work(command, tmp_path, key, value, message):
    path = tmp_path / "spec.toml"
    path.write_text("".join(f"{k} = {v}\n" for k, v in (TABLES | {key: value}).items()))
    status, printed, errors = command("study", path, "--out", tmp_path / "out")
    assert (status, printed) == (2, "")
    assert message in errors
    assert not (tmp_path / "out").exists()


WRONG = [True, -1, "x", math.nan, 10**400, [], [[]], [[[1]]], {"a": "b"}, datetime.date.min]


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("truth", {"family": "exponential", "scale": 1}),
        ("scheme", {"kind": "type2", "n": 20, "censored_share": 0.5}),
        ("scheme", {"kind": "random", "n": 20, "censored_share": 0.5}),
        ("scheme", {"kind": "adaptive-progressive", "n": 4, "removals": [2, 0], "threshold": 1}),
        ("scheme", {"kind": "multiply-type2", "n": 9, "ranks": [2, 5]}),
        ("scheme", {"kind": "joint-type2", "sizes": [4, 5], "failures": 5, "groups": ["a", "b"]}),
        ("method", {"kind": "quadrature", "family": "weibull", "prior": "flat", "nodes": 32}),
        ("method", {"kind": "quadrature", "loss": "absolute", "intervals": ["hpd"]}),
    ],
)
def test_a_value_of_the_wrong_type_is_reported_with_its_key(spec, name, table):
    expand(read_spec(spec | {name: table}))
    for key in table:
        word = {"intervals": "intervals?", "kind": "kind|unknown method"}.get(key, key)
        for value in WRONG:
            with pytest.raises(DataError, match=rf"^\[\[{name}\]\] 1.*\b({word})\b"):
                expand(read_spec(spec | {name: table | {key: value}}))


def test_skip_drops_the_cells_that_match_every_key(spec):
    spec["scheme"] = {"kind": "progressive", "removals": [[1, 1], [2, 0], [0, 2]]}
    spec["skip"] = [{"scale": 1, "removals": [[1, 1], [0, 2]]}, {"scale": 2, "removals": [2, 0]}]
    kept = [(c.law.scale, c.scheme.removals.tolist()) for c in expand(read_spec(spec)).cells]
    assert kept == [(1, [2, 0]), (2, [1, 1]), (2, [0, 2])]


def test_limits_on_the_whole_study(spec):
    spec["truth"]["scale"] = np.arange(1.0, 50_001)
    with pytest.raises(DataError, match="replicates: 50,000 cells of 30,000"):
        expand(read_spec(spec, 30_000))
    with pytest.raises(DataError, match="30 methods in each of 50,000 cells"):
        expand(read_spec(spec | {"method": {"kind": "quadrature", "nodes": range(30, 60)}}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": {"kind": lambda data: 1.0}}, "must return a Exponential"),
        ({"method": {"kind": lambda data: np.sort(data.exact.time)}}, "estimator .* raised"),
        ({"method": {"kind": "quadrature", "prior": lambda law: law.shape}}, "prior .* raised"),
        ({"quantities": [lambda law: math.log(law.scale)]}, "quantity .* raised"),
    ],
)
def test_a_fault_in_own_code_is_found_before_any_work(spec, tmp_path, change, message):
    with pytest.raises(DataError, match=message):
        bsjax.study.run(spec | change, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--out"),
        (["--dry-run", "--method", "gibbs"], "unknown method 'gibbs'. Choose from: mle"),
        (["--dry-run", "--precision", "half"], "precision"),
        (["--dry-run", "--replicates", "0"], "replicates"),
    ],
)
def test_a_mistake_in_the_flags(command, spec_file, arguments, message):
    status, _, errors = command("study", spec_file, *arguments)
    assert status == 2
    assert message in errors


@pytest.mark.parametrize(
    ("name", "cells", "replicates", "arms"),
    [
        ("jayalath", 80, 2000, 5),
        ("sha-ng-bs", 56, 10_000, 4),
        ("sha-ng-gbs", 56, 10_000, 3),
        ("elshahhat", 24, 1000, 5),
        ("feroze", 36, 1000, 21),
    ],
)
def test_each_paper_measures_its_methods_against_quadrature(name, cells, replicates, arms):
    design = expand(read_spec(name))
    last = design.cells[-1].arms
    assert (len(design.cells), design.spec.replicates, len(last)) == (cells, replicates, arms)
    own = [arm for arm in last if arm.labels["method"] not in ("mle", "quadrature")]
    assert {last[arm.reference].labels["method"] for arm in own} == {"quadrature"}
    assert all(str(last[arm.reference].method.prior) == str(arm.method.prior) for arm in own)


def test_a_prior_can_name_true_parameters():
    priors = {str(cell.arms[-1].method.prior) for cell in expand(read_spec("feroze")).cells}
    assert priors == {f"gamma({x},1,{x},1)" for x in (0.5, 1, 1.5, 2)}


def test_only_methods_that_predict_are_asked_for_the_remaining_life():
    mle, quadrature, *_ = expand(read_spec("jayalath")).cells[0].arms
    assert list(map(str, mle.quantities)) == ["alpha", "beta"]
    assert list(map(str, quadrature.quantities)) == ["alpha", "beta", "remaining-life"]


def test_a_misspelt_paper_lists_the_papers():
    with pytest.raises(DataError, match=f"Did you mean 'jayalath'.*{', '.join(papers())}"):
        read_spec("jayalat")
