"""Sets of candidate causes, masking, unrecorded causes, seen components and common parameters."""

from io import StringIO
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bsjax
from bsjax.data.lifetimes import cause_counts
from bsjax.errors import DataError
from bsjax.schemes.incomplete import masked_like
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.design.true_values import estimate_names, true_values

DESIGNS = Path(__file__).parents[1] / "data" / "designs"
slow = pytest.mark.slow
SETS = {"family": "competing(weibull)", "cause": "mode", "candidates": "|"}
CASES = {
    "sets": (
        "candidate_causes.csv",
        SETS,
        -216.174175,
        {
            "shape[a]": (1.602273, 0.2806),
            "shape[b]": (1.851761, 0.3048),
            "shape[c]": (2.882313, 0.6652),
            "scale[a]": (9.881676, 1.568),
            "scale[b]": (8.901144, 1.09),
            "scale[c]": (10.46304, 1.43),
        },
    ),
    "shared": (
        "candidate_causes.csv",
        SETS | {"share": "shape"},
        -217.982616,
        {
            "shape": (1.887079, 0.1905),
            "scale[a]": (9.141742, 1.057),
            "scale[b]": (8.844758, 0.9912),
            "scale[c]": (13.34294, 2.419),
        },
    ),
    "components": (
        "labelled_mixture.csv",
        {"family": "mixture(weibull,weibull)", "component": "kind"},
        -175.423308,
        {
            "share[frail]": (0.328855, 0.05619),
            "shape[frail]": (1.637208, 0.2833),
            "scale[frail]": (3.031221, 0.4074),
            "shape[sound]": (3.362628, 0.5472),
            "scale[sound]": (9.94131, 0.5519),
        },
    ),
    "unrecorded": (
        "bathtub_no_causes.csv",
        {"family": "competing(weibull,weibull)"},
        -498.806274,
        {},
    ),
}


