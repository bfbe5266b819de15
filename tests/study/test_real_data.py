"""A spec's [[data]]: the analysis of real data, its files and its tables."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT

import bsjax
from bsjax import DataError, cli
from bsjax.study.design.cells import expand
from bsjax.study.design.spec import read_spec
from bsjax.study.engine import real_fits

TIMES = np.round(stats.expon(scale=40).rvs(24, random_state=5), 1)
PRIOR = "scale ~ inverse-gamma(3, 80)"
SPEC = f"""
seed = 3

[[data]]
file = "lives.csv"
label = "Lamps <b>&_100%"
read = {{ time = "lasted" }}
family = "exponential"
rivals = ["weibull"]
resamples = 99
censor = {{ kind = "progressive", failures = 10, removals = ["first", "last"] }}
at = [50]

[[data.method]]
kind = "mle"

[[data.method]]
kind = "quadrature"
label = "=Bayes"
prior = "{PRIOR}"
loss = ["squared-error", "entropy(1)"]

[[data.method]]
kind = "gibbs-laplace"
"""


def write_spec(folder, times=TIMES, spec=SPEC):
    (folder / "lives.csv").write_text("lasted\n" + "\n".join(map(str, times)))
    (folder / "spec.toml").write_text(spec)
    return folder / "spec.toml"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("real")
    bsjax.study.run(write_spec(folder), folder / "out")
    return folder


def copy_of(study, tmp_path):
    shutil.copytree(study, tmp_path, dirs_exist_ok=True)
    return tmp_path / "spec.toml", tmp_path / "out"


def test_every_estimate_matches_its_closed_form_on_the_stored_sample(study):
    table = pd.read_csv(study / "out" / "analysis.csv")
    assert list(table.columns[:11]) == [
        *("data", "sample", "method", "prior", "loss", "quantity"),
        *("estimate", "se", "interval", "lower", "upper"),
    ]
    assert list(table["sample"].unique()) == [
        "complete",
        "progressive(failures=10, removals=first)",
        "progressive(failures=10, removals=last)",
    ]
    for i, (_, rows) in enumerate(table[table.quantity == "scale"].groupby("sample", sort=False)):
        sample = pd.read_csv(study / "out" / "samples" / f"1-{i}.csv")
        total = (sample.lower * sample["count"]).sum()
        failures = sample["count"][sample.lower == sample.upper].sum()
        assert (failures, sample["count"].sum()) == (10 if i else 24, 24)
        assert set(sample.lower) <= set(TIMES)
        mle = rows[rows.method == "mle"].iloc[0]
        np.testing.assert_allclose(
            [mle.estimate, mle.se], total / failures ** np.array([1, 1.5]), 1e-6
        )
        posterior = stats.invgamma(3 + failures, scale=80 + total)
        bayes = rows[rows.interval == "equal-tailed"].set_index("loss")
        expected = [posterior.mean(), (80 + total) / (3 + failures)]
        np.testing.assert_allclose(bayes.estimate[["squared-error", "entropy(1)"]], expected, 1e-4)
        ends = bayes.loc["entropy(1)", ["lower", "upper"]].astype(float)
        np.testing.assert_allclose(ends, posterior.interval(0.95), 3e-3)


def test_a_sample_is_the_one_that_censor_draws_from_the_same_seed(study):
    drawn = bsjax.censor(TIMES, "progressive(failures=10, removals=first)", seed=3).to_dict()
    stored = pd.read_csv(study / "out" / "samples" / "1-1.csv")
    np.testing.assert_array_equal(stored.lower, drawn["lower"])


def test_a_method_that_fails_keeps_its_place_and_its_reason(study, capsys):
    table = pd.read_csv(study / "out" / "analysis.csv")
    failed = table[table.method == "gibbs-laplace"]
    assert len(failed) == 9 and failed.estimate.isna().all()
    assert set(failed.status) == {"not-applicable"} and "gibbs-laplace" in failed.notes.iloc[0]
    assert set(table.label.dropna()) == {"'=Bayes"}
    assert cli.main(["report", str(study / "out")]) == 0
    assert "Gibbs (Laplace): No estimate, because" in capsys.readouterr().out


def test_the_rivals_match_scipy(study):
    rivals = pd.read_csv(study / "out" / "rivals.csv").set_index("family")
    shape, _, scale = stats.weibull_min.fit(TIMES, floc=0)
    height = stats.weibull_min(shape, scale=scale).logpdf(TIMES).sum()
    np.testing.assert_allclose(
        rivals.loc["weibull", ["shape", "scale", "aic"]].astype(float),
        [shape, scale, 4 - 2 * height],
        1e-4,
    )
    assert rivals.loc["exponential", "scale_se"] == pytest.approx(TIMES.mean() / 24**0.5)
    assert rivals.ks_p_value.between(0.01, 1).all()


def test_the_folder_gives_its_paper_with_nothing_else_at_hand(study, tmp_path, capsys):
    shutil.copytree(study / "out", tmp_path / "moved")
    assert cli.main(["report", str(tmp_path / "moved"), "--paper", "--format", "html"]) == 0
    page = capsys.readouterr().out
    assert "Lamps &lt;b&gt;&amp;_100%" in page and "<b>&" not in page
    assert page.count("data:image/png") == 4  # The rivals, and a profile for each sample.
    assert f"{TIMES.min():g}+×14" in page


def test_nothing_is_computed_twice_unless_the_data_change(study, tmp_path, monkeypatch):
    spec, out = copy_of(study, tmp_path)
    before = bsjax.study.run(spec, out)
    with monkeypatch.context() as patch:
        patch.setattr(real_fits, "Fitted", None)
        patch.setattr(real_fits, "rank", None)
        pd.testing.assert_frame_equal(bsjax.study.run(spec, out), before)
    after = bsjax.study.run(write_spec(tmp_path, 2 * TIMES), out)
    first = (before.method == "mle") & (before.quantity == "scale")
    np.testing.assert_allclose(after.estimate[first], 2 * before.estimate[first])
    rivals = pd.read_csv(out / "rivals.csv").set_index("family")
    assert rivals.scale["exponential"] == pytest.approx(2 * TIMES.mean())


def test_a_damaged_result_is_computed_again(study, tmp_path):
    spec, out = copy_of(study, tmp_path)
    before = bsjax.study.run(spec, out)
    stored = [p for p in (out / "analysis").glob("*.json") if not p.with_suffix(".png").exists()]
    for path in stored:
        path.write_text(path.read_text().replace('"estimate": ', '"estimate": 1'))
    (out / "analysis.json").write_text("{")
    assert cli.main(["report", str(out)]) == 2
    pd.testing.assert_frame_equal(bsjax.study.run(spec, out), before)


def test_a_file_that_is_not_ours_is_not_overwritten(study, tmp_path):
    (tmp_path / "rivals.csv").write_text("mine")
    with pytest.raises(DataError, match=r"rivals\.csv is not from an analysis by bsjax"):
        bsjax.study.run(study / "spec.toml", tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["rivals.csv"]


SIMULATION = {
    "replicates": 8,
    "truth": {"family": "exponential", "scale": 2.0},
    "scheme": {"kind": "complete", "n": 20},
}


def test_data_take_the_family_and_the_methods_of_the_simulation(tmp_path):
    methods = [
        {"kind": "mle", "initial": "truth", "label": "Classical"},
        {"kind": "quadrature", "prior": "scale ~ gamma(scale, 1)"},
    ]
    spec = SIMULATION | {"method": methods, "data": {"file": TIMES, "censor": "type2(failures=9)"}}
    summary = bsjax.study.run(spec, tmp_path)
    assert set(summary.label.dropna()) == {"Classical"}
    table = pd.read_csv(tmp_path / "analysis.csv").drop_duplicates(["sample", "method"])
    total = np.minimum(TIMES, np.sort(TIMES)[8]).sum()
    np.testing.assert_allclose(table.estimate, [TIMES.mean(), np.nan, total / 9, np.nan])
    assert "names true values" in table.notes.iloc[1]
    assert bsjax.study.replicate(tmp_path, cell=0, index=0).units == 20

    chunks = set((tmp_path / "chunks").iterdir())
    methods[0]["label"] = "Renamed"
    assert set(bsjax.study.run(spec, tmp_path).label.dropna()) == {"Renamed"}
    assert set((tmp_path / "chunks").iterdir()) == chunks
    with pytest.raises(DataError, match=r"this spec has no \[\[data\]\]"):
        bsjax.study.run(SIMULATION | {"method": methods}, tmp_path)


def test_a_changed_prior_object_is_run_again(tmp_path):
    def estimate(shape):
        method = {"kind": "quadrature", "prior": bsjax.priors.gamma(shape, 1)}
        data = {"file": TIMES, "family": "exponential", "method": method}
        row = bsjax.study.run({"data": data}, tmp_path).iloc[0]
        assert row.prior == f"gamma({shape},1)"
        return row.estimate

    for shape in (1, 60):
        # The posterior is a generalised inverse Gaussian.
        exact = stats.geninvgauss(shape - 24, 2 * TIMES.sum() ** 0.5, scale=TIMES.sum() ** 0.5)
        assert estimate(shape) == pytest.approx(exact.mean(), rel=1e-4)


@pytest.mark.parametrize(
    "scheme", ["type2(n=30)", {"kind": "type2", "n": 30}, bsjax.schemes.TypeII(30, 24)]
)
def test_the_test_behind_the_data_counts_in_any_form(scheme):
    table = bsjax.study.run({"data": {"file": TIMES, "family": "exponential", "scheme": scheme}})
    assert table.estimate[0] == pytest.approx((TIMES.sum() + 6 * TIMES.max()) / 24)


def test_no_setting_of_a_method_or_of_its_data_is_lost():
    methods = [
        {"kind": "mle", "initial": "truth", "intervals": "profile"},
        {"kind": "mle", "intervals": "bootstrap"},
        {"kind": "mle", "fix": "beta=2"},
    ]
    truth = {"family": "gbs", "alpha": 1.0, "beta": 1.0, "kappa": 0.5}
    data = {"file": TIMES, "fix": "kappa=0.5"}
    spec = read_spec(SIMULATION | {"truth": truth, "method": methods, "data": data})
    both, fixed = (request.settings for request in expand(spec).data[0].requests)
    assert both.intervals == ["profile", "bootstrap"]
    assert fixed.fix == {"kappa": 0.5, "beta": 2.0}


def test_a_method_of_the_data_alone_can_be_chosen(tmp_path, capsys):
    data = {"file": TIMES, "method": {"kind": "mle"}}
    spec = SIMULATION | {"method": {"kind": "lindley"}, "data": data}
    assert bsjax.study.run(spec, tmp_path, methods="mle").estimate[0] == pytest.approx(TIMES.mean())
    assert cli.main(["report", str(tmp_path)]) == 0
    assert "estimates for the exponential family" in capsys.readouterr().out
    data["file"] = tmp_path / "samples" / "1-0.csv"
    with pytest.raises(DataError, match="Copy it out of the study's folder"):
        bsjax.study.run(spec, tmp_path)


@pytest.mark.slow
def test_a_rival_that_cannot_take_the_model_keeps_its_row(tmp_path, capsys):
    data = {"file": TIMES, "family": "weibull", "fix": "shape=1", "rivals": "lognormal"}
    bsjax.study.run({"data": data | {"resamples": 19}}, tmp_path)
    rivals = pd.read_csv(tmp_path / "rivals.csv").set_index("family")
    assert rivals.scale["weibull"] == pytest.approx(TIMES.mean())
    assert cli.main(["report", str(tmp_path)]) == 0
    assert "All fits: fixed: shape = 1." in " ".join(capsys.readouterr().out.split())
    assert rivals.status["lognormal"] == "not-applicable" and "shape" in rivals.reason["lognormal"]


def test_a_changed_function_is_run_again(tmp_path):
    def estimate(factor):
        def scaled(data):
            return bsjax.Exponential(factor * (data.exact.time * data.exact.count).sum())

        data = {"file": TIMES, "family": "exponential", "method": {"kind": scaled}}
        return bsjax.study.run({"data": data}, tmp_path).estimate[0]

    assert [estimate(1.0), estimate(2.0)] == pytest.approx([TIMES.sum(), 2 * TIMES.sum()])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rival": "gamma"}, "Did you mean 'rivals'"),
        ({"file": "absent.csv"}, "absent.csv"),
        ({"dataset": "cancer"}, "give either file"),
        ({"family": None}, "the key family is missing"),
        ({"read": {"tme": "x"}}, "Did you mean 'time'"),
        ({"rivals": ["weibul"]}, "rivals: .*Did you mean 'weibull'"),
        ({"quantities": "men"}, "men"),
        ({"censor": {"kind": "type2", "failures": 30}}, r"censor: type2\(failures=30\)"),
        ({"censor": {"kind": "type2", "failures": [3, 3]}}, "comes twice"),
        ({"censor": 3}, "a scheme is a table"),
        ({"scheme": 3}, "scheme: a scheme is a table"),
        ({"use": "x=1"}, "use: "),
        ({"contrast": "no"}, "contrast: "),
        ({"method": {"kind": "metropolis", "draws": "a"}}, "draws"),
        ({"method": {"kind": "mle", "fix": "bad=3"}}, "bad"),
        ({"method": {"kind": "mle", "draws": 5}}, "has no option 'draws'"),
        ({"method": {"kind": "lindley", "prior": "gama(1)"}}, r"\[\[data.method\]\] 1: .*gama"),
        ({"method": {"kind": "mle", "fix": "scale"}}, "names true values"),
        ({"method": {"kind": "mle", "label": ["a", "b"]}}, "2 labels for 1 combination"),
    ],
)
def test_a_mistake_is_named_before_any_work(changes, message, tmp_path):
    table = {"file": TIMES, "family": "exponential"} | changes
    with pytest.raises(DataError, match=rf"\[\[data\]\] 1: .*{message}"):
        bsjax.study.run({"data": {k: v for k, v in table.items() if v is not None}}, tmp_path / "o")
    assert not (tmp_path / "o").exists()


def test_an_analysis_of_version_1_opens(tmp_path, capsys):
    """The fixture is a folder as it was written, but for smaller PNG files."""
    shutil.copytree(ROOT / "tests" / "data" / "analysis_v1", tmp_path / "old")
    assert json.loads((tmp_path / "old" / "analysis.json").read_text())["version"] == 1
    assert cli.main(["report", str(tmp_path / "old"), "--paper", "--format", "markdown"]) == 0
    text = capsys.readouterr().out
    # The ten lives add up to 2,204.8 hours.
    for expected in ("| 220.5 |", "diagnostics of the chains", "information criteria", "S1: Type"):
        assert expected in text
    assert text.count("![") == 5
