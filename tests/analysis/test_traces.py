"""Traces kept on disk."""

import jax
import numpy as np
import pytest

import bsjax
from bsjax.runtime.traces import with_kept_trace


@pytest.fixture
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)


TRACED = []


def doubled(family, scale):
    TRACED.append(family)
    return {"law": family(2 * scale), "none": None}


@pytest.fixture
def traced(monkeypatch):
    monkeypatch.setattr(doubled, "__module__", "bsjax.example")
    TRACED.clear()
    return TRACED


def run(family, scale, function=doubled):
    """As a new process would: nothing but the folder is shared between calls."""
    return jax.jit(with_kept_trace(function, [0]), static_argnums=0)(family, scale)


def test_a_trace_is_reused_until_its_arguments_or_its_file_change(folder, traced):
    first, again = (run(bsjax.Exponential, scale) for scale in (1.0, 3.0))
    assert len(traced) == 1 and (first["law"].scale, again["law"].scale) == (2.0, 6.0)
    assert type(again["law"]) is bsjax.Exponential and again["none"] is None

    (kept,) = folder.glob("trace-*")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert run(bsjax.Exponential, 4.0)["law"].scale == 8.0 and len(traced) == 2
    assert run(bsjax.Exponential, np.ones(2))["law"].scale.shape == (2,) and len(traced) == 3


def test_a_users_own_code_is_never_kept(folder, traced):
    class Own(bsjax.Exponential):
        pass

    assert [run(Own, 1.0)["law"].scale for _ in range(2)] == [2.0, 2.0]
    assert len(traced) == 2 and not list(folder.glob("trace-*"))


def test_closures_that_differ_only_in_what_they_hold_are_not_confused(folder):
    def times(factor):
        def scaled(family, scale):
            return factor * scale

        scaled.__module__ = "bsjax.example"
        return scaled

    assert [run(bsjax.Exponential, 1.0, times(factor)) for factor in (2, 3)] == [2.0, 3.0]