@pytest.mark.parametrize(
    "case",
    ["shared", *(pytest.param(name, marks=slow) for name in ("sets", "components", "unrecorded"))],
)
def test_a_fit_matches_its_reference_and_survives_saving(case, tmp_path):
    file, settings, log_likelihood, expected = CASES[case]
    fit = bsjax.fit(DESIGNS / file, **settings)
    assert fit.to_dict()["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-5)
    for name, (estimate, se) in expected.items():
        assert fit.estimates[name]["estimate"] == pytest.approx(estimate, rel=1e-4)
        assert fit.estimates[name]["se"] == pytest.approx(se, rel=2e-3)
    if case == "unrecorded":
        assert fit.law["shape[1]"] < 1 < fit.law["shape[2]"]

    fit.save(tmp_path / "fit.json")
    loaded = bsjax.load(tmp_path / "fit.json")
    np.testing.assert_allclose(jax.tree.leaves(loaded.law), jax.tree.leaves(fit.law), rtol=1e-6)
    np.testing.assert_equal(loaded.data.to_dict(), fit.data.to_dict())


SHAPES, SCALES = {"a": 0.8, "b": 2.0, "c": 3.0}, {"a": 9.0, "b": 6.0, "c": 5.0}
WEIBULLS = {name: stats.weibull_min(SHAPES[name], scale=SCALES[name]) for name in SHAPES}


def _competing_density(t, cause):
    others = [law.sf(t) for name, law in WEIBULLS.items() if name != cause]
    return WEIBULLS[cause].pdf(t) * np.prod(others)


@pytest.mark.parametrize("kind", ["cause", "component"])
@slow
def test_the_likelihood_of_a_set_is_the_sum_over_its_candidates(kind):
    lower, upper = [1.0, 2.0, 3.0, 0.0, 2.0, 4.0], [1.0, 2.0, 3.0, 1.5, 3.5, np.inf]
    labels = ["a", "c | b", None, "a|c", "b|c", None]
    data = bsjax.Lifetimes.from_intervals(lower, upper, candidates="|", **{kind: labels})
    if kind == "cause":
        law, density = (
            bsjax.models.competing("weibull")(shape=SHAPES, scale=SCALES),
            _competing_density,
        )
        survival = np.prod([each.sf(4.0) for each in WEIBULLS.values()])
    else:
        shares = {"a": 0.2, "b": 0.3, "c": 0.5}
        truth = {"family": "mixture(weibull,weibull,weibull)", "component": True}
        spec = _spec(truth | {"shape": SHAPES, "scale": SCALES, "share": shares})
        law = expand(read_spec(spec)).cells[0].law
        survival = sum(shares[name] * each.sf(4.0) for name, each in WEIBULLS.items())

        def density(t, name):
            return shares[name] * WEIBULLS[name].pdf(t)

    expected = np.log(survival)
    for start, end, names in zip(lower, upper, ["a", "bc", "abc", "ac", "bc"], strict=False):
        terms = [
            density(end, name) if start == end else integrate.quad(density, start, end, (name,))[0]
            for name in names
        ]
        expected += np.log(sum(terms))
    assert jax.jit(bsjax.log_likelihood)(law, data) == pytest.approx(expected, abs=1e-6)


def _read(cells, **options):
    rows = "".join(f"{i + 1},1,{cell}\n" for i, cell in enumerate(cells))
    return bsjax.read(StringIO(f"time,event,mode\n{rows}"), **options)


def test_the_reader_splits_sets_however_they_are_spelt():
    data = _read(["b", "a", "c", "B | a", "a|b|c", "c|c"], cause="mode", candidates="|")
    assert data.causes == ("a", "b", "c")
    assert list(data.to_dict()["cause"]) == ["b", "a", "c", "a|b", None, "c"]


@pytest.mark.parametrize(("cell", "separator"), [("x|y", "|"), ("a/b", "/"), ("a or b", " or ")])
def test_sets_that_are_read_without_the_flag_get_a_warning(cell, separator):
    warnings = _read(["a", "b", cell], cause="mode").source.warnings
    assert any(f'--candidates "{separator}"' in text for text in warnings)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["a", "b", "a|"], {"cause": "mode", "candidates": "|"}, "blank or unknown"),
        (["a|b", "b|a"], {"cause": "mode", "candidates": "|"}, "all the causes as candidates"),
        (["a", "b"], {"candidates": "|"}, "needs --cause"),
        (["a", "b"], {"cause": "mode", "candidates": ""}, "text between causes"),
        (["a", "b"], {"cause": "mode", "component": "mode"}, "not both"),
        (["a", "b"], {"component": "knid"}, "--component"),
    ],
)
def test_the_reader_refuses(cells, options, message):
    with pytest.raises(DataError, match=message):
        _read(cells, **options)


@pytest.mark.parametrize(
    ("role", "settings", "message"),
    [
        ("component", {"family": "competing(weibull)"}, "Give --cause"),
        ("component", {"family": "mixture(weibull,weibull,weibull)"}, "one family for each"),
        (
            "cause",
            {"family": "competing(weibull,lognormal)", "share": "shape"},
            "lognormal has none",
        ),
        ("cause", {"family": "competing(weibull)", "share": "shap"}, "shape"),
        ("ignore", {"family": "competing(weibull)"}, r"competing\(weibull,weibull\)"),
    ],
)
def test_a_model_that_does_not_suit_the_causes_is_refused(role, settings, message):
    with pytest.raises(DataError, match=message):
        bsjax.fit(_read(["a", "b", "a", "b"], **{role: "mode"}), **settings)


@slow
@pytest.mark.parametrize("inspected", [False, True])
def test_a_replay_reports_each_set_as_often_as_the_data_do(inspected):
    # With equal shares, each cause has 400 of these failures.
    counts = {"a": 240, "b": 180, "c": 300, "a|b": 240, "b|c": 120, None: 120}
    data = bsjax.Lifetimes.from_events(
        np.ones(6), count=list(counts.values()), cause=list(counts), candidates="|"
    )
    scheme = bsjax.schemes.Complete(12_000)
    if inspected:
        scheme = bsjax.schemes.Inspection(12_000, [1.0, 30.0])
    law = bsjax.models.competing("exponential")(scale=dict.fromkeys("abc", 3.0))
    replayed = cause_counts(jax.jit(masked_like(scheme, data).simulate)(jax.random.key(0), law))
    observed = [*replayed.named, replayed.unknown]
    assert stats.chisquare(observed, 10 * np.array(list(counts.values()))).pvalue > 0.001


