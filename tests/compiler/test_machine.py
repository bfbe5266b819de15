"""Loading compiled code, calling it, and choosing between the two compilers."""

import mmap
import random

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from compiling import compiled, needs_support

import bsjax
from bsjax.compiler import machine
from bsjax.compiler.lowering import lower
from bsjax.runtime import backends

pytestmark = needs_support


@pytest.fixture(scope="module")
def code():
    text, interface = lower(jax.jit(lambda x: jnp.exp(x) + jnp.sin(x)).trace(np.ones(2)), 8)
    return machine.object_file(text), interface


def test_code_loads_however_scattered_the_free_memory_is(code):
    choose, reserved, loaded = random.Random(0), [], []
    for _ in range(600):
        size = choose.choice([2**12, 2**12, 2**30])
        reserved.append(mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0))
        loaded.append(program := machine.Executable(*code))
        for held in (reserved, loaded):
            if choose.random() < 0.4:
                held.pop(choose.randrange(len(held)))
    call = machine.Call(program, [np.ones((3, 2))], 3)
    call.run(0, 3)
    np.testing.assert_allclose(call.results[0], np.e + np.sin(1), rtol=1e-15)


def test_arguments_of_any_layout_are_read_and_a_wrong_shape_is_refused(code):
    program, values = machine.Executable(*code), np.random.default_rng(0).normal(size=(20, 4))
    for x in (
        values[::-2, :2],
        values[:10, ::2],
        values.reshape(8, 10)[:2].T,
        np.ones((10, 2), int),
    ):
        call = machine.Call(program, [x], 10)
        call.run(8, 8)
        call.run(0, 8)
        np.testing.assert_allclose(call.results[0], np.exp(x) + np.sin(x), rtol=1e-13)
    with pytest.raises(ValueError, match="shape"):
        machine.Call(program, [values], 20)


def test_a_lane_without_a_replicate_does_not_prolong_a_loop():
    """Its input is zero, for which this loop would never end."""

    def doubled(x):
        return jax.lax.while_loop(lambda x: x < 100, lambda x: 2 * x, x)

    assert compiled(doubled, np.array([1.0, 3.0, 500.0]))[0].tolist() == [128, 192, 500]


def test_the_callers_rounding_of_tiny_numbers_is_restored():
    tiny = np.array([1e-300])
    assert compiled(lambda x: x * 1e-10, tiny)[0] == 0 < tiny * 1e-10


def test_a_study_is_the_same_by_both_compilers(monkeypatch):
    spec = {
        "replicates": 50,
        "truth": {"family": "bs", "alpha": 0.5, "beta": 2.0},
        "scheme": {"kind": "random", "n": 20, "censored_share": 0.4},
        "method": [{"kind": "mle"}, {"kind": "quadrature", "prior": "achcar", "nodes": 24}],
    }
    with monkeypatch.context() as patch:
        patch.delenv("BSJAX_COMPILER", raising=False)
        patch.setattr(backends, "by_xla", None)
        own = bsjax.study.run(spec)
    monkeypatch.setenv("BSJAX_COMPILER", "xla")
    monkeypatch.setattr(backends, "by_own_compiler", None)
    pd.testing.assert_frame_equal(bsjax.study.run(spec), own, rtol=1e-7)
    monkeypatch.setenv("BSJAX_COMPILER", "gcc")
    with pytest.raises(bsjax.DataError, match="BSJAX_COMPILER"):
        bsjax.study.run(spec)
