"""A study's stages stay on an accelerator, for which a CPU device stands in here."""

import json

import pandas as pd
import pytest

import bsjax
from bsjax.runtime import batching, placement
from bsjax.study.engine import pipeline

EXPONENTIAL = {"family": "exponential", "scale": [1.0, 2.0]}


@pytest.fixture
def on_device(monkeypatch):
    """It switches to the accelerator's way, and gives the list of the programs' batch sizes."""

    def switch():
        monkeypatch.setattr(batching, "device_width", lambda: batching.ACCELERATOR_WIDTH)
        original, sizes = placement.OnDevice.map, []

        def noted(self, function, shared, inputs, load, useful):
            found = original(self, function, shared, inputs, load, useful)
            sizes.append((load.name, load.rare, len(placement.jax.tree.leaves(found)[0])))
            return found

        monkeypatch.setattr(placement.OnDevice, "map", noted)
        return sizes

    return switch


def test_only_tallies_come_to_the_host(on_device, tmp_path):
    spec = {
        "replicates": 5000,
        "truth": EXPONENTIAL,
        "scheme": {"kind": "type1", "n": 5, "threshold": 0.5},
        "method": {"kind": "mle"},
    }
    expected = bsjax.study.run(spec)
    assert expected["failed"].min() > 100
    on_device()
    pd.testing.assert_frame_equal(bsjax.study.run(spec, tmp_path), expected, rtol=1e-9)
    run = json.loads((tmp_path / "manifest.json").read_text())["runs"][0]
    # The medians take four bytes for each error and each of three lengths, spares included.
    for_medians = 4 * 4 * 2 * 5120
    # One byte for each replicate says whether it is unsettled.
    assert 0 < run["fetched_bytes"] - for_medians < 3 * 10_000


@pytest.mark.slow
def test_refined_replicates_take_one_shape(on_device):
    spec = {
        "replicates": 90,
        "truth": {"family": "bs", "alpha": 1.0, "beta": 1.0},
        "scheme": {"kind": "type2", "n": 12, "failures": 4},
        "method": {"kind": "quadrature"},
    }
    expected = bsjax.study.run(spec)
    sizes = on_device()
    pd.testing.assert_frame_equal(bsjax.study.run(spec), expected, rtol=1e-4, atol=1e-7)
    refined = [size for _, is_rare, size in sizes if is_rare]
    assert len(refined) > 2 and len(set(refined)) == 1


@pytest.mark.slow
def test_resamples_predictions_references_and_kept_replicates(on_device, monkeypatch, tmp_path):
    spec = {
        "replicates": 41,
        "quantities": ["scale", "censored-failure(1)"],
        "truth": {"family": "exponential", "scale": 2.0},
        "scheme": {"kind": "type2", "n": 20, "failures": 10},
        "method": [
            {"kind": "mle", "intervals": ["bootstrap"], "resamples": 50},
            {"kind": "quadrature"},
            {"kind": "lindley"},
        ],
    }
    expected = bsjax.study.run(spec, tmp_path / "host", keep_replicates=True)
    on_device()
    monkeypatch.setattr(pipeline, "_ROWS_AT_ONCE", 1024)
    found = bsjax.study.run(spec, tmp_path / "device", keep_replicates=True)
    pd.testing.assert_frame_equal(found, expected, rtol=1e-7)
    kept = (pd.read_parquet(tmp_path / name / "replicates.parquet") for name in ("device", "host"))
    pd.testing.assert_frame_equal(*kept, rtol=1e-7)
