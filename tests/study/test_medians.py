"""The median measures, and the warning that a few replicates set a mean."""

import functools
import itertools
import shutil
import warnings
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import bsjax
from bsjax.study import run
from bsjax.study.engine.histogram import Histogram, sorted_keys
from bsjax.study.storage.packing import packed, unpacked

FORMAT_1 = Path(__file__).parent / "format-1"
MEDIANS = ["median_bias", "median_absolute_error", "median_length"]
SERIES = {
    "errors": lambda rng, n: rng.normal(0.3, 1, n),
    "tiny": lambda rng, n: 1e-12 * rng.normal(-1, 1, n),
    "huge": lambda rng, n: 1e60 * rng.lognormal(0, 20, n),
    "narrow": lambda rng, n: rng.normal(3, 0.03, n),
    "ties": lambda rng, n: rng.integers(-1, 4, n) / 3,
    "mostly zero": lambda rng, n: rng.normal(size=n) * (np.arange(n) % 3 == 0),
    "some infinite": lambda rng, n: np.where(np.arange(n) % 3, rng.gamma(2, size=n), np.inf),
    "mostly infinite": lambda rng, n: np.where(np.arange(n) % 3, np.inf, rng.gamma(2, size=n)),
    "some missing": lambda rng, n: rng.normal(2, 1, n) * rng.choice([1, 1, np.nan, -np.nan], n),
}


def histogram_of(values):
    return Histogram.of(sorted_keys(np.asarray(values, float)[:, None])[0])


@pytest.mark.parametrize("n", [11, 200, 1000, 5000, 200_000])
@pytest.mark.parametrize("kind", SERIES)
def test_medians_match_numpy_however_the_values_are_split(kind, n):
    rng = np.random.default_rng(n)
    values = SERIES[kind](rng, n)
    whole = histogram_of(values)
    for (median, error), series in [(whole.median(), values), (whole.median_size(), abs(values))]:
        exact = np.nanmedian(series)
        assert median == pytest.approx(exact, rel=2e-6 if n <= 1024 else 1e-3, abs=0)
        assert median == pytest.approx(exact, rel=2e-6, abs=error / 4 if error < np.inf else 0)
    edges = [0, 1, *np.sort(rng.integers(1, n, 6)), n]
    parts = [histogram_of(values[a:b]) for a, b in itertools.pairwise(edges)]
    for order in (parts, unpacked(packed(parts))[::-1]):
        np.testing.assert_equal(functools.reduce(Histogram.merged, order), whole)


@pytest.mark.parametrize("n", [25, 400, 4000])
def test_the_error_of_a_median_is_its_spread_over_studies(n):
    samples = np.random.default_rng(1).exponential(size=(400, n))
    errors = [histogram_of(sample).median()[1] for sample in samples]
    # It is 1 / (2 f sqrt(n)), and the density f at this law's median is a half.
    assert np.mean(errors) == pytest.approx(1 / np.sqrt(n), rel=0.08)


def test_a_studys_medians_are_those_of_its_replicates(spec, tmp_path, computed, command):
    run(spec, tmp_path, replicates=70, keep_replicates=True)
    table = run(spec, tmp_path, keep_replicates=True)
    kept = pd.read_parquet(tmp_path / "replicates.parquet")
    for row in table.itertuples():
        own = kept[(kept.cell == row.cell) & (kept.quantity == row.quantity)]
        errors, lengths = own.estimate - row.truth, own[f"{row.interval}_upper"]
        lengths = lengths - own[f"{row.interval}_lower"]
        expected = [errors.median(), errors.abs().median(), lengths.median()]
        assert [getattr(row, name) for name in MEDIANS] == pytest.approx(expected, rel=1e-5)
    pd.testing.assert_frame_equal(table[MEDIANS], run(spec)[MEDIANS], check_exact=True)
    status, out, _ = command("report", tmp_path, "--measure", "median_length")
    assert status == 0 and "median_length" in out and "wild" not in out


def test_a_folder_without_histograms_has_no_medians_and_says_so(tmp_path, computed, command):
    out = shutil.copytree(FORMAT_1 / "study", tmp_path / "study")
    assert command("report", out)[0] == 0
    assert "new folder" in command("report", out, "--measure", "median_bias")[2]
    with pytest.warns(UserWarning, match="new folder") as caught:
        grown = run(FORMAT_1 / "spec.toml", out, replicates=50)
    assert len(caught) == 1 and {chunk[-2:] for chunk in computed} == {(40, 50)}
    assert grown[MEDIANS].isna().all(axis=None) and grown.bias.notna().all()


def test_a_stored_folder_with_histograms_opens_and_grows(tmp_path, computed):
    out = shutil.copytree(FORMAT_1 / "medians", tmp_path / "study")
    spec, before = FORMAT_1 / "medians.toml", pd.read_csv(out / "summary.csv")
    np.testing.assert_allclose(run(spec, out)[MEDIANS], before[MEDIANS], rtol=1e-9)
    assert not computed
    grown, fresh = run(spec, out, replicates=1200), run(spec, replicates=1200)
    np.testing.assert_allclose(grown[MEDIANS], fresh[MEDIANS], rtol=1e-9)


def test_a_sound_small_study_is_seldom_called_wild():
    """The estimate of an exponential rate from three failures has no third moment."""
    rng = np.random.default_rng(2)
    for n in (11, 200, 5000):
        rates = 3 / rng.gamma(3, size=(200, n))
        assert sum(histogram_of(each - 1).wild_count(2, 0.95) > 0 for each in rates) <= 1


def test_infinite_lengths_are_wild_unless_they_are_the_rule():
    assert histogram_of([1, 2, 3, np.inf]).wild_count(1, 0.75) == 1
    assert histogram_of([1, np.inf, np.inf]).wild_count(1, 0.75) == 0


def erratic(data):
    first = 20 * data.exact.time[0]
    return bsjax.Exponential(jnp.where(first < 0.03, 1e8, first))


def test_wild_replicates_are_noted_wherever_the_results_are_shown(spec, tmp_path, command):
    spec["truth"]["scale"] = 1.0
    spec["method"] = [{"kind": "mle"}, {"kind": erratic}]
    with pytest.warns(UserWarning, match="MSE of erratic for scale.*median_bias.*initial"):
        table = run(spec, tmp_path, keep_replicates=True)
    wild = (pd.read_parquet(tmp_path / "replicates.parquet").estimate > 1e7).sum()
    assert dict(zip(table.method, table.notes, strict=True)) == {
        "mle": "",
        "erratic": f"wild-estimates {wild}",
    }
    assert f"erratic for scale (up to {wild} of 200" in command("report", tmp_path)[1]
    paper = command("report", tmp_path, "--paper")[1]
    assert paper.index("A few wild replicates") < paper.index("Median bias")
    with warnings.catch_warnings(action="error"):
        run(spec | {"method": {"kind": "mle"}})
