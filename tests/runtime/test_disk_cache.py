"""Compiled programs kept on disk, and the options that they are compiled with."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import bsjax
from bsjax.families.builtin import birnbaum_saunders
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.runtime import cache_folder, programs
from bsjax.runtime.backends import Optimisation
from bsjax.runtime.programs import program

TRACED = []


def doubled(law):
    TRACED.append(law)
    return {"law": law.rescaled(2), "none": None}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    monkeypatch.setattr(doubled, "__module__", "bsjax.numerics.tracing.jit")
    TRACED.clear()
    reset_cache()
    yield tmp_path
    jax.config.update("jax_compilation_cache_dir", before)
    reset_cache()


def run(law, function=doubled):
    """As a new process would: nothing but the folder is shared between calls."""
    for key in [key for key in programs._prepared if key[0] is function]:
        del programs._prepared[key]
    return program()(function)(law)


def test_a_program_is_reused_and_a_damaged_one_heals(folder):
    first, again = (run(bsjax.Exponential(scale)) for scale in (1.0, 3.0))
    assert len(TRACED) == 1 and (first["law"].scale, again["law"].scale) == (2.0, 6.0)
    assert type(again["law"]) is bsjax.Exponential and again["none"] is None

    (kept,) = folder.glob("bsjax-*")
    for other in set(folder.iterdir()) - {kept}:
        other.unlink()
    kept.write_bytes(kept.read_bytes()[:-9])
    assert [run(bsjax.Exponential(4.0))["law"].scale for _ in range(2)] == [8.0, 8.0]
    assert len(TRACED) == 2


def test_a_program_that_jax_loaded_from_its_own_cache_is_not_stored_broken(folder):
    before = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        run(bsjax.Exponential(1.0))
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)
    next(folder.glob("bsjax-*")).unlink()
    assert [run(bsjax.Exponential(1.0))["law"].scale for _ in range(2)] == [2.0, 2.0]


@pytest.mark.parametrize(
    "change",
    [
        (birnbaum_saunders, "RIDGE_PRIOR_SCALE", 6.0),
        (bsjax.Weibull, "_power", lambda law: 2.0),
        (optax, "__version__", "99"),
    ],
)
def test_the_loaded_code_and_libraries_decide_what_is_reused(folder, monkeypatch, change):
    run(bsjax.Exponential(1.0))
    monkeypatch.setattr(*change)
    run(bsjax.Exponential(1.0))
    assert len(TRACED) == 2


def test_a_users_class_and_a_closure_are_never_kept(folder):
    class Own(bsjax.Exponential):
        pass

    def times(factor):
        def scaled(law):
            return factor * law.scale

        scaled.__module__ = "bsjax.numerics.tracing.jit"
        return scaled

    assert run(Own(1.0))["law"].scale == 2.0
    assert [run(bsjax.Exponential(1.0), times(factor)) for factor in (2, 3)] == [2.0, 3.0]
    assert not list(folder.glob("bsjax-*"))


def test_the_oldest_entries_go_when_the_folder_is_full(folder, monkeypatch):
    (folder / "notes.txt").write_text("Not ours." * 10_000)
    run(bsjax.Exponential(1.0))
    (first,) = folder.glob("bsjax-*")
    monkeypatch.setattr(cache_folder, "MOST_BYTES", int(1.7 * first.stat().st_size))
    run(bsjax.Exponential(np.ones(2)))
    assert len(list(folder.glob("bsjax-*"))) == 1 and not first.exists()
    assert (folder / "notes.txt").exists()


@pytest.mark.parametrize("how", [*Optimisation, "pure"])
def test_batched_sums_are_compiled_correctly(how):
    """With its default options, jaxlib 0.10.2 gets the last rows wrong."""

    def lengths(rows):
        return jax.vmap(lambda row: jnp.sum((jnp.eye(3) @ row) ** 2))(rows)

    rows = np.random.default_rng(0).normal(size=(20_000, 3))
    compiled = safe_jit(lengths) if how == "pure" else program(optimisation=how)(lengths)
    np.testing.assert_allclose(compiled(rows), (rows**2).sum(axis=1), rtol=1e-12)
