"""Each lane has a replicate of its own, at any width and on any number of devices."""

import json
import operator

import jax
import numpy as np
import pandas as pd
import pytest
from compiling import needs_support

import bsjax
from bsjax.runtime import batching
from bsjax.runtime.batching import Load, Workers


@pytest.mark.parametrize("width", [batching.CPU_WIDTH, batching.ACCELERATOR_WIDTH])
@pytest.mark.parametrize(("workers", "count"), [(1, 5), (2, 1000), (8, 64), (8, 9001)])
def test_only_spare_lanes_repeat_a_replicate(monkeypatch, width, workers, count):
    monkeypatch.setattr(batching, "device_width", lambda: width)
    seen = []

    def square(offset, index):
        jax.debug.callback(lambda index: seen.extend(index.ravel().tolist()), index)
        return index * index + offset

    with Workers(workers) as own:
        found = own.map(square, 1, np.arange(count, dtype=np.uint32), Load(2**12, 2**20))
    jax.effects_barrier()
    np.testing.assert_array_equal(found, np.arange(count) ** 2 + 1)
    assert sorted(index for index in seen if index < count - 1) == list(range(count - 1))
    assert (own.usage.useful_lanes, own.usage.all_lanes) == (count, len(seen))
    assert count < 32 or count / len(seen) > 0.85


@needs_support
@pytest.mark.parametrize(("workers", "count"), [(1, 5), (2, 1000), (8, 9001)])
def test_only_the_last_vector_of_a_batch_has_blank_lanes(workers, count):
    with Workers(workers) as own:
        found = own.map(operator.add, 0.5, np.arange(count, dtype=np.uint32), Load(64, 2**17))
    np.testing.assert_array_equal(found, np.arange(count) + 0.5)
    assert own.usage.useful_lanes == count <= own.usage.all_lanes < count + 8


def test_a_study_fills_a_gpus_lanes_from_several_cells_and_gives_the_same(monkeypatch, tmp_path):
    spec = {
        "replicates": 250,
        "truth": {"family": "exponential", "scale": [1.0, 2.0, 3.0]},
        "scheme": {"kind": "type2", "n": 20, "failures": [10, 15]},
        "method": {"kind": "mle"},
    }
    narrow = bsjax.study.run(spec)
    monkeypatch.setattr(batching, "device_width", lambda: batching.ACCELERATOR_WIDTH)
    pd.testing.assert_frame_equal(bsjax.study.run(spec, tmp_path), narrow, rtol=1e-10)
    assert json.loads((tmp_path / "manifest.json").read_text())["runs"][0]["useful_lanes"] > 0.9