CAUSES = {"family": "competing(weibull)", "shape": 2.0, "scale": {"a": 3.0, "b": 4.0}}
BATHTUB = {"family": "competing(weibull)", "shape": {1: 0.6, 2: 6.0}, "scale": {1: 20.0, 2: 10.0}}
MIXTURE = {
    "family": "mixture(weibull,weibull)",
    "component": True,
    "share": {"frail": 0.3},
    "shape": {"frail": 1.5, "sound": 3.0},
    "scale": {"frail": 3.0, "sound": 10.0},
}


def _spec(truth, scheme=None, method=None, **others):
    scheme = {"kind": "type1", "n": 300, "threshold": 12.0} | (scheme or {})
    return {"truth": truth, "scheme": scheme, "method": {"kind": "mle"} | (method or {}), **others}


@pytest.mark.parametrize(
    ("truth", "method", "shapes"),
    [
        (CAUSES, {"share": ["shape"]}, {"shape": 2.0}),
        (CAUSES | {"share": "shape"}, {}, {"shape": 2.0}),
        (
            CAUSES | {"share": "shape"},
            {"family": "competing(weibull)"},
            {"shape[a]": 2.0, "shape[b]": 2.0},
        ),
        (CAUSES | {"shape": {"a": 1.0, "b": 2.0}}, {"share": ["shape"]}, {"shape": np.nan}),
    ],
)
@slow
def test_a_study_knows_the_true_value_of_a_common_shape(truth, method, shapes):
    cell = expand(read_spec(_spec(truth, method=method))).cells[0]
    truths = dict(zip(estimate_names(cell.arms[0]), true_values(cell, cell.arms[0]), strict=True))
    np.testing.assert_equal({n: x for n, x in truths.items() if n.startswith("shape")}, shapes)


def test_a_masked_share_of_zero_leaves_the_replicates_as_they_are():
    plain, zero, some = (
        expand(read_spec(_spec(CAUSES, scheme))).cells[0]
        for scheme in ({}, {"masked_share": 0}, {"masked_share": 0.3})
    )
    assert plain.identity == zero.identity != some.identity
    assert zero.scheme.kind == "type1"


@pytest.mark.parametrize(
    ("truth", "share", "message"),
    [
        (CAUSES, 1.5, "from 0 to 1"),
        ({"family": "exponential", "scale": 1.0}, 0.2, "needs a truth with causes"),
        (MIXTURE, 1, "no component is seen"),
    ],
)
def test_a_study_refuses_masking_that_means_nothing(truth, share, message):
    with pytest.raises(DataError, match=message):
        expand(read_spec(_spec(truth, {"masked_share": share})))


@slow
def test_a_study_masks_the_stated_share():
    data = bsjax.study.replicate(_spec(MIXTURE, {"n": 4000, "masked_share": 0.3}), cell=0, index=0)
    counts = cause_counts(data)
    assert stats.binomtest(int(counts.unknown), int(data.failures), 0.3).pvalue > 0.001


@slow
@pytest.mark.parametrize(
    ("truth", "masked"),
    [(CAUSES | {"share": "shape"}, 0.3), (MIXTURE, 0.2), (BATHTUB, 1)],
    ids=["causes", "components", "unrecorded"],
)
def test_intervals_hold_their_nominal_rate(truth, masked, tmp_path):
    spec = _spec(truth, {"masked_share": masked}, replicates=1000, seed=1)
    table = bsjax.study.run(spec, tmp_path / "study")
    assert not table["failed"].any()
    # Four Monte Carlo errors.
    assert (abs(table["coverage"] - 0.95) < 0.028).all()
