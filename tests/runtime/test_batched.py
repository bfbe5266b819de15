"""`batched` gives what `jit(vmap)` gives, by either compiler."""

import logging
import os
import signal
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from compiling import needs_support

import bsjax
from bsjax.numerics.tracing.jit import safe_jit
from bsjax.runtime import programs, progress
from bsjax.runtime.flat_function import as_words

LAW, SCHEME = bsjax.BirnbaumSaunders(0.5, 1.5), bsjax.schemes.Progressive(removals=[1] * 12)
X = np.random.default_rng(0).normal(size=(37, 5))


def keys(count=37):
    return jax.random.split(jax.random.key(1), count)


@pytest.fixture(params=["bsjax", "xla"])
def either_compiler(request, monkeypatch):
    monkeypatch.setenv("BSJAX_COMPILER", request.param)


def assert_as_jax(function, *arguments, in_axes=0, tolerance=1e-11, **named):
    found = bsjax.batched(function, in_axes)(*arguments, **named)
    plain = safe_jit(lambda arguments, named: jax.vmap(function, in_axes)(*arguments, **named))
    expected = plain(arguments, named)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert isinstance(ours, jax.Array)
        assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
        np.testing.assert_allclose(as_words(ours), as_words(theirs), tolerance, tolerance)


def test_pytrees_keys_axes_and_names(either_compiler):
    def function(key, tree, scale, *, shift):
        draw = jax.random.normal(key, (5,))
        value = scale * draw * tree["x"] + tree["shared"] + shift
        return {"value": value, "keys": jax.random.split(key), "flag": value > 0}, 3, None, scale

    tree, axes = {"x": X.T, "shared": X[0], "none": None}, {"x": -1, "shared": None, "none": None}
    assert_as_jax(function, keys(), tree, 2.0, in_axes=[0, axes, None], shift=np.arange(37))


def test_other_keys_and_types(either_compiler):
    assert_as_jax(jax.random.uniform, jax.random.split(jax.random.PRNGKey(0), 9))
    assert_as_jax(lambda seed: jax.random.uniform(jax.random.key(seed)), np.arange(-3, 9))
    assert_as_jax(jax.random.fold_in, keys()[0], np.arange(9), in_axes=(None, 0))
    assert_as_jax(jax.random.split, jax.random.split(jax.random.key(0, impl="rbg"), 3))
    assert_as_jax(lambda x: jnp.exp(1j * x), X)
    assert_as_jax(lambda x: (x[:0], x.sum()), X)
    assert_as_jax(jnp.sin, X[:0])
    assert_as_jax(jnp.sin, X[:1])


def test_the_callers_precision_and_generator(either_compiler):
    assert_as_jax(lambda x, y: x * y, X.astype(np.float32), 0.1, in_axes=(0, None), tolerance=1e-6)
    with jax.enable_x64(False):
        assert_as_jax(lambda k, x: jax.random.normal(k) + x, keys(), X, tolerance=1e-5)
    with jax.threefry_partitionable(False):
        assert_as_jax(lambda key: jax.random.normal(key, (3,)), keys())


@needs_support
@pytest.mark.parametrize(
    "method",
    [
        "mle",
        "sample",
        *(pytest.param(m, marks=pytest.mark.slow) for m in ("quadrature", "tierney_kadane")),
    ],
)
def test_a_replicate_of_each_method_goes_to_the_own_compiler(method):
    def replicate(key):
        data = SCHEME.simulate(key, LAW)
        if method == "mle":
            return bsjax.mle("bs", data)
        if method == "sample":
            return bsjax.sample(key, "bs", data, "achcar", warmup=50, draws=50).law
        return getattr(bsjax, method)("bs", data, "achcar").mean(lambda law: law.alpha)

    assert bsjax.batched(replicate).explain(keys(11)) == "replicate is compiled by bsjax."
    assert_as_jax(replicate, keys(11), tolerance=1e-6)


def test_inside_a_transformation_it_is_plain_jax():
    def total(scale):
        return bsjax.batched(lambda x: jnp.sin(scale * x))(X).sum()

    slope = np.sum(X * np.cos(2 * X))
    assert jax.grad(total)(2.0) == pytest.approx(slope)
    assert jax.jit(jax.grad(total))(2.0) == pytest.approx(slope)
    np.testing.assert_allclose(jax.vmap(bsjax.batched(jnp.sin))(X), np.sin(X))
    np.testing.assert_allclose(bsjax.batched(bsjax.batched(jnp.sin))(X), np.sin(X))
    np.testing.assert_allclose(jax.jit(lambda: bsjax.batched(jnp.sin)(X))(), np.sin(X))


def test_mistakes_get_vmaps_errors():
    with pytest.raises(ValueError, match="inconsistent sizes"):
        bsjax.batched(jnp.add)(X, X[:3])
    with pytest.raises(ValueError, match="rank should be at least"):
        bsjax.batched(jnp.sin)(1.0)
    with pytest.raises(ValueError, match="in_axes"):
        bsjax.batched(jnp.sin, (0, 0))(X)


@needs_support
def test_it_says_why_xla_took_a_function(caplog):
    def spectrum(x):
        return jnp.abs(jnp.fft.rfft(x))

    reason = "because it has the primitive fft."
    assert bsjax.batched(spectrum).explain(X) == f"spectrum is compiled by XLA, {reason}"
    with caplog.at_level(logging.INFO, "bsjax"):
        assert_as_jax(spectrum, X)
    assert f"batched leaves spectrum to XLA, {reason}" in caplog.messages
    looked_up = bsjax.batched(jnp.take, (None, 0))
    assert "share large arrays" in looked_up.explain(np.arange(10**5), np.arange(9))


@needs_support
def test_a_program_is_found_again_by_what_it_computes(monkeypatch):
    def scaled(factors):
        return bsjax.batched(lambda x: jnp.tanh(x) * factors)(X)

    for factors in (X[0], X[1]):
        np.testing.assert_allclose(scaled(factors), np.tanh(X) * factors)
    programs._prepared.clear()
    monkeypatch.setattr(programs, "without_collection", lambda: pytest.fail("it is compiled again"))
    np.testing.assert_allclose(scaled(X[0]), np.tanh(X) * X[0])


def test_two_calls_back_to_python_are_not_confused():
    for function in (np.sin, np.cos):

        def called(x, function=function):
            return jax.pure_callback(function, x, x, vmap_method="broadcast_all")

        np.testing.assert_allclose(bsjax.batched(called)(X), function(X))


@pytest.mark.parametrize("wanted", [True, False])
def test_progress(monkeypatch, capsys, wanted):
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.0)
    bsjax.batched(lambda x: jnp.sin(x + jnp.arange(2000)).sum(), progress=wanted)(np.zeros(50_000))
    assert ("of 50,000 elements" in capsys.readouterr().err) == wanted


@pytest.mark.parametrize("compiler", ["bsjax", "xla"])
def test_ctrl_c_ends_an_endless_loop(compiler):
    code = """
import signal, jax, numpy as np, bsjax
signal.signal(signal.SIGINT, signal.default_int_handler)
count = bsjax.batched(lambda x: jax.lax.while_loop(lambda y: y > 0, lambda y: y + 1, x))
count(-np.ones(16))
print("ready", flush=True)
count(np.ones(16))
"""
    with subprocess.Popen(
        [sys.executable, "-c", code],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"BSJAX_COMPILER": compiler},
    ) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
